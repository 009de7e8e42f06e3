"""A network through time: its pairs' places follow the rows, or each of many paths.

On any one day it is an ordinary static network. The state is a place per moving pair.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints, inside_unit
from bnpcc.copulas.moving.score_driven import Placed, TimeVaryingCopula
from bnpcc.copulas.pair import Evaluation, Given, Link, Wanted
from bnpcc.network.conditions import Conditions
from bnpcc.network.engine import Engine, chunk_of
from bnpcc.network.fitted import shown_rows
from bnpcc.network.linear import implied_correlation
from bnpcc.network.program import Chunk, Program, Role
from bnpcc.network.runner import Runner

_ROWS_AT_ONCE = 4096


class Followed(NamedTuple):
    """Per row, what was asked for; and the places after the last row."""

    values: Floats
    following: Floats


@dataclass(frozen=True)
class MovingNetwork:
    """The long-run network, and those of its pairs that move, by their place in the plan."""

    runner: Runner
    varying_pairs: Mapping[int, TimeVaryingCopula]

    def follow(self, u: Floats, places: Floats, want: str) -> Followed:
        """Run over rows in time order, for their "logpdf", "rosenblatt", "places" or "nothing"."""
        parts = []
        for start in range(0, max(len(u), 1), _ROWS_AT_ONCE):
            values, places = self._follow(u[start : start + _ROWS_AT_ONCE], places, want)
            parts.append(values)
        return Followed(np.concatenate(parts), places)

    def _follow(self, u: Floats, places: Floats, want: str) -> Followed:
        runner = self.runner
        ordered = runner.in_plan_order(u)
        seen = ~np.isnan(ordered)
        is_partial = ~seen.all(axis=1)
        if runner.market:
            seen[:, 0] = seen.sum(axis=1) > runner.width / 10
        chunk, history = chunk_of(runner.filled(ordered)), np.empty((len(places), len(u) + 1))
        history[:, 0] = places
        chunk.moved = {
            index: _Following(varying_pair, shown_rows(runner.plan, index, seen, len(u)), own)
            for (index, varying_pair), own in zip(self.varying_pairs.items(), history, strict=True)
        }
        tops = [runner.plan.top_slot(node) for node in runner.positions] * (want == "rosenblatt")
        roles = dict.fromkeys(range(runner.width), Role.OBSERVE) if want == "logpdf" else {}
        if len(u):
            runner.engine.program(roles, tops, self.varying_pairs).run(chunk)
        values = history[:, :-1].T if want == "places" else chunk.log_weight
        if tops:
            found = np.array([chunk.slots[slot] for slot in tops]).T if len(u) else u
            values = np.where(np.isnan(u), np.nan, found)
        elif want == "logpdf" and is_partial.any():
            rows = np.flatnonzero(is_partial)
            values[rows] = runner.partial_logpdf(
                ordered[rows], lambda x: _OnRows(self, history, rows[x])
            )
        return Followed(values, history[:, -1].copy())

    def today(self, places: Floats) -> Engine:
        """Return the static network at these places."""
        links: list[Link] = list(self.runner.pairs)
        for (index, varying_pair), place in zip(self.varying_pairs.items(), places, strict=True):
            links[index] = varying_pair.at(np.array([place]))
        return Engine(self.runner.plan, links, self.runner.n_jobs)

    def step(self, program: Program, chunk: Chunk, places: Floats) -> Floats:
        """Run a day of paths, with a column of places each; return the places of the next day.

        The program must watch the moving pairs, or else the places stay.
        """
        following = places.copy()
        chunk.moved = {
            index: _Stepping(varying_pair, own, out)
            for (index, varying_pair), own, out in zip(
                self.varying_pairs.items(), places, following, strict=True
            )
        }
        program.run(chunk)
        return following

    def drawer(self, places: Floats, days: int) -> Callable[[Floats], Floats]:
        """Return what turns independent uniforms, shaped (paths, days, width), into paths."""
        runner, roles = self.runner, dict.fromkeys(range(self.runner.width), Role.DRAW)
        if days == 1 or not self.varying_pairs:
            today = self.today(places)
            static = partial(
                today.draw,
                conditions=Conditions(),
                columns=runner.positions,
                program=today.program(roles),
            )
            return lambda noise: static(noise.reshape(-1, runner.width)).reshape(
                len(noise), days, -1
            )
        onward, last = (runner.engine.program(roles, watched=x) for x in (self.varying_pairs, ()))
        return partial(self._walk, [onward] * (days - 1) + [last], places)

    def _walk(self, programs: list[Program], places: Floats, noise: Floats) -> Floats:
        runner = self.runner

        def work(rows: slice) -> None:
            own = np.repeat(places[:, None], rows.stop - rows.start, axis=1)
            for day, program in enumerate(programs):
                levels = inside_unit(noise[rows, day].T.copy())
                chunk = Chunk(own.shape[1], noise=dict(enumerate(levels)))
                own = self.step(program, chunk, own)
                found = np.array([chunk.slots[node] for node in runner.positions])
                noise[rows, day, : len(found)] = found.T

        runner.engine.in_chunks(len(noise), work)
        return noise[:, :, : len(runner.names)]

    def correlation(self, places: Floats) -> Floats:
        """Return about the correlations of the columns' normal scores at these places."""
        return self.plan_correlation(places)[np.ix_(self.runner.positions, self.runner.positions)]

    def plan_correlation(self, places: Floats) -> Floats:
        """Return the same in the plan's order, with a hidden market if there is one."""
        runner, rho = self.runner, self.runner.correlations.copy()
        rho[self._indices] = np.tanh(
            np.arctanh(rho[self._indices].clip(-0.99999, 0.99999)) + places
        )
        return implied_correlation(runner.plan, rho)

    @cached_property
    def _indices(self) -> Ints:
        return np.array(list(self.varying_pairs), dtype=np.int64)


class _Delegate(Link):
    _placed: Placed

    def evaluate(self, u: Floats, v: Floats, given: Given, wanted: Wanted) -> Evaluation:
        return self._placed.evaluate(u, v, given, wanted)

    def invert(self, known: Floats, level: Floats, given: Given, known_is_u: bool) -> Floats:
        return self._placed.invert(known, level, given, known_is_u)


class _Following(_Delegate):
    """A pair on rows in time order; it writes its places after the first."""

    def __init__(self, varying_pair: TimeVaryingCopula, seen: Bools, places: Floats) -> None:
        self._varying_pair, self._seen, self._places = varying_pair, seen, places

    def observe(self, u: Floats, v: Floats, given: Given) -> None:
        self._places[:] = self._varying_pair.follow(u, v, given, self._seen, float(self._places[0]))
        self._placed = self._varying_pair.at(self._places[:-1])


class _Stepping(_Delegate):
    """A pair on one day of many paths; it writes their next places."""

    def __init__(self, varying_pair: TimeVaryingCopula, places: Floats, following: Floats) -> None:
        self._placed, self._pace = varying_pair.at(places), varying_pair.pace
        self._places, self._following = places, following

    def observe(self, u: Floats, v: Floats, given: Given) -> None:
        self._following[:] = self._pace.step(self._places, self._placed.slopes(u, v, given))


class _OnRows(dict[int, Link]):
    """The pairs at the places of some rows, each made when a program asks for it."""

    def __init__(self, network: MovingNetwork, history: Floats, rows: Ints) -> None:
        self._known = dict(zip(network.varying_pairs, history, strict=True))
        self._varying_pairs, self._rows = network.varying_pairs, rows

    def get(self, index: int, default: Link) -> Link:  # type: ignore[override]
        varying_pair = self._varying_pairs.get(index)
        return varying_pair.at(self._known[index][self._rows]) if varying_pair else default
