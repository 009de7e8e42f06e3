"""Tell prices from returns, and turn either into log returns."""

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.cells import Floats
from bnpcc.data.table.gross import gross_note
from bnpcc.data.table.notes import Notes, counted, listed, option, when

LEVELS = ("prices", "difference")
_ENOUGH_ROWS = 30  # to tell a series that wanders from one that jumps about
# Mean absolute values. A stock's monthly return has about 0.08; a daily one in percent, 1.
_SURELY_FRACTIONS, _LARGEST_TYPICAL_FRACTION, _LARGEST_FRACTION = 0.04, 0.12, 0.25
_HIGHEST_RATE = 25  # a fund of high-yield bonds costs more
_RETURN_OPTIONS = (
    f"{option('kind', 'percent')} for simple returns in percent, {option('kind', 'simple')} for "
    f"simple returns as fractions, or {option('kind', 'log')} to take the values as they are"
)
_AS_IT_IS = (
    f"To take measurements as they are, pass --no-filter; in Python, {option('kind', 'log')} and "
    "ReturnsModel(filter=False)."
)


def find_kind(table: pd.DataFrame, in_percent: set[str], says_percent: bool, notes: Notes) -> str:
    """Decide what `kind="auto"` stands for, or refuse naming the options."""
    if len(table) >= _ENOUGH_ROWS and (gross := gross_note(table)):
        raise BnpccError(
            f"{gross} Then pass {option('kind', 'simple')} or {option('kind', 'percent')}. If "
            f"they are prices, pass {option('kind', 'prices')}."
        )
    if isinstance(table.index, pd.DatetimeIndex):
        return _guess_kind(table, in_percent, says_percent, notes)
    try:
        kind = _guess_kind(table, in_percent, says_percent, notes)
    except BnpccError as doubt:
        if (table < 0).any(axis=None):
            raise BnpccError(f"{doubt} {_AS_IT_IS}") from None
        raise BnpccError(
            f"The table has no dates, and its values are not clearly a time series. {_AS_IT_IS} "
            f"If they are a time series, say of what: {option('kind', 'prices')}, "
            f"{option('kind', 'difference')}, {option('kind', 'simple')} or "
            f"{option('kind', 'percent')}."
        ) from None
    if kind == "prices":
        notes.add(
            "The table has no dates, but its columns move like prices, and were differenced into "
            f"log returns; {option('kind', 'prices')} confirms that. {_AS_IT_IS}",
            serious=True,
        )
    return kind


def _guess_kind(table: pd.DataFrame, in_percent: set[str], says_percent: bool, notes: Notes) -> str:
    series = {name: column.dropna().to_numpy() for name, column in table.items()}
    verdicts = {name: _verdict(values) for name, values in series.items()}
    levels = [name for name in series if verdicts[name] == "levels"]
    returns = [name for name in series if verdicts[name] == "returns"]
    if in_percent:
        if len(in_percent) < len(series) or levels or not returns:
            raise BnpccError(
                f"The values of {listed(map(repr, sorted(in_percent)))} have percent signs, but "
                f"not all columns look like returns. Pass {option('kind', 'percent')} if "
                f"they are, or {option('kind', 'difference')} for yields; or choose assets with "
                "columns (--columns)."
            )
        notes.add("The values have percent signs and were read as simple returns.")
        return "percent"
    if levels and returns:
        raise BnpccError(
            f"Some columns look like prices ({listed(map(repr, levels))}) and some like returns "
            f"({listed(map(repr, returns))}). Keep one sort with columns (--columns); or pass "
            f"{option('kind', 'difference')} if all are levels, or, if all are returns, "
            f"{_RETURN_OPTIONS}."
        )
    if levels:
        return "prices"
    if not returns:
        raise BnpccError(
            "Cannot tell prices from returns: no value is negative, yet the columns do not move "
            f"like prices. Pass {option('kind', 'prices')}, {_RETURN_OPTIONS}. Subtract 1 from "
            "gross returns first."
        )
    sizes = {name: float(np.abs(values).mean()) for name, values in series.items()}
    typical, largest = float(np.median(list(sizes.values()))), max(sizes, key=sizes.__getitem__)
    if typical > _LARGEST_TYPICAL_FRACTION or sizes[largest] > _LARGEST_FRACTION or says_percent:
        raise BnpccError(
            f"The values look like returns, but perhaps in percent: those of {largest!r} average "
            f"{sizes[largest]:.3g} in size{', and the file mentions percent' * says_percent}. "
            f"Pass {_RETURN_OPTIONS}."
        )
    notes.add(
        "The values are small and of both signs, and were taken as log returns. If they are "
        f"simple returns, pass {option('kind', 'simple')} or {option('kind', 'percent')}.",
        serious=typical > _SURELY_FRACTIONS,
    )
    return "log"


def _verdict(values: Floats) -> str:
    """Return "levels", "returns" or "unclear" for one series."""
    positive = values > 0
    step = np.median(np.abs(np.diff(values))) if len(values) > 1 else 0.0
    if len(values) >= _ENOUGH_ROWS and step > 0:
        # For independent values a step is about 1.4 times the spread; for prices, far less.
        wanders = step < 0.8 * np.median(np.abs(values - np.median(values)))
        if values.min() < 0:
            return "levels" if wanders else "returns"
        # Prices that barely move, as under a peg, can jump about too; gross returns stay near 1.
        steady = step < 0.1 * np.median(values) and abs(np.median(values) - 1) > 0.05
        return "levels" if wanders or steady else "unclear"
    if positive.mean() > 0.7 and step < 0.2 * np.median(values):
        return "levels"
    return "returns" if values.min() < 0 else "unclear"


def to_returns(table: pd.DataFrame, kind: str, in_percent: set[str]) -> pd.DataFrame:
    """Turn values into log returns or plain differences; a level is set against the last known."""
    values = table.to_numpy(dtype=np.float64)
    if kind == "difference":
        return pd.DataFrame(_changes(values), table.index[1:], table.columns)
    if kind == "prices":
        _refuse(
            table,
            values <= 0,
            "a log return needs positive prices. If it marks a missing price, empty the cell; if "
            f"it is real, pass {option('kind', 'difference')} for plain differences",
        )
        return pd.DataFrame(_changes(np.log(values)), table.index[1:], table.columns)
    values = values / np.where(table.columns.isin(in_percent) | (kind == "percent"), 100.0, 1.0)
    if kind != "log":
        hint = f"for percent, pass {option('kind', 'percent')}; " if kind == "simple" else ""
        _refuse(
            table,
            values <= -1,
            f"a loss of 100% or more has no log return. Correct it; {hint}to take the values as "
            f"they are, pass {option('kind', 'log')}",
        )
        values = np.log1p(values)
    return pd.DataFrame(values, table.index, table.columns)


def _changes(levels: Floats) -> Floats:
    last_known = pd.DataFrame(levels).ffill().to_numpy() if np.isnan(levels).any() else levels
    return np.asarray(levels[1:] - last_known[:-1])


def doubt_kind(table: pd.DataFrame, kind: str, notes: Notes) -> None:
    """Warn of gross returns, and where the caller says returns and all columns look like prices."""
    if kind != "difference" and (gross := gross_note(table)):
        notes.add(f"{gross} They were read with {option('kind', kind)}.", serious=True)
        return
    if kind in LEVELS or len(table) < 5 or (table.to_numpy() <= 0).any():
        return
    is_dated = isinstance(table.index, pd.DatetimeIndex)
    if all(_verdict(column.dropna().to_numpy()) == "levels" for _, column in table.items()):
        notes.add(
            f"The values were read as returns, as {option('kind', kind)} asks, but they look like "
            f"prices{'' if is_dated else ', or measurements that are no time series'}.",
            serious=True,
        )


def note_rates(table: pd.DataFrame, rates: set[str], is_guess: bool, notes: Notes) -> None:
    """Say where levels that were read as prices are named, and sized, like interest rates."""
    if names := [name for name in table if name in rates and table[name].median() < _HIGHEST_RATE]:
        notes.add(
            f"Took log returns of {listed(map(repr, names))}, as of prices. For interest rates, "
            f"plain differences are usual: pass {option('kind', 'difference')}.",
            serious=is_guess,
        )


def _refuse(table: pd.DataFrame, bad: np.typing.NDArray[np.bool_], problem: str) -> None:
    if bad.any():
        row, column = np.argwhere(bad)[0]
        more = f" (one of {counted(int(bad.sum()), 'such value')})" if bad.sum() > 1 else ""
        raise BnpccError(
            f"{table.columns[column]!r} is {table.iat[row, column]:.10g} at "
            f"{when(table.index[row])}{more}, and {problem}."
        )
