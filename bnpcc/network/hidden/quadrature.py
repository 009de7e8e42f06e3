"""Fixed points at which the gaps of a row are integrated out."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaln, stdtrit

from bnpcc._core.arrays import Floats

_MARKET_POINTS = 24
_GAP_POINTS = 128


@lru_cache(maxsize=256)
def gap_rule(dimension: int, has_market: bool) -> tuple[Floats, Floats]:
    """Return points and log weights that integrate a function shaped like a standard normal."""
    if not dimension:
        return np.empty((1, 0)), np.zeros(1)
    points = _MARKET_POINTS if has_market and dimension == 1 else _GAP_POINTS
    df, half, rng = 4.0 + dimension, points // 2, np.random.default_rng(0)
    sizes = stdtrit(df, (np.arange(half) + 0.5) / points)
    first = np.array(
        [rng.permutation(sizes) * rng.choice([-1, 1], half) for _ in range(dimension)]
    ).T
    noise = np.vstack([first, -first])
    norming = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(df * np.pi) / 2
    return noise, -(norming - (df + 1) / 2 * np.log1p(noise**2 / df)).sum(axis=1) - np.log(points)
