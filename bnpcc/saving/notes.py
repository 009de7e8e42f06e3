"""Notes as plain JSON values, for model files, checkpoints and the output of --json."""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.notes import Note, as_note
from bnpcc.saving.encoding import decode, encode
from bnpcc.saving.values import State, require


def notes_to_state(notes: Iterable[str]) -> list[State]:
    """Spell each note with its code and its facts."""
    return [
        {
            "text": str(note),
            "code": note.code,
            "columns": [encode(name) for name in note.columns],
            "dates": [_plain(label) for label in note.dates],
            "values": _plain(note.values),
        }
        for note in map(as_note, notes)
    ]


def notes_from_state(saved: Any) -> list[Note]:
    """Undo `notes_to_state`. Formats 1 and 2 kept only texts, which get the unknown code."""
    require(isinstance(saved, list), "expected a list of notes")
    return [Note(item) if isinstance(item, str) else _restored(item) for item in saved]


def _restored(saved: State) -> Note:
    require(isinstance(saved["text"], str), "a note has no text")
    require(isinstance(saved["code"], str), "a note has no code")
    return Note(
        saved["text"],
        saved["code"],
        columns=decode(saved["columns"]),
        dates=[_as_date(label) for label in saved["dates"]],
        values=saved["values"],
    )


def _as_date(label: Any) -> Any:
    """Return a saved date as a Timestamp, and any other row label as it is."""
    if not isinstance(label, str):
        return label
    try:
        stamp = pd.Timestamp(label)
    except ValueError:
        return label
    return stamp if stamp.isoformat() == label else label


def _plain(value: Any) -> Any:
    """Spell a figure or a date in JSON, which has no NaN or infinity."""
    match value:
        case None | bool() | str():
            return value
        case np.bool_() | np.ndarray():
            return _plain(value.tolist())
        case Integral():
            return int(value)
        case Real():
            return float(value) if math.isfinite(value) else None
        case date():
            return pd.Timestamp(value).isoformat()
        case Mapping():
            return {str(key): _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
    return str(value)
