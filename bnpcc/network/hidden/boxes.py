"""Rows on the copula scale of which some values are only known to lie in intervals.

A value with a mass, such as a count, is an interval (low, high) of its uniform. A row is then a
box, and its likelihood is the copula's mean density over that box. The mean is taken by importance
sampling as in the GHK simulator (Geweke 1991): each free normal score is drawn within its interval,
given those before it, under a Gaussian approximation of the copula.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, stdtr

from bnpcc._core.arrays import Bools, Floats, inside_unit
from bnpcc.network.hidden.imputer import alike_rows
from bnpcc.network.noise import sobol_source

_LEAST_POINTS = 32  # for one interval; each further one doubles them
_MOST_POINTS = 256
_GAP_POINTS = 4096  # a gap is a whole line, which takes more points than an interval does
_POINTS_AT_ONCE = 2**16
_NARROW = 0.02  # in normal scores: the middle of such an interval stands for it
_DF = 4  # of the proposal, whose tails must cover those of any copula
_GIBBS_SWEEPS = 80


def mean_logpdf(
    low: Floats, high: Floats, logpdf: Callable[[Floats], Floats], correlation: Floats
) -> Floats:
    """Return the log of a copula's mean density over each row's box, at fixed points.

    NaN is a gap, which is integrated out.
    """
    middle = (low + high) / 2
    is_gap = np.isnan(low)
    is_interval = ndtri(high) - ndtri(low) > _NARROW
    out = np.empty(len(low))
    is_plain = ~is_interval.any(axis=1)
    if is_plain.any():
        out[is_plain] = logpdf(middle[is_plain])
    low = inside_unit(np.where(is_gap, 0, low))
    high = inside_unit(np.where(is_gap, 1, high))
    precision = np.linalg.inv(correlation + 1e-6 * np.eye(len(correlation)))
    for (intervals, gaps), alike in alike_rows(np.stack([is_interval, is_gap], axis=1)):
        if not intervals.any():
            continue
        proposal = _Proposal(precision, intervals, gaps)
        for rows in np.array_split(alike, math.ceil(len(alike) * proposal.count / _POINTS_AT_ONCE)):
            u, log_weight = proposal.points(middle[rows], low[rows], high[rows])
            terms = logpdf(u.reshape(-1, len(gaps))).reshape(log_weight.shape) + log_weight
            log_volume = np.log((high - low)[rows][:, intervals]).sum(axis=1)
            out[rows] = logsumexp(terms, axis=1) - np.log(proposal.count) - log_volume
    return out


class _Proposal:
    """The points for rows that have their intervals, and their gaps, in the same columns."""

    def __init__(self, precision: Floats, intervals: Bools, gaps: Bools) -> None:
        self._free = np.r_[np.flatnonzero(intervals), np.flatnonzero(gaps)]
        self._known = ~(intervals | gaps)
        covariance = np.linalg.inv(precision[np.ix_(self._free, self._free)])
        self._slopes = -precision[np.ix_(self._known, self._free)] @ covariance
        self._root = np.linalg.cholesky(covariance)
        self.count = min(_LEAST_POINTS * 2 ** (len(self._free) - 1), _MOST_POINTS)
        if gaps.any():
            self.count = _GAP_POINTS
        self._noise = _sobol_points(self.count, len(self._free))

    def points(self, middle: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return the points, shaped (rows, points, columns), and their log weights."""
        means = ndtri(middle[:, self._known]) @ self._slopes
        u = np.repeat(middle[:, None], self.count, axis=1)
        shocks = np.zeros((len(u), self.count, len(self._free)))
        log_weight = np.zeros((len(u), self.count))
        for i, column in enumerate(self._free):
            centre = means[:, i, None] + shocks @ self._root[i]
            scale = self._root[i, i]
            lower = (ndtri(low[:, column, None]) - centre) / scale
            upper = (ndtri(high[:, column, None]) - centre) / scale
            side = np.where(lower + upper > 0, -1, 1)  # the lower tail keeps its digits
            first = stdtr(_DF, side * lower)
            last = stdtr(_DF, side * upper)
            t = side * _t_quantile(first + (last - first) * self._noise[:, i])
            shocks[..., i] = t
            z = centre + scale * t
            u[..., column] = inside_unit(ndtr(z))
            log_t_density = np.log(3 / 8) - 2.5 * np.log1p(t * t / _DF)
            log_weight += np.log(np.abs(last - first) * scale / np.sqrt(2 * np.pi))
            log_weight -= z * z / 2 + log_t_density
        return u, log_weight


def _t_quantile(p: Floats) -> Floats:
    """Return that of a t with 4 degrees of freedom, which has a closed form (Shaw 2006)."""
    root = np.sqrt(4 * p * (1 - p)).clip(1e-150, 1)
    square = np.cos(np.arccos(root) / 3) / root - 1
    return np.asarray(np.sign(p - 0.5) * 2 * np.sqrt(square.clip(0)))


@lru_cache(maxsize=64)
def _sobol_points(count: int, width: int) -> Floats:
    points = sobol_source(width, np.random.default_rng(0))(count)
    return np.asarray((np.floor(points * count) + 0.5) / count)


def spread_ties(low: Floats, high: Floats, correlation: Floats | None = None) -> Floats:
    """Draw a value in each interval, given the rest of its row; NaN stays NaN.

    Middle ranks, or values drawn blindly, would weaken the dependence. Without the correlation
    of the normal scores, this is stochastic EM for it, after Hoff (2007).
    """
    gaps = np.isnan(low)
    rng = np.random.default_rng(0)
    lowest = ndtri(inside_unit(np.where(gaps, 0, low)))
    highest = ndtri(inside_unit(np.where(gaps, 1, high)))
    z = np.asfortranarray(np.nan_to_num(ndtri((low + high) / 2)))
    free = highest > lowest
    for _ in range(_GIBBS_SWEEPS):
        covariance = correlation
        if covariance is None:
            covariance = (z.T @ z + np.eye(z.shape[1])) / (len(z) + 1)
        precision = np.linalg.pinv(covariance, hermitian=True)
        for column in np.flatnonzero(free.any(axis=0)):
            rows = free[:, column]
            own = precision[column, column]
            centre = z[rows, column] - (z @ precision[column])[rows] / own
            lower = (lowest[rows, column] - centre) * np.sqrt(own)
            upper = (highest[rows, column] - centre) * np.sqrt(own)
            side = np.where(lower + upper > 0, -1, 1)
            start = ndtr(side * lower)
            stop = ndtr(side * upper)
            shocks = side * ndtri(start + (stop - start) * rng.random(len(start)))
            z[rows, column] = centre + shocks.clip(lower, upper) / np.sqrt(own)
    return np.where(gaps, np.nan, ndtr(z))
