"""The smooth part of a margin: a mixture on some scale, between bounds, and perhaps rounded."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bnpcc._core.arrays import Bools, Floats, inside_unit
from bnpcc.margins.measured.mixture import NormalMixture


class SoftLogScale(NamedTuple):
    """A rising map: logarithmic from `origin` to about `bend` past it, and linear from there.

    With no bend it is linear throughout. The result is standardised.
    """

    origin: float
    bend: float
    centre: float = 0.0
    spread: float = 1.0

    def forward(self, x: Floats) -> Floats:
        """Map values; the origin goes to minus infinity."""
        if self.bend:
            t = np.maximum(x - self.origin, 0) / self.bend
            with np.errstate(divide="ignore"):
                x = t + np.log(-np.expm1(-t))
        return np.asarray((x - self.centre) / self.spread)

    def backward(self, y: Floats) -> Floats:
        """Undo `forward`."""
        x = self.centre + self.spread * y
        return np.asarray(self.origin + self.bend * np.logaddexp(0, x) if self.bend else x)

    def log_slope(self, x: Floats) -> Floats:
        """Return that of `forward`, past the origin."""
        if not self.bend:
            return np.full(np.shape(x), -np.log(self.spread))
        return np.asarray(
            -np.log(-np.expm1((self.origin - x) / self.bend) * self.bend * self.spread)
        )


class Support(NamedTuple):
    """The values from `low` to `high`; with a `step`, only `anchor` plus its multiples."""

    low: float = -np.inf
    high: float = np.inf
    step: float = 0.0
    anchor: float = 0.0

    @property
    def ends(self) -> Floats:
        """Those of the values before rounding."""
        return np.array([self.low - self.step / 2, self.high + self.step / 2])

    def holds(self, x: Floats) -> Bools:
        """Tell which values are possible."""
        inside = (x >= self.low) & (x <= self.high)
        return inside & (self.floor(x) == x) if self.step else inside

    def floor(self, x: Floats) -> Floats:
        """Round down to a multiple of the step."""
        return np.asarray(self.anchor + self.step * np.floor((x - self.anchor) / self.step))


@dataclass(frozen=True, eq=False)
class Body:
    """A distribution on the support."""

    mixture: NormalMixture
    scale: SoftLogScale
    support: Support

    def cdf(self, x: Floats) -> Floats:
        """Return the probability of at most `x`."""
        if step := self.support.step:
            x = self.support.floor(x) + step / 2
        low, width = self._kept
        return np.asarray(((ndtr(self._scores(x)) - low) / width).clip(0, 1))

    def ppf(self, u: Floats) -> Floats:
        """Return quantiles."""
        low, width = self._kept
        support = self.support
        x = self.scale.backward(self.mixture.from_scores(ndtri(inside_unit(low + width * u))))
        if support.step:
            x = support.floor(x + support.step / 2)
        return np.asarray(x.clip(support.low, support.high))

    def logpdf(self, x: Floats) -> Floats:
        """Return the log density or, if it is rounded, the log probability."""
        held = self.support.holds(x)
        half = self.support.step / 2
        if self.scale.bend:
            held &= x + half > self.scale.origin
        out = np.full(np.shape(x), -np.inf)
        x = x[held]
        found = self.mixture.logpdf(self.scale.forward(x)) + self.scale.log_slope(x)
        if half:
            low = self._scores(x - half)
            high = self._scores(x + half)
            mass = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
            is_narrow = high - low < 1e-7  # where the difference has lost its digits
            found = np.where(is_narrow, found + np.log(2 * half), np.log(mass.clip(1e-300)))
        out[held] = found - np.log(self._kept[1])
        return out

    def _scores(self, x: Floats) -> Floats:
        return self.mixture.scores(self.scale.forward(x))

    @cached_property
    def _kept(self) -> tuple[float, float]:
        """The mixture's probability below the support, and inside it."""
        low, high = ndtr(self._scores(self.support.ends))
        return float(low), float(high - low)
