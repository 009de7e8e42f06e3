"""Tell an asset's regular weekly closures from its holidays and suspensions."""

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools
from bnpcc.data.grids.cells import Integers

_WEEKS = 20  # over which a habit is judged, since markets change their weekends
_STRAY_SHARE = 0.1  # of special sessions on a day that is closed
_FEWEST_WEEKS = 3
_MOST_CLOSED_DAYS = 3  # a series with more is not daily


def find_gaps(index: pd.Index, present: Bools) -> Bools:
    """Mark the cells where an asset, within its history, missed a period that it usually has."""
    started = np.logical_or.accumulate(present)
    unfinished = np.logical_or.accumulate(present[::-1])[::-1]
    gaps: Bools = ~present & started & unfinished
    if not isinstance(index, pd.DatetimeIndex) or not gaps.any():
        return gaps
    days = index.to_numpy().astype("datetime64[D]").astype(np.int64) + 3  # from a Monday
    if np.quantile(np.diff(days), 0.25) > 1:  # weekly or slower: no weekday is special
        return gaps
    for column in np.flatnonzero(gaps.any(axis=0)):
        rows = np.flatnonzero(gaps[:, column])
        gaps[rows, column] = ~_is_closed(days[rows], days[present[:, column]])
    return gaps


def _is_closed(days: Integers, trading_days: Integers) -> Bools:
    """Judge each day by the weeks up to it, or from it on, in which the asset traded at all."""
    weeks, week_of = np.unique(trading_days // 7, return_inverse=True)
    traded = np.zeros((len(weeks), 7), dtype=bool)
    traded[week_of, trading_days % 7] = True
    calendar = 7 * weeks[:, None] + np.arange(7)
    listed = (calendar >= trading_days[0]) & (calendar <= trading_days[-1])
    width = min(_WEEKS, len(weeks))
    sessions = _window_sums(traded, width)
    chances = _window_sums(listed, width)
    closed = (sessions <= _STRAY_SHARE * chances) & (chances >= _FEWEST_WEEKS)
    closed[:, 5:] |= (sessions[:, 5:] == 0).all(axis=1, keepdims=True)  # needs no long proof
    closed &= closed.sum(axis=1, keepdims=True) <= _MOST_CLOSED_DAYS
    week = np.searchsorted(weeks, days // 7)
    before = np.clip(week - width + 1, 0, len(closed) - 1)
    after = np.clip(week, 0, len(closed) - 1)
    return np.asarray(closed[before, days % 7] | closed[after, days % 7])


def _window_sums(flags: Bools, width: int) -> Integers:
    totals = np.vstack([np.zeros((1, 7), dtype=np.int64), flags.cumsum(axis=0)])
    return np.asarray(totals[width:] - totals[:-width])
