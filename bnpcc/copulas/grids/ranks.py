"""Ranks of a pair's inputs: moments of non-uniform margins may fit no copula."""

from functools import lru_cache

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc.copulas.grids.nodes import NodeGrid
from bnpcc.copulas.pair import Given


def midpoints(rows: int) -> Floats:
    """Return the uniform value that each rank stands for."""
    return (np.arange(rows) + 0.5) / rows


@lru_cache(maxsize=8)
def grid_positions(grid: NodeGrid, rows: int) -> Floats:
    """Return where each rank lies among the nodes: its cell, plus the share of that cell."""
    return np.interp(midpoints(rows), grid.nodes, np.arange(grid.size))


def rank_pair(u: Floats, v: Floats, given: Given = ()) -> tuple[Ints, Ints]:
    """Rank both inputs from 0, breaking ties so that the breaking adds no dependence.

    The order of the rows plays no part. `given` tells apart rows that are equal in both inputs.
    """
    return _ranks(u, [*given, v], stream=0), _ranks(v, [*given, u], stream=1)


def ranks_among(ranks: Ints, rows: Ints) -> Ints:
    """Return the ranks of some rows among themselves, from their ranks among all rows."""
    own = ranks[rows]
    is_taken = np.zeros(len(ranks), dtype=bool)
    is_taken[own] = True
    among = np.empty(len(ranks), dtype=np.int64)
    among[is_taken] = np.arange(len(rows))
    return among[own]


def _ranks(values: Floats, others: list[Floats], stream: int) -> Ints:
    order = values.argsort()
    ordered = values.take(order)
    if (ordered[1:] == ordered[:-1]).any():
        # Lots from a fixed stream, dealt in an order that the rows' values alone decide.
        lots = np.random.default_rng(stream).random(len(values))
        order = np.lexsort((*others, values))[np.lexsort((lots, ordered))]
    ranks = np.empty(len(values), dtype=np.int64)
    ranks[order] = np.arange(len(values))
    return ranks
