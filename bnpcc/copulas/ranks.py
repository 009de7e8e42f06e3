"""Ranks of a pair's inputs: moments of non-uniform margins may fit no copula."""

import numpy as np

from bnpcc._core.arrays import Floats, Ints


def midpoints(rows: int) -> Floats:
    """Return the uniform value that each rank stands for."""
    return (np.arange(rows) + 0.5) / rows


def rank_pair(u: Floats, v: Floats) -> tuple[Ints, Ints]:
    """Rank both inputs from 0, breaking ties so that the breaking adds no dependence."""
    return _ranks(u, stream=0), _ranks(v, stream=1)


def _ranks(values: Floats, stream: int) -> Ints:
    order = values.argsort()
    ordered = values.take(order)
    if (ordered[1:] == ordered[:-1]).any():
        # A fixed stream: the same rows always give the same fit.
        order = np.lexsort((np.random.default_rng(stream).random(len(values)), values))
    ranks = np.empty(len(values), dtype=np.int64)
    ranks[order] = np.arange(len(values))
    return ranks
