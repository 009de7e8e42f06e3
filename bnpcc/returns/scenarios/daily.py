"""Paths whose conditions are met day by day.

Each day's free assets are drawn given that day's conditions and the path so far. A later day's
conditions do not reach back to an earlier one: a replay is run forward, as it happened.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from bnpcc._core.arrays import Floats
from bnpcc.network.moving import MovingNetwork
from bnpcc.network.program import Role
from bnpcc.network.stress.sampler import Stressed, conditional_noise, settle
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.scenarios.conditions import Bounds, Conditions
from bnpcc.returns.scenarios.day import Day, PathStates


def initial_path_states(fitted: Fitted) -> PathStates:
    """Return the state that all paths start from."""
    now = fitted.present.forecast_state
    return PathStates(now.margins, now.dependence[:, None])


class DayByDay:
    """Draws blocks of paths, and keeps what each day's sampler says of them."""

    def __init__(
        self, fitted: Fitted, network: MovingNetwork, conditions: Conditions, horizon: int
    ) -> None:
        self._fitted, self._network, self._conditions, self._horizon = (
            fitted,
            network,
            conditions,
            horizon,
        )
        self._width = network.runner.width + fitted.margins.zero_returns.width
        self.results: list[list[Stressed]] = [[] for _ in conditions.days]

    def draw(self, paths: int, step: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the paths in parts of about `step`."""
        start = initial_path_states(self._fitted)
        for first in np.array_split(self._noise(0, start, paths, rng), -(-paths // step)):
            later = rng.random((len(first), self._horizon - 1, self._width))
            out, path_states = np.empty((len(first), self._horizon, len(self._fitted.names))), start
            for day in range(self._horizon):
                noise = first if day == 0 else later[:, day - 1]
                if day and self._conditions.on(day):
                    noise = self._noise(day, path_states, len(first), rng)
                out[:, day], _, path_states = self._day(day).spread(
                    path_states, noise, self._conditions.on(day)
                )
            yield out

    def _day(self, day: int, weighed: bool = False) -> Day:
        roles = {column: bound.role for column, bound in self._conditions.on(day).items()}
        return Day(
            self._fitted, self._network, day, roles, day == self._horizon - 1, weighed, not roles
        )

    def _noise(
        self, day: int, path_states: PathStates, paths: int, rng: np.random.Generator
    ) -> Floats:
        noise, bounds = rng.random((paths, self._width)), self._conditions.on(day)
        if all(bound.role is Role.SET for bound in bounds.values()):
            return noise
        weigher = self._day(day, weighed=True)
        found = conditional_noise(
            _Target(weigher, bounds, path_states.typical(), self._width), paths, rng
        )
        z = found.noise
        if day and weigher.axes and paths > 1:  # by now each path has its own state
            z = settle(_Target(weigher, bounds, path_states, self._width), z, rng)
        noise[:, weigher.axes] = ndtr(z)
        self.results[day].append(found._replace(noise=np.empty((paths, 0))))
        return noise


class _Target:
    has_modes = False

    def __init__(self, day: Day, bounds: Bounds, path_states: PathStates, noises: int) -> None:
        self._day, self._bounds, self._path_states, self._noises = day, bounds, path_states, noises
        self.width = self.shaped = len(day.axes)
        self.is_event = all(bound.role is not Role.OBSERVE for bound in bounds.values())

    def __call__(self, z: Floats) -> Floats:
        noise = np.zeros((len(z), self._noises))
        noise[:, self._day.axes] = ndtr(z)
        return self._day.spread(self._path_states, noise, self._bounds).log_weight
