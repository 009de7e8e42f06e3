"""An xlsx workbook in, a grid out."""

import io
import itertools
from collections.abc import Iterator
from typing import Any

from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.grid import MARGIN_ROWS, Grid, grid_from_rows
from bnpcc.data.grids.unpacking import File
from bnpcc.data.table.notes import Notes, listed, option, quoted


def read_workbook(file: File, sheet: str | None, notes: Notes) -> Grid:
    """Read the sheet named, or else the only one that holds a table."""
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
        chosen = _choose_sheet(file.name, book.worksheets, sheet)
        if sheet is None and len(book.worksheets) > 1:
            notes.add(f"{file.name}: read the sheet {chosen.title!r}, the only one with a table.")
        return grid_from_rows(file.name, enumerate(_rows(chosen), start=1))
    except BnpccError:
        raise
    except Exception as error:  # openpyxl lets out whatever its zip and XML parsers raise
        raise BnpccError(
            f"{file.name} is not a readable xlsx workbook ({quoted(str(error))}). "
            "Save it again as xlsx or CSV."
        ) from error


def _choose_sheet(name: str, sheets: list[Any], wanted: str | None) -> Any:
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == wanted.strip().casefold():
                return sheet
        titles = listed((repr(sheet.title) for sheet in sheets), 20)
        raise BnpccError(f"{name} has no sheet {wanted!r}. Its sheets are {titles}.")
    if len(sheets) == 1:
        return sheets[0]
    filled = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_table(sheet)]
    if len(filled) > 1:
        raise BnpccError(
            f"{name} has tables on the sheets {listed((repr(s.title) for s in filled), 20)}. "
            f"Choose one, as in {option('sheet', filled[0].title)}."
        )
    return (filled or sheets)[0]


def _has_table(sheet: Any) -> bool:
    rows = itertools.islice(_rows(sheet), MARGIN_ROWS)
    return sum(sum(map(bool, row)) > 1 or any(c[-1:].isdigit() for c in row) for row in rows) > 1


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    for row in sheet.iter_rows():
        cells = [_as_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _as_text(cell: Any) -> str:
    value = cell.value
    if type(value) not in (int, float):
        return "" if value is None else str(value)
    percent = "%" in cell.number_format and not any(
        literal in cell.number_format for literal in ('%"', "\\%")
    )
    text = repr(value * 100 if percent else value)
    if text[-4:-3] == "." and "e" not in text:
        text += "0"  # so that 1.234 cannot be taken for a thousand and more
    return text + "%" if percent else text
