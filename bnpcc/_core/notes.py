"""Notes, and the one channel by which they travel.

Code that drops, repairs, assumes or doubts something calls `warn` or `inform` with a `Note`.
Code that builds a result keeps the notes of its work with `recorded_notes`. A warning that
nobody holds back with `collected_warnings` ends as a Python warning.
"""

import inspect
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from types import FrameType
from typing import Any, Self

from bnpcc._core import errors

_CATEGORIES: dict[str, type[errors.BnpccWarning]] = {
    "convergence": errors.ConvergenceWarning,
    "extrapolation": errors.ExtrapolationWarning,
    "fit": errors.FitWarning,
    "graph": errors.GraphWarning,
    "precision": errors.PrecisionWarning,
}
# Files of formats 1 and 2 kept only the text of a note, and so does a user who appends a str.
UNKNOWN_CODE = "other.unknown"


class Note(str):
    """A message about the data or the model, with the facts behind it.

    A note is a `str`, so it prints and compares as its text. The text may be reworded in a later
    release, and the code is not. A script should therefore test `code`, never the words.

    Parameters
    ----------
    text : str
        The message, in full sentences.
    code : str, optional
        The kind of note, as ``family.name``. The family decides the class of the warning.
    columns : iterable, optional
        The names of the columns that the note is about.
    dates : iterable, optional
        The dates, or the row labels, that the note is about.
    values : dict, optional
        The figures that the text quotes, by name.

    Attributes
    ----------
    code : str
        The kind of note, such as ``"fit.thin_tail"``.
    columns : tuple
        The names of the columns that the note is about.
    dates : tuple
        The dates, or the row labels, that the note is about.
    values : dict
        The figures that the text quotes, by name.

    See Also
    --------
    BnpccWarning : The warning that carries a note, as its `note`.

    Examples
    --------
    >>> import bnpcc
    >>> note = bnpcc.Note("WTI has not moved for 12 days.", "data.frozen", columns=["WTI"])
    >>> print(note)
    WTI has not moved for 12 days.
    >>> note.code, note.columns
    ('data.frozen', ('WTI',))
    """

    code: str
    columns: tuple[Hashable, ...]
    dates: tuple[Any, ...]
    values: dict[str, Any]

    def __new__(
        cls,
        text: str,
        code: str = UNKNOWN_CODE,
        *,
        columns: Iterable[Hashable] = (),
        dates: Iterable[Any] = (),
        values: Mapping[str, Any] | None = None,
    ) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        note.columns = tuple(columns)
        note.dates = tuple(dates)
        note.values = dict(values or {})
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        rebuild = partial(Note, columns=self.columns, dates=self.dates, values=self.values)
        return rebuild, (str(self), self.code)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # pandas copies a frame's attrs at every operation, and a note is never changed.
        return self

    @property
    def category(self) -> type[errors.BnpccWarning]:
        """The class of warning that this note is raised as."""
        family = self.code.partition(".")[0]
        return _CATEGORIES.get(family, errors.BnpccWarning)


def as_note(text: str) -> Note:
    """Return a note as it is, and give a plain text the unknown code."""
    return text if isinstance(text, Note) else Note(text)


def reworded(note: Note, text: str) -> Note:
    """Return a note with the same code and facts, and another text."""
    return Note(text, note.code, columns=note.columns, dates=note.dates, values=note.values)


class NoteLog(list[Note]):
    """The notes of a piece of work, each once and in order. `warnings` holds the serious ones."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: list[Note] = []

    def add(self, note: Note, *, is_warning: bool) -> None:
        """Keep a note, unless it is there already."""
        if note not in self:
            self.append(note)
        if is_warning and note not in self.warnings:
            self.warnings.append(note)

    def pass_on(self) -> None:
        """Send each note on through the channel, as a warning if it was one."""
        for note in self:
            report(note, is_serious=note in self.warnings)


_log: ContextVar[NoteLog | None] = ContextVar("log", default=None)


def warn(note: Note) -> None:
    """Report something that the caller should hear of at once."""
    log = _log.get()
    if log is not None:
        log.add(note, is_warning=True)
        return
    # The warning points at the first caller outside the package and its context managers.
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and _package_of(frame) in ("bnpcc", "contextlib"):
        frame = frame.f_back
        level += 1
    warnings.warn(note.category(note), stacklevel=level)


def _package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]


def inform(note: Note) -> None:
    """Report something that belongs among a result's notes, but is worth no warning."""
    log = _log.get()
    if log is not None:
        log.add(note, is_warning=False)


def report(note: Note, *, is_serious: bool) -> None:
    """Warn of a note if it is serious, and otherwise only keep it among the result's notes."""
    if is_serious:
        warn(note)
    else:
        inform(note)


@contextmanager
def held_notes() -> Iterator[NoteLog]:
    """Gather the block's notes, and let none of them travel further."""
    log = NoteLog()
    token = _log.set(log)
    try:
        yield log
    finally:
        _log.reset(token)


@contextmanager
def recorded_notes() -> Iterator[NoteLog]:
    """Gather the block's notes for its result, and raise its warnings once it has succeeded.

    A block that is refused raises no warning, since the refusal says what matters.
    """
    with held_notes() as log:
        yield log
    for note in log.warnings:
        warn(note)


@contextmanager
def collected_warnings() -> Iterator[list[Note]]:
    """Gather the block's warnings, for a caller that reports them in its own way."""
    with held_notes() as log:
        yield log.warnings
