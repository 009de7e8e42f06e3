"""Tell which columns hold the dates, and which only count the rows."""

import itertools
import re

import numpy as np

from bnpcc.data.grids.cells import Floats, from_texts
from bnpcc.data.table.date_arithmetic import unix_unit
from bnpcc.data.table.date_spellings import looks_like_date, split_clock
from bnpcc.data.values import vocabulary
from bnpcc.data.values.dates import NUMERIC_DATE, SERIAL_RANGE, holds_unix_days
from bnpcc.data.values.number_spellings import looks_like_number
from bnpcc.data.values.sheet import Column


def has_label(column: Column, words: tuple[str, ...]) -> bool:
    """Tell whether any of a column's labels is one of `words`."""
    return any(vocabulary.key(label) in words for label in column.labels)


def find_date_columns(columns: list[Column]) -> list[Column]:
    """Return the columns of dates, without assets whose tickers are words such as DATE."""
    dates: list[Column] = []
    leading = True
    for column in columns:
        if is_date_column(column, leading):
            dates.append(column)
        leading = column not in dates and (not column.sample or is_counter(column))
    return [column for column in dates if not _holds_values(column)] or dates


def _holds_values(column: Column) -> bool:
    """Tell prices and returns from serial dates and Unix times, which are large and in order."""
    if holds_unix_days(column):
        return False
    if not all(looks_like_number(text) and not looks_like_date(text) for text in column.sample):
        return False
    if not all(re.fullmatch(r"[0-9]{4,19}([.,][0-9]+)?", text) for text in column.sample):
        return True
    numbers = np.array([float(text.replace(",", ".")) for text in column.sample])
    steps = np.diff(numbers)
    is_ordered = max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.9 * len(steps)
    return not (is_ordered or numbers.min() > 3e8)


def is_date_column(column: Column, leading: bool) -> bool:
    """Tell whether a column holds dates; `leading` if it is the first or follows a blank one."""
    sample = column.sample
    # Futures have tickers such as Mar-24.
    if not sample or (
        len(column.labels) == 1 and has_label(column, ("ticker", "symbol")) and column.position > 0
    ):
        return False
    written = sum(map(looks_like_date, sample))
    named = has_label(column, vocabulary.DATES)
    if _is_unix_calendar(column, named):
        return True
    if not all(re.fullmatch(r"[0-9]{1,19}([.,][0-9]+)?", text) for text in sample):
        unreadable = named and column.position == 0 and not any(map(looks_like_number, sample))
        return written > len(sample) / 2 or unreadable or has_label(column, ("date", "datum"))
    if has_label(column, vocabulary.OTHER_FIELDS):
        return False
    if written == len(sample):
        return named or leading or len(sample) > 5
    if is_counter(column) and float(sample[0]) < 1700:
        return False
    numbers = np.array([float(text.replace(",", ".")) for text in sample])
    if named:
        # DAY, TIME and YEAR are tickers too, so the word alone does not settle it.
        return bool(numbers.min() > 1700) or has_label(column, ("date", "datum"))
    steps = np.diff(numbers)
    if _are_unix_minutes(numbers):
        return True
    ordered = len(steps) > 1 and (steps.min() >= 0 or steps.max() <= 0) and steps.any()
    if not (leading and ordered and (numbers % 1 == 0).all()):
        return False
    serials = numbers.min() > 20_000 and numbers.max() < SERIAL_RANGE[1]
    months = all(re.fullmatch(r"(18|19|20)\d\d(0[1-9]|1[0-2])", text) for text in sample)
    unix = numbers.min() > 3e8 and not any(column.labels[-1:])
    return bool(months or unix or (serials and np.median(np.abs(steps)) <= 31))


def _is_unix_calendar(column: Column, named: bool) -> bool:
    """Tell daily Unix times of any age. Under another header they must be in order, too."""
    if has_label(column, vocabulary.OTHER_FIELDS):
        return False
    if not named:
        if not all(re.fullmatch(NUMERIC_DATE, text) for text in column.sample):
            return False
        steps = np.diff([float(text.replace(",", ".")) for text in column.sample])
        if len(steps) < 4 or not (steps.min() > 0 or steps.max() < 0):
            return False
    return holds_unix_days(column)


def _are_unix_minutes(numbers: Floats) -> bool:
    """Tell Unix times under any header: no volume or market value is in order, in whole minutes."""
    _, per_second = unix_unit(numbers.min())
    seconds = numbers / per_second
    steps = np.diff(seconds)
    is_ordered = len(steps) >= 4 and (steps.min() > 0 or steps.max() < 0)
    return bool(is_ordered and 3e8 < seconds.min() < 5e9 and (seconds % 60 == 0).all())


def is_counter(column: Column) -> bool:
    """Tell whether a column only numbers the rows."""
    if not column.sample or not all(re.fullmatch(r"[0-9]{1,15}", text) for text in column.sample):
        return False
    numbers = np.array(column.sample, dtype=np.int64)
    steps = np.diff(numbers)
    if has_label(column, vocabulary.COUNTERS) or column.labels[-1:] == ("",):
        return bool((steps > 0).all() or (steps == -1).all()) and column.position == 0
    from_start = numbers[0] <= 1 or has_label(column, vocabulary.DATES)
    return bool(from_start and len(steps) > 1 and (steps == 1).all())


def join_date_parts(columns: list[Column]) -> list[Column]:
    """Make one column of year, month and day columns, and of a date and the time beside it."""
    parts = [
        next((c for c in columns if has_label(c, words) and _is_whole(c)), None)
        for words in (("year", "jahr"), ("month", "monat"), ("day", "tag"))
    ]
    if parts[0] and parts[1]:
        columns = _join(columns, [part for part in parts if part], "-")
    for date, clock in itertools.pairwise(columns):
        if _is_clock(clock) and date.sample and looks_like_date(f"{date.sample[0]} 00:00"):
            columns = _join(columns, [date, clock], " ")
    return columns


def _is_whole(column: Column) -> bool:
    return bool(column.sample) and all(text.isdigit() for text in column.sample)


def _is_clock(column: Column) -> bool:
    clocks = (split_clock(text.lower()[:60]) for text in column.sample)
    return bool(column.sample) and all(clock and not clock[0] for clock in clocks)


def _join(columns: list[Column], parts: list[Column], separator: str) -> list[Column]:
    rows = zip(*(part.text.to_pylist() for part in parts), strict=True)
    texts = [separator.join(row).strip(separator) for row in rows]
    joined = Column(parts[0].position, parts[0].labels, cells=from_texts(texts))
    return [joined if c is parts[0] else c for c in columns if c not in parts[1:]]
