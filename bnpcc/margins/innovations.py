"""The distribution of an asset's standardised residuals.

The kernel and empirical kinds bend a fitted skew-t: a rising, piecewise linear map takes its normal
scores to the data's. Past the data the map has slope 1, so the tails stay those of the skew-t.

    F(z) = Phi(map(Phi^-1(F_skewt(z + shift))))

Bending moves the mean, and the shift brings it back to 0.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.checks import number
from bnpcc.margins.skewt import SkewT
from bnpcc.saving.values import State, floats, require

INNOVATIONS = ("skewt", "student", "kernel", "empirical")
BENT_INNOVATIONS = ("kernel", "empirical")
_KERNEL_KNOTS = 161
_NO_KNOTS = np.empty((2, 0))


@dataclass(frozen=True, eq=False)
class Innovations:
    """A skew-t, and the knots (its scores, the data's) that bend it, if any."""

    base: SkewT
    knots: Floats
    shift: float = 0.0
    spread: float = 1.0  # the standard deviation

    def logpdf(self, z: Floats) -> Floats:
        """Return the log density."""
        if not self.knots.size:
            return self.base.logpdf(z)
        z = z + self.shift
        before, after = self.knots
        scores = self.base.to_scores(z)
        slopes = np.r_[1.0, np.diff(after) / np.diff(before), 1.0]
        bend = np.log(slopes[np.searchsorted(before, scores)])
        bent = _mapped(scores, before, after)
        return np.asarray(self.base.logpdf(z) + bend + (scores**2 - bent**2) / 2)

    def cdf(self, z: Floats) -> Floats:
        """Return the distribution function, strictly inside (0, 1)."""
        if not self.knots.size:
            return inside_unit(ndtr(self.base.to_scores(z)))
        before, after = self.knots
        return inside_unit(ndtr(_mapped(self.base.to_scores(z + self.shift), before, after)))

    def below(self, z: Floats) -> Floats:
        """Return the probability of less than `z`: no single value has any."""
        return self.cdf(z)

    def ppf(self, u: Floats) -> Floats:
        """Return quantiles."""
        if not self.knots.size:
            return self.base.from_uniforms(u, 1 - u)
        return self._from_scores(ndtri(u))

    def centred(self) -> Self:
        """Return the same shape with a mean of 0, and with its standard deviation measured."""
        if not self.knots.size:
            return self
        scores = np.linspace(-9, 9, 7201)
        weights = np.exp(-(scores**2) / 2)
        values = self._from_scores(scores)
        mean = float(np.average(values, weights=weights))
        variance = float(np.average((values - mean) ** 2, weights=weights))
        return replace(self, shift=self.shift + mean, spread=variance**0.5)

    def to_state(self) -> State:
        """Return plain values."""
        return {
            "df": self.base.df,
            "skew": self.base.skew,
            "knots": self.knots.tolist(),
            "shift": self.shift,
            "spread": self.spread,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Rebuild and verify. Formats 1 and 2 have no shift and no spread."""
        knots = floats(state["knots"], 2, None)
        require((np.diff(knots) > 0).all(), "the knots of a margin do not rise")
        require((np.abs(knots) < 100).all(), "the knots of a margin are no normal scores")
        base = SkewT(number("df", state["df"], 2, 1e4), number("skew", state["skew"], -1, 1))
        shift = number("shift", state.get("shift", 0.0), -1e3, 1e3)
        spread = number("spread", state.get("spread", 1.0), 0, 1e6)
        return cls(base, knots, shift, spread)

    def _from_scores(self, bent: Floats) -> Floats:
        before, after = self.knots
        scores = _mapped(bent, after, before)
        return self.base.from_uniforms(ndtr(scores), ndtr(-scores)) - self.shift


def fit_innovations(kind: str, base: SkewT, residuals: Floats) -> Innovations:
    """Bend the fitted skew-t toward the residuals, as far as this kind does."""
    if kind not in BENT_INNOVATIONS:
        return Innovations(base, _NO_KNOTS)
    scores = np.sort(base.to_scores(residuals))
    before, levels = _smoothed(scores) if kind == "kernel" else _ranked(scores)
    after = ndtri(levels)
    rises = np.r_[True, (np.diff(before) > 1e-9) & (np.diff(after) > 1e-9)]
    return Innovations(base, np.array([before[rises], after[rises]]))


def _smoothed(scores: Floats) -> tuple[Floats, Floats]:
    """Evaluate a Gaussian kernel estimate, shrunk so that smoothing adds no variance."""
    width = 0.9 * len(scores) ** -0.2 * scores.std()
    shrink = 1 / np.sqrt(1 + (width / scores.std()) ** 2)
    centres = scores.mean() + shrink * (scores - scores.mean())
    # Among the few outermost rows the estimate is all bumps; the skew-t's tail serves there.
    points = np.linspace(scores[2], scores[-3], _KERNEL_KNOTS)
    return points, np.array([ndtr((x - centres) / (shrink * width)).mean() for x in points])


def _ranked(scores: Floats) -> tuple[Floats, Floats]:
    """Join order statistics; every one of them would give a density of spikes."""
    rows = len(scores)
    spacing = max(2, int(np.sqrt(rows)))
    in_tail = spacing // 2 ** np.arange(1, max(1, int(np.log2(spacing / 2))))
    evenly = np.linspace(spacing, rows - 1 - spacing, max(2, rows // spacing - 1)).astype(int)
    points = np.unique(scores[np.r_[in_tail, evenly, rows - 1 - in_tail]])
    ranks = (np.searchsorted(scores, points) + np.searchsorted(scores, points, "right") + 1) / 2
    return points, ranks / (rows + 1)


def _mapped(x: Floats, before: Floats, after: Floats) -> Floats:
    inside = np.clip(x, before[0], before[-1])
    return np.asarray(np.interp(inside, before, after) + (x - inside))
