"""A column of dates in, time stamps out."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, inform
from bnpcc.data.grids.cells import (
    MISSING,
    Cells,
    Floats,
    Integers,
    Mask,
    distinct,
    matches,
    replace,
    to_floats,
)
from bnpcc.data.table.date_arithmetic import (
    SECONDS_PER_DAY,
    WrittenDates,
    are_unix_days,
    latest_short_year,
    to_seconds,
    to_times,
    unix_unit_of,
)
from bnpcc.data.table.date_spellings import WrittenDate, looks_like_date, split_date
from bnpcc.data.table.notes import quoted
from bnpcc.data.values.sheet import Column, Sheet

Times = NDArray[np.datetime64]
# The serial numbers that Excel gives to the first days of 1970 and 1904.
_EXCEL_1970 = 25_569
_EXCEL_1904 = 1_462
SERIAL_RANGE = (3_000, 110_000)  # 1908 to 2201
NUMERIC_DATE = r"-?[0-9]{1,19}(?:[.,][0-9]+)?"
_EARLY_SECONDS = 1e8  # March 1973; smaller Unix times have as few digits as other dates
_LONGEST_EARLY_GAP = 400 * SECONDS_PER_DAY
_ORDER_OPTIONS = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"


@dataclass(frozen=True)
class Stamps:
    """Clock times as written (NaT where missing), and their UTC offsets (NaN where not given)."""

    local: Times
    offsets: Floats

    def take(self, rows: Mask | Integers) -> "Stamps":
        """Select rows."""
        return Stamps(self.local[rows], self.offsets[rows])


def read_dates(sheet: Sheet, column: Column, dayfirst: bool | None) -> Stamps:
    """Read a column of written or numeric dates, or refuse naming the first bad cell."""
    rows = np.flatnonzero(~matches(column.text, MISSING))
    cells = column.text.take(rows)
    seconds, offsets = np.full((2, len(column.text)), np.nan)
    if (iso := _read_plain_iso(cells)) is not None:
        seconds[rows] = iso
    elif any(map(looks_like_date, column.sample)) and not holds_unix_days(column):
        texts, codes = distinct(cells)
        first_rows = rows[np.unique(codes, return_index=True)[1]]
        written = _WrittenColumn(sheet, column, texts, first_rows)
        distinct_seconds, distinct_offsets = written.read(dayfirst)
        seconds[rows] = distinct_seconds[codes]
        offsets[rows] = distinct_offsets[codes]
    else:
        seconds[rows] = _read_numeric(sheet, column, rows)
    return Stamps(to_times(seconds), offsets)


def holds_unix_days(column: Column) -> bool:
    """Tell whether a column holds daily Unix times, of which those of 1970 look like 19700101."""
    if not column.sample or not all(re.fullmatch(NUMERIC_DATE, text) for text in column.sample):
        return False
    if (np.diff([float(text.replace(",", ".")) for text in column.sample]) % 60).any():
        return False
    # A long table's first rows may all be of one day.
    cells = column.text.filter(matches(column.text, NUMERIC_DATE))
    numbers = to_floats(replace(cells, ",", "."))
    return numbers is not None and are_unix_days(numbers)


def _read_plain_iso(cells: Cells) -> Floats | None:
    """Return seconds since 1970 by a fast path; None leaves the column to the general one."""
    import pyarrow as pa

    if not matches(cells, r"(?:1[89]|2[01])\d\d-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d)?").all():
        return None
    try:
        return np.array(cells.cast(pa.timestamp("s")).cast(pa.int64()), dtype=np.float64)
    except pa.ArrowInvalid:
        return None


def _not_a_date(sheet: Sheet, column: Column, row: int) -> BnpccError:
    return BnpccError(
        f"{sheet.place(column, row)}: {quoted(column.text[row].as_py())} is not a date. "
        "Write it as 2024-01-31, like the others in its column, or delete the row."
    )


def _read_numeric(sheet: Sheet, column: Column, rows: Integers) -> Floats:
    """Return seconds since 1970 of Excel serials, years, year-months or Unix times."""
    cells = replace(column.text.take(rows), ",", ".")
    plain = matches(cells, NUMERIC_DATE)
    numbers = to_floats(cells) if plain.all() else None
    if numbers is None:
        raise _not_a_date(sheet, column, int(rows[np.argmin(plain)]))
    typical = float(np.median(np.abs(numbers)))
    valid = numbers % 1 == 0
    if typical >= 1e6 or are_unix_days(numbers):
        spelling = "Unix times"
        seconds = numbers / unix_unit_of(numbers)[1]
        valid = (np.abs(seconds) < 5e9) & ((seconds > _EARLY_SECONDS) | _starts_early(seconds))
    elif typical < SERIAL_RANGE[0]:
        spelling = "years"
        seconds = to_seconds(numbers, 1, 1)
    elif typical < SERIAL_RANGE[1]:
        spelling = "Excel serial dates from 1904" if sheet.from_1904 else "Excel serial dates"
        serial_of_1970 = _EXCEL_1970 - _EXCEL_1904 if sheet.from_1904 else _EXCEL_1970
        seconds = np.round((numbers - serial_of_1970) * SECONDS_PER_DAY)
        valid = numbers >= SERIAL_RANGE[0]
    else:
        spelling = "years and months"
        seconds = to_seconds(numbers // 100, numbers % 100, 1)
    valid = valid & (np.abs(seconds) < 9e9)
    if not valid.all():
        raise _not_a_date(sheet, column, int(rows[np.argmin(valid)]))
    text = f"{sheet.name}: the numbers in the date column were read as {spelling}."
    inform(Note(text, "data.date_spelling"))
    return seconds


def _starts_early(seconds: Floats) -> bool:
    """Tell whether the Unix times before 1973 run on into the rest, as a stray 0 does not."""
    times = np.unique(seconds)
    early = times[: np.searchsorted(times, _EARLY_SECONDS, side="right") + 1]
    steps = np.diff(early)
    return bool(len(steps) and (steps % 60 == 0).all() and steps.max() < _LONGEST_EARLY_GAP)


@dataclass(frozen=True)
class _WrittenColumn:
    """The distinct texts of a date column, and the row where each first stands."""

    sheet: Sheet
    column: Column
    texts: list[str]
    rows: Integers

    def read(self, dayfirst: bool | None) -> tuple[Floats, Floats]:
        """Return seconds since 1970 and UTC offsets."""
        dates = WrittenDates([self._split(position) for position in range(len(self.texts))])
        midnights = dates.midnights(self._is_dayfirst(dates, dayfirst))
        if np.isnan(midnights).any():
            raise _not_a_date(self.sheet, self.column, int(self.rows[np.isnan(midnights).argmax()]))
        if (dates.year < 100).any():
            self._check_short_years(midnights)
            latest = latest_short_year()
            text = f"{self.sheet.name}: two-digit years were read as {latest - 99} to {latest}."
            inform(Note(text, "data.date_spelling"))
        return midnights + dates.clock, dates.offset

    def _split(self, position: int) -> WrittenDate:
        date = split_date(self.texts[position])
        if date is None:
            raise _not_a_date(self.sheet, self.column, int(self.rows[position]))
        return date

    def _cell(self, among: Mask) -> str:
        first = int(among.argmax())
        return f"{self.sheet.place(self.column, int(self.rows[first]))}: {self.texts[first]!r}"

    def _is_dayfirst(self, dates: WrittenDates, told: bool | None) -> bool:
        either = dates.separator != ""
        day_first = either & (dates.day > 12)
        month_first = either & (dates.month > 12)
        if day_first.any() and month_first.any():
            raise BnpccError(
                f"The dates mix two orders. {self._cell(day_first)} has the day first; "
                f"{self._cell(month_first)} has the month first. Write them all as 2024-01-31."
            )
        if told is not None:
            against = month_first if told else day_first
            if against.any():
                raise BnpccError(
                    f"{self._cell(against)} cannot have the {'day' if told else 'month'} first. "
                    "Leave out dayfirst (--dayfirst, --monthfirst)."
                )
            return told
        if day_first.any() or month_first.any():
            return bool(day_first.any())
        unclear = either & (dates.day != dates.month)
        if (unclear & (dates.separator != ".")).any():
            raise BnpccError(
                f"{self._cell(unclear)} can be day-first or month-first, and no date in the "
                f"column tells which. Pass {_ORDER_OPTIONS}."
            )
        if unclear.any():
            text = f"{self.sheet.name}: dates with dots were read as day.month.year."
            inform(Note(text, "data.date_spelling"))
        return True

    def _check_short_years(self, seconds: Floats) -> None:
        """Refuse where the supposed year changes from row to row, as a day would."""
        if len(seconds) > 1 and np.median(np.abs(np.diff(seconds))) > 360 * SECONDS_PER_DAY:
            raise BnpccError(
                f"{self._cell(np.isfinite(seconds))} does not show which part is the year. "
                "Write the dates with four-digit years, as 2024-01-31."
            )
