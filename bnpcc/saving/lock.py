"""One writer at a time, for files that are read, changed and written back."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.saving.output import refuse_unwritable

_PATIENCE = 600  # seconds; far longer than any update takes
_SHARED_MODE = 0o666  # so that another user can take the lock later


@contextmanager
def locked(*paths: str | os.PathLike[str]) -> Iterator[None]:
    """Wait until no other process is changing these files, and keep all others waiting.

    A file is replaced when it is written, so its lock is a hidden, empty file beside it. The
    system releases the lock when its process ends, however that happens. On a drive without such
    locks, a hidden file exists for as long as the lock is held, and a killed process may leave it.
    """
    with ExitStack() as held:
        # All processes take their locks in one order, so that none waits for another in a circle.
        for target in sorted({refuse_unwritable(path) for path in paths}):
            try:
                _take_lock(target, held)
            except OSError as error:
                raise BnpccError(f"Cannot lock {target}: {error.strerror or error}.") from error
        yield


def _take_lock(target: Path, held: ExitStack) -> None:
    from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

    lock: BaseFileLock
    advice = "Wait for it, or end it, and run this again."
    if _has_system_locks(target.parent):
        lock = FileLock(target.with_name(f".{target.name}.lock"), _PATIENCE, mode=_SHARED_MODE)
    else:
        # The system's lock file stays when it is released, so this one needs another name.
        marker = target.with_name(f".{target.name}.busy")
        lock = SoftFileLock(marker, _PATIENCE)
        advice += f" If none is running, delete {marker}."
        text = (
            f"The drive of {target} has no file locks, so {marker.name} marks the file as busy. "
            "If this run is killed, delete that mark."
        )
        warn(Note(text, "settings.no_file_locks"))
    try:
        held.enter_context(lock)
    except Timeout:
        raise BnpccError(
            f"Another process has been changing {target} for {_PATIENCE // 60} minutes. {advice}"
        ) from None


def _has_system_locks(folder: Path) -> bool:
    """Try what `FileLock` does. Where that fails, its releases raise, wait or fall back."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.NamedTemporaryFile(dir=folder, prefix=".") as probe:
        try:
            with suppress(PermissionError):  # which `FileLock` passes over too
                os.fchmod(probe.fileno(), _SHARED_MODE)
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
