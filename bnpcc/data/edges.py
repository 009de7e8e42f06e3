"""Edge lists, whose further columns may mark an arc, reverse it or leave its direction open."""

import re
from collections.abc import Collection
from typing import NamedTuple

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.data.list_rows import Row, ShortTable, read_rows
from bnpcc.data.lists import arc_positions, read_edges
from bnpcc.data.series.sources import PathName
from bnpcc.data.table.notes import quoted
from bnpcc.data.values.vocabulary import key

_FORWARD = "forward"
_BACK = "back"
_OPEN = "open"
_DIRECTED = "directed"  # from parent to child, unless another column reverses it
# Arrows are spelled as in Tetrad and causal-learn, where a circle is an end that is not known.
_SPELLINGS = {
    _FORWARD: re.compile(r"[-=]*>|\u2192|forwards?"),
    _DIRECTED: re.compile("directed"),
    _BACK: re.compile(r"<[-=]*|\u2190|back(wards?)?|reversed?"),
    _OPEN: re.compile(r"[<o][-=]+[>o]|-+o|o-+|\u2194|(un|non|bi)-?direct(ed|ional)|mutual"),
}
# These leave an edge open only in a column of directions. Elsewhere they fill empty cells.
_NO_DIRECTION = re.compile(r"-+|[\u2013\u2014?]|none|both|unknown|0[.,]5")
_DIRECTION_HEADERS = ("dir", "direction", "orientation", "arrow", "edgedirection")
_TYPE_HEADERS = ("type", "edge", "edgetype", "interaction", "mark")
# What true and false mean under each header.
_FLAG_HEADERS = {
    **dict.fromkeys(["directed", "oriented"], (_DIRECTED, _OPEN)),
    **dict.fromkeys(["undirected", "bidirected", "bidirectional", "mutual"], (_OPEN, _DIRECTED)),
    **dict.fromkeys(["reverse", "reversed", "flip", "flipped", "backward"], (_BACK, _DIRECTED)),
}
_TRUE = re.compile(r"t|true|y|yes|1([.,]0+)?|wahr|vrai|verdadero|vero")
_FALSE = re.compile(r"f|false|n|no|0([.,]0+)?|falsch|faux|falso")


class Edge(NamedTuple):
    """An arc, or a lone node if `child` is empty. `cells` has its row by header word."""

    parent: str
    child: str
    is_identified: bool
    cells: dict[str, str]


def read_marked_edges(path: PathName, names: Collection[str]) -> list[Edge]:
    """Read the arcs and lone nodes of a list, each arc in the direction that its row gives."""
    known = set(names)
    table = ShortTable(*read_rows(path, None, None))
    header = next((row.cells for row in table.top if _ends(row.cells, known)), [])
    ends = _ends(header, known)
    has_lone_nodes = ends is not None and _has_lone_nodes(header, ends)
    if ends is None or (len(header) == 2 and not has_lone_nodes):
        return [Edge(parent, child, True, {}) for parent, child in read_edges(path, names)]
    table = _headed_rows(table, header, known)
    table.refuse_unheaded(after=max(ends))
    ways = _directions(table, ends)
    words = [_word(label) for label in table.rows[0].cells]
    edges: dict[tuple[str, str, str], Edge] = {}
    for row, way in zip(table.rows[1:], ways, strict=True):
        place = f"{table.name}, line {row.line}"
        parent, child = (row.cells[end] for end in ends)
        filled = [cell for cell in row.cells if cell]
        is_prose = len(filled) == 1 and " " in filled[0] and filled[0] not in known
        if is_prose and (known or not has_lone_nodes):
            text = f"{table.name}: skipped line {row.line}, {quoted(filled[0])}."
            warn(Note(text, "data.line_skipped", values={"line": row.line}))
            continue
        if not parent or not (child or has_lone_nodes):
            raise BnpccError(f"{place}: an arc needs a parent and a child.")
        edge = Edge(parent, child, True, dict(zip(words, row.cells, strict=True)))
        if child:
            edge = _marked(edge, way, place)
        # A structural graph may join the same two columns at several lags.
        arc = (*edge[:2], edge.cells.get("lag", "") if "coefficient" in words else "")
        if (earlier := edges.get(arc)) is not None:
            text = f"{table.name} lists some arcs more than once; each was kept once."
            warn(Note(text, "data.repeated_arcs"))
            edge = edge._replace(is_identified=edge.is_identified and earlier.is_identified)
        edges[arc] = edge
    return list(edges.values())


def _word(label: str) -> str:
    return key(label).removeprefix("is")


def _has_marks(header: list[str]) -> bool:
    return "identified" in map(_word, header)


def _ends(cells: list[str], known: set[str]) -> tuple[int, int] | None:
    """Find a header's parent and child. Without marks, it may be an arc of nodes so named."""
    return arc_positions(cells, set() if len(cells) > 2 and _has_marks(cells) else known)


def _has_lone_nodes(header: list[str], ends: tuple[int, int]) -> bool:
    """Tell our own kind of list. In others, a row with no child is more likely a slip."""
    return key(header[ends[0]]) == "parent" or _has_marks(header)


def _headed_rows(table: ShortTable, header: list[str], known: set[str]) -> ShortTable:
    """Return the header and the rows below it, all of one width, without comments."""
    width = max(len(row.cells) for row in table.rows)
    rows = [
        Row(line, cells + [""] * (width - len(cells)))
        for line, cells in table.rows
        if cells == header or (any(cells) and not _is_comment(cells, header, known))
    ]
    padded = ShortTable(table.name, table.delimiter, rows)
    return padded.from_header(lambda cells: cells[: len(header)] == header)


def _is_comment(cells: list[str], header: list[str], known: set[str]) -> bool:
    """Tell a comment from the row of a node such as '# of trades'."""
    is_node = cells[0] in known if known else _has_marks(header) and len(cells) == len(header)
    return not is_node and re.match("#( |#|$)|```", cells[0]) is not None


def _marked(edge: Edge, ways: set[str], place: str) -> Edge:
    """Apply what the further columns say of an arc."""
    mark = edge.cells.get("identified", "").casefold()
    is_identified = not _FALSE.fullmatch(mark)
    if is_identified and mark and not _TRUE.fullmatch(mark):
        raise BnpccError(f"{place}: under 'identified', write true or false, not {quoted(mark)}.")
    if (_OPEN in ways and is_identified) or {_FORWARD, _BACK} <= ways:
        raise BnpccError(
            f"{place}: the edge between {quoted(edge.parent)} and {quoted(edge.child)} points "
            "neither way or both. Give it one direction or, if that is a guess, write false in a "
            "column 'identified'."
        )
    parent, child = (edge.child, edge.parent) if _BACK in ways else (edge.parent, edge.child)
    return Edge(parent, child, is_identified, edge.cells)


def _directions(table: ShortTable, ends: tuple[int, int]) -> list[set[str]]:
    """Return for each row below the header the directions that its further cells state."""
    header, *rows = table.rows
    ways: list[set[str]] = [set() for _ in rows]
    for position, label in enumerate(header.cells):
        if position in ends:
            continue
        word = _word(label)
        cells = [row.cells[position].casefold() for row in rows]
        has_arrows = any(_SPELLINGS[_FORWARD].fullmatch(cell) for cell in cells)
        is_directions = has_arrows or word in (*_DIRECTION_HEADERS, *_TYPE_HEADERS)
        found = [_direction(cell, word, is_directions) for cell in cells]
        for row_ways, way in zip(ways, found, strict=True):
            if way is not None:
                row_ways.add(way)
        unread = [cell for cell, way in zip(cells, found, strict=True) if cell and way is None]
        if unread and word in (*_DIRECTION_HEADERS, *_FLAG_HEADERS):
            text = (
                f"{table.name}: {quoted(unread[0])} under {quoted(label)} is no known direction, "
                "so such rows were read from parent to child. Write -> or <- there."
            )
            warn(Note(text, "data.direction_unknown"))
    return ways


def _direction(cell: str, header: str, is_directions: bool) -> str | None:
    """Return the direction that a cell states, if it states one."""
    if header in _FLAG_HEADERS:
        for spelling, way in zip((_TRUE, _FALSE), _FLAG_HEADERS[header], strict=True):
            if spelling.fullmatch(cell):
                return way
    if is_directions and _NO_DIRECTION.fullmatch(cell):
        return _OPEN
    return next((way for way, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)), None)
