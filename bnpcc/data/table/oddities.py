"""Signs, in the returns alone, that the data is not what it should be."""

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc.data.table.notes import counted, listed, when
from bnpcc.data.table.overlap import complete_part

_SPLITS = (2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50)
_UNITS = (100, 1000)
_JUMP = 15  # in typical moves of the rows around it
_NEIGHBOURS = 10
_STALE_SHARE, _STALE_RUN = 0.25, 10
_ENOUGH_ROWS = 20
# Rounding to four or five digits leaves cross rates about this share of unexplained variance.
_EXACT = 1e-3
_MOST_NOTES = 3  # of one sort; more are gathered into one


def find_oddities(returns: pd.DataFrame, is_ratio: bool = True) -> list[str]:
    """Describe split-like jumps, stale or pegged series and exact linear relations.

    Parameters
    ----------
    returns : DataFrame
        Log returns, a column per asset. Missing and infinite values are passed over.
    is_ratio : bool
        False for plain differences or other units, which are not searched for splits.

    Returns
    -------
    list of str
        One note per finding; empty if there is none.
    """
    values = returns.to_numpy(dtype=np.float64, na_value=np.nan)
    values = np.asfortranarray(values)
    finite, names = np.isfinite(values), [str(name) for name in returns.columns]
    sorts = [(_jumps, "have jumps like splits")] * is_ratio + [(_staleness, "look pegged or stale")]
    notes = []
    for check, finding in sorts:
        found = {
            name: note
            for name, column, known in zip(names, values.T, finite.T, strict=True)
            if known.sum() >= 4 and (note := check(name, column[known], returns.index[known]))
        }
        notes += _gathered(found, finding)
    rows, columns = complete_part(finite)
    if rows.sum() < _ENOUGH_ROWS or columns.sum() < 2:
        return notes
    shared = [name for name, is_shared in zip(names, columns, strict=True) if is_shared]
    return notes + _relations(shared, values[np.ix_(rows, columns)])


def _gathered(found: dict[str, str], finding: str) -> list[str]:
    notes = list(found.values())
    if len(notes) <= _MOST_NOTES:
        return notes
    return [f"{len(notes)} assets {finding}: {listed(map(repr, found), 20)}. For one, {notes[0]}"]


def _jumps(name: str, returns: Floats, index: pd.Index) -> str | None:
    sizes = np.abs(returns)
    large = np.flatnonzero(sizes > 0.6)
    if not len(large) or np.median(sizes) > 0.1:  # in other units, a size says nothing of a ratio
        return None
    jumps = []
    for row in large[np.argsort(-sizes[large], kind="stable")[:50]]:
        around = sizes[max(row - _NEIGHBOURS, 0) : row + _NEIGHBOURS + 1]
        typical = float(np.median(around))
        if sizes[row] < _JUMP * typical:
            continue
        slack = min(max(4 * typical, 0.02), 0.1)
        ratio = min((*_SPLITS, *_UNITS), key=lambda ratio: abs(sizes[row] - np.log(ratio)))
        verb = "falls" if returns[row] < 0 else "rises"
        if abs(sizes[row] - np.log(ratio)) < slack:
            cause = "a change of unit" if ratio in _UNITS else "a split"
            jumps.append(f"{verb} by a factor of about {ratio} at {when(index[row])}, like {cause}")
        elif sizes[row] > np.log(4) and np.quantile(sizes, 0.9) < 0.2:
            jumps.append(f"{verb} by a log return of {sizes[row]:.3g} at {when(index[row])}")
    if not jumps:
        return None
    return f"{name!r} {listed(jumps, 3)}. Check the prices there, and use adjusted ones."


def _staleness(name: str, returns: Floats, index: pd.Index) -> str | None:
    zero = returns == 0
    if zero.all() or (len(zero) >= _ENOUGH_ROWS and zero.mean() > _STALE_SHARE):
        return (
            f"{name!r} does not move in {zero.mean():.0%} of the rows: it may be pegged, stale or "
            "coarsely rounded, and its dependence on the others will be understated."
        )
    start, length = _longest_run(zero)
    if length >= _STALE_RUN:
        return (
            f"{name!r} does not move for {counted(length, 'row')} from {when(index[start])}: "
            "its prices may be stale or filled in."
        )
    return None


def _longest_run(flags: Bools) -> tuple[int, int]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    if not len(edges):
        return 0, 0
    lengths = edges[1::2] - edges[::2]
    return int(edges[2 * lengths.argmax()]), int(lengths.max())


def _relations(names: list[str], values: Floats) -> list[str]:
    """Regress each column on the independent ones before it, by a growing Cholesky factor."""
    scaled = values / np.maximum(np.abs(values).max(axis=0), np.finfo(np.float64).tiny)
    moving = np.flatnonzero(scaled.std(axis=0) > 1e-12)
    if len(moving) < 2 or len(values) < max(_ENOUGH_ROWS, 2 * len(moving)):
        return []  # with few rows, any column is a combination of the others
    standard = (scaled[:, moving] - scaled[:, moving].mean(axis=0)) / scaled[:, moving].std(axis=0)
    correlation = standard.T @ standard / len(standard)
    inverse_factor = np.zeros_like(correlation)
    notes = []
    for column in range(len(moving)):
        loadings = inverse_factor @ correlation[column]
        weights = loadings @ inverse_factor
        unexplained = 1 - loadings @ loadings
        if unexplained > _EXACT:
            weights[column] = -1
            inverse_factor[column] = -weights / np.sqrt(unexplained)
            continue
        involved = moving[np.abs(weights) > 0.02 * np.abs(weights).max()]
        if _holds_on_ordinary_rows(standard[:, column], standard @ weights):
            notes.append(
                f"{names[moving[column]]!r} is {'exactly' if unexplained < 1e-10 else 'almost'} a "
                f"linear combination of {listed((repr(names[i]) for i in involved), 8)}, as a "
                "copy, a cross rate or a portfolio would be. Leave one of them out."
            )
    return notes


def _holds_on_ordinary_rows(standard: Floats, fitted: Floats) -> bool:
    """Rule out a relation that is only one huge jump which the columns share."""
    residual = standard - fitted
    spread = np.median(np.abs(standard - np.median(standard)))
    return bool(np.median(np.abs(residual - np.median(residual))) <= 0.1 * spread + 1e-9)
