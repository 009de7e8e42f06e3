"""A plan compiled to a list of steps, each one call to a pair-copula on a chunk of rows.

Density, sampling, conditioning and integration are all such programs. They differ only in the
role that each variable plays. For a variable v with parents w1 ... wk, the steps are those of
Bauer and Czado (2016):

- forward, F(v | w1 ... wj) = h_j(F(v | w1 ... wj-1), F(wj | w1 ... wj-1)), for j from 1 to k;
- backward, for a draw: F(v | w1 ... wk) is a uniform noise, and each h_j is inverted in turn.

Without a background the noises are independent. With one, each is drawn, observed or bounded given
the noises before it, so the order of the roles matters. An intervention cuts its variable's noise
out of the background, since the background stands for common causes.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import groupby
from typing import Any

import numpy as np

from bnpcc._core.arrays import Bools, Floats, inside_unit
from bnpcc.copulas.pair import Given, Link, Wanted
from bnpcc.factorisation.plan import Margin, Plan
from bnpcc.network.background.noises import NoiseCopula, Noises

_LEAST_PROBABILITY = 1e-300  # of an interval, so that its logarithm is finite


class Role(Enum):
    """What a program does with a variable."""

    DRAW = auto()  # from its noise, given its parents
    OBSERVE = auto()  # its value is given, and its density weights the row
    SET = auto()  # its value is given, with no weight: an intervention
    BOUND = auto()  # drawn within an interval, whose probability weights the row
    WEIGH = auto()  # as BOUND, but never drawn: nothing reads it


@dataclass
class Chunk:
    """The rows that a program runs on; variables go by their position in the plan's order."""

    rows: int
    slots: dict[int, Floats] = field(default_factory=dict)  # variables and conditional margins
    noise: dict[int, Floats] = field(default_factory=dict)
    bounds: Mapping[int, tuple[Any, Any]] = field(default_factory=dict)
    moving: Mapping[int, Link] = field(default_factory=dict)  # in place of some of the plan's pairs
    counted: Mapping[int, Bools] = field(default_factory=dict)  # the rows that a variable weighs
    background: NoiseCopula | None = None  # in place of the program's own
    joined: Noises = field(init=False)  # the noises that the background has taken so far

    def __post_init__(self) -> None:
        self.log_weight: Floats = np.zeros(self.rows)


# From an open margin and the variables' values: that margin on each row.
MarginIntegrator = Callable[[Margin, dict[int, Floats]], Floats]


@dataclass
class _Step:
    run: Callable[[Chunk], None]
    reads: Sequence[int]
    frees: list[int] = field(default_factory=list)


class _Call:
    """One pair, with the slots that it reads and those that the program wants of it."""

    def __init__(self, plan: Plan, index: int, copula: Link) -> None:
        term = plan.pairs[index]
        self.index = index
        self.copula = copula
        self.node = plan.position[term.child]
        self.child = term.child_margin.slot
        self.parent = term.parent_margin.slot
        self.child_out, self.parent_out = plan.output_slots(index)
        self.given = [plan.position[name] for name in term.given] if copula.given_count else []
        self.wanted = Wanted()

    def _on(self, chunk: Chunk) -> tuple[Link, Given]:
        """Return the copula for this chunk, and its conditioning variables."""
        return chunk.moving.get(self.index, self.copula), [chunk.slots[i] for i in self.given]

    def forward(self, chunk: Chunk) -> None:
        copula, given = self._on(chunk)
        slots = chunk.slots
        wanted = self.wanted
        copula.observe(slots[self.child], slots[self.parent], given)
        if not any(wanted):
            return
        result = copula.evaluate(slots[self.child], slots[self.parent], given, wanted)
        if wanted.logpdf:
            counted = chunk.counted.get(self.node)
            chunk.log_weight += result.logpdf if counted is None else result.logpdf * counted
        if wanted.h1:
            slots[self.parent_out] = result.h1
        if wanted.h2:
            slots[self.child_out] = result.h2

    def backward(self, chunk: Chunk) -> None:
        copula, given = self._on(chunk)
        slots = chunk.slots
        drawn = copula.draw(slots[self.parent], slots[self.child_out], given, self.wanted.h1)
        slots[self.child] = drawn.u
        if self.wanted.h1:
            slots[self.parent_out] = drawn.h1

    def condition(self, chunk: Chunk, level: Floats) -> Floats:
        copula, given = self._on(chunk)
        return copula.evaluate(level, chunk.slots[self.parent], given, Wanted(h2=True)).h2


class Program:
    """Computes just what the roles and the `keep` slots need, freeing each slot after its last use.

    The roles list parents before their children. `chains` may shorten a variable's list of terms,
    which integrates out its last parents. The pairs in `watched` get to see their inputs even where
    nothing needs their results.
    """

    def __init__(
        self,
        plan: Plan,
        copulas: Mapping[int, Link] | Sequence[Link],
        roles: Mapping[int, Role],
        integrator: MarginIntegrator,
        keep: Iterable[int] = (),
        chains: Mapping[int, Sequence[int]] | None = None,
        watched: Collection[int] = (),
        background: NoiseCopula | None = None,
    ) -> None:
        self.watched = frozenset(watched)
        self._plan = plan
        self._copulas = copulas
        self._integrator = integrator
        self._steps: list[_Step] = []
        self._calls: dict[int, _Call] = {}
        self._ready = set(range(len(plan.order)))
        self._background = background
        self._joined = [node for node in roles if background and node >= background.first]
        self._chains = {node: (chains or {}).get(node, plan.chains[node]) for node in roles}
        # The background takes a run of like variables at once, which is far quicker.
        for (role, is_joined), run in groupby(roles, lambda node: self._kind(node, roles[node])):
            nodes = list(run)
            if is_joined and role is Role.DRAW:
                self._add_joint_draw(nodes)
            for node in nodes:
                self._add_variable(node, roles[node], is_joined)
            if is_joined and role is Role.OBSERVE:
                self._add_joint_density(nodes)
        for index in watched:
            self._call(index)
        kept = set(keep)
        self._add_slots(kept - self._ready)
        self._free_after_last_use(kept | set(range(len(plan.order))))

    def run(self, chunk: Chunk) -> Chunk:
        """Run every step on the chunk, in place."""
        if self._background and self._joined:
            background = chunk.background or self._background
            chunk.joined = background.in_order(self._joined, chunk.rows, chunk.counted)
        for step in self._steps:
            step.run(chunk)
            for slot in step.frees:
                del chunk.slots[slot]
        return chunk

    def _kind(self, node: int, role: Role) -> tuple[Role, bool]:
        """Return what is done with a variable's noise, and whether the background holds it."""
        is_joined = self._background is not None and node >= self._background.first
        # A forced variable's noise is drawn and dropped, so the others are as in free draws.
        return Role.DRAW if role is Role.SET else role, is_joined

    def _add_joint_draw(self, nodes: list[int]) -> None:
        def draw(chunk: Chunk) -> None:
            noises = chunk.joined.draw([chunk.noise[node] for node in nodes])
            chunk.noise = chunk.noise | dict(zip(nodes, noises, strict=True))

        self._steps.append(_Step(draw, ()))

    def _add_joint_density(self, nodes: list[int]) -> None:
        tops = [self._plan.top_slot(node) for node in nodes]
        self._add_slots(set(tops) - self._ready)

        def weigh(chunk: Chunk) -> None:
            chunk.log_weight += chunk.joined.observe([chunk.slots[slot] for slot in tops])

        self._steps.append(_Step(weigh, tops))

    def _add_variable(self, node: int, role: Role, is_joined: bool) -> None:
        chain = self._chains[node]
        if role is Role.OBSERVE:
            for index in chain:
                call = self._call(index)
                call.wanted = call.wanted._replace(logpdf=True)
        elif role is not Role.SET:
            self._add_draw(node, chain, role, is_joined)
        for index in chain:
            if index in self.watched:  # here, so that its inputs can soon be freed
                self._call(index)

    def _add_slots(self, slots: set[int]) -> None:
        integrated = {margin.slot: margin for margin in self._plan.open_margins} if slots else {}
        for slot in sorted(slots):
            if slot < 0:
                self._need(integrated[slot])
            else:
                self._produce(slot)

    def _free_after_last_use(self, kept: set[int]) -> None:
        for step in reversed(self._steps):
            step.frees = [slot for slot in set(step.reads) if slot not in kept]
            kept.update(step.reads)

    def _need(self, margin: Margin) -> None:
        if margin.slot in self._ready:
            return
        if margin.slot >= 0:
            self._produce(margin.slot)
            return
        integrator = self._integrator

        def integrate(chunk: Chunk) -> None:
            chunk.slots[margin.slot] = integrator(margin, chunk.slots)

        self._steps.append(_Step(integrate, ()))
        self._ready.add(margin.slot)

    def _produce(self, slot: int) -> None:
        index = self._plan.source(slot)
        assert index is not None
        call = self._call(index)
        if slot == call.child_out:
            call.wanted = call.wanted._replace(h2=True)
        else:
            call.wanted = call.wanted._replace(h1=True)
        self._ready.add(slot)

    def _call(self, index: int) -> _Call:
        """Return the one call of a pair, and add it as a forward step if it has none yet."""
        if index not in self._calls:
            self._need(self._plan.pairs[index].child_margin)
            self._need(self._plan.pairs[index].parent_margin)
            call = self._calls[index] = _Call(self._plan, index, self._copulas[index])
            self._steps.append(_Step(call.forward, (call.child, call.parent)))
        return self._calls[index]

    def _add_draw(self, node: int, chain: Sequence[int], role: Role, is_joined: bool) -> None:
        for index in chain:
            self._need(self._plan.pairs[index].parent_margin)
        calls = [_Call(self._plan, index, self._copulas[index]) for index in chain]
        top = calls[-1].child_out if calls else node

        def start(chunk: Chunk) -> None:
            if role is Role.DRAW:
                chunk.slots[top] = chunk.noise[node]
                return
            low, high = (_conditional(bound, calls, chunk) for bound in chunk.bounds[node])
            if is_joined:
                low, high = chunk.joined.below(low), chunk.joined.below(high)
            chunk.log_weight += np.log(np.maximum(high - low, _LEAST_PROBABILITY))
            if role is Role.BOUND:
                level = inside_unit(low + (high - low) * chunk.noise[node])
                chunk.slots[top] = chunk.joined.draw([level])[0] if is_joined else level

        self._steps.append(_Step(start, [call.parent for call in calls]))
        if role is Role.WEIGH:
            return
        for call in reversed(calls):
            self._steps.append(_Step(call.backward, (call.parent, call.child_out)))
            self._calls[call.index] = call
            self._ready.add(call.child_out)


def _conditional(bound: Any, calls: Sequence[_Call], chunk: Chunk) -> Floats:
    """Return the probability, given its parents, that a variable lies below the bound."""
    level = np.zeros(chunk.rows) + bound
    if np.ndim(bound) or 0 < bound < 1:
        for call in calls:
            level = call.condition(chunk, level)
    return np.asarray(level)
