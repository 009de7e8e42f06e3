"""Hubs and clusters: the densest graph that a budget of pair-copulas allows.

Where the complete graph is too large, every variable takes the same few hubs as parents, and the
earlier members of its own cluster. Its parents then depend on one another in full, so no margin is
open. The hubs are the first variables of a given order, or else those that explain the most.
"""

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.notes import Note, inform
from bnpcc.structure.defaults import CLUSTER_SHARE, PAIR_BUDGET

_LEAST_VARIANCE = 0.05  # a variable that the hubs already explain must not become one by rounding


def dense_arcs(correlation: Floats, position: Ints) -> Bools:
    """Return arcs from earlier to later positions, as many as the budget allows."""
    earlier = position[:, None] < position
    if earlier.sum() <= PAIR_BUDGET:
        return earlier
    labels = cluster_labels(correlation, PAIR_BUDGET)
    within = earlier & (labels[:, None] == labels)
    added = np.cumsum((earlier & ~within).sum(axis=1)[np.argsort(position)])
    hubs = int((within.sum() + added <= PAIR_BUDGET).sum())
    report_hubs(hubs, labels, PAIR_BUDGET)
    return np.asarray(within | (earlier & (position < hubs)[:, None]))


def strongest_hubs(correlation: Floats, tiers: Ints, budget: int) -> tuple[list[int], Floats]:
    """Return the hubs, which include every variable of a negative tier, and the covariance left.

    Each hub explains the most of what the hubs before it leave.
    """
    width = len(tiers)
    count = max(int((1 - CLUSTER_SHARE) * budget / width), int((tiers < 0).sum()))
    hubs: list[int] = []
    left = correlation.copy()
    for _ in range(count):
        gains = (left**2).sum(axis=0) / np.diag(left).clip(_LEAST_VARIANCE)
        hub = max(set(range(width)) - set(hubs), key=lambda i: (-tiers[i], gains[i]))
        left -= np.outer(left[hub], left[hub]) / max(left[hub, hub], _LEAST_VARIANCE)
        hubs.append(hub)
    return hubs, left


def cluster_labels(correlation: Floats, budget: int) -> Ints:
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


def report_hubs(hubs: int, labels: Ints, budget: int) -> None:
    """Note that the budget has left arcs out."""
    clusters = len(set(labels))
    text = (
        f"To keep to about {budget:,} pair-copulas, a variable's parents among the columns are "
        f"only {hubs} hubs and the members of its own cluster, which is one of {clusters}."
    )
    values = {"budget": budget, "hubs": hubs, "clusters": clusters}
    inform(Note(text, "graph.hubs_and_clusters", values=values))
