"""Rows on the copula scale of which some values are only known to lie in intervals."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, stdtr

from bnpcc._core.arrays import Bools, Floats, inside_unit
from bnpcc.network.noise import sobol_source

_POINTS, _MOST_POINTS, _POINTS_AT_ONCE = 32, 256, 2**16
_NARROW = 0.02  # in normal scores: the middle of such an interval stands for it
_DF = 4  # of the proposal, whose tails must cover those of any copula
_SWEEPS = 80


def mean_logpdf(
    low: Floats, high: Floats, logpdf: Callable[[Floats], Floats], correlation: Floats
) -> Floats:
    """Return the log of a copula's mean density over each row's box; NaN is a gap.

    The points are fixed, and follow a Gaussian sketch of the copula given the rest of the row.
    """
    middle, gaps = (low + high) / 2, np.isnan(low)
    wide = ndtri(high) - ndtri(low) > _NARROW
    is_plain, out = ~wide.any(axis=1), np.empty(len(low))
    if is_plain.any():
        out[is_plain] = logpdf(middle[is_plain])
    low, high = inside_unit(np.where(gaps, 0, low)), inside_unit(np.where(gaps, 1, high))
    precision = np.linalg.inv(correlation + 1e-6 * np.eye(len(correlation)))
    boxed = np.flatnonzero(~is_plain)
    patterns, kinds = np.unique((wide | gaps)[boxed], axis=0, return_inverse=True)
    for kind, free in enumerate(patterns):
        own, noise = boxed[kinds.ravel() == kind], _rule(int(free.sum()))
        for rows in np.array_split(own, -(-len(own) * len(noise) // _POINTS_AT_ONCE)):
            u, log_weight = _points(middle[rows], low[rows], high[rows], free, precision, noise)
            terms = logpdf(u.reshape(-1, len(free))).reshape(log_weight.shape) + log_weight
            out[rows] = logsumexp(terms, axis=1) - np.log(len(noise))
            out[rows] -= np.log((high - low)[rows][:, free]).sum(axis=1)
    return out


def _points(
    middle: Floats, low: Floats, high: Floats, free: Bools, precision: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Draw each free score within its interval, given those before it (Geweke 1991)."""
    covariance = np.linalg.inv(precision[np.ix_(free, free)])
    means = -ndtri(middle[:, ~free]) @ precision[np.ix_(~free, free)] @ covariance
    root, u = np.linalg.cholesky(covariance), np.repeat(middle[:, None], len(noise), axis=1)
    shocks, log_weight = np.zeros((*u.shape[:2], len(root))), np.zeros(u.shape[:2])
    for i, column in enumerate(np.flatnonzero(free)):
        centre = means[:, i, None] + shocks @ root[i]
        ends = [(ndtri(x[:, column, None]) - centre) / root[i, i] for x in (low, high)]
        side = np.where(ends[0] + ends[1] > 0, -1, 1)  # the lower tail keeps its digits
        first, last = (stdtr(_DF, side * x) for x in ends)
        shocks[..., i] = t = side * _t_quantile(first + (last - first) * noise[:, i])
        z = centre + root[i, i] * t
        u[..., column] = inside_unit(ndtr(z))
        log_t = np.log(3 / 8) - 2.5 * np.log1p(t * t / _DF)
        log_weight += np.log(np.abs(last - first) * root[i, i] / np.sqrt(2 * np.pi))
        log_weight -= z * z / 2 + log_t
    return u, log_weight


def _t_quantile(p: Floats) -> Floats:
    """Return that of a t with 4 degrees of freedom, which has a closed form (Shaw 2006)."""
    root = np.sqrt(4 * p * (1 - p)).clip(1e-150, 1)
    return np.asarray(
        np.sign(p - 0.5) * 2 * np.sqrt((np.cos(np.arccos(root) / 3) / root - 1).clip(0))
    )


@lru_cache(maxsize=64)
def _rule(width: int) -> Floats:
    count = min(_POINTS * 2 ** min(width - 1, 8), _MOST_POINTS)
    points = sobol_source(width, np.random.default_rng(0))(count)
    return np.asarray((np.floor(points * count) + 0.5) / count)


def spread_ties(low: Floats, high: Floats, correlation: Floats | None = None) -> Floats:
    """Draw a place in each value's interval, given the rest of its row; NaN stays NaN.

    Middle ranks, or places drawn blindly, would weaken the dependence. Without the correlation
    of the normal scores, this is stochastic EM for it, after Hoff (2007).
    """
    gaps, rng = np.isnan(low), np.random.default_rng(0)
    ends = [ndtri(inside_unit(np.where(gaps, end, x))) for end, x in enumerate((low, high))]
    z = np.asfortranarray(np.nan_to_num(ndtri((low + high) / 2)))
    free = ends[1] > ends[0]
    for _ in range(_SWEEPS):
        own_matrix = (z.T @ z + np.eye(z.shape[1])) / (len(z) + 1)
        precision = np.linalg.pinv(
            own_matrix if correlation is None else correlation, hermitian=True
        )
        for column in np.flatnonzero(free.any(axis=0)):
            rows, own = free[:, column], precision[column, column]
            centre = z[rows, column] - (z @ precision[column])[rows] / own
            first, last = ((x[rows, column] - centre) * np.sqrt(own) for x in ends)
            side = np.where(first + last > 0, -1, 1)
            start, stop = ndtr(side * first), ndtr(side * last)
            shocks = side * ndtri(start + (stop - start) * rng.random(len(start)))
            z[rows, column] = centre + shocks.clip(first, last) / np.sqrt(own)
    return np.where(gaps, np.nan, ndtr(z))
