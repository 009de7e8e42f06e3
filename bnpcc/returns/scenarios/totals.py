"""Paths whose sum over the horizon meets a condition, by importance resampling of whole paths.

The last day completes each total, and its chance of doing so weighs the path. Of each day's noises
the proposal follows only the few directions that move the assets concerned.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from bnpcc._core.arrays import Floats
from bnpcc._core.threads import single_blas_thread
from bnpcc.network.moving import MovingNetwork
from bnpcc.network.program import Role
from bnpcc.network.stress.rotation import Rotation
from bnpcc.network.stress.sampler import Stressed, conditional_noise
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.scenarios.conditions import Conditions
from bnpcc.returns.scenarios.daily import initial_path_states
from bnpcc.returns.scenarios.day import Day

_MOST_SHAPED = 120  # noises in all, up to which more than the assets' own directions are followed


class WholePaths:
    """A target for the sampler, which also turns its noises into paths."""

    has_modes = True

    def __init__(
        self, fitted: Fitted, network: MovingNetwork, conditions: Conditions, horizon: int
    ) -> None:
        self._fitted, self._network, self._conditions = fitted, network, conditions
        bounds = [
            conditions.on(day) | conditions.totals if day == horizon - 1 else conditions.on(day)
            for day in range(horizon)
        ]
        roles = [{column: bound.role for column, bound in own.items()} for own in bounds]
        self._days = [
            Day(fitted, network, day, own, day == horizon - 1, is_bounded=not conditions.on(day))
            for day, own in enumerate(roles)
        ]
        noises = network.runner.width + fitted.margins.zero_returns.width
        self._turn = self._turn_toward(sorted({i for own in roles for i in own}), noises)
        self.width, self.shaped = horizon * noises, horizon * self._turn.count
        self.is_event = all(Role.OBSERVE not in own.values() for own in roles)
        self.results: list[list[Stressed]] = [[]]

    def _turn_toward(self, columns: list[int], noises: int) -> Rotation:
        """Put first the directions that move these assets, and then the first variable's."""
        margins, now, runner = (
            self._fitted.margins,
            self._fitted.present.forecast_state,
            self._network.runner,
        )
        matrix = self._network.plan_correlation(now.dependence)
        root = np.linalg.cholesky(matrix + 1e-9 * np.eye(len(matrix)))[runner.positions]
        has_factors, first = len(margins.factors.columns), np.eye(runner.width)[:1]
        # A factor and what it leaves are summed as returns, so each keeps its own direction.
        wanted = [*root[[*margins.factors.columns, *columns]], *first]
        if len(wanted) * len(self._days) > _MOST_SHAPED:
            shocks = root * margins.filter.next(now.margins.forecast)[1].T
            moves = (
                shocks
                + margins.factors.betas(now.margins.exposure)[0] @ shocks[margins.factors.columns]
            )
            wanted = list(moves[columns])
        chains = (runner.plan.chains[runner.positions[i]] for i in columns)
        tails = [runner.pairs[chain[0]].inverse_df for chain in chains if chain]
        return Rotation(wanted, noises, float(np.mean(tails)) if tails and not has_factors else 0.0)

    def __call__(self, z: Floats) -> Floats:
        """Return each path's log weight."""
        return self._run(z, keep=False)[1]

    def draw(self, paths: int, step: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the paths in parts of about `step`."""
        found = conditional_noise(self, paths, rng)
        self.results[0].append(found._replace(noise=np.empty((paths, 0))))
        for part in np.array_split(found.noise, -(-paths // step)):
            yield self._run(part, keep=True)[0]

    def _run(self, z: Floats, keep: bool) -> tuple[Floats, Floats]:
        days, width, conditions = len(self._days), len(self._fitted.names), self._conditions
        out, log_weight = np.empty((len(z) * keep, days, width)), np.zeros(len(z))

        def work(rows: slice) -> None:
            own = z[rows]
            parts = (
                x.reshape(len(own), days, -1)
                for x in (own[:, : self.shaped], own[:, self.shaped :])
            )
            noises = np.concatenate(list(parts), axis=2)
            path_states, sums = initial_path_states(self._fitted), np.zeros((len(own), width))
            for number, day in enumerate(self._days):
                left = {
                    i: (x.low - sums[:, i], x.high - sums[:, i])
                    for i, x in conditions.totals.items()
                }
                returns, weight, path_states = day(
                    path_states,
                    ndtr(self._turn(noises[:, number])),
                    {**left, **conditions.on(number)},
                )
                sums += returns
                log_weight[rows] += weight
                if keep:
                    out[rows, number] = returns

        with single_blas_thread():
            self._network.runner.engine.in_chunks(len(z), work)
        return out, log_weight
