"""The checked `given` and `do` of a draw, by each variable's position in the plan."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from bnpcc._core.arrays import EDGE
from bnpcc._core.checks import known_names, listing
from bnpcc._core.errors import BnpccError
from bnpcc.copulas.pair import Pair
from bnpcc.factorisation.plan import Plan
from bnpcc.network.program import Role


@dataclass(frozen=True)
class Conditions:
    """Observed values, observed intervals and interventions."""

    values: dict[int, float] = field(default_factory=dict)
    intervals: dict[int, tuple[float, float]] = field(default_factory=dict)
    interventions: dict[int, float] = field(default_factory=dict)

    @property
    def fixed(self) -> dict[int, float]:
        """The variables whose values are known."""
        return self.values | self.interventions

    @property
    def levels(self) -> dict[int, tuple[float, float]]:
        """Each variable's (low, high)."""
        return {node: (x, x) for node, x in self.fixed.items()} | self.intervals

    def drawing_role(self, node: int) -> Role:
        """Return the variable's role when whole rows are drawn."""
        if node in self.intervals:
            return Role.BOUND
        return Role.SET if node in self.fixed else Role.DRAW


def read_conditions(given: Any, do: Any, position: Mapping[Hashable, int]) -> Conditions:
    """Check the two arguments."""
    given, do = by_name("given", given, position), by_name("do", do, position)
    if both := [name for name in given if name in do]:
        raise BnpccError(f"{listing(both)} is in both given and do. Keep it in one.")
    conditions = Conditions()
    for name, value in do.items():
        conditions.interventions[position[name]] = _inside(_level(f"do[{name!r}]", value))
    for name, value in given.items():
        place = f"given[{name!r}]"
        if not isinstance(value, tuple | list):
            conditions.values[position[name]] = _inside(_level(place, value))
            continue
        if len(value) != 2:
            raise BnpccError(f"{place} must be a value or (low, high); got {value!r}.")
        low, high = (float(i) if x is None else _level(place, x) for i, x in enumerate(value))
        if not _inside(high) - _inside(low) > 1e-13:
            raise BnpccError(f"{place} is an empty interval: {value!r}. Put low below high.")
        conditions.intervals[position[name]] = low, high
    return conditions


def unresolved_tails(
    levels: Mapping[int, Sequence[float]], plan: Plan, pairs: Sequence[Pair]
) -> list[str]:
    """Describe each variable's (low, high) that lies in the outermost cell of its pairs' grids."""
    notes = []
    for node, (low, high) in levels.items():
        name = plan.order[node]
        terms = zip(plan.pairs, pairs, plan.is_factor, strict=True)
        own = (x for term, x, is_factor in terms if is_factor and name in (term.child, term.parent))
        if min(high, 1 - low) < (least := min((pair.least_tail for pair in own), default=0.0)):
            notes.append(
                f"The condition on {name!r} is rarer than 1 in {1 / least:,.0f}, where the grid "
                "ends: the other variables respond too little. A new fit with the default pairs "
                'reaches 1 in 10¹¹, and one with pair="student" (--pair student) has no end.'
            )
    return notes


def by_name(argument: str, conditions: Any, known: Collection[Hashable]) -> dict[Hashable, Any]:
    """Return a `given` or `do` argument as a dict, if all its names are known."""
    if conditions is not None and not hasattr(conditions, "items"):
        raise BnpccError(f"{argument} must be a dict by column name; got {conditions!r}.")
    named = {} if conditions is None else dict(conditions.items())
    known_names(argument, named, known)
    return named


def _level(place: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise BnpccError(f"{place} must be on the copula scale, from 0 to 1; got {value!r}.")
    return float(value)


def _inside(level: float) -> float:
    return min(max(level, EDGE), 1 - EDGE)
