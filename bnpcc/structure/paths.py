"""The path through all variables with the largest sum of weights: a D-vine's order.

It is a travelling salesman's problem. Few variables get the exact dynamic programme of Held and
Karp (1962), and more get greedy paths improved by 2-opt.
"""

import numpy as np

from bnpcc._core.arrays import Floats

EXACT_UP_TO = 14


def strongest_path(weights: Floats) -> list[int]:
    """Return the best path, or for many variables the best that local changes reach."""
    if len(weights) <= EXACT_UP_TO:
        return _held_karp(weights)
    paths = [_untangle(weights, _greedy(weights, start)) for start in range(len(weights))]
    return max(paths, key=lambda path: weights[path[:-1], path[1:]].sum())


def _held_karp(weights: Floats) -> list[int]:
    nodes = np.arange(len(weights))
    best = np.full((1 << len(nodes), len(nodes)), -np.inf)  # by the set visited and its last node
    best[1 << nodes, nodes] = 0
    for visited in range(1, len(best) - 1):
        free = nodes[(visited >> nodes) & 1 == 0]
        best[visited | 1 << free, free] = (best[visited] + weights[free]).max(axis=1)
    path = [int(best[-1].argmax())]
    visited = len(best) - 1
    while visited := visited ^ (1 << path[-1]):
        path.append(int((best[visited] + weights[path[-1]]).argmax()))
    return path


def _greedy(weights: Floats, start: int) -> list[int]:
    path = [start]
    barred = np.zeros(len(weights))
    while len(path) < len(weights):
        barred[path[-1]] = np.inf
        path.append(int((weights[path[-1]] - barred).argmax()))
    return path


def _untangle(weights: Floats, path: list[int]) -> list[int]:
    """Reverse stretches while that gains (2-opt); an extra node closes the path into a tour."""
    padded = np.pad(weights, (0, 1))
    tour = np.array([len(weights), *path])
    while True:
        following = np.roll(tour, -1)
        links = padded[tour, following]
        crossed = padded[np.ix_(tour, tour)] + padded[np.ix_(following, following)]
        gain = np.triu(crossed - links - links[:, None], 2)
        i, j = np.unravel_index(gain.argmax(), gain.shape)
        if gain[i, j] <= 1e-9:
            return [int(node) for node in tour[1:]]
        tour[i + 1 : j + 1] = tour[j:i:-1].copy()
