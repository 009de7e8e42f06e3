"""Tests of a series of value-at-risk forecasts."""

import numpy as np
from scipy.special import bdtr, chdtrc, xlogy

from bnpcc._core.arrays import Bools, Floats

_BASEL_DAYS = 250


def assess(losses: Floats, var: Floats, level: float, horizon: int = 1) -> dict[str, float | str]:
    """Return the breaches, the tests' p-values, the Basel zone and the quantile score.

    Each row starts a day after the last, and covers `horizon` days. Rows that overlap breach
    together, but those a horizon apart do not: so the tests count the rows as one such series, of
    which they are worth at least as much. Beyond a day, the p-values thus err on the high side.
    """
    breached, rate = losses > var, 1 - level
    unconditional = _kupiec(breached, rate) / horizon
    independence = _christoffersen(breached, horizon) / horizon
    return {
        "breaches": int(breached.sum()),
        "expected": len(losses) * rate,
        "kupiec_p": float(chdtrc(1, unconditional)),
        "independence_p": float(chdtrc(1, independence)),
        "christoffersen_p": float(chdtrc(2, unconditional + independence)),
        "basel": _traffic_light(breached[::-horizon][:_BASEL_DAYS], rate),
        "pinball": float(pinball(losses, var, level).mean()),
        "mean_var": float(var.mean()),
    }


def pinball(losses: Floats, var: Floats, level: float) -> Floats:
    """Return each day's quantile score, whose mean is lowest for the true VaR."""
    return np.asarray(((losses > var) - (1 - level)) * (losses - var))


def _loglik(flags: Bools, rate: float | None = None) -> float:
    hits = int(flags.sum())
    rate = hits / max(len(flags), 1) if rate is None else rate
    return float(xlogy(hits, rate) + xlogy(len(flags) - hits, 1 - rate))


def _kupiec(breached: Bools, rate: float) -> float:
    return max(2 * (_loglik(breached) - _loglik(breached, rate)), 0.0)


def _christoffersen(breached: Bools, lag: int) -> float:
    """Compare one breach rate with two: after a breach, and after none."""
    before, after = breached[:-lag], breached[lag:]
    return max(2 * (_loglik(after[before]) + _loglik(after[~before]) - _loglik(after)), 0.0)


def _traffic_light(breached: Bools, rate: float) -> str:
    probability = bdtr(breached.sum(), len(breached), rate)
    if probability < 0.95 or not breached.any():
        return "green"
    return "yellow" if probability < 0.9999 else "red"
