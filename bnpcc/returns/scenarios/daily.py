"""Paths whose conditions are met day by day.

Each day's free assets are drawn given that day's conditions and the path so far. A later day's
conditions do not reach back to an earlier one: a replay is run forward, as it happened. The first
day's conditions hold for the whole move since each asset's last price.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from bnpcc._core.arrays import Bools, Floats
from bnpcc.network.moving import MovingNetwork
from bnpcc.network.program import Role
from bnpcc.network.stress.sampler import Reliability, conditional_noise, settle
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.scenarios.conditions import PathConditions
from bnpcc.returns.scenarios.day import Day, DayOutcome, PathStates, limits_of, zero_pattern
from bnpcc.returns.scenarios.paths import PathGenerator


class DayByDay:
    """Draws blocks of paths, and keeps what each day's sampler says of them.

    A day's noise is shaped (paths, draws, noises). The first draw is the day's own, and on the
    first day the others are those of the `missed` periods.
    """

    def __init__(
        self,
        fitted: Fitted,
        network: MovingNetwork,
        conditions: PathConditions,
        generator: PathGenerator,
        missed: Floats,
    ) -> None:
        self._fitted = fitted
        self._network = network
        self._conditions = conditions
        self._generator = generator
        self._missed = missed
        self._noises = network.runner.width + fitted.margins.zero_returns.width
        self.results: list[list[Reliability]] = [[] for _ in conditions.days]

    def draw(self, paths: int, step: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the paths in parts of about `step`."""
        horizon = self._generator.horizon
        start = PathStates.at_start(self._fitted, self._network)
        for first_noise in np.array_split(self._noise(0, start, paths, rng), -(-paths // step)):
            count = len(first_noise)
            later_noise = rng.random((count, horizon - 1, 1, self._noises))
            moves = np.empty((count, horizon, len(self._fitted.names)))
            states = start
            for number in range(horizon):
                if number == 0:
                    noise = first_noise
                elif self._conditions.on(number):
                    noise = self._noise(number, states, count, rng)
                else:
                    noise = later_noise[:, number - 1]
                moves[:, number], _, states = self.run(self._day(number), number, states, noise)
                self._conditions.show(number, moves[:, number])
            yield moves

    def run(self, day: Day, number: int, states: PathStates, noise: Floats) -> DayOutcome:
        """Run one day, with its zero-return days and any missed periods."""
        missed_moves = None
        if noise.shape[1] > 1:
            state = self._fitted.present.forecast_state
            missed_moves = self._generator.missed_moves(state, noise[:, 1:], self._missed)
        limits = limits_of(self._conditions.on(number), missed_moves)
        is_zero, zero_weight = zero_pattern(
            self._fitted.margins.zero_returns,
            noise[:, 0, self._network.runner.width :],
            states.margins.zero_rates,
            day.roles,
            limits,
        )
        returns, log_weight, following = day.in_threads(states, noise[:, 0], limits, is_zero)
        if missed_moves is not None:
            returns += missed_moves
        return DayOutcome(returns, log_weight + zero_weight, following)

    def _day(self, number: int, weighed: bool = False) -> Day:
        roles = {column: bound.role for column, bound in self._conditions.on(number).items()}
        is_last = number == self._generator.horizon - 1
        return Day(
            self._fitted,
            self._network,
            number,
            roles,
            is_last=is_last,
            is_bounded=not roles,
            weighed=weighed,
        )

    def _noise(
        self, number: int, states: PathStates, paths: int, rng: np.random.Generator
    ) -> Floats:
        """Draw a day's noise given its conditions."""
        draws = 1 if number else 1 + self._generator.missed_draws
        noise = rng.random((paths, draws, self._noises))
        bounds = self._conditions.on(number)
        if all(bound.role is Role.SET for bound in bounds.values()):
            return noise
        day = self._day(number, weighed=True)
        weighs = self._weighing_noises(day, draws)
        is_event = all(bound.role is not Role.OBSERVE for bound in bounds.values())
        typical = _DayTarget(self, day, number, states.typical(), weighs, is_event)
        found = conditional_noise(typical, paths, rng)
        z = found.noise
        if number and weighs.any() and paths > 1:  # by now each path has its own state
            z = settle(_DayTarget(self, day, number, states, weighs, is_event), z, rng)
        noise[:, : len(weighs)][:, weighs] = ndtr(z)
        self.results[number].append(found.reliability)
        return noise

    def _weighing_noises(self, day: Day, draws: int) -> Bools:
        """Mark, by draw and noise, what the weight of a day's conditions depends on."""
        runner = self._network.runner
        thin = self._fitted.margins.zero_returns
        stale = [column for column in day.roles if self._missed[column]] if draws > 1 else []
        weighs = np.zeros((draws if stale else 1, self._noises), dtype=bool)
        weighs[0, day.axes] = True
        if stale:
            columns = [*stale, *self._fitted.margins.factors.columns]
            nodes = [runner.positions[column] for column in columns]
            weighs[1:, : runner.width] = runner.plan.reaches[:, nodes].any(axis=1)
            weighs[1:, nodes] = True
            if runner.background:  # it ties each noise to all the earlier ones
                weighs[1:, : max(nodes)] = True
        for position, column in enumerate(thin.columns.tolist()):
            if day.roles.get(column) is Role.BOUND or column in stale:
                weighs[:, runner.width + position] = True
                weighs[:, -1] = thin.together > 0
        return weighs


class _DayTarget:
    """The log weight of one day's conditions, as a function of the noises that it depends on."""

    has_modes = False

    def __init__(
        self,
        sampler: DayByDay,
        day: Day,
        number: int,
        states: PathStates,
        weighs: Bools,
        is_event: bool,
    ) -> None:
        self._sampler = sampler
        self._day = day
        self._number = number
        self._states = states
        self._weighs = weighs
        self.width = self.shaped = int(weighs.sum())
        self.is_event = is_event

    def __call__(self, z: Floats) -> Floats:
        noise = np.full((len(z), *self._weighs.shape), 0.5)
        noise[:, self._weighs] = ndtr(z)
        return self._sampler.run(self._day, self._number, self._states, noise).log_weight
