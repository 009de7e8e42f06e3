"""The cells of a table of positions: amounts, currencies and sides."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, report
from bnpcc.data.grids.cells import from_texts, is_missing
from bnpcc.data.list_rows import Row
from bnpcc.data.positions.currencies import BASE, currency_code
from bnpcc.data.positions.headers import SIZES, Header
from bnpcc.data.table.notes import quoted
from bnpcc.data.values.number_columns import NumberReader
from bnpcc.data.values.number_spellings import CURRENCY, looks_like_number, only_decimal_mark
from bnpcc.data.values.sheet import Column, Sheet

_SIDES = {
    "long": ("long", "buy", "bought", "l", "b", "kauf", "achat", "dr", "+"),
    "short": (
        "short",
        "sell",
        "sold",
        "sellshort",
        "shortsell",
        "s",
        "verkauf",
        "vente",
        "cr",
        "-",
    ),
}
_FLAGS = {"short": ("yes", "y", "true", "x", "1"), "long": ("no", "n", "false", "0")}
# What a spreadsheet shows where a formula failed, in any language.
_ERROR = re.compile(r"#n/?a\b.*|#n[./]?[vdb]\.?|#[\w/\u00a1]+[!?]|#{3,}|err:\d+", re.I)
_CURRENCY = re.compile(CURRENCY, re.I)


def is_error(text: str) -> bool:
    """Tell whether a cell shows a spreadsheet's error, such as #N/A or #REF!."""
    return _ERROR.fullmatch(text) is not None


class Amounts(NamedTuple):
    """A column's numbers, with the percent sign or the currency that each is written with."""

    numbers: Floats
    in_percent: Bools
    currencies: list[str]


@dataclass(frozen=True)
class PositionCells:
    """The rows under a header, as texts. A frame has no delimiter, and counts rows, not lines."""

    name: str
    headers: list[Header]
    rows: list[Row]
    delimiter: str | None
    decimal: str | None
    line_word: str = "line"
    has_own_header: bool = True  # False for a bare list of names and weights

    def texts(self, column: int) -> list[str]:
        """Return a column's cells, blank where they mark a missing value."""
        return ["" if is_missing(row.cells[column]) else row.cells[column] for row in self.rows]

    def part(self, rows: list[int]) -> Self:
        """Return some of the rows."""
        return replace(self, rows=[self.rows[row] for row in rows])

    def with_role(self, *roles: str) -> list[int]:
        """Return the columns whose headers have one of these roles, the best first."""
        found = [i for i, header in enumerate(self.headers) if header.role in roles]
        return sorted(found, key=lambda column: self.headers[column].rank)

    def place(self, row: int) -> str:
        """Name a row for a message."""
        return f"{self.name}, {self.line_word} {self.rows[row].line}"

    def holds_numbers(self, column: int) -> bool:
        """Tell whether any cell of a column is a number."""
        return any(map(looks_like_number, self.texts(column)))

    def amounts(self, column: int) -> Amounts:
        """Read a column of numbers, in which each cell may have its own currency."""
        texts = self.texts(column)
        signs = [_CURRENCY.search(text) if looks_like_number(text) else None for text in texts]
        bare = [
            re.sub(rf"\s*{re.escape(sign[0])}\s*", "", text) if sign else text
            for text, sign in zip(texts, signs, strict=True)
        ]
        header = self.headers[column]
        cells = Column(column, (header.text,), from_texts(bare))
        lines = np.array([row.line for row in self.rows], dtype=np.int64)
        sheet = Sheet(self.name, "", [cells], lines, self.line_word, self.delimiter)
        decimal = self.decimal or self._shown_decimal or self._likely_decimal(column)
        numbers, in_percent = NumberReader(sheet, [cells], decimal).read(cells)
        currencies = [sign[0] if sign else header.currency for sign in signs]
        return Amounts(numbers * header.multiple, in_percent | header.in_percent, currencies)

    def numbers_among_texts(self, column: int) -> Amounts:
        """Read a column of numbers in which any other cell is passed over."""
        rows = []
        for line, texts in self.rows:
            text = texts[column] if looks_like_number(texts[column]) else ""
            rows.append(Row(line, [*texts[:column], text, *texts[column + 1 :]]))
        return replace(self, rows=rows).amounts(column)

    def currencies(self, column: int, base: str | None) -> list[str]:
        """Read a column of currencies as codes."""
        codes = []
        for row, text in enumerate(self.texts(column)):
            is_base = text == BASE and self.headers[column].role.endswith("_currency")
            code = text if is_base or not text else currency_code(text, base)
            if code is None:
                raise BnpccError(
                    f"{self.place(row)}: {quoted(text)} is not a currency. Write a code such as "
                    "USD, or GBp for pence."
                )
            codes.append(code)
        return codes

    def sides(self, column: int) -> list[str | None]:
        """Read a column as "long", "short" or blank; None stands for any other text."""
        words = _FLAGS if self.headers[column].side == "short" else _SIDES
        known = {word: side for side, spellings in words.items() for word in spellings}
        known[""] = ""
        texts = self.texts(column)
        if "+" in texts:  # only then is a dash a minus sign, and not an empty cell
            texts = [
                x or "-" * (row.cells[column] == "-")
                for x, row in zip(texts, self.rows, strict=True)
            ]
        return [known.get(re.sub(r"\s", "", text.casefold())) for text in texts]

    @cached_property
    def _shown_decimal(self) -> str | None:
        """The decimal mark that the amounts and prices show, if any of them does."""
        columns = self.with_role(*SIZES, "price", "multiplier", "strike", "volatility", "fx_rate")
        marks = (only_decimal_mark(row.cells[i]) for row in self.rows for i in columns)
        votes = Counter(mark for mark in marks if mark)
        return votes.most_common(1)[0][0] if votes else None

    def _likely_decimal(self, column: int) -> str | None:
        """Settle numbers such as 100,000, or return None so that they are refused."""
        header = self.headers[column]
        unclear = [text for text in self.texts(column) if re.search(r"\d[.,]\d", text)]
        if not unclear:
            return "."
        mark = "," if "," in unclear[0] else "."
        usual_decimal = "," if self.delimiter == ";" else "."
        if mark == "." and self.delimiter in (",", None):
            return "."
        # Money seldom has three decimals. A quantity or a weight may.
        if mark == usual_decimal and header.role not in ("value", "notional"):
            return None
        text = (
            f"{self.name}: read {quoted(unclear[0])} in the column {quoted(header.text)} as having "
            f'a thousands separator. If it has decimals, pass decimal="{mark}" (--decimal {mark}).'
        )
        report(
            Note(text, "portfolio.thousands_separator"),
            is_serious=self.delimiter not in (",", None),
        )
        return "." if mark == "," else ","
