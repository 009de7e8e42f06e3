"""Choose among a sheet's date columns."""

import re

import numpy as np

from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import listed
from bnpcc._core.notes import Note, held_notes, inform, report
from bnpcc.data.table.date_spellings import looks_like_date
from bnpcc.data.values import vocabulary
from bnpcc.data.values.date_columns import has_label
from bnpcc.data.values.dates import Stamps, read_dates
from bnpcc.data.values.sheet import AssetColumns, Column, Sheet

_IS_OTHER_EVENT = re.compile(
    r"(prev|previous|name|nameend|secinfostart|secinfoend|listing|delisting|ipo|expiry|expiration"
    r"|maturity|ex|exdividend|dclr|rcrd|pay|dlst)(dt|date)|nameendt"
).fullmatch


def without_other_events(sheet: Sheet, dates: list[Column]) -> list[Column]:
    """Leave out dates such as a listing's or the previous price's, if the row's own is named."""
    if any(has_label(column, vocabulary.ROW_DATES) for column in dates):
        others = [column for column in dates if not has_label(column, vocabulary.ROW_DATES)]
    elif any(has_label(column, vocabulary.DATES) for column in dates):
        others = [c for c in dates if _IS_OTHER_EVENT(vocabulary.key(c.labels[-1]))]
    else:
        return dates
    if others:
        text = f"{sheet.name}: left out the other dates in {listed(c.title for c in others)}."
        inform(Note(text, "data.column_left_out"))
    return [column for column in dates if column not in others] or dates


def by_date_columns(
    sheet: Sheet, dates: list[Column], assets: list[AssetColumns]
) -> list[tuple[list[Column], list[AssetColumns]]]:
    """Give each asset the date columns to its left that no other asset's values part."""
    positions = sorted(asset.column.position for asset in assets)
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
    members: dict[int, list[AssetColumns]] = {}
    for asset in assets:
        position = asset.column.position
        owner = max(key for key, group in groups.items() if group[0].position < position)
        members.setdefault(owner, []).append(asset)
    return [(_nearest_first(groups[owner]), owned) for owner, owned in members.items()]


def _nearest_first(dates: list[Column]) -> list[Column]:
    """Prefer the last run of adjacent columns: one further left may be of an empty block."""
    positions = {date.position for date in dates}
    start = max(
        (i for i, date in enumerate(dates) if date.position - 1 not in positions), default=0
    )
    return dates[start:] + dates[:start]


def first_readable(
    sheet: Sheet, choices: list[Column], dayfirst: bool | None
) -> tuple[Column, Stamps]:
    """Read the first column or, if it is damaged, another that is whole."""
    if len(choices) > 1 and (flaw := _flaw(sheet, choices[0], dayfirst)):
        for other in choices[1:]:
            if not _flaw(sheet, other, dayfirst):
                # Written dates may be of another event, such as settlement.
                is_written = any(map(looks_like_date, choices[0].sample))
                text = f"{flaw} The dates were taken from {other.title}."
                report(Note(text, "data.other_date_column"), is_serious=is_written)
                return other, read_dates(sheet, other, dayfirst)
    return choices[0], read_dates(sheet, choices[0], dayfirst)


def _flaw(sheet: Sheet, column: Column, dayfirst: bool | None) -> str:
    try:
        with held_notes():
            missing = np.isnat(read_dates(sheet, column, dayfirst).local)
    except BnpccError:
        return f"{sheet.name}, {column.title} cannot be read throughout."
    return f"{sheet.place(column, int(missing.argmax()))} is empty." if missing.any() else ""
