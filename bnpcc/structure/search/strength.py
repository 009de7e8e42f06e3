"""The strength of each link, which does not depend on the arrows that could point either way.

It is the partial correlation of the link's ends, given the variables that may be parents of its
head. Where the link's own direction is not identified, either end may be the head. A neighbour
whose link has no direction counts only if it lies on a cycle with the two. No other neighbour can
carry dependence between them, and holding it fixed would only make a chain's middle look weaker.
"""

import networkx as nx
import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc.structure.search.scores import solve_positive

# In a dense graph, only so many of those neighbours are held fixed: the closest to both ends. That
# bounds the time, and leaves most of the rows' degrees of freedom.
_MOST_NEIGHBOURS = 30
_ROWS_PER_NEIGHBOUR = 4


def link_strengths(covariance: Floats, arcs: Bools, identified: Bools, rows: float) -> Floats:
    """Return the strengths at [parent, child]. Parents past the children, as lags are, get none."""
    count = arcs.shape[1]
    is_open = arcs[:count] & ~identified
    known = arcs.copy()
    known[:count] &= identified
    neighbours = is_open | is_open.T
    spreads = np.sqrt(covariance.diagonal())
    correlation = covariance / spreads / spreads[:, None]
    most = min(_MOST_NEIGHBOURS, int(rows // _ROWS_PER_NEIGHBOUR))
    strengths = np.zeros((count, count))
    for members in nx.biconnected_components(nx.from_numpy_array(arcs[:count])):
        block = np.array(sorted(members))
        for parent, child in block[np.argwhere(arcs[np.ix_(block, block)])].tolist():
            heads = [parent, child] if is_open[parent, child] else [child]
            beside = block[neighbours[np.ix_(heads, block)].any(axis=0)]
            beside = beside[(beside != parent) & (beside != child)]
            closeness = np.abs(correlation[parent, beside] * correlation[child, beside])
            is_given = np.asarray(known[:, heads].any(axis=1))
            is_given[beside[np.argsort(-closeness, kind="stable")[:most]]] = True
            is_given[[parent, child]] = False
            strengths[parent, child] = _partial_correlation(correlation, parent, child, is_given)
    return strengths


def _partial_correlation(correlation: Floats, first: int, second: int, is_given: Bools) -> float:
    local = np.append(np.flatnonzero(is_given), [first, second])
    among = correlation.take(local, axis=0).take(local, axis=1)
    precision = solve_positive(among, np.eye(len(local))[:, -2:])[-2:]
    return float(-precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]))
