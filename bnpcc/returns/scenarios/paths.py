"""The one generator of free paths: random numbers in, daily moves out.

A path is a function of a forecast state and of its own row of noise, so a caller can reuse the
same random numbers on many days, or evaluate only some rows.

An asset that was last priced m periods ago books those periods with its next price. They are
further joint draws from the same state, less their mean, added to the stale assets alone. With
one-period covariance S, the next prices then have covariance

    S_ij * (1 + min(m_i, m_j)).

Scaling one draw by sqrt(1 + m) would instead overstate how well a fresh asset hedges a stale one.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.threads import thread_count, thread_map
from bnpcc.margins.parts import Rows
from bnpcc.margins.state import MarginState, from_arrays
from bnpcc.network.moving import MovingNetwork, of_paths
from bnpcc.network.noise import sobol_source
from bnpcc.returns.dependence import NetworkDependence
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.present.state import ForecastState
from bnpcc.returns.scenarios import defaults
from bnpcc.tables.draws import from_noise

# The margins' arrays for this many paths stay in the processor's cache.
_PART_PATHS = 4_096
_FEWEST_THREADED_PATHS = 1_000


def missed_draws_for(missed: Floats) -> int:
    """Return how many further draws these counts of missed periods take: one per distinct count."""
    return min(len(np.unique(missed[missed > 0])), defaults.MOST_MISSED_DRAWS)


def network_of(fitted: Fitted) -> MovingNetwork | None:
    """Return the model's network, or None if another copula joins its margins."""
    dependence = fitted.dependence
    return dependence.network if isinstance(dependence, NetworkDependence) else None


def states_before(
    fitted: Fitted, later: Rows, margin_states: Sequence[MarginState] | None = None
) -> list[ForecastState]:
    """Return the forecast state before each of the rows that follow the model's last one.

    Models with the same margins can share their `margin_states`, which take most of the time.
    """
    now = fitted.present.forecast_state
    stretch = fitted.stretch(later, now)
    log_k = stretch.filtered.market_scale
    states = list(fitted.dependence.states(stretch.uniforms, now.dependence, log_k))
    if margin_states is None:
        arrays = fitted.margins.states(later, now.margins).arrays
        margin_states = [from_arrays([x[[row]] for x in arrays]) for row in range(len(states))]
    return list(map(ForecastState, margin_states, states))


class PathGenerator:
    """Turns noise into paths of `horizon` periods, for any dependence and any forecast state.

    Noise is shaped (paths, horizon + missed_draws, noises). A period's noises are those of the
    dependence, and then those of the zero-return days.
    """

    def __init__(self, fitted: Fitted, horizon: int, missed_draws: int = 0) -> None:
        self.horizon = horizon
        self.missed_draws = missed_draws
        self._margins = fitted.margins
        self._dependence = fitted.dependence
        self._network = network_of(fitted)
        self._discrete = fitted.discrete
        self._width = len(fitted.names)

    def noise(self, paths: int, rng: np.random.Generator) -> Floats:
        """Draw the random numbers of some paths."""
        periods = self.horizon + self.missed_draws
        zero_width = self._margins.zero_returns.width
        if self._network:
            # One call, so that a path's numbers do not depend on how many are drawn at once.
            return rng.random((paths, periods, self._network.runner.width + zero_width))
        zero_noise = rng.random((paths, periods, zero_width))
        return np.concatenate([self._dependence.noise(paths, periods, rng), zero_noise], axis=2)

    def sobol_noise(self, rng: np.random.Generator) -> Callable[[int], Floats]:
        """Return what gives a network the next paths of one scrambled Sobol sequence."""
        assert self._network is not None
        periods = self.horizon + self.missed_draws
        width = self._network.runner.width + self._margins.zero_returns.width
        source = sobol_source(periods * width, rng)
        return lambda paths: source(paths).reshape(paths, periods, width)

    def paths(self, state: ForecastState, noise: Floats, missed: Floats | None = None) -> Floats:
        """Return moves shaped (paths, periods, assets). The first period books the `missed`."""
        moves = self._periods(state, noise[:, : self.horizon])
        if missed is not None and missed.any():
            moves[:, 0] += self.missed_moves(state, noise[:, self.horizon :], missed)
        return moves

    def totals(self, state: ForecastState, noise: Floats, periods: Floats | None = None) -> Floats:
        """Return each path's moves over the horizon, as the prices will book them.

        `periods`, shaped (horizon, assets), holds how many periods each day's price covers: 1 on
        an ordinary day, 0 while the market is closed, and more when it reopens.
        """
        moves = self._periods(state, noise[:, : self.horizon])
        if periods is None:
            return np.asarray(moves.sum(axis=1))
        # Each price covers the periods up to its own day, and the earliest may precede the path.
        days = np.arange(self.horizon)[:, None]
        first_covered = np.where(periods > 0, days + 1 - periods, self.horizon)
        first_covered = np.minimum.accumulate(first_covered[::-1], axis=0)[::-1]
        totals = np.asarray(moves.sum(axis=1, where=first_covered <= days))
        missed = (-first_covered[0]).clip(0)
        if missed.any():
            totals += self.missed_moves(state, noise[:, self.horizon :], missed)
        return totals

    def totals_from_each(self, states: Sequence[ForecastState], noise: Floats) -> Floats:
        """Do as `totals` on ordinary days, for several states in one pass through the model.

        The noise, and the result, have one more axis in front, which runs over the states.
        """
        by_array = zip(*(state.margins.arrays for state in states), strict=True)
        stacked = ForecastState(
            margins=from_arrays([np.concatenate(arrays) for arrays in by_array]),
            dependence=np.array([state.dependence for state in states]),
        )
        paths = noise[:, :, : self.horizon].reshape(-1, self.horizon, noise.shape[-1])
        return np.asarray(self._periods(stacked, paths).sum(axis=1)).reshape(*noise.shape[:2], -1)

    def missed_moves(self, state: ForecastState, noise: Floats, missed: Floats) -> Floats:
        """Return each asset's move over the periods since its last price; a fresh one's is 0."""
        paths, draws, _ = noise.shape
        assert draws, "stale prices need a generator with missed_draws"
        drawn = self._periods(state, noise.reshape(paths * draws, 1, -1)).reshape(paths, draws, -1)
        no_shocks = np.zeros((1, self._width))
        all_trade = np.ones((1, self._margins.zero_returns.width))
        mean = self._margins.drawn(no_shocks, all_trade, state.margins, 0)
        shocks = np.where(drawn == 0, 0.0, drawn - mean)
        # Draw d stands for the periods between the d-th and the next of the distinct ages.
        ages = np.unique(missed[missed > 0])
        edges = np.full(draws + 1, ages[-1])
        starts = np.r_[0.0, ages][:draws]
        edges[: len(starts)] = starts
        covered = np.diff(np.minimum(edges[:, None], missed), axis=0)
        return np.asarray((shocks * np.sqrt(covered)).sum(axis=1))

    def _periods(self, state: ForecastState, noise: Floats) -> Floats:
        """Return each period's moves. The state may have a row for each of equal runs of paths."""
        paths, days, width = noise.shape
        if self._discrete:
            return from_noise(self._discrete, noise.reshape(-1, width)).reshape(noise.shape)
        first_zero_noise = width - self._margins.zero_returns.width
        own_noise = noise[:, :, :first_zero_noise]
        zero_noise = noise[:, :, first_zero_noise:]
        moves = np.empty((paths, days, self._width))
        if days > 1 and self._network and self._network.varying_pairs:
            self._step_together(self._network, state, own_noise, zero_noise, moves)
        else:
            u = self._dependence.uniforms(state.dependence, own_noise.copy())
            self._apply_margins(state.margins, u, zero_noise, moves)
        return moves

    def _step_together(
        self,
        network: MovingNetwork,
        state: ForecastState,
        noise: Floats,
        zero_noise: Floats,
        out: Floats,
    ) -> None:
        """Alternate network and margins, since the market's volatility shifts the pairs."""
        margins = self._margins
        last_day = noise.shape[1] - 1
        starts = np.atleast_2d(state.dependence)

        def work(rows: slice) -> None:
            margin_state = state.margins.mapped(lambda x: of_paths(x, rows, len(noise)))
            # A copy, since the days write to it.
            pair_states = of_paths(network.pairs_part(starts), rows, len(noise)).T.copy()
            ceiling = margins.ceiling(margin_state)
            spare = None
            for day in range(last_day + 1):
                background = network.background_of_paths(starts, day, rows, len(noise))
                u, following = network.draw_day(
                    pair_states, background, noise[rows, day], day < last_day, spare
                )
                spare = None if following is pair_states else pair_states
                pair_states = following
                with np.errstate(over="ignore", invalid="ignore"):  # outputs refuse an overflow
                    z = margins.to_innovations(u)
                    moves = margins.drawn(z, zero_noise[rows, day], margin_state, day)
                    out[rows, day] = moves
                    if day < last_day:
                        margin_state = margins.advanced(moves, margin_state, day, ceiling)
                        scale = margins.market_scale(margin_state)
                        pair_states = network.with_market(pair_states, scale, copy=False)

        network.runner.engine.in_chunks(len(noise), work)

    def _apply_margins(
        self, state: MarginState, u: Floats, zero_noise: Floats, out: Floats
    ) -> None:
        """Turn uniforms that were drawn for all days at once into moves."""
        margins = self._margins

        def work(rows: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):  # outputs refuse an overflow
                z = margins.to_innovations(u[rows].swapaxes(0, 1))
                own_state = state.mapped(lambda x: of_paths(x, rows, len(u)))
                days = margins.days(z, zero_noise[rows].swapaxes(0, 1), own_state)
                for day, moves in enumerate(days):
                    out[rows, day] = moves

        threads = 1
        if len(u) > _FEWEST_THREADED_PATHS:
            threads = thread_count(getattr(self._dependence.copula, "n_jobs", 1))
        parts = max(threads, len(u) // _PART_PATHS)
        edges = np.linspace(0, len(u), parts + 1).astype(int).tolist()
        thread_map(work, list(map(slice, edges, edges[1:])), threads)
