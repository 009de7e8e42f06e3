"""Paths of measurements with discrete values, whose rows are independent draws of a network."""

from collections.abc import Iterator

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.network.program import Role
from bnpcc.network.stress.sampler import Reliability
from bnpcc.returns.scenarios.conditions import Bounds, PathConditions
from bnpcc.tables.draws import Evidence, draw
from bnpcc.tables.network import Network


class RowByRow:
    """Draws each period under its own conditions."""

    def __init__(self, network: Network, conditions: PathConditions, horizon: int) -> None:
        self._network = network
        self._conditions = conditions
        self._horizon = horizon
        self.results: list[list[Reliability]] = [[] for _ in conditions.days]

    def draw(self, paths: int, step: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the paths in parts of at most `step`."""
        for start in range(0, paths, step):
            count = min(step, paths - start)
            rows = np.empty((count, self._horizon, len(self._network.variables)))
            for day in range(self._horizon):
                evidence = _evidence(self._conditions.on(day))
                rows[:, day], facts = draw(self._network, count, evidence, rng)
                self._conditions.show(day, rows[:, day])
                if size := facts.get("effective_size"):
                    self.results[day].append(Reliability(count, size, facts["probability"]))
            yield rows


def _evidence(bounds: Bounds) -> Evidence:
    evidence = Evidence()
    for column, (low, high, role) in bounds.items():
        if low < high:
            evidence.intervals[column] = low, high
        else:
            (evidence.forced if role is Role.SET else evidence.seen)[column] = low
    return evidence
