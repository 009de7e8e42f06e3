"""A network through time: its state follows the rows, or each of many paths.

On any one day it is an ordinary static network. Its *state* is one flat array. The background's
part comes first. The pairs' part holds the fast and the slow component of each moving pair in turn,
and last the market's log k for the next row. `background.matrix` and `copulas.moving.score_driven`
have the equations. A network with no moving pair has an empty state.

Each path has its own pairs' part, as a column of a matrix. All paths from one state share the
background, which fades by its expected value. So one factorisation a day serves them all.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc.copulas.defaults import MAX_STATE
from bnpcc.copulas.moving.score_driven import CopulaAtDeviations, TimeVaryingCopula, update_paths
from bnpcc.copulas.pair import ChildDraw, Evaluation, Given, Link, Wanted
from bnpcc.network.background.noises import NoiseCopula
from bnpcc.network.conditions import Conditions
from bnpcc.network.defaults import MARKET_SEEN_SHARE
from bnpcc.network.engine import Engine, SetStates, chunk_of, noise_by_node
from bnpcc.network.fitted import shown_rows
from bnpcc.network.program import Chunk, Program, Role
from bnpcc.network.runner import Runner
from bnpcc.saving.values import require

_ROWS_AT_ONCE = 4096
_STATE_VALUES_AT_ONCE = 2**23  # a wide background takes fewer rows
_FREEZING_PAYS = 8192  # draws from one state, from which tabulating its pairs saves time
_MAX_CORRELATION = 0.99999


class Followed(NamedTuple):
    """What was asked for, by row; and the state after the last row."""

    values: Floats
    following: Floats


def of_paths(by_run: Floats, rows: slice, paths: int) -> Floats:
    """Return a row for each of some paths, from a row for each of several equal runs of them.

    A single row is left as it is, for all paths to share. The result is stored column by column.
    """
    if len(by_run) == 1:
        return by_run
    runs = _runs(len(by_run), rows, paths)
    return np.repeat(by_run.T, np.bincount(runs, minlength=len(by_run)), axis=-1).T


def _runs(count: int, rows: slice, paths: int) -> Ints:
    return np.asarray(np.arange(rows.start, rows.stop) * count // paths)


@dataclass(frozen=True)
class MovingNetwork:
    """The long-run network, and those of its pairs that move, by their position in the plan."""

    runner: Runner
    varying_pairs: Mapping[int, TimeVaryingCopula]

    def __reduce__(self) -> tuple[Any, ...]:
        return MovingNetwork, (self.runner, self.varying_pairs)  # programs are compiled anew

    @property
    def state_size(self) -> int:
        """The length of a state."""
        return self._background_size + 2 * len(self.varying_pairs) + 1 if self.varying_pairs else 0

    @property
    def _background_size(self) -> int:
        background = self.runner.background
        return background.state_size if background and self.varying_pairs else 0

    def pairs_part(self, states: Floats) -> Floats:
        """Return the pairs' part of a state, or of a row of states each."""
        return states[..., self._background_size :]

    def check(self, state: Floats) -> None:
        """Refuse a saved state that no rows could have led to."""
        require(
            (np.abs(self.pairs_part(state)[:-1]) <= MAX_STATE).all(), "a pair has moved too far"
        )
        if self.runner.background and self._background_size:
            self.runner.background.check(state[: self._background_size])

    def background(self, states: Floats, days_ahead: int = 0) -> NoiseCopula | None:
        """Return the background expected some days after each row of states, if it moves."""
        if not self._background_size:
            return None
        assert self.runner.background is not None
        roots = self.runner.background.roots(states[:, : self._background_size], days_ahead)
        return self.runner.noise_copula(roots, self._pair_correlations(states))

    def background_of_paths(
        self, states: Floats, day: int, rows: slice, paths: int
    ) -> NoiseCopula | None:
        """Return it on a day of some paths, from a row of states for each of equal runs of them."""
        runs = _runs(len(states), rows, paths)
        background = self.background(states[runs[0] : runs[-1] + 1], day)
        if background is None or runs[0] == runs[-1]:
            return background
        return replace(background, of_row=runs - runs[0])

    def with_market(self, states: Floats, log_k: Floats | float, copy: bool = True) -> Floats:
        """Return a state, or a column of states per path, with the market's log k replaced.

        Without `copy`, the states are changed in place where their shape allows it.
        """
        if not self.varying_pairs:
            return states
        if states.ndim == 2 and states.shape[1] < np.size(log_k):
            states = np.repeat(states, np.size(log_k), axis=1)
        elif copy:
            states = states.copy()
        states[-1:] = log_k
        return states

    def follow(self, u: Floats, state: Floats, want: str, log_k: Floats | None = None) -> Followed:
        """Run over rows in time order, for their "logpdf", "rosenblatt" or "nothing".

        `log_k` holds the market's value after each row. Without it the state's own is kept.
        """
        parts = list(self._in_blocks(u, state, want, log_k))
        return Followed(np.concatenate([part.values for part in parts]), parts[-1].following)

    def states(self, u: Floats, state: Floats, log_k: Floats | None = None) -> Iterator[Floats]:
        """Yield the state before each row."""
        for part in self._in_blocks(u, state, "states", log_k):
            yield from part.values

    def _in_blocks(
        self, u: Floats, state: Floats, want: str, log_k: Floats | None
    ) -> Iterator[Followed]:
        if log_k is None:
            log_k = np.full(len(u), state[-1])
        step = _ROWS_AT_ONCE
        if want != "nothing" and self._background_size:
            step = min(step, _STATE_VALUES_AT_ONCE // self._background_size)
        for start in range(0, max(len(u), 1), step):
            part = self._follow(u[start : start + step], state, want, log_k[start : start + step])
            state = part.following
            yield part

    def _follow(self, u: Floats, state: Floats, want: str, log_k: Floats) -> Followed:
        runner = self.runner
        ordered = runner.in_plan_order(u)
        history = np.repeat(self.pairs_part(state)[:, None], len(u) + 1, axis=1)
        history[-1, 1:] = log_k
        # A background's density needs its states first, so it waits for a second pass.
        in_one_pass = want == "logpdf" and runner.background is None
        chunk = self._filter_pairs(ordered, history, with_logpdf=in_one_pass)
        before = np.empty((0 if want == "nothing" else len(u), self._background_size))
        background_state = self._filter_background(chunk, ordered, state, before)
        following = np.r_[background_state, history[:, -1]]
        if want == "nothing":
            return Followed(chunk.log_weight, following)
        states = np.c_[before, history[:, :-1].T]
        if want == "states":
            return Followed(states, following)
        if want == "rosenblatt":
            return Followed(runner.rosenblatt(u, self._setting(states)), following)
        left = np.isnan(ordered).any(axis=1) | (not in_one_pass)
        if left.any():
            setting = self._setting(states[left])
            chunk.log_weight[left] = runner.partial_logpdf(ordered[left], setting)
        return Followed(chunk.log_weight, following)

    def _setting(self, states: Floats) -> SetStates:
        """Return what puts a chunk at the states of its rows, from a row of states each."""
        pair_states = self.pairs_part(states).T.copy()
        background = self.background(states)

        def set_states(chunk: Chunk, rows: Ints) -> None:
            chunk.moving = self._at(pair_states, rows)
            chunk.background = background and background.on_rows(rows)

        return set_states

    def _filter_pairs(self, ordered: Floats, history: Floats, with_logpdf: bool) -> Chunk:
        """Fill in the pairs' states after each row, with a likely draw in each of its gaps."""
        runner = self.runner
        chunk = chunk_of(runner.filled(ordered))
        if not len(ordered):
            return chunk
        seen = ~np.isnan(ordered)
        if runner.market:
            seen[:, 0] = _shows_enough(ordered)
        every_row = np.ones(len(seen), dtype=bool) if seen.all() else None
        links: dict[int, Link] = {}
        for index, pair, rows in self._layout:
            shown = shown_rows(runner.plan, index, seen) if every_row is None else every_row
            links[index] = _PairThroughTime(pair, history[rows], history[-1, :-1], shown)
        chunk.moving = links
        return (self._density_program if with_logpdf else self._filter_program).run(chunk)

    def _filter_background(
        self, chunk: Chunk, ordered: Floats, state: Floats, history: Floats
    ) -> Floats:
        """Return the background's state after the rows whose noises the chunk holds."""
        own = state[: self._background_size]
        if not (len(own) and len(ordered)):
            return own
        assert self.runner.background is not None
        noises = [chunk.slots[slot] for slot in self.runner.noise_slots]
        return self.runner.background.filter(noises, _shows_enough(ordered), own, history)

    def today(self, state: Floats) -> Engine:
        """Return the static network at a state. The last one is kept, for chunks of draws."""
        return self._cached_today(state.tobytes())

    @cached_property
    def _cached_today(self) -> Callable[[bytes], Engine]:
        return lru_cache(maxsize=1)(partial(_frozen_engine, replace(self)))

    def step(
        self, program: Program, chunk: Chunk, states: Floats, spare: Floats | None = None
    ) -> Floats:
        """Run one day of paths, and return their next states, with log k as it was.

        `states` has a column of the pairs' part per path, or one for all. Only the pairs that the
        program watches move on. `spare` holds states that are no longer needed. It is overwritten
        if it has the right shape, since fresh memory costs a tenth of a day's time.
        """
        states = np.ascontiguousarray(states)
        if not (program.watched and self.varying_pairs):
            chunk.moving = self._at(states)
            program.run(chunk)
            return states
        shape = (len(states), chunk.rows)
        following = spare if spare is not None and spare.shape == shape else np.empty(shape)
        following[-1] = states[-1]
        links: dict[int, Link] = {}
        for index, pair, rows in self._layout:
            if index in program.watched and pair.dynamics.uses_score:
                links[index] = _PairOnPaths(pair, states[rows], states[-1], following[rows])
            else:
                links[index] = _PairAtStates(pair, states[rows], states[-1])
                following[rows] = states[rows]
        chunk.moving = links
        program.run(chunk)
        return following

    def draw_day(
        self,
        states: Floats,
        background: NoiseCopula | None,
        noise: Floats,
        moves_on: bool,
        spare: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Turn a row of independent uniforms per path into a day's draws, on the calling thread.

        Return them by the order of the names, and the next states; these stay unless `moves_on`.
        """
        chunk = Chunk(len(noise), noise=noise_by_node(noise), background=background)
        program = self._path_program if moves_on else self._last_day_program
        following = self.step(program, chunk, states, spare)
        return np.array([chunk.slots[node] for node in self.runner.positions]).T, following

    def draw(self, states: Floats, noise: Floats) -> Floats:
        """Turn independent uniforms, shaped (paths, days, width), into paths; in place.

        `states` is one state, or a row for each of several equal runs of the paths. The market's
        log k stays as it is.
        """
        runner = self.runner
        paths, days, width = noise.shape
        states = np.atleast_2d(states)
        is_one_day = days == 1 and len(states) == 1 and paths >= _FREEZING_PAYS
        if is_one_day or not self.varying_pairs:
            engine = self.today(states[0]) if self.varying_pairs else runner.engine
            draws = engine.draw(noise.reshape(-1, width), Conditions(), runner.positions)
            return draws.reshape(paths, days, -1)
        columns = len(runner.names)

        def work(rows: slice) -> None:
            own = of_paths(self.pairs_part(states), rows, paths).T
            for day in range(days):
                background = self.background_of_paths(states, day, rows, paths)
                u, own = self.draw_day(own, background, noise[rows, day], day < days - 1)
                noise[rows, day, :columns] = u

        runner.engine.in_chunks(paths, work)
        return noise[:, :, :columns]

    def draw_through_time(
        self, u: Floats, log_k: Floats | None, chosen: Bools, noise: Floats
    ) -> Floats:
        """Filter the fitted rows, and draw from a run of the noise at each chosen row's state.

        Here `log_k` holds the market's value on each row.
        """
        start = np.zeros(self.state_size)
        if log_k is not None:
            start[-1] = log_k[0]
            log_k = np.roll(log_k, -1)
        states = np.array(list(compress(self.states(u, start, log_k), chosen)))
        return self.draw(states, noise[:, None])[:, 0]

    def correlation(self, state: Floats) -> Floats:
        """Return the approximate correlations of the columns' normal scores at a state."""
        positions = self.runner.positions
        return self.plan_correlation(state)[np.ix_(positions, positions)]

    def plan_correlation(self, state: Floats) -> Floats:
        """Return the same in the plan's order, with a hidden market if there is one."""
        root = None
        if self.runner.background and self._background_size:
            root = self.runner.background.roots(state[None, : self._background_size])[0]
        return self.runner.plan_correlation(self._pair_correlations(state[None])[0], root)

    def _pair_correlations(self, states: Floats) -> Floats:
        """Return every pair's correlation, for a row of states each."""
        own = self.pairs_part(states)
        deviations = own[:, :-1:2] + own[:, 1::2] + self._market_loadings * own[:, -1:]
        rho = np.repeat(self.runner.correlations[None], len(states), axis=0)
        moving = list(self.varying_pairs)
        long_run = np.arctanh(rho[:, moving].clip(-_MAX_CORRELATION, _MAX_CORRELATION))
        rho[:, moving] = np.tanh(long_run + deviations)
        return rho

    def _at(self, states: Floats, columns: Ints | None = None) -> dict[int, Link]:
        """Return the moving pairs at a column of states per row, or at some of those columns."""
        return {
            index: _PairAtStates(pair, states[rows], states[-1], columns)
            for index, pair, rows in self._layout
        }

    @property
    def _layout(self) -> Iterator[tuple[int, TimeVaryingCopula, slice]]:
        """Each moving pair's position in the plan, the pair, and its part of a state."""
        for count, (index, pair) in enumerate(self.varying_pairs.items()):
            yield index, pair, slice(2 * count, 2 * count + 2)

    @cached_property
    def _market_loadings(self) -> Floats:
        return np.array([pair.dynamics.market_loading for pair in self.varying_pairs.values()])

    def _program(self, role: Role | None, moves_on: bool = True) -> Program:
        roles = {} if role is None else dict.fromkeys(range(self.runner.width), role)
        scored = [index for index, pair in self.varying_pairs.items() if pair.dynamics.uses_score]
        keep = self.runner.noise_slots if role is None and self._background_size else ()
        return self.runner.engine.program(roles, keep, watched=scored if moves_on else ())

    @cached_property
    def _filter_program(self) -> Program:
        return self._program(None)

    @cached_property
    def _density_program(self) -> Program:
        return self._program(Role.OBSERVE)

    @cached_property
    def _path_program(self) -> Program:
        return self._program(Role.DRAW)

    @cached_property
    def _last_day_program(self) -> Program:
        return self._program(Role.DRAW, moves_on=False)


def _shows_enough(ordered: Floats) -> Bools:
    """Return the rows that show enough to move the market's pairs and the background."""
    return np.asarray((~np.isnan(ordered)).sum(axis=1) > MARKET_SEEN_SHARE * ordered.shape[1])


def _frozen_engine(network: MovingNetwork, key: bytes) -> Engine:
    """Tabulate each moving pair at a state, which comes as bytes so that it can key a cache."""
    runner = network.runner
    state = np.frombuffer(key).copy()
    values = network.pairs_part(state)[:, None]
    links: list[Link] = list(runner.pairs)
    for count, (index, pair) in enumerate(network.varying_pairs.items()):
        links[index] = pair.frozen_at(values[2 * count : 2 * count + 2], values[-1])
    background = network.background(state[None]) or runner.engine.background
    return Engine(runner.plan, links, runner.n_jobs, background)


class _PairAtStates(Link):
    """A moving pair at a state per row, or at those that `columns` picks."""

    def __init__(
        self, pair: TimeVaryingCopula, state: Floats, log_k: Floats, columns: Ints | None = None
    ) -> None:
        self._pair = pair
        self._state = state
        self._log_k = log_k
        self._columns = columns

    def _copula(self) -> CopulaAtDeviations:
        if self._columns is None:
            return self._pair.at(self._state, self._log_k)
        return self._pair.at(self._state.take(self._columns, axis=1), self._log_k[self._columns])

    def evaluate(self, u: Floats, v: Floats, given: Given, wanted: Wanted) -> Evaluation:
        return self._copula().evaluate(u, v, given, wanted)

    def draw(self, v: Floats, level: Floats, given: Given, with_h1: bool) -> ChildDraw:
        return self._copula().draw(v, level, given, with_h1)


class _PairThroughTime(_PairAtStates):
    """A moving pair on rows in time order; it writes its state after each to `history`."""

    def __init__(
        self, pair: TimeVaryingCopula, history: Floats, log_k: Floats, seen: Bools
    ) -> None:
        super().__init__(pair, history[:, :-1], log_k)
        self._history = history
        self._seen = seen

    def observe(self, u: Floats, v: Floats, given: Given) -> None:
        if self._pair.dynamics.uses_score:
            self._pair.filter(u, v, given, self._seen, self._log_k, self._history)


class _PairOnPaths(_PairAtStates):
    """A moving pair on one day of many paths; it writes their next states to `following`."""

    def __init__(
        self, pair: TimeVaryingCopula, state: Floats, log_k: Floats, following: Floats
    ) -> None:
        super().__init__(pair, state, log_k)
        self._following = following

    def draw(self, v: Floats, level: Floats, given: Given, with_h1: bool) -> ChildDraw:
        drawn, scores = self._copula().draw_with_scores(v, level, given, with_h1)
        update_paths(self._state, scores, self._pair.dynamics.recursion, self._following)
        return drawn

    def observe(self, u: Floats, v: Floats, given: Given) -> None:
        scores = self._copula().scores(u, v, given)
        update_paths(self._state, scores, self._pair.dynamics.recursion, self._following)
