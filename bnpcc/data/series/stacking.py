"""Put together the pieces of a series that comes in a file per day, month or year."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import listed
from bnpcc._core.notes import Note, inform
from bnpcc.data.grids.cells import Floats
from bnpcc.data.series.blocks import Block, Hints, note_order
from bnpcc.data.table.notes import when
from bnpcc.data.values.dates import Stamps

_PERIOD = re.compile(r"(?:^|[-_ .])((?:19|20)\d\d)(?:[-_]?q[1-4]|(?:[-_]?\d\d){1,2})?$", re.I)
_MOST_OVERLAP = np.timedelta64(7, "D")  # a year's file may begin with the last days before it
_SAME_VALUE = 1e-6  # the relative difference that files' digits explain


def without_period(stem: str) -> str:
    """Cut the year, month or day off the end of a file's name: 'AAA_2024-01' gives 'AAA'."""
    return _PERIOD.sub("", stem)


def stack_files(blocks: list[Block]) -> list[Block]:
    """Return blocks in which each asset appears once, with its rows from all files."""
    for block in blocks:
        if block.stamps is None and len(blocks) > 1:
            raise BnpccError(
                f"{block.origin} has no dates, so it cannot be lined up with the other files. "
                "Add a date column, or put all assets in one table."
            )
    blocks = _with_common_names(blocks)
    counts = Counter(name for block in blocks for name in block.names)
    repeated = [name for name, count in counts.items() if count > 1]
    if not repeated:
        return blocks
    pieces = defaultdict(list)
    for block in blocks:
        for name in block.names:
            pieces[name].append(block.only([name]))
    stacked = [_stacked(own) if len(own) > 1 else own[0] for own in pieces.values()]
    text = f"The rows of {listed(map(repr, repeated))} come from several files, joined by date."
    inform(Note(text, "data.files_joined", columns=repeated))
    return stacked


def _with_common_names(blocks: list[Block]) -> list[Block]:
    """Give one name to the assets that are named after files such as AAA_2023 and AAA_2024."""
    families = defaultdict(list)
    for block in blocks:
        period = _PERIOD.search(block.names[0]) if block.is_named_after_file else None
        # A ticker such as 2002 is no year, unless that is the year of its rows.
        if period and pd.DatetimeIndex(_stamps(block).local).mean().year == int(period[1]):
            families[without_period(block.names[0])].append(block)
    renamed: dict[int, Block] = {}  # by the identity of the block that each replaces
    for bare, family in families.items():
        family.sort(key=lambda block: _stamps(block).local.min())
        times = [_stamps(block).local for block in family]
        if len(family) > 1 and all(a.max() - b.min() <= _MOST_OVERLAP for a, b in pairwise(times)):
            renamed |= {id(block): block.renamed(bare or family[0].names[0]) for block in family}
    return [renamed.get(id(block), block) for block in blocks]


def _stamps(block: Block) -> Stamps:
    assert block.stamps is not None
    return block.stamps


def _stacked(pieces: list[Block]) -> Block:
    """Join one asset's pieces, oldest row first. Where they overlap, they must agree."""
    (name,) = pieces[0].names
    if len({name in piece.hints.in_percent for piece in pieces}) > 1:
        raise BnpccError(f"{name!r} has percent signs in only some files. Write them all alike.")
    for piece in pieces:
        local = _stamps(piece).local
        if (local[1:] < local[:-1]).any():
            note_order(piece.origin, pd.DatetimeIndex(local))
    times = np.concatenate([_stamps(piece).local for piece in pieces])
    offsets = np.concatenate([_stamps(piece).offsets for piece in pieces])
    values = np.concatenate([piece.values[:, 0] for piece in pieces])
    piece_of = np.repeat(np.arange(len(pieces)), [len(piece.values) for piece in pieces])
    order = np.lexsort((np.isnan(values), np.nan_to_num(offsets), times))
    earlier = order[:-1]
    later = order[1:]
    # A date that one file has twice is left for the check of duplicates.
    is_repeat = (times[earlier] == times[later]) & (piece_of[earlier] != piece_of[later])
    differs = np.abs(values[earlier] - values[later]) > _SAME_VALUE * np.abs(values[earlier])
    if (conflicts := np.flatnonzero(is_repeat & differs)).size:
        first = earlier[conflicts[0]]
        second = later[conflicts[0]]
        raise BnpccError(
            f"The asset {name!r} appears twice at {when(pd.Timestamp(times[first]))}: as "
            f"{values[first]:.10g} in {pieces[piece_of[first]].origin}, and as "
            f"{values[second]:.10g} in {pieces[piece_of[second]].origin}. If these are two assets, "
            "rename one. If the prices were adjusted again, download all periods anew."
        )
    rows = np.delete(order, np.flatnonzero(is_repeat) + 1)

    def joined(columns: list[dict[str, Floats]]) -> dict[str, Floats]:
        """Join a column that stands beside the prices in some of the pieces."""
        if not any(columns):
            return {}
        parts = [
            column.get(name, np.full(len(piece.values), np.nan))
            for column, piece in zip(columns, pieces, strict=True)
        ]
        return {name: np.concatenate(parts)[rows]}

    return replace(
        pieces[0],
        origin=listed(dict.fromkeys(piece.origin for piece in pieces), 2),
        values=values[rows, None],
        stamps=Stamps(times[rows], offsets[rows]),
        hints=Hints.merged(piece.hints for piece in pieces),
        stated_returns=joined([piece.stated_returns for piece in pieces]),
        split_factors=joined([piece.split_factors for piece in pieces]),
    )
