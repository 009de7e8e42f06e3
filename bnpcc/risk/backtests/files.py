"""A backtest as one table, which `bnpcc backtest -o` writes and `bnpcc report` reads.

Beside the forecasts, every row holds the `level` and the `horizon`. The first row also holds, as
JSON under `details`, the notes and the currency, so that they cannot be parted from the figures.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note
from bnpcc.risk.backtests.result import Backtest
from bnpcc.saving.notes import notes_from_state, notes_to_state


def backtest_table(result: Backtest) -> pd.DataFrame:
    """Return the table to write."""
    facts = {
        "notes": notes_to_state(result.notes),
        "in_money": result.in_money,
        "currency": result.currency,
    }
    details = [""] * len(result.forecasts)
    details[0] = json.dumps(facts)
    return result.forecasts.assign(level=result.level, horizon=result.horizon, details=details)


def read_backtest(path: Path, units: str) -> Backtest:
    """Read such a table, and run its tests again."""
    try:
        table = pd.read_csv(path) if path.suffix.lower() == ".csv" else pd.read_parquet(path)
        if table.columns[0] != "loss":
            table = table.set_index(pd.to_datetime(table.iloc[:, 0], format="ISO8601"))
        ((level, horizon),) = set(zip(table["level"], table["horizon"], strict=True))
        is_forecast = table.columns.str.endswith(("_var", "_es"))
        forecasts = table[["loss", *table.columns[is_forecast]]]
        facts = _facts(table, path)
        return Backtest.from_forecasts(
            forecasts,
            level,
            horizon=horizon,
            units=units,
            notes=notes_from_state(facts["notes"]),
            in_money=facts["in_money"],
            currency=facts["currency"],
        )
    except OSError as error:
        raise BnpccError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise BnpccError(f"{path} is no file from `bnpcc backtest -o`. Give one.") from None


def _facts(table: pd.DataFrame, path: Path) -> Any:
    for details in table.get("details", ()):
        if isinstance(details, str) and details:
            return json.loads(details)
    text = (
        f"{path.name} does not hold the backtest's notes, so it may have left out days or "
        "holdings that are not mentioned here. Run `bnpcc backtest -o` again to keep them."
    )
    notes = notes_to_state([Note(text, "backtest.notes_lost")])
    return {"notes": notes, "in_money": None, "currency": None}
