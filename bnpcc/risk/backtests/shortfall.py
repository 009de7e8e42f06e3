"""The second test of expected shortfall in Acerbi and Székely (2014)."""

from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats

# Of the generalised Pareto law beyond the VaR; that of a t with 5 degrees of freedom. The number
# of breaches makes most of the statistic's spread, so the shape matters little.
_TAIL_SHAPE = 0.2
_HISTORIES, _BREACHES_AT_ONCE = 10_000, 1_000_000


class ShortfallTest(NamedTuple):
    """Z2 is 0 on average for right forecasts, and negative where they understate the risk."""

    z2: float
    p_value: float


def acerbi_szekely(
    losses: Floats, var: Floats, es: Floats, level: float, horizon: int = 1
) -> ShortfallTest:
    """Return Z2 and the chance of one as low; both are NaN unless every shortfall is a loss.

    The chance is simulated from tails that have each day's own VaR and shortfall. Rows that cover
    `horizon` days count as one series without overlap, so it then errs on the high side.
    """
    if not (es > 0).all():
        return ShortfallTest(np.nan, np.nan)
    rate, periods = 1 - level, max(len(losses) // horizon, 1)
    observed = float(np.mean((losses > var) * losses / es))
    rng = np.random.default_rng(0)  # the same forecasts always get the same p-value
    counts, as_bad = rng.binomial(periods, rate, _HISTORIES), 0
    for part in np.array_split(counts, 1 + counts.sum() // _BREACHES_AT_ONCE):
        thresholds = rng.choice(var / es, part.sum())
        excess = rng.pareto(1 / _TAIL_SHAPE, part.sum()) * (1 / _TAIL_SHAPE - 1)  # of mean 1
        sizes = thresholds + (1 - thresholds) * excess
        totals = np.bincount(np.repeat(np.arange(len(part)), part), sizes, len(part))
        as_bad += int((totals / periods >= observed).sum())
    return ShortfallTest(1 - observed / rate, (as_bad + 1) / (_HISTORIES + 1))
