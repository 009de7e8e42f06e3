"""From a table of returns to the complete, standardised sample that the search reads."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.table.checking import as_table, check_fittable
from bnpcc.structure.defaults import MOST_FILLED_SHARE
from bnpcc.structure.search.ragged import filled_scores, ragged_correlation
from bnpcc.structure.structural.shocks import row_weights

MIN_ROWS = 50
_ROWS_PER_VARIABLE = 2
_PERSISTENT = 0.95  # a first autocorrelation that prices have, and returns never
_MANY_ZEROS = 0.2


@dataclass(frozen=True)
class Sample:
    """A row per variable: the columns, then all of them one row back, two rows back, and so on.

    The columns stand in an order that only their values decide, so that no tie in the search is
    settled by a name or a position.
    """

    names: list[Hashable]
    values: Floats
    seen: Bools  # False where a value was filled in
    spreads: Floats  # the standard deviation of each variable, in its own units

    @classmethod
    def of(cls, table: pd.DataFrame, lags: int) -> "Sample":
        """Drop the rows with too many gaps, add the lags, standardise, and fill what is left."""
        table = _usable_rows(table)
        _refuse_short(table, lags)
        _warn_of_unsuited_columns(table)
        table = table.iloc[:, _order_by_values(table)]
        names = list(table.columns)
        values = table.to_numpy()
        if lags:
            values = np.hstack([values[lags - lag : len(values) - lag] for lag in range(lags + 1)])
            earlier = ["the row before", *(f"{lag} rows before" for lag in range(2, lags + 1))]
            labels = [*names, *(f"{name} of {row}" for row in earlier for name in names)]
            check_fittable(pd.DataFrame(values, columns=labels), "returns")
        spreads = np.nanstd(values, axis=0)
        values = (values - np.nanmean(values, axis=0)) / spreads
        seen = ~np.isnan(values)
        if not seen.all():
            values = _filled(values)
            share = 1 - seen.mean()
            text = (
                f"The table lacks {np.count_nonzero(~seen):,} of its {seen.size:,} values. The "
                "search sees them filled with draws, and the evidence for an arrow counts only "
                "rows on which its columns have values."
            )
            inform(Note(text, "graph.gaps_filled", values={"share": share}))
        return cls(names, np.ascontiguousarray(values.T), seen.T, spreads)

    @property
    def rows(self) -> int:
        """The number of observations."""
        return int(self.values.shape[1])


def returns_table(returns: Any) -> pd.DataFrame:
    """Return a table of returns, perhaps with gaps, that a structural graph can be learned from."""
    table = as_table(returns, "returns", allow_missing=True)
    is_dated = isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated and not table.index.is_monotonic_increasing:
        raise BnpccError("The dates of returns must run oldest first. Sort them with sort_index().")
    check_fittable(table, "returns", MIN_ROWS)
    return table


def _usable_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the empty rows, and the gaps of each column that has too many of them to fill."""
    table = table.dropna(how="all")
    kept = table
    culprits = []
    while len(kept) and (shares := kept.isna().mean()).max() > MOST_FILLED_SHARE:
        worst = kept.columns[shares == shares.max()]
        culprits += list(worst)
        kept = kept.dropna(subset=worst)
    if not culprits:
        return table
    if len(kept) < MIN_ROWS:
        raise BnpccError(
            f"The gaps in {listing(culprits)} leave {len(kept)} rows of returns, and at least "
            f"{MIN_ROWS} are needed. Drop the columns with the shortest histories."
        )
    text = (
        f"The graph is learned from {len(kept):,} of {len(table):,} rows, because "
        f"{listing(culprits)} cannot be filled in on the others. Drop those columns to use "
        "the longer history."
    )
    warn(Note(text, "data.short_history", columns=culprits, values={"rows": len(kept)}))
    check_fittable(kept, "returns", MIN_ROWS)
    return kept


def _refuse_short(table: pd.DataFrame, lags: int) -> None:
    rows, columns = table.shape
    needed = _ROWS_PER_VARIABLE * columns * (lags + 1)
    if rows < needed:
        fewer = "fewer lags" if lags > 1 else "set lags=False"
        advice = f"Give a longer history, or {fewer}." if lags else "Give a longer history."
        raise BnpccError(
            f"returns has {rows:,} usable rows, where {columns} columns need at least "
            f"{needed:,}. {advice}"
        )


def _warn_of_unsuited_columns(table: pd.DataFrame) -> None:
    centred = (table - table.mean()) / table.std()
    levels = table.columns[(centred * centred.shift()).mean() > _PERSISTENT]
    if len(levels):
        text = (
            f"Each value of {listing(levels)} nearly repeats the one before, as prices do. The "
            "graph should be learned from returns, such as those of read_returns."
        )
        warn(Note(text, "data.looks_like_levels", columns=levels))
    stale = table.columns[(table == 0).sum() > _MANY_ZEROS * table.count()]
    if len(stale):
        text = (
            f"Over {_MANY_ZEROS:.0%} of the returns of {listing(stale)} are exactly zero. Such a "
            "column looks like a cause of its neighbours even if it is not, so distrust its "
            "arrows. Weekly returns have fewer zeros."
        )
        warn(Note(text, "graph.zero_returns", columns=stale))


def _order_by_values(table: pd.DataFrame) -> list[int]:
    """Order the columns by a statistic that is free of units, and differs between any two."""
    sizes = ((table - table.mean()) / table.std()).abs()
    late_sizes = sizes.mul(np.linspace(0, 1, len(table)), axis=0).mean()
    return list(np.argsort(late_sizes.to_numpy(), kind="stable"))


def _filled(values: Floats) -> Floats:
    """Fill each gap with a draw given the rest of its row, at that row's volatility."""
    filled = _filled_as_normal(values)
    roots = np.sqrt(row_weights(filled.T))[:, None]
    return np.where(np.isnan(values), _filled_as_normal(values * roots) / roots, values)


def _filled_as_normal(values: Floats) -> Floats:
    means = np.nanmean(values, axis=0)
    spreads = np.nanstd(values, axis=0)
    scores = (values - means) / spreads
    return np.asarray(means + spreads * filled_scores(scores, ragged_correlation(scores)))
