"""Dense graphs whose parents go by strength as far as that leaves no margin open.

Such a plan needs no auxiliary pair, so its margins are exactly uniform however its pairs move.
Variables are positions, and `tiers` ranks them: a variable's parents are of its tier or before.
"""

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc.structure.defaults import MARKET_PAIR_BUDGET, MARKET_PAIRS_PER_COLUMN
from bnpcc.structure.dense import cluster_labels, report_hubs, strongest_hubs

Parents = dict[int, list[int]]


def complete_orders(correlation: Floats, tiers: Ints) -> Parents:
    """Give each variable all earlier ones; the first parents form a maximum spanning tree."""
    strength = np.abs(correlation).round(12)
    # The most central variable comes first. After it comes the one closest to any that is placed.
    priority = (strength**2).sum(axis=0).round(12)
    orders: Parents = {}
    # By conditioning set, the variables whose margin given it some term yields.
    yielded: dict[int, list[int]] = {0: []}
    for _ in tiers:
        left = [i for i in range(len(tiers)) if i not in orders]
        node = max(left, key=lambda i: (-tiers[i], priority[i]))
        priority = np.maximum(priority, strength[node]) if orders else strength[node]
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


def orders_given_market(correlation: Floats, loadings: Floats, tiers: Ints) -> Parents:
    """Give each variable its parents after the market: all earlier ones, or hubs and a cluster."""
    width = len(tiers)
    given_market = _standardised(correlation - np.outer(loadings, loadings))
    budget = max(MARKET_PAIR_BUDGET, MARKET_PAIRS_PER_COLUMN * width)
    if width * (width - 1) // 2 <= budget:
        return complete_orders(given_market, tiers)
    hubs, given_hubs = strongest_hubs(given_market, tiers, budget)
    orders = {hub: hubs[:place] for place, hub in enumerate(hubs)}
    others = np.setdiff1d(np.arange(width), hubs)
    labels = cluster_labels(correlation[np.ix_(others, others)], budget)
    for label in np.unique(labels):
        members = others[labels == label]
        within = _standardised(given_hubs[np.ix_(members, members)])
        for child, parents in complete_orders(within, tiers[members]).items():
            orders[int(members[child])] = hubs + members[parents].tolist()
    report_hubs(len(hubs), labels, budget)
    return orders


def _standardised(covariance: Floats) -> Floats:
    spread = np.sqrt(np.diag(covariance).clip(1e-6))
    return np.asarray(covariance / spread / spread[:, None])
