"""The undirected graph that PC's tests thin out."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import comb

import numpy as np

from bnpcc._core.arrays import Bools, Ints


@dataclass
class Skeleton:
    """Adjacencies, and for each missing one the set that separated it best, with its p-value."""

    adjacent: Bools
    separators: dict[tuple[int, int], tuple[frozenset[int], float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def separate(self, x: int, y: int, given: frozenset[int], p_value: float) -> None:
        """Remove an adjacency."""
        self.adjacent[x, y] = self.adjacent[y, x] = False
        key = min(x, y), max(x, y)
        if key not in self.separators or p_value > self.separators[key][1]:
            self.separators[key] = given, p_value

    def depths(self, max_depth: int | None, max_tests: int) -> Iterator[tuple[int, list[Ints]]]:
        """Yield each size of conditioning set, with the neighbours frozen as PC-stable asks."""
        for depth in range(len(self.adjacent) if max_depth is None else max_depth + 1):
            neighbours: list[Ints] = [np.flatnonzero(row) for row in self.adjacent]
            tests = sum(comb(len(near), depth) * (len(near) - depth) for near in neighbours)
            if tests == 0:
                return
            if tests > max_tests and depth and max_depth is not None:
                self.notes.append(
                    f"PC stopped after conditioning sets of size {depth - 1}: the next size needs "
                    f"{tests:,} tests, past the bound of {max_tests:,}. max_depth=None lifts it."
                )
                return
            yield depth, neighbours
