"""The rows of a short list, without its titles, comments and empty margins."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from bnpcc._core import limits
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.data.grids.unpacking import unpack
from bnpcc.data.series.frames import read_parquet, sheet_from_frame
from bnpcc.data.series.options import Options
from bnpcc.data.series.sources import PathName, as_path, read_grid
from bnpcc.data.table.notes import quoted
from bnpcc.data.values.number_spellings import looks_like_number
from bnpcc.data.values.vocabulary import WEIGHTS, key
from bnpcc.saving.formulas import unescape

_MOST_TITLES = 40  # rows above a header


class Row(NamedTuple):
    """A row's line number and cells."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class ShortTable:
    """At least one row; all have the same number of cells, two or more."""

    name: str
    delimiter: str | None
    rows: list[Row]

    @property
    def top(self) -> list[Row]:
        """The rows among which a header is looked for."""
        return self.rows[:_MOST_TITLES]

    def from_header(self, is_header: Callable[[list[str]], bool]) -> "ShortTable":
        """Skip, with a warning, the titles above the first row that `is_header` knows."""
        start = next((i for i, row in enumerate(self.top) if is_header(row.cells)), 0)
        for row in self.rows[:start]:
            warn_skipped(self.name, row)
        return ShortTable(self.name, self.delimiter, self.rows[start:])

    def refuse_unheaded(self, after: int) -> None:
        """Refuse a cell to the right of this column that has no header, as a split number has."""
        header, *rows = self.rows
        for line, cells in rows:
            for position in range(after + 1, len(cells)):
                if cells[position] and not header.cells[position]:
                    raise BnpccError(
                        f"{self.name}, line {line}: {quoted(cells[position])} has no header above "
                        "it. Name its column, or quote a cell that holds the delimiter."
                    )

    def pick(self, first: int, second: int) -> list[Row]:
        """Return two columns of the rows below the header, which must cover the others."""
        self.refuse_unheaded(after=max(first, second))
        return [Row(line, [cells[first], cells[second]]) for line, cells in self.rows[1:]]


def read_rows(
    path: PathName, decimal: str | None, encoding: str | None
) -> tuple[str, str | None, list[Row]]:
    """Return a list's name, its delimiter, and all of its rows as they are written."""
    file, *others = unpack(as_path(path))
    if others:
        raise BnpccError(f"{path} holds several files. Unpack it and name the one to read.")
    delimiter = None
    if file.format == "parquet":
        columns = sheet_from_frame(read_parquet(file), file.name, file.stem).columns
        cells = zip(*([c.labels[-1], *c.text.to_pylist()] for c in columns), strict=True)
        rows = [Row(line, list(row)) for line, row in enumerate(cells, start=1)]
    else:
        grid = read_grid(file, Options(decimal=decimal, encoding=encoding))
        if len(grid) * grid.widths.max(initial=0) > 3 * limits.MAX_COLUMNS**2:
            raise BnpccError(f"{file.name} is too large to be a list of weights or arcs.")
        delimiter = grid.delimiter
        rows = [Row(int(grid.lines[i]), list(map(unescape, grid.row(i)))) for i in range(len(grid))]
    return file.name, delimiter, rows


def read_short_table(path: PathName, decimal: str | None, encoding: str | None) -> ShortTable:
    """Read a list; lines of prose above and below it are skipped with a warning."""
    name, delimiter, rows = read_rows(path, decimal, encoding)
    rows = _without_prose(name, [_without_arrow(row) for row in rows if any(row.cells)])
    used = sorted({i for row in rows for i, cell in enumerate(row.cells) if cell})
    if len(used) < 2:
        raise BnpccError(f"{name} has no line with two cells, such as 'AAA,0.5' or 'AAA,BBB'.")
    rows = [Row(line, [row[i] if i < len(row) else "" for i in used]) for line, row in rows]
    return ShortTable(name, delimiter, rows)


def _without_arrow(row: Row) -> Row:
    filled = [cell for cell in row.cells if cell]
    parts = re.split("-+>|\u2192", " ".join(filled)[:1000])
    if len(parts) == 2 and (len(filled) == 1 or re.fullmatch("-+>|\u2192", filled[1])):
        return Row(row.line, [part.strip() for part in parts])
    return row


def _without_prose(name: str, rows: list[Row]) -> list[Row]:
    rows = [row for row in rows if not re.match("#( |#|$)|```", row.cells[0])]
    full = [i for i, row in enumerate(rows) if sum(map(bool, row.cells)) > 1]
    if not full:
        return []
    kept = []
    for index, row in enumerate(rows):
        text = next(cell for cell in row.cells if cell)
        # A lone word below the list is more likely a name whose partner is missing than a note.
        is_title = index < full[0] and key(text) not in WEIGHTS
        if index == 0 and row.cells == ["", "0"]:  # how pandas heads an unnamed Series
            continue
        if index == full[0] - 1 and _heads_numbers(row, rows[full[0]]):
            is_title = False
        if is_title or (index > full[-1] and " " in text):
            warn_skipped(name, row)
        else:
            kept.append(row)
    return kept


def _heads_numbers(row: Row, below: Row) -> bool:
    """Tell a header with an empty corner, as pandas writes above an unnamed index."""
    if row.cells[0] or len(row.cells) != 2 or any(map(str.isdigit, row.cells[1])):
        return False
    return looks_like_number(below.cells[1])


def warn_skipped(name: str, row: Row) -> None:
    """Say that a line is no part of the list."""
    text = f"{name}: skipped line {row.line}, {quoted(' '.join(row.cells).strip())}."
    warn(Note(text, "data.line_skipped", values={"line": row.line}))
