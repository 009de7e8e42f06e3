"""The finished windows of a backtest, kept on disk so that it can resume."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from bnpcc import __version__
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_FILE_BYTES
from bnpcc.returns.fitted import Table
from bnpcc.risk.backtests.fingerprint import fingerprint
from bnpcc.risk.backtests.windows import METHODS, Forecasts
from bnpcc.saving.output import atomic_path, refuse_unwritable
from bnpcc.saving.values import floats, require, texts

_FORMAT = "bnpcc-backtest"


class Checkpoint:
    """Windows by number. A file holds those of one table and one set of settings."""

    def __init__(self, path: Any, table: Table, settings: Any) -> None:
        self.done: dict[int, Forecasts] = {}
        if not isinstance(path, str | os.PathLike | None):
            raise BnpccError(f"checkpoint must be the name of a file; got {path!r}.")
        self._path = None if path is None else Path(path).expanduser().absolute()
        if self._path is None:
            return
        self._run = fingerprint([__version__, *table, settings])
        if refuse_unwritable(self._path).exists():
            self._read(self._path)

    def add(self, number: int, forecasts: Forecasts) -> None:
        """Record a window."""
        self.done[number] = forecasts
        if self._path is not None:
            self._write(self._path)

    def _write(self, path: Path) -> None:
        windows = [[number, _rows(x), x.notes] for number, x in sorted(self.done.items())]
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
            for number, rows, notes in content["windows"] if run == self._run else ():
                self.done[number] = _forecasts(rows, notes)
        except (OSError, ValueError, TypeError, KeyError, RecursionError):
            raise BnpccError(
                f"{path} is not an intact checkpoint of a backtest. Delete it, or name another."
            ) from None
        if run != self._run:
            raise BnpccError(
                f"{path} is the checkpoint of a backtest with other data, settings or release. "
                "Delete it, or name another."
            )


def _rows(x: Forecasts) -> Any:
    return np.c_[x.days, x.losses, x.shares, x.values.reshape(-1, 2 * len(METHODS))].tolist()


def _forecasts(rows: Any, notes: Any) -> Forecasts:
    width = 3 + 2 * len(METHODS)
    table = floats(rows, None, width) if rows else np.empty((0, width))
    days, losses, shares = table[:, :3].T
    values = table[:, 3:].reshape(-1, len(METHODS), 2)
    return Forecasts(days.astype(np.int64), losses, shares, values, texts(notes))


def _digest(windows: Any) -> str:
    return hashlib.sha256(json.dumps(windows).encode()).hexdigest()
