"""A column of written numbers in, floats out."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.cells import (
    MISSING,
    Cells,
    Floats,
    Mask,
    distinct,
    matches,
    replace,
    to_floats,
)
from bnpcc.data.table.notes import option, quoted
from bnpcc.data.values.number_spellings import (
    ANY_NUMBER,
    CURRENCY,
    DECORATION,
    MINUS,
    NUMBER,
    looks_like_number,
    only_decimal_mark,
)
from bnpcc.data.values.sheet import Column, Sheet


def holds_numbers(column: Column) -> bool:
    """Tell whether any cell of a column is a number."""
    if column.numbers is not None or not column.sample:
        return bool(column.sample)
    return any(map(looks_like_number, column.sample)) or bool(
        matches(column.text, ANY_NUMBER).any()
    )


@dataclass
class NumberReader:
    """Reads the columns of one sheet; `peers` settle a decimal mark that a column leaves open."""

    sheet: Sheet
    peers: list[Column]
    decimal: str | None

    def read(self, column: Column) -> tuple[Floats, Mask]:
        """Return the numbers as written, NaN where missing, and which have a percent sign."""
        percent = np.zeros(len(self.sheet.lines), dtype=bool)
        numbers = column.numbers
        if numbers is None:
            decimal = self.decimal or self._find_decimal(column)
            numbers = to_floats(column.text) if decimal == "." else None
            if numbers is None:
                numbers, percent = self._read_spelled(column, decimal)
        if np.isinf(numbers).any():
            raise self._refusal(column, np.isinf(numbers), "is infinite. Correct or delete it")
        return numbers, percent

    def _read_spelled(self, column: Column, decimal: str) -> tuple[Floats, Mask]:
        cells = column.text
        missing = matches(cells, MISSING)
        percent = np.zeros(len(cells), dtype=bool)
        if decimal == "." and (numbers := to_floats(cells, missing)) is not None:
            return numbers, percent
        invalid = ~(missing | matches(cells, NUMBER[decimal]))
        if invalid.any():
            mark = "point" if decimal == "." else "comma"
            problem = f"is not a number with a decimal {mark}. Correct it, or leave it empty"
            raise self._refusal(column, invalid, problem)
        if not (missing | matches(cells, "-?[0-9.,]+")).all():
            self._refuse_mixed_currencies(column, missing)
            percent = matches(cells, ".*%.*")
            cells = replace(cells, f"{DECORATION}|^[+]", "")
            cells = replace(replace(cells, MINUS, "-"), "^(?:[(](.*)[)]|(.*)-)$", r"-\1\2")
        numbers = to_floats(_with_decimal_point(cells, decimal), missing)
        if numbers is None:
            raise BnpccError(f"{self.sheet.name}, {column.title}: write the numbers plainly.")
        return numbers, percent

    def _refuse_mixed_currencies(self, column: Column, missing: Mask) -> None:
        priced = matches(column.text, f".*{CURRENCY}.*") & ~missing
        signs = replace(column.text.filter(priced), f"{MINUS}|[0-9.,+()'\u2019]|\\pZ", "")
        currencies, codes = distinct(signs)
        if len(currencies) > 1:
            priced[priced] = codes > 0
            problem = f"is not in {currencies[0]} like the cells above it. Use one currency"
            raise self._refusal(column, priced, problem)

    def _find_decimal(self, column: Column) -> str:
        votes = Counter(filter(None, map(only_decimal_mark, column.sample)))
        if votes := votes or _decimal_votes(column.text):
            return votes.most_common(1)[0][0]
        unclear = matches(column.text, ANY_NUMBER) & matches(column.text, ".*[0-9][.,][0-9].*")
        if not unclear.any():
            return "."
        if len(self._peer_decimals) == 1:
            return next(iter(self._peer_decimals))
        if self.sheet.delimiter == "," and not matches(column.text, ".*,.*").any():
            return "."
        problem = (
            "can have a decimal mark or a thousands separator, and no other number tells which. "
            f"Pass {option('decimal', '.')} or {option('decimal', ',')}"
        )
        raise self._refusal(column, unclear, problem)

    @cached_property
    def _peer_decimals(self) -> set[str]:
        texts = (peer.text for peer in self.peers if peer.numbers is None)
        return {decimal for cells in texts for decimal in _decimal_votes(cells)}

    def _refusal(self, column: Column, bad: Mask, problem: str) -> BnpccError:
        row = int(bad.argmax())
        cell = quoted(column.text[row].as_py())
        return BnpccError(f"{self.sheet.place(column, row)}: {cell} {problem}.")


def _decimal_votes(cells: Cells) -> Counter[str]:
    """Count the cells that are numbers under one decimal mark only."""
    point = matches(cells, NUMBER["."])
    comma = matches(cells, NUMBER[","])
    return +Counter({".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())})


def _with_decimal_point(cells: Cells, decimal: str) -> Cells:
    import pyarrow.compute as pc

    ungrouped = pc.replace_substring(cells, "," if decimal == "." else ".", "")
    return pc.replace_substring(ungrouped, ",", ".")
