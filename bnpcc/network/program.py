"""A plan compiled to a list of steps, each one call to a pair-copula on a chunk of rows.

Density, sampling, conditioning and integration are all such programs. They differ only in the
role that each variable plays.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np

from bnpcc._core.arrays import Bools, Floats, inside_unit
from bnpcc.copulas.pair import Link, Wanted
from bnpcc.factorisation.plan import Margin, Plan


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
    moved: Mapping[int, Link] = field(default_factory=dict)  # in place of some of the plan's pairs
    counted: Mapping[int, Bools] = field(default_factory=dict)  # the rows that a variable weighs

    def __post_init__(self) -> None:
        self.log_weight: Floats = np.zeros(self.rows)


Integrator = Callable[[Margin, dict[int, Floats]], Floats]


@dataclass
class _Step:
    run: Callable[[Chunk], None]
    reads: Sequence[int]
    frees: list[int] = field(default_factory=list)


class _Call:
    """One pair, with the slots that it reads and those that the program wants of it."""

    def __init__(self, plan: Plan, index: int, copula: Link) -> None:
        term = plan.pairs[index]
        self.index, self.copula, self.node = index, copula, plan.position[term.child]
        self.child, self.parent = term.child_margin.slot, term.parent_margin.slot
        self.child_out, self.parent_out = plan.output_slots(index)
        self.given = [plan.position[name] for name in term.given] if copula.given_count else []
        self.wanted = Wanted()

    def forward(self, chunk: Chunk) -> None:
        slots, wanted = chunk.slots, self.wanted
        given = [slots[i] for i in self.given]
        copula = chunk.moved.get(self.index, self.copula)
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

    def condition(self, chunk: Chunk, level: Floats) -> Floats:
        given = [chunk.slots[i] for i in self.given]
        copula = chunk.moved.get(self.index, self.copula)
        return copula.evaluate(level, chunk.slots[self.parent], given, Wanted(h2=True)).h2

    def backward(self, chunk: Chunk) -> None:
        slots = chunk.slots
        given = [slots[i] for i in self.given]
        slots[self.child] = chunk.moved.get(self.index, self.copula).invert(
            slots[self.parent], slots[self.child_out], given, False
        )


class Program:
    """Computes just what the roles and the `keep` slots need, freeing each slot after its last use.

    `chains` may shorten a variable's list of terms, which integrates out its last parents. The
    pairs in `watched` get to observe their inputs even where nothing needs their results.
    """

    def __init__(
        self,
        plan: Plan,
        copulas: Mapping[int, Link] | Sequence[Link],
        roles: Mapping[int, Role],
        integrator: Integrator,
        keep: Iterable[int] = (),
        chains: Mapping[int, Sequence[int]] | None = None,
        watched: Collection[int] = (),
    ) -> None:
        self._plan, self._copulas, self._integrator = plan, copulas, integrator
        self._steps: list[_Step] = []
        self._calls: dict[int, _Call] = {}
        self._ready = set(range(len(plan.order)))
        for node in sorted(roles):
            chain = (chains or {}).get(node, plan.chains[node])
            if roles[node] is Role.OBSERVE:
                for index in chain:
                    self._want(index, logpdf=True)
            elif roles[node] is not Role.SET:
                self._draw(node, chain, roles[node])
            for index in chain:
                if index in watched:  # here, so that its inputs can soon be freed
                    self._want(index)
        for index in watched:
            self._want(index)
        kept = set(keep)
        integrated = {margin.slot: margin for margin in plan.open_margins} if kept else {}
        for slot in sorted(kept - self._ready):
            if slot < 0:
                self._need(integrated[slot])
            else:
                self._produce(slot)
        kept |= set(range(len(plan.order)))
        for step in reversed(self._steps):
            step.frees = [slot for slot in set(step.reads) if slot not in kept]
            kept.update(step.reads)

    def run(self, chunk: Chunk) -> Chunk:
        """Run every step on the chunk, in place."""
        for step in self._steps:
            step.run(chunk)
            for slot in step.frees:
                del chunk.slots[slot]
        return chunk

    def _need(self, margin: Margin) -> None:
        if margin.slot in self._ready:
            return
        if margin.slot >= 0:
            self._produce(margin.slot)
            return

        def integrate(chunk: Chunk) -> None:
            chunk.slots[margin.slot] = integrator(margin, chunk.slots)

        integrator = self._integrator
        self._steps.append(_Step(integrate, ()))
        self._ready.add(margin.slot)

    def _produce(self, slot: int) -> None:
        index = self._plan.source(slot)
        assert index is not None
        self._want(index, **{"h2" if slot == self._plan.output_slots(index)[0] else "h1": True})
        self._ready.add(slot)

    def _want(self, index: int, **results: bool) -> None:
        if index not in self._calls:
            self._need(self._plan.pairs[index].child_margin)
            self._need(self._plan.pairs[index].parent_margin)
            call = self._calls[index] = _Call(self._plan, index, self._copulas[index])
            self._steps.append(_Step(call.forward, (call.child, call.parent)))
        self._calls[index].wanted = self._calls[index].wanted._replace(**results)

    def _draw(self, node: int, chain: Sequence[int], role: Role) -> None:
        for index in chain:
            self._need(self._plan.pairs[index].parent_margin)
        calls = [_Call(self._plan, index, self._copulas[index]) for index in chain]
        top = calls[-1].child_out if calls else node

        def start(chunk: Chunk) -> None:
            if role is Role.DRAW:
                chunk.slots[top] = chunk.noise[node]
                return
            low, high = (_conditional(bound, calls, chunk) for bound in chunk.bounds[node])
            chunk.log_weight += np.log(np.maximum(high - low, 1e-300))
            if role is Role.BOUND:
                chunk.slots[top] = inside_unit(low + (high - low) * chunk.noise[node])

        self._steps.append(_Step(start, [call.parent for call in calls]))
        if role is not Role.WEIGH:
            for call in reversed(calls):
                self._steps.append(_Step(call.backward, (call.parent, call.child_out)))
                self._ready.add(call.child_out)


def _conditional(bound: Any, calls: Sequence[_Call], chunk: Chunk) -> Floats:
    """Return the probability, given its parents, that a variable lies below the bound."""
    level = np.zeros(chunk.rows) + bound
    if np.ndim(bound) or 0 < bound < 1:
        for call in calls:
            level = call.condition(chunk, level)
    return np.asarray(level)
