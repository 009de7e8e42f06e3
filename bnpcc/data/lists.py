"""Short lists that go with the returns: portfolio weights and the arcs of a graph."""

from collections.abc import Collection

import numpy as np

from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import listed
from bnpcc._core.notes import Note, warn
from bnpcc.data.grids.cells import from_texts, is_missing
from bnpcc.data.list_rows import Row, ShortTable, read_short_table
from bnpcc.data.series.sources import PathName
from bnpcc.data.table.notes import option, quoted
from bnpcc.data.values import vocabulary
from bnpcc.data.values.number_columns import NumberReader
from bnpcc.data.values.number_spellings import looks_like_number
from bnpcc.data.values.sheet import Column, Sheet
from bnpcc.data.values.vocabulary import key

_TOTALS = ("total", "sum", "summe", "gesamt")
_PARENTS = ("parent", "parents", "from", "source", "cause", "tail", "src", "von")
_CHILDREN = ("child", "children", "to", "target", "effect", "head", "dst", "destination", "nach")


def read_weights(
    path: PathName, *, decimal: str | None = None, encoding: str | None = None
) -> dict[str, float]:
    """Read portfolio weights: a row per asset, or a row of names above a row of weights.

    Parameters
    ----------
    path : path
        A file in any format that `read_returns` takes. The header is optional.
    decimal, encoding : str, optional
        As for `read_returns`.

    Returns
    -------
    dict of str to float
        The weights in file order, not rescaled; 25% is 0.25.
    """
    return weights_in(read_short_table(path, decimal, encoding), decimal)[1]


def weights_in(table: ShortTable, decimal: str | None) -> tuple[str, dict[str, float]]:
    """Return the header of a list's numbers, if it has one, and the number for each name."""
    table = table.from_header(_is_weights_header)
    header, rows = _weight_rows(table)
    total = None
    if len(rows) > 1 and key(rows[-1].cells[0]) in _TOTALS:
        *rows, total = rows
    column = Column(1, (header,), from_texts([row.cells[1] for row in rows]))
    lines = np.array([row.line for row in rows], dtype=np.int64)
    sheet = Sheet(table.name, "", [column], lines, "line", table.delimiter)
    numbers, percent = NumberReader(sheet, [column], decimal).read(column)
    if "%" in header or "percent" in header.casefold():
        percent[:] = True
    weights: dict[str, float] = {}
    for row, number, has_sign in zip(rows, numbers.tolist(), percent, strict=True):
        name = row.cells[0]
        place = f"{table.name}, line {row.line}"
        if not name or np.isnan(number):
            raise BnpccError(f"{place}: a name or its weight is missing. Fill it in; 0 is allowed.")
        if name in weights:
            raise BnpccError(f"{place}: {quoted(name)} is listed twice. Give it one weight.")
        if percent.any() and not has_sign and number:
            raise BnpccError(f"{place}: only some weights have a percent sign. Write them alike.")
        weights[name] = number / 100 if has_sign else number
    if total:
        text = f"{table.name}, line {total.line}: left out {total.cells[0]!r} as a total."
        warn(Note(text, "portfolio.total_left_out"))
    return header, weights


def _is_weights_header(cells: list[str]) -> bool:
    return any(key(cell) in vocabulary.WEIGHTS for cell in cells) and not any(
        map(looks_like_number, cells)
    )


def _weight_rows(table: ShortTable) -> tuple[str, list[Row]]:
    """Return the label of the weights, and a (name, weight) row per asset."""
    first, *rest = table.rows
    if _is_weights_header(first.cells):
        if not rest:
            raise BnpccError(f"{table.name} has a header and no weights.")
        position = [key(label) in vocabulary.WEIGHTS for label in first.cells].index(True)
        rows = table.pick(_name_position(first.cells, position), position)
        return first.cells[position], rows
    corner, label = first.cells[:2]
    names_below = not corner or key(corner) in (*vocabulary.TICKERS, "date")
    if len(rest) == 1:
        line, values = rest[0]
        across = [Row(line, list(pair)) for pair in zip(first.cells, values, strict=True)]
        if len(across) > 2 and (names_below or looks_like_number(values[0])):
            labelled = names_below and not (corner and looks_like_number(values[0]))
            return (values[0], across[1:]) if labelled else ("", across)
        # Two rows of two: codes such as 7203 can be names, but 0.5 cannot.
        may_be_code = values[0].isdigit() and (names_below or looks_like_number(label))
        if looks_like_number(values[0]) and not may_be_code:
            return "", across
    if len(first.cells) != 2:
        raise BnpccError(
            f"{table.name}: expected a name and a weight on each line. With more columns, head "
            "one 'quantity', 'value', 'weight' or 'dv01'. With decimal commas, pass "
            f"{option('decimal', ',')}."
        )
    if not rest or any(map(str.isdigit, label)) or (is_missing(label) and not names_below):
        return "", table.rows
    if not names_below:
        text = f"{table.name}: took {quoted(corner)}, {quoted(label)} as a header."
        warn(Note(text, "data.header_assumed"))
    return label, rest


def _name_position(header: list[str], weights: int) -> int:
    keys = [key(label) for label in header]
    named = [keys.index(word) for word in vocabulary.TICKERS if word in keys]
    return named[0] if named else int(weights == 0)


def read_edges(
    path: PathName, names: Collection[str] | None = None, *, encoding: str | None = None
) -> list[tuple[str, str]]:
    """Read the arcs of a graph, one (parent, child) per row.

    Parameters
    ----------
    path : path
        A file in any format that `read_returns` takes. The header is optional; one such as
        ``child,parent`` or ``to,from`` is honoured.
    names : collection of str, optional
        The known assets. They only help to tell a header from an arc: other names are returned
        as they are.
    encoding : str, optional
        As for `read_returns`.

    Returns
    -------
    list of (str, str)
        The distinct arcs in file order.
    """
    known = set() if names is None else {str(name) for name in names}
    table = read_short_table(path, None, encoding)
    table = table.from_header(lambda cells: arc_positions(cells, known) is not None)
    first = table.rows[0].cells
    if positions := arc_positions(first, known):
        rows = table.pick(*positions)
    elif len(first) != 2:
        raise BnpccError(
            f"{table.name}: expected a parent and a child on each line. With more columns, head "
            "two of them 'parent' and 'child'."
        )
    elif _is_other_header(first, known):
        text = (
            f"{table.name}: took {listed(map(quoted, first))} as a header, and each line below it "
            "as a parent and then its child."
        )
        warn(Note(text, "data.header_assumed"))
        rows = table.rows[1:]
    else:
        rows = table.rows
    for row in rows:
        if not all(row.cells):
            raise BnpccError(f"{table.name}, line {row.line}: an arc needs a parent and a child.")
    arcs = list(dict.fromkeys((row.cells[0], row.cells[1]) for row in rows))
    if len(arcs) < len(rows):
        text = f"{table.name} lists some arcs more than once; each was kept once."
        warn(Note(text, "data.repeated_arcs"))
    return arcs


def arc_positions(cells: list[str], known: set[str]) -> tuple[int, int] | None:
    """Return where a header puts the parent and the child; None if the row is no such header."""
    words = ["" if cell in known else key(cell).removesuffix("node") for cell in cells]
    parents = [position for position, word in enumerate(words) if word in _PARENTS]
    children = [position for position, word in enumerate(words) if word in _CHILDREN]
    return (parents[0], children[0]) if parents and children else None


def _is_other_header(first: list[str], known: set[str]) -> bool:
    folded = {name.casefold() for name in known}
    return bool(known) and not any(label.casefold() in folded for label in first)
