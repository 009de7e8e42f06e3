"""Which arrows of a DAG the evidence fixes, whichever way its conflicts were settled."""

import numpy as np

from bnpcc._core.arrays import Bools, Ints
from bnpcc.structure.search.colliders import Colliders


def identified_arcs(arcs: Bools, colliders: Colliders, rules: Bools) -> Bools:
    """Return the arcs fixed by `rules`, by undisputed colliders, and by what those two imply.

    Without conflicts these are the directed edges of the CPDAG.
    """
    from scipy.sparse.csgraph import connected_components

    adjacent = arcs | arcs.T
    rules = rules & arcs
    claimed = rules.copy()
    for x, z, y in colliders:
        is_legal = ~rules[z, x] & ~rules[z, y]
        claimed[x[is_legal], z[is_legal]] = claimed[y[is_legal], z[is_legal]] = True
    # Claims that lie on a cycle of claims cannot all be true, and none is better than the rest.
    group = connected_components(claimed, connection="strong")[1]
    sound = rules | (arcs & (group[:, None] != group))
    known = rules.copy()
    disputed = np.zeros_like(arcs)
    for x, z, y in colliders:
        holds = sound[x, z] & sound[y, z]
        known[x[holds], z[holds]] = known[y[holds], z[holds]] = True
        disputed[x[~holds], z[~holds]] = disputed[y[~holds], z[~holds]] = True
    undecided = adjacent & ~(known | known.T | disputed | disputed.T)
    apart = colliders.apart
    while (implied := _implied(known, undecided, apart)).any():
        undecided &= ~(implied | implied.T)
        tails, heads = np.nonzero(implied & ~implied.T & arcs)
        makes_collider = ((known | implied).T[heads] & apart[tails]).any(axis=1)
        known[tails[~makes_collider], heads[~makes_collider]] = True
    return known


def compelled_arcs(arcs: Bools, rules: Bools) -> Bools:
    """Return the arcs that all equivalent DAGs which keep the rules share."""
    return identified_arcs(arcs, Colliders.of_arcs(arcs, arcs | arcs.T), rules)


def _implied(known: Bools, undecided: Bools, apart: Bools) -> Bools:
    """Apply Meek's (1995) four rules once, to all edges together, so that no order matters."""
    parents = known.T.copy()
    implied = np.zeros_like(known)
    has_parent = parents.sum(axis=1) > 0
    a, b = np.nonzero(undecided & (has_parent[:, None] | has_parent))
    # Rules 1 and 2: b -> a would make a new collider, or close a cycle.
    implied[a, b] = ((parents[a] & apart[b]) | (known[a] & parents[b])).any(axis=1)
    # Rules 3 and 4: b -> a would force one of those upon a neighbour of both.
    beside = undecided | known | parents
    is_open = ~implied[a, b] & (beside[a] & parents[b]).any(axis=1)
    for tail, head in zip(a[is_open], b[is_open], strict=True):
        middle: Ints = np.flatnonzero(undecided[tail] & parents[head])
        before = parents[beside[tail] & parents[head]].any(axis=0)
        implied[tail, head] = (
            apart[np.ix_(middle, middle)].any() or (before & undecided[tail] & apart[head]).any()
        )
    return implied
