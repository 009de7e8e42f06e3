"""Running fitted margins over rows, each from the rows before it alone."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError, warn
from bnpcc.margins.asset import AssetMargin
from bnpcc.returns.history import History

Margins = Mapping[Hashable, AssetMargin]
_WILD = 1e100  # in volatilities: past this, squares overflow
_OTHER_UNITS = 15  # how many times larger or smaller than expected the rows must be


def filter_rows(
    margins: Margins, history: History | None, table: pd.DataFrame
) -> tuple[pd.DataFrame, Floats]:
    """Return the rows on the copula scale, and the margins' log density of each."""
    seen = history.count_seen(table) if history else 0
    if history and seen and not history.starts(table.to_numpy()):
        warn(
            f"{seen:,} rows are not later than the model's data and do not begin where it does, "
            "so their first volatilities are rough. Give all its rows, or only later ones."
        )
    _check_size(margins, table.iloc[seen:])
    return run_filter(margins, table, seen)


def run_filter(margins: Margins, table: pd.DataFrame, seen: int) -> tuple[pd.DataFrame, Floats]:
    """Filter the first `seen` rows from the margins' start, and the rest from their end."""
    uniforms, logpdf = np.empty(table.shape), np.zeros(len(table))
    for i, (margin, column) in enumerate(zip(margins.values(), table.to_numpy().T, strict=True)):
        for rows, start in ((slice(seen), margin.start), (slice(seen, None), margin.following)):
            residuals, volatility, _ = margin.garch.filter(column[rows], start)
            uniforms[rows, i] = margin.innovations.cdf(residuals)
            logpdf[rows] += margin.innovations.logpdf(residuals) - np.log(volatility)
    return pd.DataFrame(uniforms, table.index, table.columns), logpdf


def later_rows(margins: Margins, history: History, table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows after the last one seen."""
    later = table.iloc[history.count_seen(table) :]
    _check_size(margins, later)
    return later


def _check_size(margins: Margins, table: pd.DataFrame) -> None:
    expected = np.sqrt([margin.following.variance for margin in margins.values()])
    sizes = np.abs(table.to_numpy() - [m.following.mean for m in margins.values()]) / expected
    if (sizes > _WILD).any():
        row, column = np.argwhere(sizes > _WILD)[0]
        raise BnpccError(
            f"Column {table.columns[column]!r}, row {table.index[row]} of returns is too large to "
            "be a return. Repair it."
        )
    if sizes.size < 10:
        return
    from_zero = np.quantile(np.abs(table.to_numpy()) / expected, 0.7)
    if np.quantile(sizes, 0.7) > _OTHER_UNITS or from_zero < 1 / _OTHER_UNITS:
        warn(
            "These rows are far larger or smaller than those fitted. Check that both are log "
            "returns, in the same units."
        )
