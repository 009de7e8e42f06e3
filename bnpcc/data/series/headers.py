"""Find where a grid's data starts, and the header above it."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.cells import is_missing
from bnpcc.data.grids.grid import MARGIN_ROWS, CellGrid
from bnpcc.data.table.date_spellings import looks_like_date
from bnpcc.data.table.notes import quoted
from bnpcc.data.values import vocabulary
from bnpcc.data.values.number_spellings import looks_like_number

# The kinds of cell. A row's shape is a string of these letters.
DATE = "d"
NUMBER = "n"
WORD = "w"
BLANK = " "
_PROFILE_ROWS = 30
_IS_INTEGER = re.compile("[0-9]{1,12}").fullmatch


@dataclass(frozen=True)
class Head:
    """The first row of data, and the kind of cell that each column usually holds."""

    start: int
    profile: str

    @property
    def key_columns(self) -> list[int]:
        """The columns that mark a row as data: the dates, or else the first of numbers."""
        dates = [position for position, kind in enumerate(self.profile) if kind == DATE]
        return dates or [self.profile.index(NUMBER)]


def kinds_of(row: list[str]) -> str:
    """Spell a row as one letter per cell."""
    return "".join(_kind(cell) for cell in row)


def _kind(cell: str) -> str:
    if is_missing(cell):
        return BLANK
    if looks_like_number(cell):
        return DATE if len(cell) == 8 and looks_like_date(cell) else NUMBER
    return DATE if looks_like_date(cell) else WORD


def find_head(grid: CellGrid) -> Head:
    """Find the first row that is shaped like the rows of data."""
    shapes: list[str] = []
    data_rows: list[int] = []
    for index in range(len(grid)):
        shapes.append(kinds_of(grid.row(index)))
        if _is_data(shapes[-1]):
            data_rows.append(index)
        if len(data_rows) == _PROFILE_ROWS or (index > MARGIN_ROWS and data_rows):
            break
    _refuse_dates_across(grid, shapes, data_rows)
    if not data_rows:
        if head := _head_of_one_day(grid, shapes):
            return head
        raise BnpccError(
            f"{grid.name} has no rows of numbers, alone or beside a date; it ends with "
            f"{quoted(' '.join(grid.row(len(grid) - 1)) if len(grid) else '')}. Write a header, "
            "then rows such as '2024-01-31,10.5,48.2'."
        )
    profile = _profile([shapes[index] for index in data_rows])
    fitting = [index for index in data_rows if _fits(shapes[index], profile)]
    if not fitting or NUMBER not in profile:
        raise BnpccError(
            f"{grid.name}, from line {grid.lines[data_rows[0]]}: no column holds numbers "
            "throughout. Give every row the same columns."
        )
    if len(fitting) > 1 and _is_numeric_header(grid.row(fitting[0]), grid.row(fitting[1])):
        return Head(fitting[0] + 1, profile)
    start = fitting[0]
    # Rows above that are empty or damaged are still data, and must not pass for the header.
    for index in range(start - 1, -1, -1):
        row = grid.row(index)
        if _is_poor_data(row, shapes[index], profile):
            start = index
        elif any(row):
            break
    return Head(start, profile)


def _head_of_one_day(grid: CellGrid, shapes: list[str]) -> Head | None:
    """Find one day's prices that are a mere list of tickers and numbers, or a holiday's blanks."""
    for index, shape in enumerate(shapes[1:], start=1):
        if shape.strip(BLANK) == DATE and len(shape) > 1:
            return Head(index, shape.replace(BLANK, NUMBER))
        header = (
            {vocabulary.key(cell) for cell in grid.row(index - 1)} if NUMBER in shape else set()
        )
        if header.intersection(vocabulary.TICKERS) and header.intersection(vocabulary.PRICES):
            return Head(index, shape)
    return None


def _is_data(shape: str) -> bool:
    if NUMBER not in shape:
        return False
    return DATE in shape or shape.count(NUMBER) > min(shape.count(WORD), 1)


def _profile(shapes: list[str]) -> str:
    tallies: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for shape in reversed(shapes):  # so that a tie goes to the rows furthest from the header
        for position, kind in enumerate(shape):
            if kind != BLANK:
                tallies[position][kind] += 1
    return "".join(
        tallies[position].most_common(1)[0][0] if position in tallies else BLANK
        for position in range(max(tallies) + 1)
    )


def _fits(shape: str, profile: str) -> bool:
    pairs = list(zip(shape, profile, strict=False))
    if DATE in profile:
        return (DATE, DATE) in pairs
    return (NUMBER, NUMBER) in pairs and (WORD, NUMBER) not in pairs


def _is_poor_data(row: list[str], shape: str, profile: str) -> bool:
    cells = list(zip(row, shape, profile, strict=False))
    if any(kind == usual == DATE for _, kind, usual in cells):
        return True
    values = [(cell, kind) for cell, kind, usual in cells if usual == NUMBER and cell]
    if any(vocabulary.key(cell) in vocabulary.DATES for cell in row):
        return False
    if any(kind == NUMBER and not _IS_INTEGER(cell) for cell, kind in values):
        return True
    return bool(values) and WORD not in shape and len({cell for cell, _ in values}) == 1


def _is_numeric_header(first: list[str], second: list[str]) -> bool:
    """Tell codes such as 7203 or 0, 1, 2 above a table without dates from a row of values."""
    codes = [cell for cell in first if cell]
    if not all(map(_IS_INTEGER, codes)) or len(set(codes)) < len(codes):
        return False
    if first[0] == "" and second[0] != "":
        return True
    return any(
        not int(code) / 2 < float(value.replace(",", ".")) < int(code) * 2
        for code, value in zip(first, second, strict=False)
        if code and re.fullmatch(r"-?[0-9]*[.,][0-9]+(e[-+]?[0-9]+)?", value, re.I)
    )


def _refuse_dates_across(grid: CellGrid, shapes: list[str], data_rows: list[int]) -> None:
    if any(DATE in shapes[index] for index in data_rows):
        return
    for index, shape in enumerate(shapes[: data_rows[0] if data_rows else None]):
        if DATE * 3 in shape:
            raise BnpccError(
                f"{grid.name}, line {grid.lines[index]}: the dates run across the page. "
                "Transpose the table, so that it has a row per date and a column per asset."
            )
