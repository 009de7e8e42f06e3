"""Choose among a sheet's date columns."""

import numpy as np

from bnpcc._core.errors import BnpccError
from bnpcc.data.table.date_spellings import looks_like_date
from bnpcc.data.table.notes import Notes
from bnpcc.data.values.dates import Stamps, read_dates
from bnpcc.data.values.sheet import Column, Sheet

Assets = list[tuple[str, Column]]


def by_date_columns(
    sheet: Sheet, dates: list[Column], assets: Assets
) -> list[tuple[list[Column], Assets]]:
    """Give each asset the date columns to its left that no other asset's values part."""
    positions = sorted(column.position for _, column in assets)
    groups: dict[int, list[Column]] = {}  # by the number of assets to their left
    for date in dates:
        groups.setdefault(int(np.searchsorted(positions, date.position)), []).append(date)
    if len(groups) < 2:
        return [(_nearest_first(dates), assets)]
    if 0 not in groups:
        raise BnpccError(
            f"{sheet.name} has several date columns, and values to the left of the first. Put "
            "each date column before its values."
        )
    members: dict[int, Assets] = {}
    for name, column in assets:
        owner = max(key for key, group in groups.items() if group[0].position < column.position)
        members.setdefault(owner, []).append((name, column))
    return [(_nearest_first(groups[owner]), owned) for owner, owned in members.items()]


def _nearest_first(dates: list[Column]) -> list[Column]:
    """Prefer the last run of adjacent columns: one further left may be of an empty block."""
    positions = {date.position for date in dates}
    start = max(
        (i for i, date in enumerate(dates) if date.position - 1 not in positions), default=0
    )
    return dates[start:] + dates[:start]


def first_readable(
    sheet: Sheet, choices: list[Column], dayfirst: bool | None, notes: Notes
) -> tuple[Column, Stamps]:
    """Read the first column or, if it is damaged, another that is whole."""
    if len(choices) > 1 and (flaw := _flaw(sheet, choices[0], dayfirst)):
        for other in choices[1:]:
            if not _flaw(sheet, other, dayfirst):
                # Written dates may be of another event, such as settlement.
                is_written = any(map(looks_like_date, choices[0].sample))
                notes.add(f"{flaw} The dates were taken from {other.title}.", serious=is_written)
                return other, read_dates(sheet, other, dayfirst, notes)
    return choices[0], read_dates(sheet, choices[0], dayfirst, notes)


def _flaw(sheet: Sheet, column: Column, dayfirst: bool | None) -> str:
    try:
        missing = np.isnat(read_dates(sheet, column, dayfirst, Notes()).local)
    except BnpccError:
        return f"{sheet.name}, {column.title} cannot be read throughout."
    return f"{sheet.place(column, int(missing.argmax()))} is empty." if missing.any() else ""
