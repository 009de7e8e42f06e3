"""A backtest as one table, which `bnpcc backtest -o` writes and `bnpcc report` reads.

Beside the forecasts, every row holds the `level` and the `horizon`. The first row also holds the
`notes`, as JSON, so that the caveats cannot be parted from the figures.
"""

import json
from pathlib import Path

import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note
from bnpcc.risk.backtests.result import Backtest
from bnpcc.saving.notes import notes_from_state, notes_to_state


def backtest_table(result: Backtest) -> pd.DataFrame:
    """Return the table to write."""
    notes = [""] * len(result.forecasts)
    notes[0] = json.dumps(notes_to_state(result.notes))
    return result.forecasts.assign(level=result.level, horizon=result.horizon, notes=notes)


def read_backtest(path: Path, units: str) -> Backtest:
    """Read such a table, and run its tests again."""
    try:
        table = pd.read_csv(path) if path.suffix.lower() == ".csv" else pd.read_parquet(path)
        if table.columns[0] != "loss":
            table = table.set_index(pd.to_datetime(table.iloc[:, 0], format="ISO8601"))
        ((level, horizon),) = set(zip(table["level"], table["horizon"], strict=True))
        is_forecast = table.columns.str.endswith(("_var", "_es"))
        forecasts = table[["loss", *table.columns[is_forecast]]]
        notes = _notes(table, path)
        return Backtest.from_forecasts(forecasts, level, horizon=horizon, units=units, notes=notes)
    except OSError as error:
        raise BnpccError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise BnpccError(f"{path} is no file from `bnpcc backtest -o`. Give one.") from None


def _notes(table: pd.DataFrame, path: Path) -> list[Note]:
    saved = [text for text in table.get("notes", ()) if isinstance(text, str) and text]
    if saved:
        return [note for text in saved for note in notes_from_state(json.loads(text))]
    text = (
        f"{path.name} does not hold the backtest's notes, so it may have left out days or "
        "holdings that are not mentioned here. Run `bnpcc backtest -o` again to keep them."
    )
    return [Note(text, "backtest.notes_lost")]
