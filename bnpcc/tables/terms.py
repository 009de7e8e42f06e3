"""The functions of its parents that a variable's distribution can follow.

A term is a product of one function from each of some parents. The kinds of function are:

- "line": the parent's normal score, or the indicators of its categories if they have no order;
- "value": its value, so that a relation which is linear in the table's own units is met exactly;
- "curve": cosines of its score, damped so that the wigglier ones count less, or the indicators of
  its states if it has few;
- "bend": the first few of those cosines, for products;
- "state": the bare indicators, whose product over all parents gives each combination its own value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import ndtr, ndtri

from bnpcc._core.arrays import Floats
from bnpcc.tables.spans import Known, Span

LINE, VALUE, CURVE, BEND, STATE = FUNCTIONS = ("line", "value", "curve", "bend", "state")
Factors = tuple[tuple[int, str], ...]  # each a parent and a kind of function; none for a constant

_COSINES = {CURVE: 10, BEND: 4}
_WIDTH = 1.5  # in normal scores; over 1, so that the cosines still vary in the tails
_STRETCH_FROM = 3.0
_STRETCH = 2.0
FARTHEST = 4.0  # a parent's score counts up to here, where a table's rows end


class Stretch:
    """Normal scores, stretched past 3.

    Margins have heavy tails, and so may a variable given its parents. Stretched scores keep the two
    from compounding into draws far beyond any data.
    """

    def forward(self, scores: Floats) -> Floats:
        """Map scores."""
        past = np.maximum(abs(scores) - _STRETCH_FROM, 0)
        return np.asarray(scores + np.copysign(_STRETCH * past**2, scores))

    def backward(self, y: Floats) -> Floats:
        """Undo `forward`."""
        root = np.sqrt(1 + 4 * _STRETCH * np.maximum(abs(y) - _STRETCH_FROM, 0))
        return np.asarray(
            np.copysign(np.minimum(abs(y), _STRETCH_FROM) + (root - 1) / 2 / _STRETCH, y)
        )

    def slope(self, scores: Floats) -> Floats:
        """Return the derivative of `forward`."""
        return np.asarray(1 + 2 * _STRETCH * np.maximum(abs(scores) - _STRETCH_FROM, 0))


@dataclass(frozen=True, eq=False)
class Units:
    """A variable's standardised values, as a piecewise linear map of its scores.

    Past the ends it has a slope of 1, so a mass at a bound is as a censored value.
    """

    scores: Floats
    values: Floats

    def forward(self, scores: Floats) -> Floats:
        """Map scores."""
        return _extended(scores, self.scores, self.values)

    def backward(self, y: Floats) -> Floats:
        """Undo `forward`."""
        return _extended(y, self.values, self.scores)

    def slope(self, scores: Floats) -> Floats:
        """Return the derivative of `forward`."""
        slopes = np.r_[1.0, np.diff(self.values) / np.diff(self.scores), 1.0]
        return np.asarray(slopes[np.searchsorted(self.scores, scores)])


def _extended(x: Floats, knots: Floats, heights: Floats) -> Floats:
    return np.asarray(np.interp(x, knots, heights) + x - x.clip(knots[0], knots[-1]))


class Levels(NamedTuple):
    """How terms read a variable: the scores that part its states if it has few, and its units."""

    cuts: Floats
    is_ordered: bool
    units: Units | None


class Term(NamedTuple):
    """Functions of the parents, and which of the distribution's parameters they move."""

    factors: Factors
    moved: tuple[int, ...]


def cosines(scores: Floats, count: int) -> Floats:
    """Return damped cosines along a last axis, each with a mean of 0 under a standard normal."""
    found = chebvander(-np.cos(np.pi * ndtr(scores / _WIDTH)), count)[..., 1:]
    return np.asarray((found - _COSINE_MEANS[:count]) * (2 / np.arange(1, count + 1)))


_NORMAL_SAMPLE = ndtri((np.arange(1000) + 0.5) / 1000)
_COSINE_MEANS = np.cos(
    np.outer(np.pi * ndtr(-_NORMAL_SAMPLE / _WIDTH), np.arange(1, _COSINES[CURVE] + 1))
).mean(axis=0)


def width(factors: Factors, levels: Sequence[Levels]) -> int:
    """Return the number of functions in a term."""
    count = 1
    for parent, kind in factors:
        if _takes_states(levels[parent], kind):
            count *= len(levels[parent].cuts) + 1
        else:
            count *= _COSINES.get(kind, 1)
    return count


def functions(factors: Factors, levels: Sequence[Levels], known: Known) -> Floats:
    """Return a term's functions along a last axis."""
    found: Floats = np.ones(1)
    for place, (parent, kind) in enumerate(factors):
        if (parent, kind) not in known.derived:
            known.derived[parent, kind] = _of_parent(known[parent], levels[parent], kind)
        own = known.derived[parent, kind]
        if place:
            products = found[..., :, None] * own[..., None, :]
            own = products.reshape(*products.shape[:-2], -1)
        found = own
    return found


def _takes_states(levels: Levels, kind: str) -> bool:
    return bool(len(levels.cuts)) and (kind not in (LINE, VALUE) or not levels.is_ordered)


def _of_parent(span: Span, levels: Levels, kind: str) -> Floats:
    scores = span.middle
    if kind == VALUE:
        assert levels.units is not None
        found = np.interp(span.high, levels.units.scores, levels.units.values)
        ends = np.interp([-FARTHEST, FARTHEST], levels.units.scores, levels.units.values)
        return np.asarray(found.clip(*ends)[..., None])
    if _takes_states(levels, kind):
        indicators = np.eye(len(levels.cuts) + 1)[np.searchsorted(levels.cuts, scores)]
        shares = np.diff(np.r_[0, ndtr(levels.cuts), 1])
        return np.asarray(indicators if kind == STATE else 2 * (indicators - shares))
    if kind == LINE:
        return Stretch().forward(scores.clip(-FARTHEST, FARTHEST))[..., None]
    return cosines(scores, _COSINES[kind])
