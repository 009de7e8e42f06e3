"""Series that share a column of dates, and how they are put in order of time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.cells import Floats
from bnpcc.data.table.notes import Notes, counted, listed, when
from bnpcc.data.values.dates import Stamps


@dataclass(frozen=True)
class Block:
    """Values as written, a column per name, in the file's order of rows."""

    origin: str
    names: list[str]
    values: Floats
    stamps: Stamps | None
    in_percent: frozenset[str]


def in_time_order(block: Block, notes: Notes) -> pd.DataFrame:
    """Return a block with one row per date, oldest first."""
    frame = pd.DataFrame(block.values, columns=block.names)
    if block.stamps is None:
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    frame.index = _index(block.origin, block.stamps, notes)
    if frame.index.has_duplicates:
        frame = _merge_duplicates(block.origin, frame, notes)
    if frame.index.is_monotonic_increasing:
        return frame
    if frame.index.is_monotonic_decreasing:
        notes.add(f"{block.origin} runs from newest to oldest and was reversed.")
    else:
        notes.add(
            f"{block.origin}: the dates are out of order and were sorted. Check that none is "
            "mistyped.",
            serious=True,
        )
    return frame.sort_index()


def _index(origin: str, stamps: Stamps, notes: Notes) -> pd.DatetimeIndex:
    """Keep calendar days for daily data, so that markets in different time zones line up."""
    local = pd.DatetimeIndex(stamps.local)
    days = local.normalize()
    if (days == local).all():
        return days
    zoned = ~np.isnan(stamps.offsets)
    # A few days with two stamps are duplicates in daily data, not a sign of intraday data.
    if days.nunique() < 0.9 * local.nunique():
        if not zoned.any():
            return local
        if not zoned.all():
            raise BnpccError(f"{origin}: only some times have a time zone. Write them all alike.")
        notes.add(f"{origin}: times were converted to UTC.")
        return local - pd.to_timedelta(stamps.offsets, unit="s")
    weekdays = set(local.day_of_week)
    if 6 in weekdays and not weekdays & {4, 5} and len(weekdays) > 3 and local.hour.min() >= 11:
        notes.add(
            f"{origin}: the stamps run from Sunday to Thursday and may be local midnights written "
            "in UTC. If that puts them a day early, write local dates instead.",
            serious=True,
        )
    notes.add(f"{origin} has one row a day, so times of day were dropped.")
    return days


def _merge_duplicates(origin: str, frame: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    repeated = frame[frame.index.duplicated(keep=False)].groupby(level=0)
    low, high = repeated.min(), repeated.max()
    if (conflicts := np.argwhere((low < high).to_numpy())).size:
        row, column = conflicts[0]
        raise BnpccError(
            f"{origin}: the date {when(low.index[row])} is a duplicate, with the values "
            f"{low.iat[row, column]:.10g} and {high.iat[row, column]:.10g} for "
            f"{frame.columns[column]!r}. Keep one row per date; or, if the rows are for different "
            "assets, name them in a column 'ticker'."
        )
    notes.add(
        f"{origin}: merged the rows of {counted(len(low), 'duplicate date')}, whose values agree "
        f"({listed(map(when, low.index))}).",
        serious=True,
    )
    return frame.groupby(level=0, sort=False).first()
