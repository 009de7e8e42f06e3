"""The evidence for each arrow: Vuong's (1989) statistic against the best graph that reverses it.

With d_t the difference between two graphs' log densities of row t,

    z = (sum_t d_t - the difference of their penalties) / standard error of sum_t d_t.

The standard error comes from the sums of d_t over blocks of rows, since d_t follows volatility.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Bools, Floats
from bnpcc.structure.bitsets import members
from bnpcc.structure.defaults import BLOCK_ROWS, FEWEST_BLOCKS, IDENTIFYING_EVIDENCE
from bnpcc.structure.search.boss import OrderSearch, topological_order
from bnpcc.structure.search.identification import compelled_arcs
from bnpcc.structure.search.knowledge import Knowledge
from bnpcc.structure.search.orientation import Orienter
from bnpcc.structure.structural.shocks import Shocks

Fit = Callable[[int, list[int]], Shocks]


def block_length(rows: int) -> int:
    """Return how many neighbouring rows are treated as one observation."""
    return max(min(BLOCK_ROWS, rows // FEWEST_BLOCKS), 1)


def standard_error(terms: Floats) -> float:
    """Return the standard error of the sum of a series, from its sums over blocks."""
    starts = np.arange(0, len(terms), block_length(len(terms)))
    sums = np.add.reduceat(terms - terms.mean(), starts)
    return float(np.sqrt(sums @ sums * len(sums) / max(len(sums) - 1, 1)))


def arrow_evidence(
    optima: list[OrderSearch], fit: Fit, seen: Bools, knowledge: Knowledge
) -> Floats:
    """Return the z-score of each arc of the first graph, at [parent, child].

    The other local optima are rivals too. The z-score is infinite where a rule bars reversal.
    """
    search, *others = optima
    count = len(search.order)
    arcs = search.arcs[:count]
    compelled = compelled_arcs(arcs, knowledge.directed)
    comparison = _Comparison(search, fit, seen)
    evidence = np.where(arcs, np.inf, 0.0)
    open_arcs = np.argwhere(arcs & ~knowledge.directed).tolist()
    for done, (parent, child) in enumerate(open_arcs, 1):
        z_score = comparison.z_score(search.with_reversed(parent, child, thorough=False))
        # To keep the independences, a whole chain may have to turn, which no local move does.
        if not compelled[parent, child]:
            rival = _equivalent(search, compelled, (child, parent), knowledge)
            z_score = min(z_score, comparison.z_score(rival))
        # The costly search for a better rival is needed only if the arrow is still standing.
        if z_score > IDENTIFYING_EVIDENCE:
            rival = search.with_reversed(parent, child, thorough=True)
            z_score = min(z_score, comparison.z_score(rival))
        evidence[parent, child] = z_score
        progress.advance("Weighing the arrows", done, len(open_arcs))
    for rival in others:
        places = np.argsort(rival.order)
        is_reversed = arcs & ~knowledge.directed & (places[:, None] > places)
        if is_reversed.any():
            evidence[is_reversed] = np.minimum(evidence[is_reversed], comparison.z_score(rival))
    return evidence


def _equivalent(
    search: OrderSearch, compelled: Bools, arc: tuple[int, int], knowledge: Knowledge
) -> OrderSearch | None:
    """Return a Markov equivalent DAG that has the arc, if the rules allow one."""
    count = len(compelled)
    arcs = search.arcs
    priority = -np.argsort(search.order).astype(float)
    wanted = compelled.copy()
    wanted[arc] = True
    orienter = Orienter(arcs[:count] | arcs[:count].T, knowledge, priority)
    orienter.add_arcs(wanted)
    arcs[:count] = orienter.finish()
    if not arcs[arc]:
        return None
    return OrderSearch(search.score, topological_order(arcs[:count], priority), arcs)


class _Comparison:
    """Compares one graph with its rivals, on the rows where the variables that differ are seen."""

    def __init__(self, search: OrderSearch, fit: Fit, seen: Bools) -> None:
        self._search = search
        self._seen = seen

        @lru_cache(maxsize=4 * len(search.order))
        def logpdf(child: int, parents: int) -> Floats:
            return fit(child, list(members(parents))).logpdf

        self._logpdf = logpdf

    def z_score(self, rival: OrderSearch | None) -> float:
        if rival is None:
            return np.inf
        differences = np.zeros(self._seen.shape[1])
        is_counted = np.ones(len(differences), dtype=bool)
        for ours, theirs in zip(self._search.families, rival.families, strict=True):
            if ours is not theirs:
                differences += self._logpdf(ours.child, ours.parents)
                differences -= self._logpdf(theirs.child, theirs.parents)
                is_counted &= self._seen[ours.child]
        if not is_counted.any():
            return 0.0
        penalty = differences.sum() - (self._search.total - rival.total)
        counted = differences[is_counted]
        # Equivalent Gaussian graphs differ by rounding error, which is no standard error.
        error = max(standard_error(counted), 1.0)
        return float((counted.sum() - penalty * is_counted.mean()) / error)
