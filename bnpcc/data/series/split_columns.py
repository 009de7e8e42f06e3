"""Find and read the column of split or adjustment factors beside an asset's prices."""

import re

import numpy as np

from bnpcc.data.grids.cells import Floats, distinct, is_missing
from bnpcc.data.series import crsp
from bnpcc.data.values import vocabulary
from bnpcc.data.values.number_columns import NumberReader
from bnpcc.data.values.sheet import AssetColumns, Column

_RATIO = re.compile(r"(\d+(?:\.\d+)?)[ -]*(?::|/|for)[ -]*(\d+(?:\.\d+)?)", re.I)


def is_factor_column(column: Column) -> bool:
    """Tell whether a column's header speaks of splits or of a factor of adjustment."""
    return any(vocabulary.is_split_factor(vocabulary.key(label)) for label in column.labels[-1:])


def holds_ratios(column: Column) -> bool:
    """Tell whether a column gives splits in words, such as '3:2' or '2-for-1'."""
    return is_factor_column(column) and any(map(_RATIO.fullmatch, column.sample))


def factor_field(asset: AssetColumns) -> str | None:
    """Return the best of an asset's fields that hold such factors."""
    fields = [field for field in asset.fields if vocabulary.is_split_factor(field)]
    fields.sort(key=lambda field: "split" not in field)  # another may cover only dividends
    return asset.first_field([*crsp.SPLIT_DIVISORS, *fields])


def read_factors(numbers: NumberReader, field: str, column: Column) -> Floats:
    """Return the factors, with NaN where a cell is empty or 0."""
    factors, _ = numbers.read(_ratios_as_numbers(column) if holds_ratios(column) else column)
    if field in crsp.ADDED_SHARES:
        factors = 1 + factors
    return np.where(factors > 0, factors, np.nan)


def _ratios_as_numbers(column: Column) -> Column:
    """Return the column as numbers, or as it is if a cell is neither a ratio nor a number."""
    texts, codes = distinct(column.text)
    values = np.full(len(texts), np.nan)
    for position, text in enumerate(texts):
        try:
            if ratio := _RATIO.fullmatch(text):
                values[position] = float(ratio[1]) / float(ratio[2])
            elif not is_missing(text):
                values[position] = float(text)
        except (ValueError, ZeroDivisionError):
            return column
    return Column(column.position, column.labels, numbers=values[codes])
