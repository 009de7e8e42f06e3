"""One day of many paths under conditions on their returns.

A condition is put on the copula scale with each path's own forecast. One on an asset that loads on
factors is a condition on what they leave, so the factors are drawn first.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.errors import BnpccError
from bnpcc.margins.state import MarginState, from_arrays
from bnpcc.network.engine import Engine
from bnpcc.network.moving import MovingNetwork
from bnpcc.network.program import Chunk, Program, Role
from bnpcc.network.stress.target import free_axes, weighing_roles
from bnpcc.returns.fitted import Fitted

Limits = Mapping[int, Sequence[Any]]  # by column: low and high, each one value or one per path


class PathStates(NamedTuple):
    """The state of some paths. Places have a column per path, or one that all share."""

    margins: MarginState
    places: Floats

    def part(self, rows: slice) -> "PathStates":
        """Return some of the paths."""
        return PathStates(
            self.margins.mapped(lambda x: x[rows]),
            self.places if self.places.shape[1] == 1 else self.places[:, rows],
        )

    def typical(self) -> "PathStates":
        """Return the paths' mean state."""
        return PathStates(
            self.margins.mapped(lambda x: x.mean(axis=0, keepdims=True)),
            self.places.mean(axis=1, keepdims=True),
        )


class Outcome(NamedTuple):
    """A row of returns per path, the conditions' log weight, and the state that follows."""

    returns: Floats
    log_weight: Floats
    following: PathStates


class Day:
    """Compiled for one set of roles, by column.

    A day that is only `weighed` skips what the weight does not need, and the last one skips the
    state that follows.
    """

    def __init__(
        self,
        fitted: Fitted,
        network: MovingNetwork,
        number: int,
        roles: Mapping[int, Role],
        is_last: bool,
        weighed: bool = False,
        is_bounded: bool = True,
    ) -> None:
        self._margins, self._network, self._number, self._roles = (
            fitted.margins,
            network,
            number,
            roles,
        )
        self._is_last, self._weighed, self._is_bounded = is_last or weighed, weighed, is_bounded
        self._ceiling = (
            self._margins.ceiling(fitted.present.forecast_state.margins) if is_bounded else None
        )
        runner, factors = network.runner, fitted.margins.factors.columns.tolist()
        self._loaded = [i for i in roles if i not in factors] if factors else []
        by_node = {runner.positions[i]: role for i, role in roles.items()}
        first = [runner.positions[i] for i in factors] if self._loaded else []
        if runner.plan.reaches[np.ix_([runner.positions[i] for i in self._loaded], first)].any():
            raise BnpccError(
                "A condition on an asset needs the factors to come before it in the graph. Let the "
                "model learn its graph, or give one whose factors have no asset as a parent."
            )
        # All paths share the first day's pairs, and static ones are quicker.
        self._is_static = not network.varying_pairs or (number == 0 and self._is_last)
        engine = (
            network.today(fitted.present.forecast_state.dependence)
            if self._is_static
            else runner.engine
        )
        everything = dict.fromkeys(range(runner.width), Role.DRAW) | by_node
        used = weighing_roles(runner.plan, by_node, first) if weighed else everything
        # A forced value with a mass lies anywhere in its interval.
        self._massed = {i for i, own in self._margins.raw.items() if own.has_masses}
        loose = [runner.positions[i] for i in self._massed if roles.get(i) is Role.SET]
        self.axes = sorted([*free_axes(used), *loose])
        self._program = engine.program(used, watched=() if self._is_last else network.varying_pairs)
        self._factor_program = self._of_factors(engine, by_node, first) if first else None

    def _of_factors(self, engine: Engine, roles: Mapping[int, Role], nodes: list[int]) -> Program:
        known = {
            node: Role.SET if role is Role.OBSERVE else role
            for node, role in roles.items()
            if node in nodes
        }
        needed = np.flatnonzero(engine.plan.reaches[:, nodes].any(axis=1)).tolist() + nodes
        return engine.program(dict.fromkeys(needed, Role.DRAW) | known)

    def spread(self, path_states: PathStates, noise: Floats, limits: Limits) -> Outcome:
        """Run the day on threads; the limits must be the same on all paths."""
        parts: dict[int, Outcome] = {}

        def work(rows: slice) -> None:
            parts[rows.start] = self(path_states.part(rows), noise[rows], limits)

        self._network.runner.engine.in_chunks(len(noise), work)
        returns, weights, daily_states = zip(
            *(parts[start] for start in sorted(parts)), strict=True
        )
        following = (
            path_states if self._is_last else _joined(daily_states, [len(x) for x in returns])
        )
        return Outcome(np.vstack(returns), np.concatenate(weights), following)

    def __call__(self, path_states: PathStates, noise: Floats, limits: Limits) -> Outcome:
        """Run the day on a row of uniforms per path: the network's, then those of idle days."""
        margins, runner, rows = self._margins, self._network.runner, len(noise)
        chunk = Chunk(rows, noise={i: inside_unit(noise[:, i].copy()) for i in self.axes})
        idle, z = self._zero_noise(noise[:, runner.width :]), np.zeros((rows, len(runner.names)))
        means, volatility = margins.filter.next(path_states.margins.forecast)
        for column in self._roles.keys() - self._loaded:
            self._impose(chunk, z, column, limits[column], means[:, column], volatility[:, column])
        if self._factor_program:
            early = Chunk(rows, dict(chunk.slots), chunk.noise, chunk.bounds)
            self._run(self._factor_program, early, path_states)
            self._read(early, z, margins.factors.columns.tolist())
            moves = margins.drawn(z, idle, path_states.margins, self._number, self._unbounded)[
                :, margins.factors.columns
            ]
            betas = margins.factors.betas(path_states.margins.exposure)
            for column in self._loaded:
                centre = means[:, column] + (betas[:, column] * moves).sum(axis=1)
                self._impose(chunk, z, column, limits[column], centre, volatility[:, column])
        places = self._run(self._program, chunk, path_states)
        for thin, share in zip(
            margins.zero_returns.columns,
            margins.zero_returns.shares(path_states.margins.zero_rates).T,
            strict=True,
        ):
            chunk.log_weight += np.log1p(-share) * (self._roles.get(thin) is Role.BOUND)
        if self._weighed:
            return Outcome(z, chunk.log_weight, path_states)
        self._read(chunk, z, range(z.shape[1]))
        returns = margins.drawn(z, idle, path_states.margins, self._number, self._unbounded)
        for column in self._roles:  # against rounding
            returns[:, column] = returns[:, column].clip(*limits[column][:2])
        if not self._is_last:
            path_states = PathStates(
                margins.advanced(returns, path_states.margins, self._number, self._ceiling), places
            )
        return Outcome(returns, chunk.log_weight, path_states)

    @property
    def _unbounded(self) -> list[int] | None:
        return list(self._roles) if self._is_bounded else None

    def _zero_noise(self, noise: Floats) -> Floats:
        """Make the assets under a condition trade."""
        held = np.isin(self._margins.zero_returns.columns, list(self._roles))
        return np.where(np.r_[held, True], 1.0, noise) if held.any() else noise

    def _impose(
        self,
        chunk: Chunk,
        z: Floats,
        column: int,
        limits: Sequence[Any],
        centre: Floats,
        size: Floats,
    ) -> None:
        own, node = self._margins.innovations[column], self._network.runner.positions[column]
        low, high = ((limit - centre) / size for limit in limits[:2])
        if self._roles[column] is Role.BOUND:
            sides = enumerate([(own.below, low), (own.cdf, high)])
            ends = (float(i) if np.isinf(x).all() else share(x) for i, (share, x) in sides)
            chunk.bounds = {**chunk.bounds, node: (next(ends), next(ends))}
            return
        z[:, column], chunk.slots[node] = low, own.cdf(low) + np.zeros(chunk.rows)
        if self._roles[column] is Role.OBSERVE:
            chunk.log_weight += own.logpdf(low) - np.log(size)
        elif column in self._massed:
            chunk.slots[node] -= (own.cdf(low) - own.below(low)) * chunk.noise[node]

    def _read(self, chunk: Chunk, z: Floats, columns: Sequence[int]) -> None:
        for column in columns:
            if self._roles.get(column) not in (Role.OBSERVE, Role.SET):
                node = self._network.runner.positions[column]
                u = chunk.slots[node]
                if (
                    column in self._massed and node in chunk.bounds
                ):  # rounding must not leave a mass
                    low, high = chunk.bounds[node]
                    u = u.clip(low + 1e-14, high - 1e-14)
                z[:, column] = self._margins.innovations[column].ppf(u)

    def _run(self, program: Program, chunk: Chunk, path_states: PathStates) -> Floats:
        if self._is_static:
            program.run(chunk)
            return path_states.places
        return self._network.step(program, chunk, path_states.places + np.zeros(chunk.rows))


def _joined(daily_states: Sequence[PathStates], sizes: list[int]) -> PathStates:
    def whole(parts: Sequence[Floats]) -> Floats:
        return np.concatenate(
            [np.broadcast_to(x, (n, *x.shape[1:])) for x, n in zip(parts, sizes, strict=True)]
        )

    arrays = zip(*(path_states.margins.arrays for path_states in daily_states), strict=True)
    return PathStates(
        from_arrays(list(map(whole, arrays))), whole([x.places.T for x in daily_states]).T
    )
