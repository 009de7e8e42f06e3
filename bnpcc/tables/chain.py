"""A variable given its parents, as a chain of pair-copulas that may be discrete.

The plan is that of Bauer and Czado (2016), but each conditional margin is an interval, from
F(x- | S) to F(x | S). Given an interval [a, b] of v, the h-function and the density are difference
quotients (Panagiotelis, Czado and Joe 2012):

    h(u) = (C(u, b) - C(u, a)) / (b - a)
    c(u) = (dC/du (u, b) - dC/du (u, a)) / (b - a)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc.copulas.pair import Pair, Wanted
from bnpcc.factorisation.plan import Plan
from bnpcc.tables.spans import Known

Interval = tuple[Floats, Floats]

_NARROWEST = 1e-7  # a narrower interval is taken as its middle
# In normal scores.
_REACH = 8.0
_NEAR = 0.5
_TOLERANCES = {"xatol": 1e-7, "fatol": 1e-7}


class Step(NamedTuple):
    """A pair, with the interval of the side that is known, and its conditioning variables."""

    pair: Pair
    known: Interval
    given: Sequence[Floats]
    known_is_u: bool = False

    def cdf(self, level: Floats) -> Floats:
        """Return the other side's distribution function."""
        shape, (x, low, high, *given) = self._flat(level)
        found = x.copy()  # at 0 and 1 it stays
        is_inner = (x > 0) & (x < 1)
        is_wide = high - low > _NARROWEST
        if (rows := is_inner & ~is_wide).any():
            found[rows] = self._h(x[rows], (low + high)[rows] / 2, [g[rows] for g in given])
        if (rows := is_inner & is_wide).any():
            found[rows] = self._quotient(*(column[rows] for column in (x, low, high, *given)))
        return found.reshape(shape)

    def log_density(self, level: Floats) -> Floats:
        """Return the log of the derivative of `cdf`, where the known side is v."""
        shape, (x, low, high, *given) = self._flat(inside_unit(level))
        middle = inside_unit((low + high) / 2)
        found = self.pair.evaluate(x, middle, given, Wanted(logpdf=True)).logpdf
        if (rows := high - low > _NARROWEST).any():
            own = [g[rows] for g in given]
            below, above = (
                Step(self.pair, (x[rows], x[rows]), own, known_is_u=True).cdf(end[rows])
                for end in (low, high)
            )
            found[rows] = np.log((above - below).clip(1e-300) / (high - low)[rows])
        return found.reshape(shape)

    def ppf(self, level: Floats) -> Floats:
        """Undo `cdf`, where the known side is v."""
        from scipy.optimize.elementwise import find_root

        shape, (x, low, high, *given) = self._flat(inside_unit(level))
        found = self.pair.invert(inside_unit((low + high) / 2), x, given, known_is_u=False)

        def excess(scores: Floats, wanted: Floats, *known: Floats) -> Floats:
            # In normal scores it is nearly straight, so a few steps find the root. The farthest
            # scores count as 0 and 1, so that the widest bracket always holds it.
            reached = np.where(
                abs(scores) < _REACH, self._quotient(ndtr(scores), *known), scores > 0
            )
            return np.asarray(ndtri(inside_unit(reached)) - wanted)

        rows = np.flatnonzero(high - low > _NARROWEST)
        for reach in (_NEAR, 2 * _REACH):  # around the answer for the interval's middle
            if len(rows):
                guess = ndtri(found[rows])
                bracket = (guess - reach).clip(min=-_REACH), (guess + reach).clip(max=_REACH)
                columns = tuple(column[rows] for column in (ndtri(x), low, high, *given))
                root = find_root(excess, bracket, args=columns, tolerances=_TOLERANCES)
                found[rows[root.success]] = ndtr(root.x[root.success])
                rows = rows[~root.success]
        return found.reshape(shape)

    def _flat(self, level: Floats) -> tuple[tuple[int, ...], list[Floats]]:
        columns = np.broadcast_arrays(level, *self.known, *self.given)
        return columns[0].shape, [column.flatten() for column in columns]

    def _h(self, x: Floats, known: Floats, given: Sequence[Floats]) -> Floats:
        if self.known_is_u:
            return self.pair.evaluate(inside_unit(known), x, given, Wanted(h1=True)).h1
        return self.pair.evaluate(x, inside_unit(known), given, Wanted(h2=True)).h2

    def _quotient(self, x: Floats, low: Floats, high: Floats, *given: Floats) -> Floats:
        def joint(end: Floats) -> Floats:
            found = x * end  # which is exact where the end is 0 or 1
            if (rows := (end > 0) & (end < 1)).any():
                u, v = (end, x) if self.known_is_u else (x, end)
                found[rows] = self.pair.cdf(u[rows], v[rows], [g[rows] for g in given])
            return found

        return np.asarray(((joint(high) - joint(low)) / (high - low)).clip(0, 1))


@dataclass(frozen=True, eq=False)
class Chain:
    """A variable's distribution, by one step for each parent."""

    steps: list[Step]

    def noise(self, scores: Floats) -> Floats:  # noqa: D102
        level = ndtr(scores)
        for step in self.steps:
            level = step.cdf(level)
        return np.asarray(np.where(np.isinf(scores), scores, ndtri(inside_unit(level))))

    def scores(self, noise: Floats) -> Floats:  # noqa: D102
        level = ndtr(noise)
        for step in reversed(self.steps):
            level = step.ppf(level)
        return np.asarray(ndtri(inside_unit(level)))

    def log_ratio(self, scores: Floats) -> Floats:  # noqa: D102
        level = ndtr(scores)
        total: Floats = np.zeros(np.shape(scores))
        for place, step in enumerate(self.steps, 1):
            total = total + step.log_density(level)
            if place < len(self.steps):
                level = step.cdf(level)
        return total


@dataclass(frozen=True, eq=False)
class Pairs:
    """A plan, its pairs so far, and the position in the table of each of its variables."""

    plan: Plan
    pairs: Mapping[int, Pair]
    columns: Sequence[int]

    def interval(self, slot: int, known: Known) -> Interval:
        """Return a conditional margin."""
        if slot not in known.derived:
            index = self.plan.source(slot)
            if index is None:
                span = known[self.columns[slot]]
                low, high = ndtr(span.low), ndtr(span.high)
            else:
                term = self.plan.pairs[index]
                is_parents = slot == self.plan.output_slots(index)[1]
                own = term.parent_margin if is_parents else term.child_margin
                step = self.step(index, known, known_is_u=is_parents)
                before = self.interval(own.slot, known)
                low = step.cdf(before[0])
                high = low if np.array_equal(*before) else np.maximum(step.cdf(before[1]), low)
            known.derived[slot] = low, high
        return known.derived[slot]  # type: ignore[no-any-return]

    def step(self, index: int, known: Known, known_is_u: bool = False) -> Step:
        """Return a pair with one side known."""
        term = self.plan.pairs[index]
        pair = self.pairs[index]
        names = term.given if pair.given_count else ()
        given = [ndtr(known[self.columns[self.plan.position[name]]].middle) for name in names]
        margin = term.child_margin if known_is_u else term.parent_margin
        return Step(pair, self.interval(margin.slot, known), given, known_is_u)


@dataclass(frozen=True, eq=False)
class ChainConditional:
    """The variable at one place in a plan."""

    pairs: Pairs
    place: int

    @property
    def parents(self) -> tuple[int, ...]:
        """Their positions in the table."""
        return tuple(self.pairs.columns[i] for i in self.pairs.plan.families[self.place][1])

    def given(self, known: Known) -> Chain:
        """Return the variable's distribution at these values of its parents."""
        return Chain([self.pairs.step(i, known) for i in self.pairs.plan.chains[self.place]])
