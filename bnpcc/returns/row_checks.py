"""New rows, judged against the model's own forecast and its last prices."""

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import warn
from bnpcc.data.table.notes import listed, when
from bnpcc.margins.estimation.record import next_volatility
from bnpcc.margins.parts import Filtered, Margins
from bnpcc.margins.state import MarginState

_WILD = 1e100  # in volatilities: past this, squares overflow
_OTHER_UNITS = 15  # how many times larger or smaller than expected the rows must be
_SURPRISE, _SPLIT_SURPRISE = 12, 5  # in volatilities
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
_CHECK_UNITS = "Check that both are log returns, in the same units."


def doubt_sizes(table: pd.DataFrame, margins: Margins, now: MarginState) -> None:
    """Refuse values that no return can have, and warn of a table in other units."""
    expected, values = next_volatility(margins, now), table.to_numpy().copy()
    for column, own in margins.raw.items():
        values[:, column] -= own.centre
    sizes = np.abs(values - now.forecast.means) / expected
    if (sizes > _WILD).any():
        row, column = np.argwhere(sizes > _WILD)[0]
        raise BnpccError(
            f"Column {table.columns[column]!r}, row {table.index[row]} of returns is too large to "
            "be a return. Repair it."
        )
    moved = np.abs(values) > 0
    if moved.sum() >= 10:
        from_zero = np.quantile((np.abs(values) / expected)[moved], 0.7)
        if np.quantile(sizes[moved], 0.7) > _OTHER_UNITS or from_zero < 1 / _OTHER_UNITS:
            warn(f"These rows are far larger or smaller than those fitted. {_CHECK_UNITS}")


def refuse_prices(table: pd.DataFrame, expected: Floats, prices: Floats | None, units: str) -> None:
    """Refuse a row of levels in place of returns."""
    values = table.to_numpy()
    with np.errstate(all="ignore"):
        is_level = (values > 0) & (values > _SURPRISE * expected)
        if prices is not None:
            is_level &= np.abs(np.log(values / prices)) < 0.5
        else:  # only a gain that no asset makes tells
            is_level &= values > {"fraction": 4.0, "percent": 400.0}.get(units, np.inf)
    rows = np.flatnonzero(is_level.sum(axis=1) > (~np.isnan(values)).sum(axis=1) / 2)
    if len(rows):
        raise BnpccError(
            f"The values of {when(table.index[rows[0]])} look like prices, not returns. Pass "
            "prices, with the day before them, through read_returns."
        )


def doubts(table: pd.DataFrame, filtered: Filtered, expected: Floats, units: str) -> list[str]:
    """Name each row, and each single return, that the forecast all but rules out."""
    values, notes = table.to_numpy(), []
    sizes, seen = np.abs(filtered.residuals), ~np.isnan(filtered.residuals)
    is_loud = (sizes > _SURPRISE).sum(axis=1) > np.maximum(seen.sum(axis=1) / 2, 1)
    if is_loud.any():
        row = int(is_loud.argmax())
        notes.append(
            f"On {when(table.index[row])} most returns are far larger than forecast, typically "
            f"{np.nanmedian(sizes[row]):.0f} volatilities, as percent or prices would be. "
            f"{_CHECK_UNITS}"
        )
    shown = (~np.isnan(values)).sum(axis=1)
    is_tiny = (np.abs(values) < expected / 25) & (values != 0)
    is_quiet = is_tiny.sum(axis=1) >= np.maximum(0.8 * shown, 3)
    if is_quiet.any():
        notes.append(
            f"On {when(table.index[int(is_quiet.argmax())])} the returns are far smaller than "
            f"forecast, as fractions beside percent would be. {_CHECK_UNITS}"
        )
    is_stale = ((values == 0) & seen).sum(axis=1) >= np.maximum(shown, 2)
    if is_stale.any():
        notes.append(
            f"On {when(table.index[int(is_stale.argmax())])} no asset moved, as if the day "
            "before's prices were repeated. Leave such rows out."
        )
    whole = {"fraction": 1.0, "percent": 100.0}.get(units)
    jumps = [
        jump
        for row, i in np.argwhere((sizes > _SPLIT_SURPRISE) & ~is_loud[:, None]).tolist()
        if (jump := _jump(table, row, i, sizes[row, i], whole))
    ]
    if jumps:
        notes.append(
            f"Far beyond the forecast: {listed(jumps)}. Risk figures will jump; if it is no true "
            "return, correct it and update the earlier model again."
        )
    return notes


def _jump(
    table: pd.DataFrame, row: int, column: int, size: float, whole: float | None
) -> str | None:
    value = float(table.iat[row, column])
    text = f"{table.columns[column]!r} on {when(table.index[row])} "
    text += f"({value:.3g}, or {size:.0f} volatilities"
    if whole:
        gaps = np.abs(abs(value) / whole - np.log(_SPLITS))
        ratio = _SPLITS[gaps.argmin()]
        if gaps.min() < min(max(3 * abs(value) / whole / size, 0.02), 0.12) and (
            ratio > 1.5 or size > 8
        ):
            cause = "a change of unit, such as pence to pounds," if ratio >= 100 else "a split"
            return f"{text}, as {cause} by {ratio:g} would give)"
    return f"{text})" if size > _SURPRISE else None
