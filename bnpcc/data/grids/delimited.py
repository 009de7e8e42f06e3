"""Text in, a grid out: find the delimiter and split by it."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.cells import from_texts
from bnpcc.data.grids.grid import CellGrid, check_size, grid_from_lists, grid_from_rows

_SAMPLE_LINES = 300


def split_text(name: str, text: str, decimal: str | None) -> CellGrid:
    """Split text by comma, semicolon, tab, bar or spaces."""
    import pyarrow.compute as pc

    text = text.rstrip("\n")
    check_size(name, text.count("\n") + 1, 1)
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\t]*', lines[0], re.I):
        delimiter = declared[1]
        lines[0] = ""
    else:
        # Bare commas cannot both part the cells and mark the decimals.
        delimiter = _find_delimiter(lines, allow_comma=decimal != "," or '"' in text)
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    if '"' in text or delimiter == " ":
        return grid_from_rows(name, _records(name, lines, delimiter), delimiter)
    cells = from_texts(lines)
    check_size(name, len(lines), pc.max(pc.count_substring(cells, delimiter)).as_py() + 1)
    numbers = np.arange(1, len(lines) + 1, dtype=np.int64)
    return grid_from_lists(name, pc.split_pattern(cells, delimiter), numbers, delimiter)


def _find_delimiter(lines: list[str], allow_comma: bool) -> str:
    sample = [
        re.sub(r'"[^"]*"', "x", line)
        for line in lines[:_SAMPLE_LINES]
        if line.strip() and not line.startswith("#")
    ]
    candidates = "\t;|," if allow_comma else "\t;|"
    support = {mark: _most_alike([line.count(mark) for line in sample]) for mark in candidates}
    best = max(support.values())
    if _most_alike([len(line.split()) - 1 for line in sample]) > max(2 * best, len(sample) / 2):
        return " "
    if not best:
        return "," if allow_comma else ";"
    # The comma comes last because decimal commas can be as regular as the true delimiter.
    return next(mark for mark in candidates if support[mark] >= 0.6 * best)


def _most_alike(counts: list[int]) -> int:
    """Count the lines that share the commonest number of delimiters, other than none."""
    return max(Counter(count for count in counts if count).values(), default=0)


def _records(name: str, lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for record in reader:
            if reader.line_num > start and any(_swallows_rows(cell, delimiter) for cell in record):
                raise csv.Error("a quoted cell runs over the rows below it")
            yield start, record
            start = reader.line_num + 1
    except csv.Error as error:
        raise BnpccError(
            f"{name}, line {start}: {error}. Close or remove the quotation mark there."
        ) from error


def _swallows_rows(cell: str, delimiter: str) -> bool:
    return (cell.endswith("\n") and delimiter in cell) or any(
        delimiter in line and re.search(r"\d\W*$", line[-20:]) for line in cell.split("\n")[1:]
    )
