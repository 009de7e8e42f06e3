"""A table of named scenarios, whose cells are moves such as -10%, +50bp, -0,07 or <=-3%.

The table has a row per scenario and a column per asset, or the other way round, or a row per
scenario and asset.
"""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bnpcc._core.errors import BnpccError
from bnpcc.cli.stresses import CONDITION_KEYS
from bnpcc.data.grids.cells import from_texts, is_missing
from bnpcc.data.list_rows import Row, ShortTable, read_short_table
from bnpcc.data.table.notes import quoted
from bnpcc.data.values.number_columns import NumberReader
from bnpcc.data.values.number_spellings import looks_like_number
from bnpcc.data.values.sheet import Column, Sheet
from bnpcc.data.values.vocabulary import COUNTERS, TICKERS, key

_NAMES = ("scenario", "scenarios", "scenarioname", "stress", "case", "name", "szenario")
_MOVES = ("move", "shock", "change", "return", "value")
_REMARKS = ("description", "comment", "comments", "note", "notes", "remark", "remarks", "source")
_SETTINGS = ("type", "horizon")
_CELL = re.compile(
    r"(?P<sign>[<>=]=?|[\u2264\u2265]|)\s*(?P<number>.*?)\s*(?P<bp>bps?|)", re.I | re.S
)
_UNIT_IN_LABEL = re.compile(
    r"(?P<label>.*?)\s*[(\[]?\s*(?:in\s+)?(?P<unit>%|\bbps?)\s*[)\]]?", re.I
)


class _Cell(NamedTuple):
    """What a table says of one scenario under one label: an asset, a setting or a remark."""

    line: int
    scenario: str
    label: str
    text: str


def read_scenario_table(
    path: Path, names: Sequence[Hashable], decimal: str | None, encoding: str | None
) -> dict[str, dict[str, Any]]:
    """Return the scenarios as a TOML file would state them."""
    assets = [str(name) for name in names]
    table = read_short_table(path, decimal, encoding)
    table = table.from_header(lambda cells: _is_header(cells, assets))
    table.refuse_unheaded(after=0)
    entries: dict[str, dict[str, Any]] = {}
    moves = []
    for cell in _cells(table, assets):
        entry = entries.setdefault(cell.scenario, {})
        word = None if _asset(cell.label, assets) else key(cell.label)
        # A spreadsheet's error, such as #REF!, stands for a move that was lost, and is refused.
        is_empty = is_missing(cell.text) and not cell.text.startswith("#")
        if is_empty or word in _REMARKS:
            continue
        if word in _SETTINGS:
            entry[word] = cell.text
        else:
            moves.append(cell)
    for cell, relation in zip(moves, _relations(table, moves, assets, decimal), strict=True):
        entries[cell.scenario].setdefault("moves", []).append(relation)
    return {name: _with_settings(table, name, entry) for name, entry in entries.items()}


def _asset(label: str, assets: list[str]) -> tuple[str, str] | None:
    """Return the asset that a label names, and any unit in it, as in 'UST10Y (bp)'."""
    spellings = [(label, "")]
    if match := _UNIT_IN_LABEL.fullmatch(label):
        spellings.append((match["label"], match["unit"]))
    for text, unit in spellings:
        alike = [name for name in assets if name.casefold() == text.casefold()]
        if text in assets or len(alike) == 1:
            return text if text in assets else alike[0], unit
    return None


def _is_header(cells: list[str], assets: list[str]) -> bool:
    is_title = sum(map(bool, cells)) < 2 and bool(cells[0])
    names_a_column = any(_asset(x, assets) for x in cells[1:]) or key(cells[0]) in _NAMES
    return not is_title and (names_a_column or key(cells[0]) in TICKERS)


def _cells(table: ShortTable, assets: list[str]) -> list[_Cell]:
    header, *rows = table.rows
    words = ["" if _asset(label, assets) else key(label) for label in header.cells]
    name_at = _position(words, _NAMES)
    if not any(_asset(label, assets) for label in header.cells):
        asset_at = _position(words, [word for word in TICKERS if word != "name"])
        move_at = _position([key(x.rstrip("% ")) for x in header.cells], _MOVES)
        if name_at is not None and asset_at is not None and move_at is not None:
            return _long_cells(table, name_at, asset_at, move_at)
        if any(_asset(row.cells[0], assets) for row in rows):
            labels = header.cells[1:]
            _refuse_repeats(table, [Row(header.line, [label]) for label in labels], 0)
            return [
                _Cell(row.line, scenario, row.cells[0], text)
                for row in rows
                for scenario, text in zip(labels, row.cells[1:], strict=True)
                if key(scenario) not in _REMARKS
            ]
    name_at = name_at or 0
    if _asset(header.cells[name_at], assets) or words[name_at] in _SETTINGS:
        raise BnpccError(
            f"{table.name}: no column names the scenarios. Add a column "
            "headed 'scenario', with a name for each row."
        )
    _refuse_repeats(table, rows, name_at)
    counters = [i for i in range(name_at) if not key(header.cells[i]) or words[i] in COUNTERS]
    return [
        _Cell(row.line, row.cells[name_at], label, row.cells[position])
        for row in rows
        for position, label in enumerate(header.cells)
        if position != name_at and position not in counters
    ]


def _long_cells(table: ShortTable, name_at: int, asset_at: int, move_at: int) -> list[_Cell]:
    header, *rows = table.rows
    unit = _UNIT_IN_LABEL.fullmatch(header.cells[move_at])
    cells = []
    for line, texts in rows:
        if not (texts[name_at] and texts[asset_at]):
            raise BnpccError(f"{table.name}, line {line}: name both the scenario and the asset.")
        asset = f"{texts[asset_at]} ({unit['unit']})" if unit else texts[asset_at]
        cells.append(_Cell(line, texts[name_at], asset, texts[move_at]))
        for position, label in enumerate(header.cells):
            if position not in (name_at, asset_at, move_at):
                cells.append(_Cell(line, texts[name_at], label, texts[position]))
    return cells


def _position(words: list[str], wanted: Sequence[str]) -> int | None:
    return next((words.index(word) for word in wanted if word in words), None)


def _refuse_repeats(table: ShortTable, rows: list[Row], name_at: int) -> None:
    seen = set()
    for line, cells in rows:
        if not cells[name_at] or cells[name_at] in seen:
            raise BnpccError(f"{table.name}, line {line}: give each scenario a name of its own.")
        seen.add(cells[name_at])


def _relations(
    table: ShortTable, cells: list[_Cell], assets: list[str], decimal: str | None
) -> list[str]:
    """Write each move as it would be typed. All cells together settle the decimal mark."""
    parts = []
    for cell in cells:
        place = f"{table.name}, line {cell.line}"
        if not _asset(cell.label, assets):
            raise BnpccError(
                f"{place}: {quoted(cell.label)} is not one of the model's columns. Correct its "
                "name, or take it out. A column of remarks can be headed 'description'."
            )
        match = _CELL.fullmatch(unicodedata.normalize("NFKC", cell.text))
        if not match or not looks_like_number(match["number"]):
            raise BnpccError(
                f"{place}: {quoted(cell.text)} is no move of {quoted(cell.label)}. Write it as "
                "-10%, +50bp, -0.05 or <=-3%, or leave the cell empty."
            )
        parts.append(match)
    if not parts:
        return []
    column = Column(1, ("move",), from_texts([part["number"] for part in parts]))
    lines = np.array([cell.line for cell in cells], dtype=np.int64)
    sheet = Sheet(table.name, "", [column], lines, "line", table.delimiter)
    numbers, in_percent = NumberReader(sheet, [column], decimal).read(column)
    relations = []
    for index, (cell, part) in enumerate(zip(cells, parts, strict=True)):
        name, label_unit = _asset(cell.label, assets) or ("", "")
        unit = "%" if in_percent[index] else part["bp"] or label_unit
        relations.append(f"{name}{part['sign'] or '='}{numbers[index]:.15g}{unit}")
    return relations


def _with_settings(table: ShortTable, name: str, entry: dict[str, Any]) -> dict[str, Any]:
    place = f"{table.name}, scenario {name!r}"
    kind = re.sub(r"[-\s]", "_", entry.get("type", "given").casefold())
    if kind not in CONDITION_KEYS:
        raise BnpccError(
            f"{place}: the type must be given, do, given_total or shock; got {entry['type']!r}."
        )
    stated: dict[str, Any] = {kind: entry.get("moves", [])}
    if "horizon" in entry:
        stated["horizon"] = entry["horizon"]
    return stated
