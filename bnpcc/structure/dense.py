"""Hubs and clusters: the densest graph that a budget of pair-copulas allows.

Where the complete graph is too large, every variable takes the same few hubs as parents, and the
earlier members of its own cluster. Its parents then depend on one another in full, so no margin is
open. The hubs are the first variables of the order.
"""

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.notes import Note, inform
from bnpcc.structure.defaults import CLUSTER_SHARE, PAIR_BUDGET


def dense_arcs(correlation: Floats, position: Ints) -> Bools:
    """Return arcs from earlier to later positions, as many as the budget allows."""
    earlier = position[:, None] < position
    if earlier.sum() <= PAIR_BUDGET:
        return earlier
    labels = _cluster_labels(correlation, PAIR_BUDGET)
    within = earlier & (labels[:, None] == labels)
    added = np.cumsum((earlier & ~within).sum(axis=1)[np.argsort(position)])
    hubs = int((within.sum() + added <= PAIR_BUDGET).sum())
    _report_hubs(hubs, labels, PAIR_BUDGET)
    return np.asarray(within | (earlier & (position < hubs)[:, None]))


def _cluster_labels(correlation: Floats, budget: int) -> Ints:
    """Return the fewest clusters whose pairs keep within their share of the budget.

    They are Ward's clusters of what the first principal component leaves.
    """
    from scipy.cluster.hierarchy import cut_tree, linkage

    values, vectors = np.linalg.eigh(correlation)
    rest = vectors[:, :-1] * np.sqrt(values[:-1].clip(0))
    rest *= np.sign(vectors[:, -1:]) / np.linalg.norm(rest, axis=1, keepdims=True)
    cuts = cut_tree(linkage(rest, "ward")).T
    pairs = np.array([(sizes * (sizes - 1)).sum() // 2 for sizes in map(np.bincount, cuts)])
    return np.asarray(cuts[pairs <= int(CLUSTER_SHARE * budget)][-1])


def _report_hubs(hubs: int, labels: Ints, budget: int) -> None:
    """Note that the budget has left arcs out."""
    clusters = len(set(labels))
    text = (
        f"To keep to about {budget:,} pair-copulas, a variable's parents among the columns are "
        f"only {hubs} hubs and the members of its own cluster, which is one of {clusters}."
    )
    values = {"budget": budget, "hubs": hubs, "clusters": clusters}
    inform(Note(text, "graph.hubs_and_clusters", values=values))
