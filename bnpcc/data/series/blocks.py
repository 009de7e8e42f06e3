"""Series that share a column of dates, and how they are put in order of time."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import counted, listed
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.grids.cells import Floats, Mask
from bnpcc.data.series.calendars import is_daily, time_index, without_stubs
from bnpcc.data.table.notes import MOST_DATES, when
from bnpcc.data.values.dates import Stamps


class Hints(NamedTuple):
    """The assets of which a file itself says something that bears on their kind."""

    in_percent: frozenset[str] = frozenset()  # whose values have percent signs
    rates: frozenset[str] = frozenset()  # whose headers speak of interest rates
    simple_returns: frozenset[str] = frozenset()  # whose values are CRSP's returns
    beside_crsp_returns: frozenset[str] = frozenset()  # whose stated returns are CRSP's
    beside_divisors: frozenset[str] = frozenset()  # whose split factors are known to divide

    @classmethod
    def merged(cls, parts: Iterable[Self]) -> Self:
        """Return what any of the parts says."""
        return cls._make(frozenset().union(*sets) for sets in zip(cls(), *parts, strict=True))


@dataclass(frozen=True)
class Block:
    """Values as written, a column per name, in the file's order of rows."""

    origin: str
    names: list[str]
    values: Floats
    stamps: Stamps | None
    hints: Hints
    stated_returns: dict[str, Floats] = field(default_factory=dict)  # beside unadjusted prices
    split_factors: dict[str, Floats] = field(default_factory=dict)  # likewise
    is_named_after_file: bool = False

    def only(self, names: list[str]) -> Self:
        """Select series."""
        if names == self.names:
            return self
        values = self.values[:, [self.names.index(name) for name in names]]
        stated = {name: self.stated_returns[name] for name in names if name in self.stated_returns}
        factors = {name: self.split_factors[name] for name in names if name in self.split_factors}
        return replace(
            self, names=names, values=values, stated_returns=stated, split_factors=factors
        )

    def renamed(self, name: str) -> Self:
        """Give another name to a block's one series."""
        hints = Hints._make(frozenset([name] if names else []) for names in self.hints)
        stated = {name: self.stated_returns[self.names[0]]} if self.stated_returns else {}
        factors = {name: self.split_factors[self.names[0]]} if self.split_factors else {}
        return replace(
            self, names=[name], hints=hints, stated_returns=stated, split_factors=factors
        )


def split_by_clock(block: Block) -> list[Block]:
    """Part daily series that are stamped at different times of day, as by each market's zone."""
    if block.stamps is None or not np.isnan(block.values).any():
        return [block]
    local = pd.DatetimeIndex(block.stamps.local)
    clocks = local - local.normalize()
    present = ~np.isnan(block.values)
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
        rows = np.flatnonzero(present[:, columns].any(axis=1))
        names = [block.names[i] for i in columns]
        values = block.values[rows][:, columns]
        parts.append(replace(block, names=names, values=values, stamps=block.stamps.take(rows)))
    return parts if len(parts) > 1 else [block]


def _share_days(local: pd.DatetimeIndex, present: Mask) -> bool:
    """Tell whether no two of the series' rows lie a few hours apart."""
    steps = np.diff(np.unique(local[present.any(axis=1)].to_numpy()))
    return bool((steps > np.timedelta64(12, "h")).all())


def in_time_order(block: Block, intraday: bool) -> pd.DataFrame:
    """Return a block with one row per date, oldest first."""
    frame = pd.DataFrame(block.values, columns=block.names)
    if block.stamps is None:
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    frame.index = time_index(block.origin, block.stamps, intraday)
    if frame.index.has_duplicates:
        frame = _merge_duplicates(block.origin, frame)
    if not frame.index.is_monotonic_increasing:
        note_order(block.origin, frame.index)
        frame = frame.sort_index()
    return without_stubs(block.origin, frame)


def note_order(origin: str, index: pd.Index) -> None:
    """Report dates that do not rise."""
    if index.is_monotonic_decreasing:
        inform(Note(f"{origin} runs from newest to oldest and was reversed.", "data.newest_first"))
        return
    text = f"{origin}: the dates are out of order and were sorted. Check that none is mistyped."
    rises = index[1:] > index[:-1]
    is_exception = rises if rises.mean() < 0.5 else ~rises
    suspects = index[1:][is_exception].union(index[:-1][is_exception])
    warn(Note(text, "data.dates_out_of_order", dates=suspects[-MOST_DATES:]))


def _merge_duplicates(origin: str, frame: pd.DataFrame) -> pd.DataFrame:
    repeated = frame[frame.index.duplicated(keep=False)].groupby(level=0)
    low = repeated.min()
    high = repeated.max()
    if (conflicts := np.argwhere((low < high).to_numpy())).size:
        row, column = conflicts[0]
        raise BnpccError(
            f"{origin}: the date {when(low.index[row])} is a duplicate, with the values "
            f"{low.iat[row, column]:.10g} and {high.iat[row, column]:.10g} for "
            f"{frame.columns[column]!r}. Keep one row per date; or, if the rows are for different "
            "assets, name them in a column 'ticker'."
        )
    text = (
        f"{origin}: merged the rows of {counted(len(low), 'duplicate date')}, whose values agree "
        f"({listed(map(when, low.index))})."
    )
    warn(Note(text, "data.duplicate_dates", dates=low.index[-MOST_DATES:]))
    return frame.groupby(level=0, sort=False).first()
