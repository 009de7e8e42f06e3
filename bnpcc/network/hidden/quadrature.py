"""Fixed points at which the gaps of a row are integrated out.

They form a shifted rank-1 lattice, a quasi-Monte Carlo rule for few dimensions. With n points and
a generating vector g, point k is

    x[k, j] = t quantile of (((k g[j] + shift[j]) mod n) + 1/2) / n

The t's tails are heavier than those of the integrand, so the integrand over the t's density falls
to 0 at the edges of the unit cube. That makes it periodic, which is what a lattice needs.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, stdtrit

from bnpcc._core.arrays import Floats, Ints

# The number of points, which is prime, by the dimensions that it serves. Up to two gaps this leaves
# an error near 0.001. With many gaps no affordable rule does, and fewer points keep it quick.
_POINTS = ((2, 509), (6, 1021), (16, 509))
_FEWEST_POINTS = 251
_LEAST_DF = 3.0
# One gap is the usual case, and a hidden market is one on every row. They get quicker rules.
_ONE_GAP_POINTS = 128
_MARKET_POINTS = 24
_QUICK_DF = 5.0
_COORDINATE_WEIGHT = 0.05  # small, so that the search serves the pairs of coordinates first


class GapRule(NamedTuple):
    """Points and log weights that integrate a function shaped like a standard normal."""

    points: Floats
    log_weights: Floats


def gap_rule(dimension: int) -> GapRule:
    """Return the rule for this many gaps."""
    count = next((count for most, count in _POINTS if dimension <= most), _FEWEST_POINTS)
    df = max(_LEAST_DF, dimension / 2)  # in many dimensions, heavy tails waste most points
    return _lattice_rule(count, dimension, df)


def quick_rule(is_market: bool) -> GapRule:
    """Return a rule for one gap, with fewer points and lighter tails. Its points rise."""
    return _lattice_rule(_MARKET_POINTS if is_market else _ONE_GAP_POINTS, 1, _QUICK_DF)


@lru_cache(maxsize=256)
def _lattice_rule(count: int, dimension: int, df: float) -> GapRule:
    if not dimension:
        return GapRule(np.empty((1, 0)), np.zeros(1))
    shifts = np.random.default_rng(0).integers(count, size=dimension)
    shifts[0] = 0
    cells = (np.outer(np.arange(count), _generating_vector(count, dimension)) + shifts) % count
    quantiles = stdtrit(df, (np.arange(count) + 0.5) / count)
    log_norming = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(df * np.pi) / 2
    log_densities = log_norming - (df + 1) / 2 * np.log1p(quantiles**2 / df)
    return GapRule(quantiles[cells], -log_densities[cells].sum(axis=1) - np.log(count))


def _generating_vector(count: int, dimension: int) -> Ints:
    """Choose one component after another, each to minimise the lattice's worst-case error."""
    steps = np.arange(count)
    bernoulli = (steps / count) ** 2 - steps / count + 1 / 6
    terms = 1 + _COORDINATE_WEIGHT * 2 * np.pi**2 * bernoulli
    candidates = np.arange(1, count // 2 + 1)
    by_candidate = terms[np.outer(candidates, steps) % count]
    product = terms.copy()
    vector = [1]
    for _ in range(dimension - 1):
        errors = by_candidate @ product
        best = int(np.argmax(errors <= errors.min() * (1 + 1e-12)))  # rounding must not break ties
        vector.append(int(candidates[best]))
        product *= by_candidate[best]
    return np.array(vector)
