"""From the parts of dates to seconds since 1970, for a file's cells and a frame's labels alike."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpcc.data.table.date_spellings import WrittenDate

SECONDS_PER_DAY = 86_400
_UNIX_UNITS = {"ns": 1e9, "us": 1e6, "ms": 1e3}


def to_seconds(year: NDArray[np.float64], month: Any, day: Any) -> NDArray[np.float64]:
    """Return seconds since 1970, NaN for a day that does not exist or that pandas cannot hold."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.asarray(day - 1).astype("timedelta64[D]")
    exists = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    is_held = (year > 1700) & (year < 2250)
    return np.where(exists & is_held, days.astype(np.int64) * SECONDS_PER_DAY, np.nan)


def to_times(seconds: NDArray[np.float64]) -> Any:
    """Return NumPy times to the microsecond, and NaT for NaN."""
    known = ~np.isnan(seconds)
    times = np.full(len(seconds), np.datetime64("NaT", "ns"))
    times[known] = np.round(seconds[known] * 1e6).astype(np.int64).astype("datetime64[us]")
    return times


def unix_unit(typical: float) -> tuple[str, float]:
    """Return the unit of Unix times of about this size, and how many of it make a second."""
    for unit, per_second in _UNIX_UNITS.items():
        if typical / per_second > 1e7:
            return unit, per_second
    return "s", 1.0


def unix_unit_of(numbers: NDArray[np.float64]) -> tuple[str, float]:
    """Return the unit of a column of Unix times, which may pass through 0 and hold a bad cell."""
    typical = float(np.quantile(np.abs(numbers), 0.75, method="lower"))
    steps = np.diff(np.unique(numbers)) / unix_unit(typical)[1]
    # Within months of 1970 the size suggests too large a unit, in which a day is 1,000 days.
    if len(steps) > 1 and (steps % (1000 * SECONDS_PER_DAY) == 0).mean() > 0.5:
        typical *= 1000
    return unix_unit(typical)


def are_unix_days(numbers: NDArray[np.float64]) -> bool:
    """Tell the Unix times of daily or slower rows by their steps, which are whole minutes.

    Around 1970 they are small or negative, so their size does not tell them from other numbers.
    """
    seconds = np.unique(numbers) / unix_unit_of(numbers)[1]
    steps = np.diff(seconds)
    if len(steps) < 2 or not (np.abs(seconds) < 5e9).all():
        return False
    return bool((steps % 60 == 0).all() and np.median(steps) > 0.9 * SECONDS_PER_DAY)


def latest_short_year() -> int:
    """Return the latest year that two digits stand for, which is next year."""
    return datetime.date.today().year + 1


class WrittenDates:
    """The parts of many dates. In those with a `separator`, day and month may be swapped."""

    def __init__(self, dates: Sequence[WrittenDate]) -> None:
        parts = [(x.year, x.month, x.day, x.seconds, x.utc_offset) for x in dates]
        self.year, self.month, self.day, self.clock, self.offset = np.array(parts, dtype=float).T
        self.separator = np.array([date.separator for date in dates])

    def midnights(self, dayfirst: bool) -> NDArray[np.float64]:
        """Return each day's start in seconds since 1970, NaN for a day that does not exist."""
        is_swapped = (self.separator != "") & (not dayfirst)
        month = np.where(is_swapped, self.day, self.month)
        day = np.where(is_swapped, self.month, self.day)
        latest = latest_short_year()
        year = np.where(self.year < 100, latest - (latest - self.year) % 100, self.year)
        return to_seconds(year, month, day)
