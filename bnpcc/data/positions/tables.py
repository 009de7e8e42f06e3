"""Which lines of a file are its table of positions.

A statement may have titles that look like headers, a table for each class of asset, and tables of
other things. So the file is cut at every header, and the parts are judged by the rows below them.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import listed
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.grids.cells import is_missing
from bnpcc.data.list_rows import Row, ShortTable, warn_skipped
from bnpcc.data.positions.cells import PositionCells
from bnpcc.data.positions.currencies import names_a_currency
from bnpcc.data.positions.headers import SIZES, Header, plain_header, read_headers
from bnpcc.data.table.notes import quoted
from bnpcc.data.values.number_spellings import looks_like_number

_OF_TRADES = re.compile(
    r"transaction|trade date|settle\w* date|run date|date/time|^action$|proceeds|order", re.I
)


@dataclass
class _Table:
    """A header and the rows down to the next one."""

    header: Row
    headers: list[Header]
    rows: list[Row] = field(default_factory=list)

    @property
    def size_columns(self) -> list[int]:
        return [i for i, header in enumerate(self.headers) if header.role in SIZES]

    @property
    def name_column(self) -> int | None:
        found = [(x.rank, i) for i, x in enumerate(self.headers) if x.role == "asset"]
        return min(found)[1] if found else None

    @property
    def positions(self) -> list[Row]:
        """The rows that have a number under a header of sizes."""
        columns = self.size_columns
        return [row for row in self.rows if any(looks_like_number(row.cells[i]) for i in columns)]

    @property
    def names(self) -> set[str]:
        column = self.name_column
        names = set() if column is None else {row.cells[column] for row in self.positions}
        return {name for name in names if name and "total" not in name.casefold()}

    @property
    def is_of_trades(self) -> bool:
        return any(_OF_TRADES.search(text) for text in self.header.cells)

    def merit(self) -> tuple[int, ...]:
        """Rank the tables of a file, by what they have in order of importance."""
        roles = {header.role for header in self.headers}
        return (
            sum(header.is_mapped for header in self.headers),
            bool(self.positions),
            "asset" in roles,
            not self.is_of_trades,
            {"quantity", "value"} <= roles,
            len(self.positions),
        )


def find_table(
    file: ShortTable, decimal: str | None, mapping: Mapping[str, str]
) -> PositionCells | None:
    """Return the positions of a file, or None if no line is a header of sizes."""
    tables = _cut(file, mapping)
    if not tables:
        require_mapped(file.name, file.rows[0].cells, mapping)
        if mapping:
            raise BnpccError(f"{file.name} has no column of amounts.")
        return None
    best = max(tables, key=_Table.merit)
    require_mapped(file.name, best.header.cells, mapping)
    chosen = [best]
    for table in tables:
        if table is not best and _continues(table, chosen):
            chosen.append(table)
    chosen.sort(key=lambda table: table.header.line)
    for row in file.rows:
        if row.line < tables[0].header.line:
            warn_skipped(file.name, row)
    for table in tables:
        if table not in chosen:
            _warn_left_out(file.name, table, best)
    for table in chosen:
        _split_currency_from_amount(table)
        last_named = max(i for i, header in enumerate(table.headers) if header.text)
        header = Row(table.header.line, [header.text for header in table.headers])
        ShortTable(file.name, file.delimiter, [header, *table.rows]).refuse_unheaded(last_named)
    if len(chosen) > 1:
        lines = listed(table.header.line for table in chosen)
        text = f"{file.name}: joined the tables of positions that start on lines {lines}."
        inform(Note(text, "portfolio.tables_joined"))
    headers, rows = _joined(chosen)
    return PositionCells(file.name, headers, rows, file.delimiter, decimal)


def require_mapped(name: str, texts: list[str], mapping: Mapping[str, str]) -> None:
    """Refuse a header that the user named and the table lacks."""
    if absent := [header for header in mapping if header not in map(plain_header, texts)]:
        raise BnpccError(
            f"{name} has no column {quoted(absent[0])}, which columns= (--columns) names. Its "
            f"headers are {listed(map(quoted, filter(None, texts)), 20)}."
        )


def _cut(file: ShortTable, mapping: Mapping[str, str]) -> list[_Table]:
    """Cut a file at its headers. One that comes again, as on each page, continues its table."""
    tables: list[_Table] = []
    current = None
    last_line = 0
    for row in file.rows:
        is_after_gap = row.line > last_line + 1
        last_line = row.line
        if not any(map(looks_like_number, row.cells)):
            table = _Table(row, read_headers(row.cells, mapping))
            if same := [x for x in tables if x.header.cells == row.cells]:
                current = same[0]
                continue
            if _starts(table, current, is_after_gap):
                tables.append(current := table)
                continue
        if current:
            current.rows.append(row)
    return tables


def _starts(table: _Table, above: _Table | None, is_after_gap: bool) -> bool:
    """Tell a header from a remark or a section's heading; none of them holds a number."""
    cells = table.header.cells
    if table.size_columns and table.name_column is not None:
        return True
    filled = sum(map(bool, cells))
    if above is None or (above.name_column is None and not above.positions and filled > 1):
        # A remark such as "Currency,USD" is no header.
        is_remark = any(len(cell) == 3 and cell.isupper() for cell in cells)
        return bool(table.size_columns) and not is_remark
    # Words where the table above has its amounts head a table of something else.
    has_words = not all(is_missing(cells[i]) for i in above.size_columns)
    shares_a_header = any(x and x == y for x, y in zip(cells, above.header.cells, strict=True))
    return has_words and filled > 2 and (is_after_gap or shares_a_header)


def _continues(table: _Table, chosen: list[_Table]) -> bool:
    """Say whether a table holds further positions. One that repeats an asset may be a summary."""
    is_new = bool(table.names) and not any(table.names & other.names for other in chosen)
    return is_new and not table.is_of_trades and chosen[0].name_column is not None


def _warn_left_out(name: str, table: _Table, best: _Table) -> None:
    if table.header.line < best.header.line and not table.names:  # titles
        for row in (table.header, *table.rows):
            warn_skipped(name, row)
        return
    headers = listed(map(quoted, filter(None, table.header.cells)))
    text = (
        f"{name}: the positions were read from line {best.header.line} on, and another table was "
        f"left out. It starts on line {table.header.line}, with {headers}. If it holds positions "
        "too, move them under the same header."
    )
    warn(Note(text, "portfolio.table_left_out", values={"line": table.header.line}))


def _split_currency_from_amount(table: _Table) -> None:
    """Read a header of values that spans two columns: the currency, and then the amount."""
    for column, header in enumerate(table.headers[:-1]):
        codes = [row.cells[column] for row in table.rows if row.cells[column]]
        spans_two = header.role == "value" and not table.headers[column + 1].text
        if spans_two and codes and all(map(names_a_currency, codes)):
            table.headers[column] = Header(f"{header.text} currency", "currency")
            table.headers[column + 1] = header


def _joined(tables: list[_Table]) -> tuple[list[Header], list[Row]]:
    """Put tables under one header. Columns go together if they have one text or one meaning."""
    headers = list(tables[0].headers)
    placed = [(row.line, dict(enumerate(row.cells))) for row in tables[0].rows]
    for table in tables[1:]:
        places: dict[int, int] = {}
        for column, header in sorted(enumerate(table.headers), key=lambda pair: pair[1].rank):
            free = [(i, x) for i, x in enumerate(headers) if i not in places.values()]
            alike = [i for i, x in free if x.text == header.text]
            alike += [
                i
                for i, x in sorted(free, key=lambda pair: pair[1].rank)
                if _mean_the_same(x, header)
            ]
            if not alike:
                headers.append(header)
            places[column] = alike[0] if alike else len(headers) - 1
        for row in table.rows:
            placed.append((row.line, {places[i]: text for i, text in enumerate(row.cells)}))
    rows = [Row(line, [cells.get(i, "") for i in range(len(headers))]) for line, cells in placed]
    return headers, rows


def _mean_the_same(first: Header, second: Header) -> bool:
    like_second = first._replace(text=second.text, rank=second.rank, is_mapped=second.is_mapped)
    return bool(first.role) and like_second == second
