"""The market as a hidden first parent of every column (Krupskii and Joe 2013).

A wide table cannot afford every earlier column as a parent, and a few of them lose part of the
market's variance and most of its heavy lower tail. The market itself loses neither. So many columns
pin it down that a weighted mean of their normal scores, plus a little noise, is a draw of it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from bnpcc._core.arrays import Floats
from bnpcc.data.table.checking import pseudo_observations
from bnpcc.saving.values import State, floats, packed, require

MARKET = "(market)"
_LEAST_PRECISION = 8.0  # of the reading; with less there is no market to speak of
_LEAST_SHARE = 0.08  # of the table's variance
_KNOT_SCORES = np.linspace(-3, 3, 13)


@dataclass(frozen=True, eq=False)
class Market:
    """Each column's loading, and the readings that stand for the normal scores of the knots."""

    loadings: Floats
    knots: Floats

    @classmethod
    def find(cls, z: Floats) -> tuple[Self, Floats] | None:
        """Return the market of these normal scores, if any, and a draw of it for each row."""
        values, vectors = np.linalg.eigh(np.corrcoef(z, rowvar=False))
        share = max(values[-1] - values[:-1].mean(), 0)
        loadings = (vectors[:, -1] * np.sign(vectors[:, -1].sum() or 1) * np.sqrt(share)).clip(
            -0.99, 0.99
        )
        market = cls(loadings, _KNOT_SCORES)
        centre, spread = market.read(z)
        if share < _LEAST_SHARE * len(values) or spread.max() ** -2 < _LEAST_PRECISION:
            return None
        noise = np.empty(len(z))  # dealt by rank, so that the rows' order plays no part
        noise[centre.argsort(kind="stable")] = np.random.default_rng(0).standard_normal(len(z))
        readings = centre + spread * noise
        u = pseudo_observations(readings[:, None])[:, 0]
        order = u.argsort()
        scores, inner = ndtri(u[order]), np.linspace(-1, 1, len(_KNOT_SCORES))
        knots = _extended(
            _KNOT_SCORES, inner * scores[-2], np.interp(inner * scores[-2], scores, readings[order])
        )
        return cls(loadings, np.maximum.accumulate(knots) + 1e-6 * _KNOT_SCORES), u

    def read(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the mean and spread of each row's reading, from the scores that are not NaN."""
        seen, squares = ~np.isnan(z), self.loadings**2
        size = (seen * squares).sum(axis=1)
        precision = size**2 / ((seen * squares * (1 - squares)).sum(axis=1) + 1e-12)
        plain = np.nansum(z * self.loadings, axis=1) / (size + 1e-12)
        return plain * precision / (1 + precision), (1 + precision) ** -0.5

    def scores(self, readings: Floats) -> tuple[Floats, Floats]:
        """Return the normal score of each reading, and its derivative."""
        slopes = np.diff(_KNOT_SCORES) / np.diff(self.knots)
        cells = (np.searchsorted(self.knots, readings) - 1).clip(0, len(slopes) - 1)
        return _extended(readings, self.knots, _KNOT_SCORES), slopes[cells]

    def to_state(self) -> State:
        """Return plain values."""
        return {"loadings": packed(self.loadings), "knots": self.knots.tolist()}

    @classmethod
    def from_state(cls, state: State, columns: int) -> Self:
        """Rebuild and verify."""
        loadings, knots = (
            floats(state["loadings"], columns),
            floats(state["knots"], len(_KNOT_SCORES)),
        )
        require(
            (np.abs(loadings) < 1).all() and (np.diff(knots) > 0).all(), "the market is invalid"
        )
        return cls(loadings, knots)


def _extended(x: Floats, before: Floats, after: Floats) -> Floats:
    """Interpolate, and carry the outermost slopes on."""
    cell = (np.searchsorted(before, x) - 1).clip(0, len(before) - 2)
    slope = np.diff(after)[cell] / np.diff(before)[cell]
    return np.asarray(after[cell] + slope * (x - before[cell]))
