"""Binary hierarchies of variables: chosen from Kendall's tau, or given as nested pairs of names.

A hierarchy is a list of merges, inner ones first. With d variables, 0 to d - 1 stand for them
and d + i for the cluster that merge i makes.
"""

from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.checks import known_names, one_of, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc.saving.values import require

Merges = list[tuple[int, int]]
HIERARCHIES = ("auto", "nested", "non-nested")


def choose_merges(table: pd.DataFrame, hierarchy: Any) -> Merges:
    """Merge the clusters of highest mean tau first, as far as the hierarchy's shape allows."""
    if not isinstance(hierarchy, str):
        return merges_of(hierarchy, list(table.columns))
    one_of("hierarchy, unless nested pairs of names,", hierarchy, HIERARCHIES)
    taus = table.corr("kendall").to_numpy()
    count = table.shape[1]
    members = {i: [i] for i in range(count)}
    merges: Merges = []
    waiting = list(members)  # for "non-nested": the clusters not yet merged in this round
    while len(members) > 1:
        waiting = waiting if hierarchy == "non-nested" and len(waiting) > 1 else list(members)
        newest = count + len(merges) - 1
        pairs = list(combinations(waiting, 2))
        if hierarchy == "nested" and merges:
            pairs = [(newest, other) for other in members if other != newest]
        a, b = max(pairs, key=lambda pair: taus[np.ix_(members[pair[0]], members[pair[1]])].mean())
        members[newest + 1] = members.pop(a) + members.pop(b)
        waiting = [cluster for cluster in waiting if cluster not in (a, b)]
        merges.append((a, b))
    return merges


def leaves_of(tree: Any, depth: int = 0) -> list[Any]:
    """Return the names in nested pairs, from left to right."""
    if not isinstance(tree, tuple | list):
        return [tree]
    if len(tree) != 2 or depth > 100:
        raise BnpccError('A hierarchy joins two parts at a time, as in (("A", "B"), "C").')
    return leaves_of(tree[0], depth + 1) + leaves_of(tree[1], depth + 1)


def merges_of(tree: Any, names: Sequence[Hashable]) -> Merges:
    """Read nested pairs that hold each name once; merges come in the order their brackets close."""
    leaves = leaves_of(tree)
    merges = []
    known_names("hierarchy", leaves, names)
    if not len(leaves) == len(set(leaves)) == len(names):
        raise BnpccError(f"hierarchy must hold each column once; got {tree!r}.")

    def visit(part: Any) -> int:
        if not isinstance(part, tuple | list):
            return names.index(part)
        merges.append((visit(part[0]), visit(part[1])))
        return len(names) + len(merges) - 1

    visit(tree)
    return merges


def read_merges(saved: Any, count: int) -> Merges:
    """Check saved merges: each variable and cluster is merged once, after it is made."""
    merges = [(a, b) for a, b in saved]
    for i, merge in enumerate(merges):
        for part in merge:
            whole_number("A merge", part, 0, count + i - 1)
    parts = sorted(part for merge in merges for part in merge)
    require(parts == list(range(2 * count - 2)), "the merges form no tree")
    return merges


def clusters_of(merges: Merges, names: Sequence[Any]) -> list[Any]:
    """Return each variable's name, and then each merge as nested pairs of names."""
    clusters = list(names)
    for a, b in merges:
        clusters.append((clusters[a], clusters[b]))
    return clusters


def label(cluster: Any) -> str:
    """Spell nested pairs without quotes."""
    return f"({','.join(map(label, cluster))})" if isinstance(cluster, tuple) else str(cluster)
