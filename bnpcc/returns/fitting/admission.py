"""Which columns of a ragged table can be modelled, and in what order they enter the graph."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc.data.table.notes import when
from bnpcc.returns.present.defaults import ENDED_ROWS

MIN_ROWS = 50  # a volatility and a tail cannot be told from fewer
# A column is pegged if this share of its last year's returns is 0.
_RECENT_ROWS = 250
_PEGGED_SHARE = 0.97
# Histories that differ by less than this ratio count as equally long.
_TIER_RATIO = 1.5


def left_out(table: pd.DataFrame, in_time: bool) -> dict[Hashable, str]:
    """Return the columns that have ended, are pegged or are too short, each with the reason."""
    reasons = {}
    for name, column in zip(table.columns, table.to_numpy().T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        recent = column[rows[-_RECENT_ROWS:]]
        if len(rows) < MIN_ROWS <= len(table):
            reasons[name] = f"too short: {len(rows)} rows"
        elif in_time and len(rows) and len(table) - rows[-1] > ENDED_ROWS:
            reasons[name] = f"ended {when(table.index[rows[-1]])}"
        elif in_time and len(rows) >= MIN_ROWS and np.mean(recent == 0) >= _PEGGED_SHARE:
            reasons[name] = "pegged"
        elif in_time and 0 < np.count_nonzero(column[rows]) < MIN_ROWS / 2 < len(rows) / 2:
            reasons[name] = f"too short: it moves on {np.count_nonzero(column[rows])} rows"
    if len(reasons) == table.shape[1]:
        raise BnpccError(
            f"No column of returns can be fitted: {describe(reasons)}. Give other data."
        )
    return reasons


def describe(reasons: dict[Hashable, str]) -> str:
    """List every such column."""
    return ", ".join(f"{name!r} ({reason})" for name, reason in reasons.items())


def refuse_left_out(argument: str, names: list[Hashable], reasons: dict[Hashable, str]) -> None:
    """Refuse a use of columns that are not in the model."""
    if used := {name: reasons[name] for name in names if name in reasons}:
        raise BnpccError(
            f"{argument} names {describe(used)}, left out of the model, so there is no forecast of "
            f"{listing(used)}. Take it out, or fit to other data."
        )


def tiers(seen: Bools, factors: Ints) -> Ints:
    """Rank the columns: factors first, and then longer histories (Stambaugh 1997)."""
    counts = seen.sum(axis=0)
    ranks: Ints = np.floor(np.log(counts.max() / counts) / np.log(_TIER_RATIO)).astype(np.int64)
    ranks[factors] = -1
    return ranks


def coverage(table: pd.DataFrame) -> pd.DataFrame:
    """Return each column's first and last row, and how many it has."""
    seen = table.notna().to_numpy()
    firsts = table.index[seen.argmax(axis=0)]
    lasts = table.index[len(seen) - 1 - seen[::-1].argmax(axis=0)]
    columns = {
        "first": [when(label).removeprefix("row ") for label in firsts],
        "last": [when(label).removeprefix("row ") for label in lasts],
        "rows": seen.sum(axis=0),
    }
    return pd.DataFrame(columns, list(table.columns))


def likely_index(returns: Floats) -> int | None:
    """Return the column that follows the mean of the others far more closely than any of them."""
    width = returns.shape[1]
    if width < 5:
        return None
    filled = np.nan_to_num(returns - np.nanmean(returns, axis=0))
    others = filled.sum(axis=1, keepdims=True) - filled
    norms = np.linalg.norm(filled, axis=0) * np.linalg.norm(others, axis=0)
    correlations = (filled * others).sum(axis=0) / norms
    second, best = np.argsort(correlations)[-2:]
    unexplained = 1 - correlations**2
    stands_out = correlations[best] > 0.8 and unexplained[best] < 0.6 * unexplained[second]
    return int(best) if stands_out else None
