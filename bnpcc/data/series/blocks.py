"""Series that share a column of dates, and how they are put in order of time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.cells import Floats, Mask
from bnpcc.data.series.calendars import is_daily, time_index, without_stubs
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
    rates: frozenset[str]  # the names whose headers speak of interest rates


def split_by_clock(block: Block) -> list[Block]:
    """Part daily series that are stamped at different times of day, as by each market's zone."""
    if block.stamps is None or not np.isnan(block.values).any():
        return [block]
    local = pd.DatetimeIndex(block.stamps.local)
    clocks, present = local - local.normalize(), ~np.isnan(block.values)
    if clocks.nunique() == 1 or not all(is_daily(local[rows]) for rows in present.T):
        return [block]
    groups: list[tuple[set[pd.Timedelta], list[int]]] = []
    for column in np.argsort(-present.sum(axis=0), kind="stable").tolist():
        times = set(clocks[present[:, column]].unique())
        for known, members in groups:
            if times <= known and _share_days(local, present[:, [members[0], column]]):
                members.append(column)
                break
        else:
            groups.append((times, [column]))
    parts = []
    for _, columns in groups:
        rows, names = (
            np.flatnonzero(present[:, columns].any(axis=1)),
            [block.names[i] for i in columns],
        )
        values = block.values[rows][:, columns]
        parts.append(replace(block, names=names, values=values, stamps=block.stamps.take(rows)))
    return parts if len(parts) > 1 else [block]


def _share_days(local: pd.DatetimeIndex, present: Mask) -> bool:
    """Tell whether no two of the series' rows lie a few hours apart."""
    steps = np.diff(np.unique(local[present.any(axis=1)].to_numpy()))
    return bool((steps > np.timedelta64(12, "h")).all())


def in_time_order(block: Block, notes: Notes) -> pd.DataFrame:
    """Return a block with one row per date, oldest first."""
    frame = pd.DataFrame(block.values, columns=block.names)
    if block.stamps is None:
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    frame.index = time_index(block.origin, block.stamps, notes)
    if frame.index.has_duplicates:
        frame = _merge_duplicates(block.origin, frame, notes)
    if not frame.index.is_monotonic_increasing:
        _note_order(block.origin, frame.index, notes)
        frame = frame.sort_index()
    return without_stubs(block.origin, frame, notes)


def _note_order(origin: str, index: pd.Index, notes: Notes) -> None:
    if index.is_monotonic_decreasing:
        notes.add(f"{origin} runs from newest to oldest and was reversed.")
    else:
        notes.add(
            f"{origin}: the dates are out of order and were sorted. Check that none is mistyped.",
            serious=True,
        )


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
