"""From time stamps to the days, or the periods, that they stand for."""

from calendar import FRIDAY, SATURDAY, SUNDAY

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.table.notes import when
from bnpcc.data.values.dates import Stamps

_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)


def is_daily(local: pd.DatetimeIndex) -> bool:
    """Tell daily data, in which a few days with two stamps are duplicates, from intraday data."""
    return bool(local.normalize().nunique() >= 0.9 * local.nunique())


def time_index(origin: str, stamps: Stamps, intraday: bool) -> pd.DatetimeIndex:
    """Keep calendar days for daily data, so that markets in different time zones line up."""
    local = pd.DatetimeIndex(stamps.local)
    if is_daily(local) and not intraday:
        return local if (local.normalize() == local).all() else _local_days(origin, local, stamps)
    zoned = ~np.isnan(stamps.offsets)
    if not zoned.any():
        return local
    if not zoned.all():
        raise BnpccError(f"{origin}: only some times have a time zone. Write them all alike.")
    inform(Note(f"{origin}: times were converted to UTC.", "data.times_in_utc"))
    return local - pd.to_timedelta(stamps.offsets, unit="s")


def _local_days(origin: str, local: pd.DatetimeIndex, stamps: Stamps) -> pd.DatetimeIndex:
    """Drop the times of day. An eastern midnight, written in UTC, belongs to the next day."""
    days = local.normalize()
    hours = set(((local - days) / _HOUR).unique())
    if hours == {0, 23}:
        text = f"{origin}: 23:00 was read as the next day's midnight, in a zone with summer time."
        inform(Note(text, "data.midnights_moved"))
        return local.ceil("D")
    weekdays = set(local.day_of_week)
    counts = np.bincount(local.unique().day_of_week, minlength=7)
    # A special session on a weekend, as India and China have had, does not change the usual week.
    has_weekends = max(counts[SATURDAY], counts[SUNDAY]) > counts.max() / 2
    from_sunday = counts[SUNDAY] > 2 * (counts[FRIDAY] + counts[SATURDAY])
    from_month_end = len(days) > 6 and ((days + _DAY).day == 1).all()
    is_eastern_clock = (stamps.offsets > 0).any()
    on_the_hour = len(hours) <= 3 and all(hour % 0.5 == 0 for hour in hours)
    # Markets that trade from Sunday to Thursday close by about noon in UTC.
    is_late = min(hours) >= 13 or (min(hours) >= 10 and len(hours) > 1)
    may_be_midnights = on_the_hour and is_late and not is_eastern_clock
    has_odd_week = len(weekdays) == 7 or (len(weekdays) > 3 and has_weekends)
    if (from_sunday or from_month_end) and may_be_midnights:
        text = (
            f"{origin}: stamps such as {local[0]} look like local midnights written in UTC, a day "
            "early, and were moved to the next day. If that is wrong, write local dates instead."
        )
        warn(Note(text, "data.midnights_moved"))
        return days + _DAY
    if from_sunday and len(weekdays) > 3 and min(hours) >= 10:
        text = (
            f"{origin}: the stamps run from Sunday to Thursday and may be local midnights written "
            "in UTC. If that puts them a day early, write local dates instead."
        )
        warn(Note(text, "data.midnights_doubtful"))
    elif has_odd_week and may_be_midnights:
        text = (
            f"{origin}: stamps such as {local[0]} were kept on their day. If they are local "
            "midnights written in UTC, that is a day early: write local dates instead."
        )
        warn(Note(text, "data.midnights_doubtful"))
    inform(Note(f"{origin} has one row a day, so times of day were dropped.", "data.times_dropped"))
    return days


def without_stubs(origin: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Drop last rows of weekly or slower data that cover only a part of a period."""
    dates = frame.index
    steps = np.diff(dates.to_numpy().astype("datetime64[s]")) / np.timedelta64(1, "D")
    if len(steps) < 4 or (usual := float(np.median(steps))) < 7:
        return frame
    whole = np.abs(steps / usual - 1) < 0.3
    if usual > 29:  # a second row in a month is a stub, however late in the month
        whole &= np.diff(dates.month) + 12 * np.diff(dates.year) > 0
    end = len(steps)
    while end and not whole[end - 1] and steps[end - 1] <= usual:
        end -= 1
    if end == len(steps) or end < 3 or whole[:end].mean() < 0.9:
        return frame
    stubs = when(dates[end + 1]) + (f" to {when(dates[-1])}" if end + 1 < len(steps) else "")
    text = (
        f"{origin}: left out {stubs}, as a part of a period: it follows {when(dates[end])}, and "
        f"the other rows are about {usual:.0f} days apart."
    )
    warn(Note(text, "data.partial_period", dates=dates[end + 1 :]))
    return frame.iloc[: end + 1]
