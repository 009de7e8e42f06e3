"""Hansen's (1994) skewed t distribution, with mean 0 and variance 1.

    f(z) = b c (1 + ((b z + a) / (1 + s skew))^2 / (df - 2))^(-(df + 1) / 2)

s is the sign of b z + a. In the code a is the shift, b the stretch and c the norming.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln, gammaln, ndtr, ndtri, stdtr, stdtrit

from bnpcc._core.arrays import Floats
from bnpcc._core.compiled import kernel

_TINY = 1e-300
# The knots of the quantiles' spline, in normal scores.
_LOWEST_SCORE = -12.0
_STEP = 0.02


@dataclass(frozen=True)
class SkewT:
    """`df` above 2 and `skew` between -1 and 1; with no skew it is Student's t.

    Probabilities go in and out as normal scores, which keep their digits in both tails.
    """

    df: float
    skew: float

    def logpdf(self, z: Floats) -> Floats:
        """Return the log density."""
        _, stretch, norming = self._constants
        t, _ = self._to_t(z)
        return np.asarray(np.log(stretch * norming) - (self.df + 1) / 2 * np.log1p(t * t / self.df))

    def to_scores(self, z: Floats) -> Floats:
        """Return the normal score of the distribution function."""
        t, side = self._to_t(z)
        tail = (1 + side * self.skew) * stdtr(self.df, -np.abs(t))
        return np.asarray(-side * ndtri(np.maximum(tail, _TINY)))

    def from_uniforms(self, lower: Floats, upper: Floats) -> Floats:
        """Return the quantile that leaves these probabilities below and above it."""
        shift, stretch, _ = self._constants
        flat = np.ravel(lower)
        scale = np.sqrt(1 - 2 / self.df) / stretch
        scores = ndtri(_own_tails(flat, np.ravel(upper), self.skew))
        found = _quantiles(scores, flat, self.skew, *self._left_quantiles)
        return np.asarray(found * scale - shift / stretch).reshape(np.shape(lower))

    def _to_t(self, z: Floats) -> tuple[Floats, Floats]:
        shift, stretch, _ = self._constants
        centred = stretch * z + shift
        side = np.where(centred < 0, -1.0, 1.0)
        return centred / (1 + side * self.skew) / np.sqrt(1 - 2 / self.df), side

    @cached_property
    def _constants(self) -> tuple[float, float, float]:
        df = self.df
        norming = np.exp(gammaln((df + 1) / 2) - gammaln(df / 2)) / np.sqrt(np.pi * (df - 2))
        shift = 4 * self.skew * norming * (df - 2) / (df - 1)
        return shift, np.sqrt(1 + 3 * self.skew**2 - shift**2), norming

    @cached_property
    def _left_quantiles(self) -> tuple[Floats, Floats]:
        """Knots and slopes of arcsinh(t quantile): good to 1e-9, and ten times scipy's speed."""
        scores = _LOWEST_SCORE + _STEP * np.arange(613)
        df = self.df
        t = stdtrit(df, ndtr(scores))
        log_density = -(df + 1) / 2 * np.log1p(t * t / df) - betaln(df / 2, 0.5) - np.log(df) / 2
        slopes = np.exp(-(scores**2) / 2 - log_density) / np.sqrt(2 * np.pi * (1 + t * t))
        return np.arcsinh(t), slopes * _STEP


@kernel
def _own_tails(lower: Floats, upper: Floats, skew: float) -> Floats:
    """Return each level as a tail of the t on its side of the mode."""
    out = np.empty(len(lower))
    for row in range(len(lower)):
        out[row] = (
            lower[row] / (1 - skew) if lower[row] < (1 - skew) / 2 else upper[row] / (1 + skew)
        )
    return out


@kernel
def _quantiles(
    scores: Floats, lower: Floats, skew: float, values: Floats, slopes: Floats
) -> Floats:
    """Interpolate the t's quantiles by Hermite's cubic, and stretch each to its side."""
    out = np.empty(len(scores))
    for row in range(len(scores)):
        position = (scores[row] - _LOWEST_SCORE) / _STEP
        position = position if position > 0 else 0.0
        cell = int(min(position, len(values) - 2.0))
        x = position - cell
        rise = values[cell + 1] - values[cell]
        bend = (1 - x) * (slopes[cell] - rise) - x * (slopes[cell + 1] - rise)
        grown = np.exp(values[cell] + x * (rise + (1 - x) * bend))
        out[row] = (
            (grown - 1 / grown) / 2 * (1 - skew if lower[row] < (1 - skew) / 2 else -1 - skew)
        )
    return out
