"""The market as a hidden first parent of every column (Krupskii and Joe 2013).

A few columns as parents lose part of the market's variance, and most of its heavy lower tail. The
market itself loses neither.

Under a Gaussian one-factor model z_i = a_i m + sqrt(1 - a_i^2) e_i, a row's normal scores give

    estimate  = sum(a_i z_i) / sum(a_i^2)
    precision = sum(a_i^2)^2 / sum(a_i^2 (1 - a_i^2))
    m | estimate ~ N(estimate * precision / (1 + precision), 1 / (1 + precision))

A draw from that distribution is a *reading* of the market. The real market is not normal, so a
piecewise linear map takes the readings to their normal scores.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from bnpcc._core.arrays import Floats, Ints
from bnpcc.data.table.checking import pseudo_observations
from bnpcc.saving.values import State, floats, packed, require

MARKET = "(market)"
_MAX_LOADING = 0.99
_KNOT_SCORES = np.linspace(-3, 3, 13)


@dataclass(frozen=True, eq=False)
class Market:
    """Each column's loading, and the readings that stand for the normal scores of the knots."""

    loadings: Floats
    knots: Floats

    @classmethod
    def of(cls, z: Floats) -> tuple[Self, Floats]:
        """Return the market of these normal scores, and a uniform draw of it for each row."""
        values, vectors = np.linalg.eigh(np.corrcoef(z, rowvar=False))
        variance = max(values[-1] - values[:-1].mean(), 0)
        direction = vectors[:, -1] * np.sign(vectors[:, -1].sum() or 1)
        loadings = (direction * np.sqrt(variance)).clip(-_MAX_LOADING, _MAX_LOADING)
        centre, spread = cls(loadings, _KNOT_SCORES).read(z)
        noise = np.empty(len(z))  # dealt by rank, so that the rows' order plays no part
        noise[centre.argsort(kind="stable")] = np.random.default_rng(0).standard_normal(len(z))
        readings = centre + spread * noise
        u = pseudo_observations(readings[:, None])[:, 0]
        scores = ndtri(np.sort(u))
        reached = np.linspace(-1, 1, len(_KNOT_SCORES)) * scores[-2]
        knots = _interpolated(_KNOT_SCORES, reached, np.interp(reached, scores, np.sort(readings)))
        rising = np.maximum.accumulate(knots) + 1e-6 * _KNOT_SCORES
        return cls(loadings, rising), u

    def read(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the mean and spread of each row's reading, from the scores that are not NaN."""
        squares = ~np.isnan(z) * self.loadings**2
        size = squares.sum(axis=1)
        precision = size**2 / ((squares * (1 - squares)).sum(axis=1) + 1e-12)
        estimate = np.nansum(z * self.loadings, axis=1) / (size + 1e-12)
        return estimate * precision / (1 + precision), (1 + precision) ** -0.5

    def scores(self, readings: Floats) -> tuple[Floats, Floats]:
        """Return the normal score of each reading, and its derivative."""
        slopes = np.diff(_KNOT_SCORES) / np.diff(self.knots)
        scores = _interpolated(readings, self.knots, _KNOT_SCORES)
        return scores, slopes[_segments(readings, self.knots)]

    def to_state(self) -> State:
        """Return plain values."""
        return {"loadings": packed(self.loadings), "knots": self.knots.tolist()}

    @classmethod
    def from_state(cls, state: State, columns: int) -> Self:
        """Rebuild and verify."""
        loadings = floats(state["loadings"], columns)
        knots = floats(state["knots"], len(_KNOT_SCORES))
        is_valid = (np.abs(loadings) < 1).all() and (np.diff(knots) > 0).all()
        require(is_valid, "the market is invalid")
        return cls(loadings, knots)


def _segments(x: Floats, knots: Floats) -> Ints:
    return (np.searchsorted(knots, x) - 1).clip(0, len(knots) - 2)


def _interpolated(x: Floats, knots: Floats, values: Floats) -> Floats:
    """Interpolate linearly, and carry the outermost slopes on."""
    segment = _segments(x, knots)
    slope = np.diff(values)[segment] / np.diff(knots)[segment]
    return np.asarray(values[segment] + slope * (x - knots[segment]))
