"""The undirected graph that PC's tests thin out."""

from collections.abc import Iterator
from math import comb

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.notes import Note, inform
from bnpcc.structure.search.colliders import Colliders


class Skeleton:
    """Adjacencies, and for each missing one the set that separated it best, with its p-value."""

    def __init__(self, start: Bools) -> None:
        self.adjacent = start.copy()
        self._p_values = np.full(start.shape, -1.0)  # above the diagonal
        self._separators = np.empty((*start.shape, 0), dtype=np.int16)

    def separate(self, x: int, others: Ints, sets: Ints, p_values: Floats) -> None:
        """Remove the adjacencies of `x` with `others`, each given its row of `sets`."""
        self.adjacent[x, others] = self.adjacent[others, x] = False
        if (extra := sets.shape[1] - self._separators.shape[2]) > 0:
            widths = (0, 0), (0, 0), (0, extra)
            self._separators = np.pad(self._separators, widths, constant_values=-1)
        low = np.minimum(x, others)
        high = np.maximum(x, others)
        better = p_values > self._p_values[low, high]
        self._p_values[low[better], high[better]] = p_values[better]
        self._separators[low[better], high[better], : sets.shape[1]] = sets[better]

    def colliders(self, adjacent: Bools) -> Colliders:
        """Return the colliders that the tests imply; the clearest separations first."""
        pairs = np.argwhere(self._p_values >= 0)
        pairs = pairs[np.argsort(-self._p_values[tuple(pairs.T)], kind="stable")]
        return Colliders(adjacent, pairs, self._separators[tuple(pairs.T)].astype(np.int64))

    def depths(self, max_depth: int | None, max_tests: float) -> Iterator[tuple[int, list[Ints]]]:
        """Yield each size of conditioning set, with the neighbours frozen as PC-stable asks."""
        for depth in range(len(self.adjacent) if max_depth is None else max_depth + 1):
            neighbours: list[Ints] = [np.flatnonzero(row) for row in self.adjacent]
            tests = sum(comb(len(near), depth) * (len(near) - depth) for near in neighbours)
            if tests == 0:
                return
            if tests > max_tests and depth and max_depth is not None:
                text = (
                    f"PC stopped after conditioning sets of size {depth - 1}: the next size needs "
                    f"{tests:,} tests, past the bound of {max_tests:,}. max_depth=None lifts it."
                )
                inform(Note(text, "graph.depth_bound", values={"depth": depth - 1, "tests": tests}))
                return
            yield depth, neighbours
