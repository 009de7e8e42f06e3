"""A mixture of normals and one wide t, and its fit to counts in cells.

The t keeps the tails, and the gaps between modes, from being impossible. Cells keep a component
from collapsing on tied values, and let rounded and truncated data be fitted alike (McLachlan and
Jones 1988):

    log-likelihood = sum over cells of count * log(P(cell) / P(all cells))
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, softmax, stdtr

from bnpcc._core.arrays import Floats

# The t, and the bounds on a normal's spread, in the data's standard deviations.
_DF = 4
_T_SCALE = 0.8
_NARROWEST = 0.03
_WIDEST = 3.0
_LEAST = 1e-300
_STEPS = 150


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """Rows of weights, means and spreads; the t has the weight that they leave.

    It is held as a piecewise linear map to normal scores, so that its density, distribution
    function and quantiles agree exactly.
    """

    parts: Floats

    def scores(self, y: Floats) -> Floats:
        """Return the normal score of the distribution function."""
        points, scores = self._knots
        return np.where(np.isinf(y), y, np.interp(y, points, scores))

    def from_scores(self, scores: Floats) -> Floats:
        """Return quantiles."""
        return np.asarray(np.interp(scores, *self._knots[::-1]))

    def logpdf(self, y: Floats) -> Floats:
        """Return the log density."""
        points, scores = self._knots
        slopes = np.diff(scores) / np.diff(points)
        cells = np.searchsorted(points[1:-1], y)
        return np.asarray(np.log(slopes[cells] / np.sqrt(2 * np.pi)) - self.scores(y) ** 2 / 2)

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        weights, means, spreads = self.parts
        near = means[:, None] + spreads[:, None] * np.linspace(-7, 7, 281)
        points = np.unique(np.r_[near.ravel(), np.sinh(np.linspace(-14, 14, 1401))].round(5))
        below, above = (
            ndtr(side * (points[:, None] - means) / spreads) @ weights
            + (1 - weights.sum()) * stdtr(_DF, side * points / _T_SCALE)
            for side in (1, -1)
        )
        scores = np.where(below < above, ndtri(below), -ndtri(above))
        rises = np.r_[True, np.diff(np.maximum.accumulate(scores)) > 1e-12]
        return points[rises], scores[rises]


def fit_mixture(edges: Floats, counts: Floats, start: Floats) -> tuple[Floats, float]:
    """Return the parts and the log-likelihood of counts, truncated to the outer edges."""
    from scipy.optimize import minimize

    size = start.shape[1]
    total = counts.sum()
    edges = edges.clip(-1e6, 1e6)
    wide = _cells(edges / _T_SCALE, stdtr(_DF, -np.abs(edges) / _T_SCALE))
    least = 1 / total

    def unpacked(x: Floats) -> tuple[Floats, Floats, Floats]:
        return softmax(np.r_[x[:size], 0.0]), x[size : 2 * size], np.exp(x[2 * size :])

    def loss(x: Floats) -> tuple[float, Floats]:
        shares, means, spreads = unpacked(x)
        z = (edges[:, None] - means) / spreads
        each = np.c_[_cells(z, ndtr(-np.abs(z))), wide]
        cells = (1 - least) * each @ shares + least * wide + _LEAST
        pull = (1 - least) * (counts / cells - total / cells.sum())
        heights = np.exp(-z * z / 2) * shares[:size] / np.sqrt(2 * np.pi)
        by_share = pull @ each
        slope = np.r_[
            (shares * (by_share - by_share @ shares))[:size],
            -pull @ np.diff(heights, axis=0) / spreads,
            -pull @ np.diff(heights * z, axis=0),
        ]
        return -counts @ np.log(cells / cells.sum()) / total, -slope / total

    held = edges[np.abs(edges) < 1e6]
    bounds = [(-8, 14), (held[0] - 2, held[-1] + 2), (np.log(_NARROWEST), np.log(_WIDEST))]
    first = np.r_[np.log(50 * start[0] / start[0].sum()), start[1], np.log(start[2])]
    limits = np.repeat(bounds, size, axis=0)
    found = minimize(
        loss,
        first.clip(*limits.T),
        jac=True,
        method="L-BFGS-B",
        bounds=limits,
        options={"maxiter": _STEPS, "ftol": 1e-8},
    )
    shares, means, spreads = unpacked(found.x)
    return np.array([(1 - least) * shares[:size], means, spreads]), -float(found.fun) * total


def _cells(z: Floats, tails: Floats) -> Floats:
    """Return the probabilities between edges, from the nearer tail at each: it keeps its digits."""
    return np.asarray(
        np.diff(np.where(z > 0, -tails, tails), axis=0) + np.diff(1.0 * (z > 0), axis=0)
    )
