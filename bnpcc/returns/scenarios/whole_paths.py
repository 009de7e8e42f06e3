"""Paths under conditions that tie their days together: a total, or any function of the path.

A path is a function of independent normal noises, a day after another. The last day on which an
asset trades completes its total, and the chance that it does so weighs the path. Of each day's
noises, the sampler's proposal follows only the few directions that move the assets concerned.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.threads import single_blas_thread
from bnpcc.network.moving import MovingNetwork
from bnpcc.network.program import Role
from bnpcc.network.stress.rare_events import RareEvent, particle_count
from bnpcc.network.stress.rotation import Rotation
from bnpcc.network.stress.sampler import LOG_ZERO, Reliability, conditional_noise
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.scenarios.conditions import Event, PathConditions
from bnpcc.returns.scenarios.day import Day, PathStates, limits_of, zero_pattern
from bnpcc.returns.scenarios.paths import PathGenerator

_MOST_SHAPED = 120  # noises in all, up to which more than the assets' own directions are followed
_ROUNDING = 1e-9  # of a total


class WholePaths:
    """A target for the sampler, which also turns its noises into paths."""

    has_modes = True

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
        thin = fitted.margins.zero_returns
        # By column, the position among the thin assets of each one that has a total.
        self._thin_totals = {
            column: position
            for position, column in enumerate(thin.columns.tolist())
            if column in conditions.totals
        }
        columns = sorted({i for bounds in (*conditions.days, conditions.totals) for i in bounds})
        # Under a background, a variable late in the order would answer to very many noises.
        self._leading = columns if network.runner.background else []
        self._days = [self._day(number) for number in range(generator.horizon)]
        self._draws = generator.horizon + generator.missed_draws
        noises = network.runner.width + thin.width
        self._rotation = self._rotation_toward(columns, noises) if columns else None
        self.width = self._draws * noises
        self.shaped = self._draws * self._rotation.count if self._rotation else 0
        roles = {
            x.role for bounds in (*conditions.days, conditions.totals) for x in bounds.values()
        }
        self.is_event = Role.OBSERVE not in roles
        self._has_weights = bool(roles - {Role.SET})
        self.results: list[list[Reliability]] = [[]]

    def __call__(self, z: Floats) -> Floats:
        """Return each path's log weight."""
        return self._run(z)[1]

    def draw(self, paths: int, step: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the paths in parts of about `step`."""
        if self._conditions.event:
            yield from self._draw_in_event(self._conditions.event, paths, rng)
            return
        found = conditional_noise(self, paths, rng)
        self.results[0].append(found.reliability)
        for part in np.array_split(found.noise, -(-paths // step)):
            yield self._run(part)[0]

    def _draw_in_event(
        self, event: Event, paths: int, rng: np.random.Generator
    ) -> Iterator[Floats]:
        particles = particle_count(paths, self.width)
        if self._has_weights:
            noise, reliability = conditional_noise(self, particles, rng)
        else:
            noise = rng.standard_normal((particles, self.width))
            reliability = Reliability(particles, particles, 1.0)
        sampler = RareEvent(self._run, event.measure, event.threshold, event.description)
        yield from sampler.draws(noise, paths, rng)
        self.results[0].append(sampler.reliability(reliability))

    def _day(self, number: int) -> Day:
        """Compile a day. Any day may be the last on which a thin asset trades."""
        bounds = self._conditions.on(number)
        is_last = number == self._generator.horizon - 1
        roles = {i: total.role for i, total in self._conditions.totals.items() if is_last}
        roles |= dict.fromkeys(self._thin_totals, Role.BOUND)
        roles |= {column: bound.role for column, bound in bounds.items()}
        return Day(
            self._fitted,
            self._network,
            number,
            roles,
            is_last=is_last,
            is_bounded=not bounds,
            leading=self._leading,
        )

    def _rotation_toward(self, columns: list[int], noises: int) -> Rotation:
        """Put first the directions that move these assets, and then the first variable's."""
        margins = self._fitted.margins
        state = self._fitted.present.forecast_state
        runner = self._network.runner
        factors = margins.factors.columns
        correlation = self._network.plan_correlation(state.dependence)
        order = list(range(runner.width))
        if self._leading:
            order = list(dict.fromkeys([*self._days[-1].order, *order]))
        root = np.linalg.cholesky(correlation[np.ix_(order, order)] + 1e-9 * np.eye(runner.width))
        places = np.argsort(order)
        root = root[np.ix_(places[runner.positions], places)]
        # A factor and its residuals are summed as returns, so each keeps its own direction.
        directions = [*root[[*factors, *columns]], np.eye(runner.width)[order[0]]]
        if len(directions) * self._draws > _MOST_SHAPED:
            shocks = root * margins.filter.next(state.margins.forecast)[1].T
            moves = shocks + margins.factors.betas(state.margins.exposure)[0] @ shocks[factors]
            directions = list(moves[columns])
        chains = [runner.plan.chains[runner.positions[column]] for column in columns]
        tails = [runner.pairs[chain[0]].inverse_df for chain in chains if chain]
        inverse_df = float(np.mean(tails)) if tails and not len(factors) else 0.0
        return Rotation(directions, noises, inverse_df)

    def _uniforms(self, z: Floats) -> Floats:
        """Turn a row of coordinates per path into noise, shaped (paths, draws, noises)."""
        if self._rotation is None:
            return np.asarray(ndtr(z.reshape(len(z), self._draws, -1)))
        followed = z[:, : self.shaped].reshape(len(z), self._draws, -1)
        others = z[:, self.shaped :].reshape(len(z), self._draws, -1)
        by_draw = np.concatenate([followed, others], axis=2)
        rotated = self._rotation(by_draw.reshape(len(z) * self._draws, -1))
        return np.asarray(ndtr(rotated.reshape(by_draw.shape)))

    def _run(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the paths of these noises, and their log weights."""
        moves = np.empty((len(z), len(self._days), len(self._fitted.names)))
        log_weight = np.empty(len(z))

        def work(rows: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):  # the outputs refuse an overflow
                log_weight[rows] = self._run_days(self._uniforms(z[rows]), moves[rows])

        with single_blas_thread():
            self._network.runner.engine.in_chunks(len(z), work)
        return moves, log_weight

    def _run_days(self, noise: Floats, out: Floats) -> Floats:
        conditions = self._conditions
        missed_moves: Floats = np.zeros((len(out), len(self._missed)))
        if self._generator.missed_draws:
            state = self._fitted.present.forecast_state
            missed_noise = noise[:, len(self._days) :]
            missed_moves = self._generator.missed_moves(state, missed_noise, self._missed)
        is_zero, log_weight = self._zero_patterns(noise, missed_moves)
        trades_from_then = np.logical_or.accumulate(~is_zero[::-1])[::-1]
        is_last_trade = ~is_zero
        is_last_trade[:-1] &= ~trades_from_then[1:]

        states = PathStates.at_start(self._fitted, self._network)
        so_far: Floats = missed_moves
        for number, day in enumerate(self._days):
            limits = dict(limits_of(conditions.totals, so_far))
            for column, position in self._thin_totals.items():
                slack = np.where(is_last_trade[number, :, position], 0.0, np.inf)
                limits[column] = (limits[column][0] - slack, limits[column][1] + slack)
            limits |= limits_of(conditions.on(number), missed_moves if number == 0 else None)
            moves, weight, states = day(states, noise[:, number], limits, is_zero[number])
            out[:, number] = moves + missed_moves if number == 0 else moves
            conditions.show(number, out[:, number])
            so_far = out[:, number] if number == 0 else so_far + out[:, number]
            log_weight += weight
        # A thin asset may have had no free day to trade on.
        for column in self._thin_totals:
            total = conditions.totals[column]
            misses = np.maximum(total.low - so_far[:, column], so_far[:, column] - total.high)
            log_weight[misses > _ROUNDING] += LOG_ZERO
        return log_weight

    def _zero_patterns(self, noise: Floats, missed_moves: Floats) -> tuple[Bools, Floats]:
        """Draw the zero-return days of whole paths, shaped (days, paths, thin assets).

        They depend on no innovation, so they are known before the days are run.
        """
        thin = self._fitted.margins.zero_returns
        rates = self._fitted.present.forecast_state.margins.zero_rates
        is_zero = np.zeros((len(self._days), len(noise), len(thin.columns)), dtype=bool)
        log_weight = np.zeros(len(noise))
        traded = np.ones(missed_moves.shape)
        for number in range(len(self._days) if thin.width else 0):
            bounds = self._conditions.on(number)
            roles = {column: bound.role for column, bound in bounds.items()}
            limits = limits_of(bounds, missed_moves if number == 0 else None)
            zero_noise = noise[:, number, self._network.runner.width :]
            is_zero[number], weight = zero_pattern(thin, zero_noise, rates, roles, limits)
            log_weight += weight
            traded[:, thin.columns] = ~is_zero[number]
            rates = thin.following(traded, rates)
        return is_zero, log_weight
