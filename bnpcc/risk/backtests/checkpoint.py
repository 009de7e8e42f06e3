"""The finished windows of a backtest, kept on disk so that it can resume."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bnpcc import __version__
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_FILE_BYTES
from bnpcc.returns.fitted import Table
from bnpcc.risk.backtests.fingerprint import fingerprint
from bnpcc.risk.backtests.windows import METHODS, WindowForecasts
from bnpcc.risk.book import Book
from bnpcc.saving.notes import notes_from_state, notes_to_state
from bnpcc.saving.output import atomic_path, refuse_unwritable
from bnpcc.saving.values import State, floats, require

_FORMAT = "bnpcc-backtest"


class Checkpoint:
    """Windows by number. A file holds those of one table, one book and one set of settings."""

    def __init__(
        self, path: Any, table: Table, books: Sequence[Book | None], settings: Any
    ) -> None:
        self.done: dict[int, WindowForecasts] = {}
        if not isinstance(path, str | os.PathLike | None):
            raise BnpccError(f"checkpoint must be the name of a file; got {path!r}.")
        self._path = None if path is None else Path(path).expanduser().absolute()
        self._width = table.frame.shape[1]
        if self._path is None:
            return
        self._run = fingerprint([__version__, list(table), _contents(books), settings])
        if refuse_unwritable(self._path).exists():
            self._read(self._path)

    def add(self, number: int, forecasts: WindowForecasts) -> None:
        """Record a window."""
        self.done[number] = forecasts
        if self._path is not None:
            self._write(self._path)

    def _write(self, path: Path) -> None:
        windows = [[number, _to_state(x)] for number, x in sorted(self.done.items())]
        content = {"format": _FORMAT, "run": self._run, "sha256": _digest(windows)}
        with atomic_path(path) as temporary:
            temporary.write_text(json.dumps(content | {"windows": windows}), encoding="ascii")

    def _read(self, path: Path) -> None:
        try:
            require(path.is_file() and path.stat().st_size <= MAX_FILE_BYTES, "no such file")
            content = json.loads(path.read_bytes())
            require(content["format"] == _FORMAT, "foreign")
            require(content["sha256"] == _digest(content["windows"]), "edited")
            run = content["run"]
            if run == self._run:
                for number, saved in content["windows"]:
                    self.done[number] = _from_state(saved, self._width)
        except (OSError, ValueError, TypeError, KeyError, RecursionError):
            raise BnpccError(
                f"{path} is not an intact checkpoint of a backtest. Delete it, or name another."
            ) from None
        if run != self._run:
            raise BnpccError(
                f"{path} is the checkpoint of a backtest with other data, settings or release. "
                "Delete it, or name another."
            )


def _contents(books: Sequence[Book | None]) -> list[Any]:
    """Return all that each day's loss depends on."""
    return [
        book and [list(book.holdings), book.columns.levels, book.in_money, book.instruments]
        for book in books
    ]


def _to_state(window: WindowForecasts) -> State:
    return {
        "days": window.days.tolist(),
        "losses": window.losses.tolist(),
        "values": window.values.ravel().tolist(),
        "pricing": window.pricing.ravel().tolist(),
        "notes": notes_to_state(window.notes),
    }


def _from_state(saved: State, width: int) -> WindowForecasts:
    days = len(saved["days"])
    return WindowForecasts(
        days=np.array(saved["days"], dtype=np.int64),
        losses=floats(saved["losses"], days),
        values=floats(saved["values"], days * len(METHODS) * 2).reshape(days, len(METHODS), 2),
        pricing=np.array(saved["pricing"], dtype=np.int64).reshape(days, width),
        notes=notes_from_state(saved["notes"]),
    )


def _digest(windows: Any) -> str:
    return hashlib.sha256(json.dumps(windows).encode()).hexdigest()
