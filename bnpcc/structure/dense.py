"""The densest graph that the budget of pair-copulas allows.

Past the complete graph, every variable takes the same few hubs as parents, and the earlier
members of its own cluster. Parents then depend on one another in full, so no margin is open.
"""

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints

PAIR_BUDGET = 12_000  # pair-copulas that a learned graph may call for
_CLUSTER_SHARE = 0.6  # of the budget, at most


def dense_arcs(correlation: Floats, position: Ints) -> tuple[Bools, list[str]]:
    """Return arcs from earlier to later positions, and a note if some had to be left out."""
    earlier = position[:, None] < position
    if earlier.sum() <= PAIR_BUDGET:
        return earlier, []
    labels = clusters(correlation, int(_CLUSTER_SHARE * PAIR_BUDGET))
    within = earlier & (labels[:, None] == labels)
    added = np.cumsum((earlier & ~within).sum(axis=1)[np.argsort(position)])
    hubs = int((within.sum() + added <= PAIR_BUDGET).sum())
    note = (
        f"To keep within {PAIR_BUDGET:,} pair-copulas, a variable's parents come only from the "
        f"first {hubs} of the order and from its own cluster, one of {len(set(labels))}."
    )
    return within | earlier & (position < hubs)[:, None], [note]


def clusters(correlation: Floats, most_pairs: int) -> Ints:
    """Group by what is left beside the first factor, into as few clusters as hold so many pairs."""
    from scipy.cluster.hierarchy import cut_tree, linkage

    values, vectors = np.linalg.eigh(correlation)
    rest = vectors[:, :-1] * np.sqrt(values[:-1].clip(0))
    rest *= np.sign(vectors[:, -1:]) / np.linalg.norm(rest, axis=1, keepdims=True)
    cuts = cut_tree(linkage(rest, "ward")).T
    pairs = np.array([(np.bincount(x) * (np.bincount(x) - 1)).sum() // 2 for x in cuts])
    return np.asarray(cuts[pairs <= most_pairs][-1])
