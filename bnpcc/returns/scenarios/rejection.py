"""Rejection sampling: draw free paths, and keep those that meet the conditions.

It is exact, and unlike a fitted proposal no worse over a year than over a week.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.network.program import Role
from bnpcc.network.stress.sampler import Reliability
from bnpcc.returns.scenarios.conditions import PathConditions

_PILOT = 4_096
_LEAST_HITS = 10  # in the pilot
_MOST_PATHS = 250_000  # about what the other samplers would cost
_MOST_PER_HIT = 10  # paths, at which rejection is the quicker however many are wanted

FreePaths = Callable[[int, np.random.Generator], Iterator[Floats]]


class Rejection:
    """Serves intervals on totals, and an event."""

    def __init__(self, free_paths: FreePaths, conditions: PathConditions) -> None:
        self._free_paths = free_paths
        self._conditions = conditions
        self._share = 0.0
        self.results: list[list[Reliability]] = [[]]

    def is_feasible(self, rng: np.random.Generator) -> bool:
        """Say whether a pilot of free paths meets the conditions often enough to plan on."""
        conditions = self._conditions
        has_values = any(bound.role is not Role.BOUND for bound in conditions.totals.values())
        if conditions.days or conditions.booked is not None or has_values:
            return False
        hits = sum(len(self._kept(part)) for part in self._free_paths(_PILOT, rng))
        self._share = hits / _PILOT
        return hits >= _LEAST_HITS

    def is_quick(self, paths: int) -> bool:
        """Say, after the pilot, whether this is the quicker way to so many paths."""
        return paths / self._share <= max(_MOST_PATHS, _MOST_PER_HIT * paths)

    def draw(self, paths: int, step: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the paths, in parts no larger than the free ones."""
        hits = 0
        tried = 0
        while hits < paths:
            for part in self._free_paths(int((paths - hits) / self._share) + 1, rng):
                kept = self._kept(part)
                wanted = kept[: max(paths - hits, 0)]
                if len(wanted):
                    yield wanted
                hits += len(kept)
                tried += len(part)
        probability = (hits + self._share * _PILOT) / (tried + _PILOT)
        self.results[0].append(Reliability(paths, paths, probability))

    def _kept(self, paths: Floats) -> Floats:
        meets = np.ones(len(paths), dtype=bool)
        for column, bound in self._conditions.totals.items():
            totals = paths[:, :, column].sum(axis=1)
            meets &= (bound.low <= totals) & (totals <= bound.high)
        if event := self._conditions.event:
            meets &= event.measure(paths) >= event.threshold
        return np.asarray(paths[meets])
