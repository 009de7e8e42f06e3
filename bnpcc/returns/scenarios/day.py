"""One day of many paths under conditions on their returns.

A condition is put on the copula scale with each path's own forecast. One on an asset that loads on
factors is a condition on its factor residual, so the factors are drawn first.

A thin asset has a zero return with its own probability r, and all thin assets have one together
with probability t. Conditions that rule out a zero for the assets in J therefore weigh a path by

    (1 - t) * product over J of (1 - r_j),

and an interval that holds zero is met by a zero-return day, whatever the asset's innovation is.
"""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from bnpcc._core.arrays import Bools, Floats, inside_unit
from bnpcc._core.errors import BnpccError
from bnpcc.margins.state import MarginState, from_arrays
from bnpcc.margins.zero_returns import ZeroReturns
from bnpcc.network.conditions import Bound
from bnpcc.network.moving import MovingNetwork
from bnpcc.network.program import Chunk, Program, Role
from bnpcc.network.roles import drawing_roles, free_axes, weighing_roles
from bnpcc.returns.fitted import Fitted

# Where a thin asset must trade at one value, an interval this many volatilities wide stands in.
_NARROW = 1e-4
# Keeps a draw of a value with a mass inside that mass's interval, despite rounding.
_INSIDE_MASS = 1e-14

# By column: low and high, each one value or one per path.
Limits = Mapping[int, tuple[Any, Any]]


class PathStates(NamedTuple):
    """The state of some paths. The pairs' states have a column per path, or one that all share."""

    margins: MarginState
    pairs: Floats

    @classmethod
    def at_start(cls, fitted: Fitted, network: MovingNetwork) -> "PathStates":
        """Return the state that all paths start from."""
        state = fitted.present.forecast_state
        return cls(state.margins, network.pairs_part(state.dependence)[:, None])

    def part(self, rows: slice) -> "PathStates":
        """Return some of the paths."""
        pairs = self.pairs if self.pairs.shape[1] == 1 else self.pairs[:, rows]
        return PathStates(self.margins.mapped(lambda x: x[rows]), pairs)

    def typical(self) -> "PathStates":
        """Return the paths' mean state."""
        margins = self.margins.mapped(lambda x: x.mean(axis=0, keepdims=True))
        return PathStates(margins, self.pairs.mean(axis=1, keepdims=True))


class DayOutcome(NamedTuple):
    """A row of returns per path, the conditions' log weight, and the state that follows."""

    returns: Floats
    log_weight: Floats
    following: PathStates


def limits_of(bounds: Mapping[int, Bound], so_far: Floats | None = None) -> Limits:
    """Return what is left of each bound, after the moves that each path has made `so_far`."""
    if so_far is None:
        return {column: (bound.low, bound.high) for column, bound in bounds.items()}
    return {
        column: (bound.low - so_far[:, column], bound.high - so_far[:, column])
        for column, bound in bounds.items()
    }


def zero_pattern(
    thin: ZeroReturns, noise: Floats, rates: Floats, roles: Mapping[int, Role], limits: Limits
) -> tuple[Bools, Floats]:
    """Draw which thin assets have a zero return on each path, as far as the limits allow.

    Also return the log probability of what the limits decided in place of the noise.
    """
    shape = (len(noise), len(thin.columns))
    if not thin.width:
        return np.zeros(shape, dtype=bool), np.zeros(len(noise))
    must_trade, must_be_zero, is_forced = np.zeros((3, *shape), dtype=bool)
    for position, column in enumerate(thin.columns.tolist()):
        if roles.get(column) is Role.SET:
            is_forced[:, position] = True
        elif roles.get(column) is Role.OBSERVE:
            must_trade[:, position] = True
        elif column in roles:
            low, high = limits[column]
            must_trade[:, position] = (low > 0) | (high < 0)
            must_be_zero[:, position] = (low == 0) & (high == 0)
    is_open = np.asarray(must_trade.any(axis=1, keepdims=True))
    all_zero = (noise[:, -1:] < thin.together) & ~is_open
    is_zero = all_zero | must_be_zero | ((noise[:, :-1] < rates) & ~must_trade)
    by_asset = must_trade * np.log1p(-rates) + (must_be_zero & ~all_zero) * np.log(rates)
    return is_zero & ~is_forced, by_asset.sum(axis=1) + is_open[:, 0] * np.log1p(-thin.together)


class Day:
    """One day of a path, compiled for one set of roles by column.

    A day that is only `weighed` skips what the weight does not need, and the last one skips the
    state that follows. One that `is_bounded` keeps the bounds that stop free paths from exploding.
    The `leading` columns take their noises first, after any factors.
    """

    def __init__(
        self,
        fitted: Fitted,
        network: MovingNetwork,
        number: int,
        roles: Mapping[int, Role],
        *,
        is_last: bool,
        is_bounded: bool,
        weighed: bool = False,
        leading: Sequence[int] = (),
    ) -> None:
        state = fitted.present.forecast_state
        runner = network.runner
        self.roles = roles
        self._margins = fitted.margins
        self._network = network
        self._number = number
        self._is_last = is_last or weighed
        self._weighed = weighed
        self._ceiling = fitted.margins.ceiling(state.margins) if is_bounded else None
        self._unbounded = list(roles) if is_bounded else None
        self._narrow = _NARROW * fitted.margins.filter.next(state.margins.forecast)[1][0]
        self._with_masses = {i for i, own in fitted.margins.raw.items() if own.has_masses}

        factors = fitted.margins.factors.columns.tolist()
        self._on_factors = [i for i in roles if i not in factors] if factors else []
        factor_nodes = [runner.positions[i] for i in factors] if self._on_factors else []
        asset_nodes = [runner.positions[i] for i in self._on_factors]
        if runner.plan.reaches[np.ix_(asset_nodes, factor_nodes)].any():
            raise BnpccError(
                "A condition on an asset needs the factors to come before it in the graph. Let the "
                "model learn its graph, or give one whose factors have no asset as a parent."
            )

        by_node = {runner.positions[i]: role for i, role in roles.items()}
        first = [factor_nodes, [runner.positions[i] for i in leading]]
        if leading:  # on every day alike
            first[0] = [runner.positions[i] for i in factors]
        if weighed:
            used = weighing_roles(runner.plan, by_node, runner.background is not None, first)
        else:
            used = drawing_roles(runner.plan, by_node, first)
        # A forced value with a mass lies anywhere in its interval. Its noise says where, and so
        # must stay out of the background.
        forced_masses = [runner.positions[i] for i in self._with_masses if roles.get(i) is Role.SET]
        used = {node: role for node, role in used.items() if node not in forced_masses}
        self.order = list(used)
        self.axes = sorted([*free_axes(used), *forced_masses]) if weighed else range(runner.width)

        # All paths share the first day's pairs, and static ones are quicker.
        self._is_static = not network.varying_pairs or (number == 0 and self._is_last)
        engine = network.today(state.dependence) if self._is_static else runner.engine
        self._background = network.background(state.dependence[None], number)
        self._program = engine.program(used, watched=() if self._is_last else network.varying_pairs)
        self._factor_program = None
        if factor_nodes:
            count = max((place for place, x in enumerate(used, 1) if x in factor_nodes), default=0)
            self._factor_program = engine.program(dict(islice(used.items(), count)))

    def in_threads(
        self, states: PathStates, noise: Floats, limits: Limits, is_zero: Bools
    ) -> DayOutcome:
        """Run the day on chunks of the paths, side by side."""
        by_start: dict[int, DayOutcome] = {}

        def work(rows: slice) -> None:
            own_limits = {
                column: (low[rows], high[rows]) if np.ndim(low) else (low, high)
                for column, (low, high) in limits.items()
            }
            by_start[rows.start] = self(states.part(rows), noise[rows], own_limits, is_zero[rows])

        self._network.runner.engine.in_chunks(len(noise), work)
        parts = [by_start[start] for start in sorted(by_start)]
        return DayOutcome(
            np.vstack([part.returns for part in parts]),
            np.concatenate([part.log_weight for part in parts]),
            states if self._is_last else _joined_states(parts),
        )

    def __call__(
        self, states: PathStates, noise: Floats, limits: Limits, is_zero: Bools
    ) -> DayOutcome:
        """Run the day on a row of the network's uniforms per path, and a `zero_pattern`."""
        margins = self._margins
        chunk = Chunk(len(noise), noise={i: inside_unit(noise[:, i].copy()) for i in self.axes})
        z = np.zeros((len(noise), len(margins.innovations)))
        # The margins take the pattern as noise: 0 is below every rate, and 1 above.
        zero_noise = np.ones((len(noise), margins.zero_returns.width))
        zero_noise[:, : is_zero.shape[1]] = ~is_zero
        reachable = self._for_thin_assets(limits, is_zero)

        means, volatility = margins.filter.next(states.margins.forecast)
        for column in self.roles:
            if column not in self._on_factors:
                centre = means[:, column]
                self._impose(chunk, z, column, reachable[column], centre, volatility[:, column])
        if self._factor_program:
            factor_moves = self._draw_factors(self._factor_program, chunk, z, zero_noise, states)
            betas = margins.factors.betas(states.margins.exposure)
            for column in self._on_factors:
                centre = means[:, column] + (betas[:, column] * factor_moves).sum(axis=1)
                self._impose(chunk, z, column, reachable[column], centre, volatility[:, column])
        pair_states = self._run(self._program, chunk, states)
        if self._weighed:
            return DayOutcome(z, chunk.log_weight, states)

        self._read_innovations(chunk, z, range(z.shape[1]))
        returns = margins.drawn(z, zero_noise, states.margins, self._number, self._unbounded)
        for column in self.roles:  # against rounding
            returns[:, column] = returns[:, column].clip(*limits[column])
        if not self._is_last:
            following = margins.advanced(returns, states.margins, self._number, self._ceiling)
            pair_states = self._network.with_market(pair_states, margins.market_scale(following))
            states = PathStates(following, pair_states)
        return DayOutcome(returns, chunk.log_weight, states)

    def _for_thin_assets(self, limits: Limits, is_zero: Bools) -> Limits:
        """Lift a thin asset's interval on its zero-return days, and give a point some width."""
        reachable = dict(limits)
        for position, column in enumerate(self._margins.zero_returns.columns.tolist()):
            if self.roles.get(column) is Role.BOUND:
                low, high = limits[column]
                margin = np.where(
                    is_zero[:, position], np.inf, self._narrow[column] * (low == high)
                )
                reachable[column] = (low - margin, high + margin)
        return reachable

    def _draw_factors(
        self, program: Program, chunk: Chunk, z: Floats, zero_noise: Floats, states: PathStates
    ) -> Floats:
        margins = self._margins
        early = Chunk(chunk.rows, dict(chunk.slots), chunk.noise, chunk.bounds)
        self._run(program, early, states)
        self._read_innovations(early, z, margins.factors.columns.tolist())
        moves = margins.drawn(z, zero_noise, states.margins, self._number, self._unbounded)
        return moves[:, margins.factors.columns]

    def _impose(
        self,
        chunk: Chunk,
        z: Floats,
        column: int,
        limits: tuple[Any, Any],
        centre: Floats,
        volatility: Floats,
    ) -> None:
        """Put one column's condition on the copula scale, and into the chunk."""
        margin = self._margins.innovations[column]
        node = self._network.runner.positions[column]
        low = (limits[0] - centre) / volatility
        high = (limits[1] - centre) / volatility
        if self.roles[column] is Role.BOUND:
            levels = (_level(margin.below, low, 0.0), _level(margin.cdf, high, 1.0))
            chunk.bounds = {**chunk.bounds, node: levels}
            return
        z[:, column] = low
        chunk.slots[node] = margin.cdf(low) + np.zeros(chunk.rows)
        if self.roles[column] is Role.OBSERVE:
            chunk.log_weight += margin.logpdf(low) - np.log(volatility)
        elif column in self._with_masses:
            chunk.slots[node] -= (margin.cdf(low) - margin.below(low)) * chunk.noise[node]

    def _read_innovations(self, chunk: Chunk, z: Floats, columns: Sequence[int]) -> None:
        for column in columns:
            if self.roles.get(column) in (Role.OBSERVE, Role.SET):
                continue
            node = self._network.runner.positions[column]
            u = chunk.slots[node]
            if column in self._with_masses and node in chunk.bounds:
                low, high = chunk.bounds[node]
                u = u.clip(low + _INSIDE_MASS, high - _INSIDE_MASS)
            z[:, column] = self._margins.innovations[column].ppf(u)

    def _run(self, program: Program, chunk: Chunk, states: PathStates) -> Floats:
        """Run a program on the chunk, and return the pairs' next states."""
        chunk.background = self._background
        if self._is_static:
            program.run(chunk)
            return states.pairs
        return self._network.step(program, chunk, states.pairs)


def _level(cdf: Any, z: Floats, open_end: float) -> Any:
    """Put one end of an interval on the copula scale; the engine skips one that is always open."""
    is_open = np.isinf(z)
    if is_open.all():
        return open_end
    if not is_open.any():
        return cdf(z)
    return inside_unit(np.where(is_open, open_end, cdf(np.where(is_open, 0.0, z))))


def _joined_states(parts: Sequence[DayOutcome]) -> PathStates:
    def joined(arrays: Sequence[Floats]) -> Floats:
        per_path = [
            np.broadcast_to(array, (len(part.returns), *array.shape[1:]))
            for array, part in zip(arrays, parts, strict=True)
        ]
        return np.concatenate(per_path)

    by_array = zip(*(part.following.margins.arrays for part in parts), strict=True)
    margins = from_arrays([joined(arrays) for arrays in by_array])
    return PathStates(margins, joined([part.following.pairs.T for part in parts]).T)
