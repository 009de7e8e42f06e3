"""The conventions of CRSP's and Compustat's tables, which the names of their fields announce."""

import numpy as np

from bnpcc._core.figures import counted
from bnpcc._core.notes import Note, inform
from bnpcc.data.grids.cells import Floats, Mask, matches, replace
from bnpcc.data.values.date_columns import has_label
from bnpcc.data.values.number_columns import NumberReader
from bnpcc.data.values.sheet import Column, Sheet

# Running products of the splits to come, which divide the price.
SPLIT_DIVISORS = ("cfacpr", "dlycumfacpr", "mthcumfacpr", "ajexdi", "ajexm", "ajex")
ADDED_SHARES = ("facpr", "facshr", "disfacpr")  # per old share, so 1 at a split of two for one
_PRICES = ("prc", "dlyprc", "mthprc", "qtrprc", "annprc")
_RETURNS = tuple(
    period + name for period in ("", "dly", "mth", "qtr", "ann") for name in ("ret", "retx")
)
# Why a return is missing, as a letter or as a number.
_LETTER_CODES = "[.]?[a-e]"
_NUMBER_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)


def read_coded(numbers: NumberReader, field: str, column: Column) -> tuple[Floats, Mask]:
    """Read a column as `numbers` does, and undo CRSP's codes if the field is one of its own."""
    if field in _RETURNS:
        return _read_returns(numbers, column)
    values, has_percent_sign = numbers.read(column)
    if field in _PRICES and (values <= 0).any():
        text = (
            f"{numbers.sheet.name}, {column.title}: as in CRSP, a negative price was read as the "
            f"middle of bid and ask, and 0 as missing ({counted(int((values <= 0).sum()), 'row')})."
        )
        inform(Note(text, "data.missing_codes"))
        values = np.where(values == 0, np.nan, np.abs(values))
    return values, has_percent_sign


def _read_returns(numbers: NumberReader, column: Column) -> tuple[Floats, Mask]:
    count = 0
    if column.numbers is None:
        count = int(matches(column.text, _LETTER_CODES).sum())
        column = Column(
            column.position, column.labels, replace(column.text, f"^{_LETTER_CODES}$", "")
        )
    values, has_percent_sign = numbers.read(column)
    is_coded = np.isin(values, _NUMBER_CODES)
    count += int(is_coded.sum())
    if count:
        text = (
            f"{numbers.sheet.name}, {column.title}: took CRSP's codes, such as B, C and -99, as "
            f"missing in {counted(count, 'row')}."
        )
        inform(Note(text, "data.missing_codes"))
    return np.where(is_coded, np.nan, values), has_percent_sign


def holds_simple_returns(sheet: Sheet, field: str) -> bool:
    """Tell whether a column is one of CRSP's returns. Others call log returns 'ret' too."""
    if field != "ret":
        return field in _RETURNS
    return any("RET" in x.labels or has_label(x, ("permno", "permco")) for x in sheet.columns)
