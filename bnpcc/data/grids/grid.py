"""Rows of text cells, as they stand in a text file or a worksheet."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnpcc._core import limits
from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.cells import Cells, Integers

# A table may spend several columns on an asset: open, high, low, close, volume, a date.
FIELDS_PER_ASSET = 10
# Room for titles, headers and notes around the most rows allowed.
MARGIN_ROWS = 1_000


@dataclass(frozen=True)
class CellGrid:
    """Rows of any length: row `i` is ``cells[starts[i]:starts[i] + widths[i]]``."""

    name: str
    cells: Cells
    starts: Integers
    widths: Integers
    lines: Integers  # where each row stands in the file, from 1
    delimiter: str | None  # None in a worksheet
    from_1904: bool = False  # whether a workbook counts its serial dates from 1904

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, index: int) -> list[str]:
        """Return one row's cells."""
        return list(self.cells.slice(self.starts[index], self.widths[index]).to_pylist())

    def column(self, position: int, rows: Integers) -> Cells:
        """Return one column's cells in `rows`, blank where a row is too short."""
        import pyarrow as pa

        places = pa.array(self.starts[rows] + position, mask=self.widths[rows] <= position)
        return self.cells.take(places).fill_null("")


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a table that is past the limits."""
    if rows > limits.MAX_ROWS + MARGIN_ROWS:
        raise BnpccError(f"{name} is over the limit of {limits.MAX_ROWS:,} rows. Keep fewer.")
    if columns > limits.MAX_COLUMNS * FIELDS_PER_ASSET:
        raise BnpccError(
            f"{name} has {columns:,} columns; the limit is {limits.MAX_COLUMNS:,} assets of up to "
            f"{FIELDS_PER_ASSET} columns each. Keep fewer, with one row per date."
        )
    if rows * columns > limits.MAX_VALUES_IN_MEMORY:
        raise BnpccError(
            f"{name} has {rows:,} rows by {columns:,} columns, over the limit of "
            f"{limits.MAX_VALUES_IN_MEMORY:,} cells. Keep fewer."
        )


def grid_from_lists(name: str, rows: Any, lines: Integers, delimiter: str | None) -> CellGrid:
    """Make a grid of an Arrow array of lists of strings."""
    import pyarrow.compute as pc

    offsets = rows.offsets.to_numpy().astype(np.int64)
    widths = np.diff(offsets)
    check_size(name, len(rows), int(widths.max(initial=0)))
    cells = pc.utf8_trim_whitespace(rows.values)
    return CellGrid(name, cells, offsets[:-1], widths, lines, delimiter)


def grid_from_rows(
    name: str, rows: Iterable[tuple[int, list[str]]], delimiter: str | None = None
) -> CellGrid:
    """Make a grid of (line number, cells) pairs, holding few Python strings at a time."""
    import pyarrow as pa

    row_type = pa.large_list(pa.large_string())
    pieces = [pa.array([], row_type)]
    lines: list[int] = []
    remaining = iter(rows)
    while batch := list(itertools.islice(remaining, 500)):
        lines.extend(line for line, _ in batch)
        check_size(name, len(lines), max(len(cells) for _, cells in batch))
        pieces.append(pa.array([cells for _, cells in batch], row_type))
    return grid_from_lists(name, pa.concat_arrays(pieces), np.array(lines, np.int64), delimiter)
