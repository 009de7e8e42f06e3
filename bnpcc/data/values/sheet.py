"""A table with its header found: what files and frames have in common."""

from dataclasses import dataclass
from functools import cached_property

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
    return repr(number).removesuffix(".0")
