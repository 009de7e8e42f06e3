"""A column of dates in, time stamps out."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpcc._core.errors import BnpccError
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
from bnpcc.data.table.date_spellings import WrittenDate, looks_like_date, split_date
from bnpcc.data.table.notes import Notes, quoted
from bnpcc.data.values.sheet import Column, Sheet

Times = NDArray[np.datetime64]
_DAY = 86_400
_EXCEL_1970, _EXCEL_1904 = 25_569, 1_462
SERIAL_RANGE = (3_000, 110_000)  # 1908 to 2201
_ORDER_OPTIONS = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"


@dataclass(frozen=True)
class Stamps:
    """Clock times as written (NaT where missing), and their UTC offsets (NaN where not given)."""

    local: Times
    offsets: Floats

    def take(self, rows: Mask | Integers) -> "Stamps":
        """Select rows."""
        return Stamps(self.local[rows], self.offsets[rows])


def read_dates(sheet: Sheet, column: Column, dayfirst: bool | None, notes: Notes) -> Stamps:
    """Read a column of written or numeric dates, or refuse naming the first bad cell."""
    rows = np.flatnonzero(~matches(column.text, MISSING))
    cells = column.text.take(rows)
    seconds, offsets = np.full((2, len(column.text)), np.nan)
    if (iso := _read_plain_iso(cells)) is not None:
        seconds[rows] = iso
    elif any(map(looks_like_date, column.sample)):
        texts, codes = distinct(cells)
        first_rows = rows[np.unique(codes, return_index=True)[1]]
        written = _WrittenColumn(sheet, column, texts, first_rows).read(dayfirst, notes)
        seconds[rows], offsets[rows] = written[0][codes], written[1][codes]
    else:
        seconds[rows] = _read_numeric(sheet, column, rows, notes)
    known = ~np.isnan(seconds)
    local = np.full(len(seconds), np.datetime64("NaT", "ns"))
    local[known] = np.round(seconds[known] * 1e6).astype(np.int64).astype("datetime64[us]")
    return Stamps(local, offsets)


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


def _read_numeric(sheet: Sheet, column: Column, rows: Integers, notes: Notes) -> Floats:
    """Return seconds since 1970 of Excel serials, years, year-months or Unix times."""
    cells = replace(column.text.take(rows), ",", ".")
    plain = matches(cells, r"\d{1,19}(?:\.\d+)?")
    numbers = to_floats(cells) if plain.all() else None
    if numbers is None:
        raise _not_a_date(sheet, column, int(rows[np.argmin(plain)]))
    typical, whole = float(np.median(numbers)), numbers % 1 == 0
    if typical < SERIAL_RANGE[0]:
        spelling, seconds = "years", _seconds(numbers, 1, 1)
        valid = whole
    elif typical < SERIAL_RANGE[1]:
        spelling = "Excel serial dates" + " from 1904" * sheet.from_1904
        seconds = np.round((numbers + _EXCEL_1904 * sheet.from_1904 - _EXCEL_1970) * _DAY)
        valid = numbers >= SERIAL_RANGE[0]
    elif typical < 1e6:
        spelling, seconds = "years and months", _seconds(numbers // 100, numbers % 100, 1)
        valid = whole
    else:
        per_second = next((unit for unit in (1e9, 1e6, 1e3) if typical > 1e10 * unit / 1e3), 1.0)
        spelling, seconds = "Unix times", numbers / per_second
        valid = (seconds > 1e8) & (seconds < 5e9)
    valid = valid & (np.abs(seconds) < 9e9)
    if not valid.all():
        raise _not_a_date(sheet, column, int(rows[np.argmin(valid)]))
    notes.add(f"{sheet.name}: the numbers in the date column were read as {spelling}.")
    return seconds


def _seconds(year: Floats, month: Any, day: Any) -> Floats:
    """Return seconds since 1970, NaN for a day that does not exist or that pandas cannot hold."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.asarray(day - 1).astype("timedelta64[D]")
    exists = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return np.where(exists & (year > 1700) & (year < 2250), days.astype(np.int64) * _DAY, np.nan)


@dataclass(frozen=True)
class _WrittenColumn:
    """The distinct texts of a date column, and the row where each first stands."""

    sheet: Sheet
    column: Column
    texts: list[str]
    rows: Integers

    def read(self, dayfirst: bool | None, notes: Notes) -> tuple[Floats, Floats]:
        """Return seconds since 1970 and UTC offsets."""
        dates = [self._split(position) for position in range(len(self.texts))]
        year, month, day, clock, offset = np.array(
            [(d.year, d.month, d.day, d.seconds, d.utc_offset) for d in dates], dtype=np.float64
        ).T
        separators = np.array([date.separator for date in dates])
        either = separators != ""
        if either.any() and not self._is_dayfirst(day, month, separators, dayfirst, notes):
            day, month = np.where(either, month, day), np.where(either, day, month)
        short = year < 100
        latest = datetime.date.today().year + 1
        seconds = _seconds(np.where(short, latest - (latest - year) % 100, year), month, day)
        if np.isnan(seconds).any():
            raise _not_a_date(self.sheet, self.column, int(self.rows[np.isnan(seconds).argmax()]))
        if short.any():
            self._check_short_years(seconds)
            notes.add(f"{self.sheet.name}: two-digit years were read as {latest - 99} to {latest}.")
        return seconds + clock, offset

    def _split(self, position: int) -> WrittenDate:
        date = split_date(self.texts[position])
        if date is None:
            raise _not_a_date(self.sheet, self.column, int(self.rows[position]))
        return date

    def _cell(self, among: Mask) -> str:
        first = int(among.argmax())
        return f"{self.sheet.place(self.column, int(self.rows[first]))}: {self.texts[first]!r}"

    def _is_dayfirst(
        self, first: Floats, second: Floats, separators: Any, told: bool | None, notes: Notes
    ) -> bool:
        either = separators != ""
        day_first, month_first = either & (first > 12), either & (second > 12)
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
        unclear = either & (first != second)
        if (unclear & (separators != ".")).any():
            raise BnpccError(
                f"{self._cell(unclear)} can be day-first or month-first, and no date in the "
                f"column tells which. Pass {_ORDER_OPTIONS}."
            )
        if unclear.any():
            notes.add(f"{self.sheet.name}: dates with dots were read as day.month.year.")
        return True

    def _check_short_years(self, seconds: Floats) -> None:
        """Refuse where the supposed year changes from row to row, as a day would."""
        if len(seconds) > 1 and np.median(np.abs(np.diff(seconds))) > 360 * _DAY:
            raise BnpccError(
                f"{self._cell(np.isfinite(seconds))} does not show which part is the year. "
                "Write the dates with four-digit years, as 2024-01-31."
            )
