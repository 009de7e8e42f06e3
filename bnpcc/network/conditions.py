"""The one reader of `given` and `do`, and a network's conditions on the copula scale."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

from bnpcc._core.arrays import EDGE
from bnpcc._core.checks import known_names
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note
from bnpcc.copulas.pair import Pair
from bnpcc.factorisation.plan import Plan
from bnpcc.network.program import Role

# On the copula scale, a narrower interval holds too few floats to draw from.
_NARROWEST = 1e-13


class Bound(NamedTuple):
    """An interval (BOUND), or one value that is observed (OBSERVE) or forced (SET)."""

    low: float
    high: float
    role: Role


@dataclass(frozen=True)
class Conditions:
    """Observed values, observed intervals and interventions, by position in the plan."""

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
        return {node: (value, value) for node, value in self.fixed.items()} | self.intervals

    @property
    def roles(self) -> dict[int, Role]:
        """The role of each variable that is under a condition."""
        roles = dict.fromkeys(self.interventions, Role.SET)
        roles |= dict.fromkeys(self.values, Role.OBSERVE)
        return roles | dict.fromkeys(self.intervals, Role.BOUND)


def by_name(argument: str, conditions: Any, known: Collection[Hashable]) -> dict[Hashable, Any]:
    """Return an argument that maps columns to values as a dict, if all its names are known."""
    if conditions is not None and not hasattr(conditions, "items"):
        raise BnpccError(f"{argument} must be a dict by column name; got {conditions!r}.")
    named = {} if conditions is None else dict(conditions.items())
    known_names(argument, named, known)
    return named


def read_bound(
    place: str,
    asked: Any,
    read_value: Callable[[str, Any], float],
    support: tuple[float, float],
    is_forced: bool = False,
) -> Bound:
    """Read one value, or an interval whose open ends become those of the `support`.

    `place` names the condition in a refusal. A forced value cannot be an interval.
    """
    if is_forced or not isinstance(asked, tuple | list):
        value = read_value(place, asked)
        return Bound(value, value, Role.SET if is_forced else Role.OBSERVE)
    if len(asked) != 2:
        raise BnpccError(f"{place} must be a value or (low, high); got {asked!r}.")
    ends = []
    for end, limit in zip(asked, support, strict=True):
        is_open = end is None or (isinstance(end, float) and end == limit)
        ends.append(limit if is_open else read_value(place, end))
    if not ends[0] < ends[1]:
        raise _empty_interval(place, asked)
    return Bound(ends[0], ends[1], Role.BOUND)


def refuse_overlap(names_by_argument: Mapping[str, Collection[Hashable]]) -> None:
    """Refuse a column that two arguments name."""
    named_in: dict[Hashable, str] = {}
    for argument, names in names_by_argument.items():
        for name in names:
            if name in named_in:
                raise BnpccError(
                    f"{name!r} is in both {named_in[name]} and {argument}. Keep it in one."
                )
            named_in[name] = argument


def read_conditions(given: Any, do: Any, position: Mapping[Hashable, int]) -> Conditions:
    """Check the two arguments of `CopulaNetwork.sample`."""
    asked = {"given": by_name("given", given, position), "do": by_name("do", do, position)}
    refuse_overlap(asked)
    conditions = Conditions()
    for argument, by_column in asked.items():
        for name, value in by_column.items():
            place = f"{argument}[{name!r}]"
            low, high, role = read_bound(place, value, _level, (0.0, 1.0), argument == "do")
            if role is Role.SET:
                conditions.interventions[position[name]] = _inside(low)
            elif role is Role.OBSERVE:
                conditions.values[position[name]] = _inside(low)
            elif _inside(high) - _inside(low) > _NARROWEST:
                conditions.intervals[position[name]] = (low, high)
            else:
                raise _empty_interval(place, value)
    return conditions


def unresolved_tails(
    levels: Mapping[int, Sequence[float]], plan: Plan, pairs: Sequence[Pair]
) -> list[Note]:
    """Describe each variable's (low, high) that lies in the outermost cell of its pairs' grids."""
    notes = []
    for node, (low, high) in levels.items():
        name = plan.order[node]
        resolved = [
            pair.least_tail
            for term, pair, is_term in zip(plan.pairs, pairs, plan.is_term, strict=True)
            if is_term and name in (term.child, term.parent)
        ]
        least = min(resolved, default=0.0)
        if min(high, 1 - low) < least:
            text = (
                f"The condition on {name!r} is rarer than 1 in {1 / least:,.0f}, which is as far "
                "as this model's pair-copulas reach, so the other variables respond too little. "
                'Refit: the default pairs reach 1 in 10¹¹, and pair="student" (--pair student) '
                "has no limit."
            )
            values = {"least_probability": least}
            notes.append(Note(text, "extrapolation.beyond_grid", columns=[name], values=values))
    return notes


def _empty_interval(place: str, asked: Any) -> BnpccError:
    return BnpccError(f"{place} is an empty interval: {asked!r}. Put low below high.")


def _level(place: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise BnpccError(f"{place} must be on the copula scale, from 0 to 1; got {value!r}.")
    return float(value)


def _inside(level: float) -> float:
    return min(max(level, EDGE), 1 - EDGE)
