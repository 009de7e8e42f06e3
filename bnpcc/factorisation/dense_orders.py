"""Dense graphs whose parents go by strength as far as that leaves no margin open.

Such a plan needs no auxiliary pair, so its margins are exactly uniform however its pairs move.
Variables are positions, and `tiers` ranks them: a variable's parents are of its tier or before.
"""

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.notes import Note, held_notes, inform
from bnpcc.structure.dense import clusters

Parents = dict[int, list[int]]
_LEAST_BUDGET, _BUDGET_PER_COLUMN = 5_000, 14  # pairs beside those with the market
_CLUSTER_SHARE = 0.6


def complete_orders(correlation: Floats, tiers: Ints) -> Parents:
    """Give each variable all earlier ones; the first parents form a maximum spanning tree."""
    strength = np.abs(correlation).round(12)
    pull = (strength**2).sum(axis=0).round(12)  # the most central comes first
    orders: Parents = {}
    # By conditioning set, the variables whose margin given it some term yields.
    yielded: dict[int, list[int]] = {0: []}
    for _ in tiers:
        left = [i for i in range(len(tiers)) if i not in orders]
        node = max(left, key=lambda i: (-tiers[i], pull[i]))
        pull = np.maximum(pull, strength[node]) if orders else strength[node]
        parents: list[int] = []
        given = 0
        while len(parents) < len(orders):
            parent = max((x for x in yielded[given] if x != node), key=strength[node].__getitem__)
            yielded.setdefault(given | 1 << node, []).append(parent)
            given |= 1 << parent
            yielded.setdefault(given, []).append(node)
            parents.append(parent)
        orders[node] = parents
        yielded[0].append(node)
    return orders


def market_orders(correlation: Floats, loadings: Floats, tiers: Ints) -> tuple[Parents, list[str]]:
    """Return the former spelling of `orders_given_market`."""
    with held_notes() as notes:
        return orders_given_market(correlation, loadings, tiers), notes  # type: ignore[return-value]


def orders_given_market(correlation: Floats, loadings: Floats, tiers: Ints) -> Parents:
    """Give each variable its parents after the market, and note it if some had to be left out.

    Past the budget they are a few hubs, and the earlier members of the variable's own cluster.
    """
    width, rest = len(tiers), _standardised(correlation - np.outer(loadings, loadings))
    budget = max(_LEAST_BUDGET, _BUDGET_PER_COLUMN * width)
    if width * (width - 1) // 2 <= budget:
        return complete_orders(rest, tiers)
    hubs: list[int] = []
    left = rest.copy()
    count = max(int((1 - _CLUSTER_SHARE) * budget / width), int((tiers < 0).sum()))
    for _ in range(count):  # each explains the most of what the hubs before it leave
        gains = (left**2).sum(axis=0) / np.diag(left).clip(0.05)
        hubs.append(max(set(range(width)) - set(hubs), key=lambda i: (-tiers[i], gains[i])))
        left -= np.outer(left[hubs[-1]], left[hubs[-1]]) / max(left[hubs[-1], hubs[-1]], 0.05)
    orders = {hub: hubs[:place] for place, hub in enumerate(hubs)}
    others = np.setdiff1d(np.arange(width), hubs)
    labels = clusters(correlation[np.ix_(others, others)], int(_CLUSTER_SHARE * budget))
    for label in np.unique(labels):
        members = others[labels == label]
        own = complete_orders(_standardised(left[np.ix_(members, members)]), tiers[members])
        orders |= {int(members[i]): hubs + members[parents].tolist() for i, parents in own.items()}
    text = (
        f"To keep the fit quick, a variable's parents are the market, {len(hubs)} hubs and its own "
        f"cluster, one of {len(set(labels))}."
    )
    inform(Note(text, "graph.hubs_and_clusters"))
    return orders


def _standardised(covariance: Floats) -> Floats:
    spread = np.sqrt(np.diag(covariance).clip(1e-6))
    return np.asarray(covariance / spread / spread[:, None])
