"""Values as normal scores, and what a network needs of a variable given its parents.

A value x stands for the scores from that of F(x-) to that of F(x), where F is its margin. The two
differ only if the value has a probability of its own. Children read this span, and never a point
inside it, so the DAG holds for the values themselves.

Arrays broadcast: a known variable has the shape (rows, 1), and an unknown one (rows, points).
"""

from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from bnpcc._core.arrays import EDGE, Bools, Floats, inside_unit

_NARROWEST = 1e-6  # a narrower span is taken as a point, since differences lose their digits
_LOG_FLOOR = -700.0


class Span(NamedTuple):
    """The normal scores that values stand for, and the score of their middle in probability."""

    low: Floats
    high: Floats
    middle: Floats

    @classmethod
    def at(cls, scores: Floats) -> "Span":
        """Return single points."""
        return cls(scores, scores, scores)

    @classmethod
    def of_levels(cls, low: Floats, high: Floats) -> "Span":
        """Return the spans between two probabilities; one that reaches 0 or 1 has no end."""
        middle = ndtri(inside_unit((low + high) / 2))
        is_wide = high - low > 100 * EDGE
        return cls(
            np.where(is_wide, np.where(low < 4 * EDGE, -np.inf, ndtri(low)), middle),
            np.where(is_wide, np.where(high > 1 - 4 * EDGE, np.inf, ndtri(high)), middle),
            middle,
        )

    @property
    def is_wide(self) -> Bools:
        """Whether each is more than a point."""
        return self.high - self.low > _NARROWEST

    def take(self, index: Any) -> "Span":
        """Index all three arrays alike."""
        return Span(self.low[index], self.high[index], self.middle[index])


class Known(dict[int, Span]):
    """The spans of variables, by position, with a store for what has been derived from them."""

    def __init__(self, *spans: Any) -> None:
        super().__init__(*spans)
        self.derived: dict[Hashable, Any] = {}


class Distribution(Protocol):
    """That of a variable's normal score given its parents. Its noise is a standard normal."""

    def noise(self, scores: Floats) -> Floats:
        """Return the normal score of the distribution function."""

    def scores(self, noise: Floats) -> Floats:
        """Undo `noise`."""

    def log_ratio(self, scores: Floats) -> Floats:
        """Return the log of the density over the standard normal one."""


class Conditional(Protocol):
    """How a variable depends on its parents."""

    @property
    def parents(self) -> tuple[int, ...]:
        """Their positions."""

    def given(self, known: Known) -> Distribution:
        """Return the variable's distribution at these values of its parents."""


def log_mass(low: Floats, high: Floats) -> Floats:
    """Return the log of a standard normal's probability between two scores, in either tail."""
    is_upper = low > 0
    near = log_ndtr(np.where(is_upper, -low, high))
    far = log_ndtr(np.where(is_upper, -high, low))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.fmax(near + np.log(-np.expm1(far - near)), _LOG_FLOOR))


def score_within(low: Floats, high: Floats, share: Floats | float) -> Floats:
    """Return the score below which lies this share of the probability between two scores."""
    side = np.where(low > 0, -1.0, 1.0)
    level = (1 - share) * ndtr(side * low) + share * ndtr(side * high)
    return np.asarray(np.clip(side * ndtri(level.clip(1e-300, 1 - EDGE)), low, high))


def log_likelihood_ratio(distribution: Distribution, span: Span) -> Floats:
    """Return the log of how many times as likely the parents make a value as its margin does."""
    is_wide = span.is_wide
    if not is_wide.any():
        return distribution.log_ratio(span.middle)
    ratio = log_mass(distribution.noise(span.low), distribution.noise(span.high))
    ratio = ratio - log_mass(span.low, span.high)
    if is_wide.all():
        return ratio
    return np.where(is_wide, ratio, distribution.log_ratio(span.middle))
