"""Totals that are common enough to wait for: draw free paths, and keep those that meet them."""

from collections.abc import Callable, Iterator

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.network.program import Role
from bnpcc.network.stress.sampler import Stressed
from bnpcc.returns.scenarios.conditions import Conditions

_PILOT, _LEAST_HITS = 4_096, 10
_MOST_PATHS = 250_000  # about what importance resampling would cost
_MOST_PER_HIT = 10  # paths, at which waiting pays however many are wanted

Free = Callable[[int, np.random.Generator], Iterator[Floats]]


class Rejection:
    """Exact, and unlike a proposal no worse over a year than over a week."""

    def __init__(self, free: Free, conditions: Conditions) -> None:
        self._free, self._conditions = free, conditions
        self._share = 0.0
        self.results: list[list[Stressed]] = [[]]

    def pays(self, paths: int, rng: np.random.Generator) -> bool:
        """Say, from a pilot, whether this is the quicker way to so many paths."""
        totals = self._conditions.totals.values()
        if self._conditions.days or any(bound.role is not Role.BOUND for bound in totals):
            return False
        hits = sum(len(self._kept(part)) for part in self._free(_PILOT, rng))
        self._share = hits / _PILOT
        return hits >= _LEAST_HITS and paths / self._share <= max(
            _MOST_PATHS, _MOST_PER_HIT * paths
        )

    def draw(self, paths: int, step: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the paths, in parts no larger than the free ones."""
        hits = tried = 0
        while hits < paths:
            for part in self._free(int((paths - hits) / self._share) + 1, rng):
                kept = self._kept(part)
                if len(wanted := kept[: max(paths - hits, 0)]):
                    yield wanted
                hits, tried = hits + len(kept), tried + len(part)
        share = (hits + self._share * _PILOT) / (tried + _PILOT)
        self.results[0].append(Stressed(np.empty((paths, 0)), paths, share, []))

    def _kept(self, paths: Floats) -> Floats:
        meets = np.ones(len(paths), dtype=bool)
        for column, (low, high, _) in self._conditions.totals.items():
            sums = paths[:, :, column].sum(axis=1)
            meets &= (low <= sums) & (sums <= high)
        return np.asarray(paths[meets])
