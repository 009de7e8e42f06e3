"""A table with its header found: what files and frames have in common."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

from bnpcc.data.grids.cells import MISSING, Cells, Floats, Integers, from_texts, is_missing, matches


@dataclass(eq=False)
class Column:
    """One column: a label per header row, and its text cells or, from a frame, its numbers."""

    position: int
    labels: tuple[str, ...]
    cells: Cells | None = None
    numbers: Floats | None = None

    @property
    def title(self) -> str:
        """The column's name in messages."""
        label = " ".join(label for label in self.labels[-3:] if label)
        return f"column {label[:60]!r}" if label else f"column {self.position + 1}"

    @cached_property
    def text(self) -> Cells:
        """The cells as text."""
        if self.numbers is None:
            return self.cells
        return from_texts([_plain(number) for number in self.numbers.tolist()])

    @cached_property
    def sample(self) -> list[str]:
        """The first cells that are not missing."""
        size = 50
        if self.numbers is not None:
            return [_plain(x) for x in self.numbers[self.numbers == self.numbers][:size].tolist()]
        head = [text for text in self.text[:size].to_pylist() if not is_missing(text)]
        if len(head) == size:
            return head
        return list(self.text.filter(~matches(self.text, MISSING))[:size].to_pylist())

    def take(self, rows: Integers) -> "Column":
        """Select rows."""
        if self.numbers is None:
            return Column(self.position, self.labels, cells=self.text.take(rows))
        return Column(self.position, self.labels, numbers=self.numbers[rows])


class AssetColumns(NamedTuple):
    """An asset and the column to read for it. Fields are spelled as `vocabulary.key` does."""

    name: str
    column: Column
    field: str = ""  # empty if the column is headed by just the asset's name
    fields: Mapping[str, Column] = MappingProxyType({})  # all of the asset's columns

    def first_field(self, wanted: Iterable[str]) -> str | None:
        """Return the first of these fields that the asset has values in."""
        return next((x for x in wanted if x in self.fields and self.fields[x].sample), None)


def header_row(columns: list[Column], level: int) -> list[str]:
    """Return one row of labels. Above the last row, a merged cell covers those to its right."""
    labels = [column.labels[level] for column in columns]
    if level == len(columns[0].labels) - 1:
        return labels
    for position in range(1, len(labels)):
        labels[position] = labels[position] or labels[position - 1]
    return labels


@dataclass(frozen=True)
class Sheet:
    """The columns of one file or frame, all of one length."""

    name: str
    stem: str  # names the asset where the header does not
    columns: list[Column]
    lines: Integers
    line_word: str = "row"
    delimiter: str | None = None
    preamble: str = ""  # all that stands above the data
    from_1904: bool = False

    def place(self, column: Column, row: int) -> str:
        """Name a cell for a message."""
        return f"{self.name}, {self.line_word} {self.lines[row]}, {column.title}"


def _plain(number: float) -> str:
    if 1e16 <= abs(number) < 1e19:  # Unix nanoseconds, which `repr` gives an exponent
        return f"{number:.0f}"
    return repr(number).removesuffix(".0")
