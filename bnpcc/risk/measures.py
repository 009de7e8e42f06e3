"""Value at risk and expected shortfall of simulated losses."""

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.checks import number
from bnpcc._core.errors import BnpccError

_LEAST_TAIL_DRAWS = 10


def checked_level(level: float, draws: int) -> float:
    """Return a confidence level, if enough of the draws lie beyond it."""
    if draws * (1 - number("A level, such as 0.99,", level, 0.5, 1)) < _LEAST_TAIL_DRAWS - 1e-6:
        raise BnpccError(
            f"n={draws:,} leaves under {_LEAST_TAIL_DRAWS} draws beyond the level {level:g}. "
            "Raise n."
        )
    return float(level)


def tail_size(draws: int, level: float) -> int:
    """Return how many of the worst draws make the tail."""
    return max(1, round(draws * (1 - level)))


def var_and_es(losses: Floats, level: float) -> tuple[float, float]:
    """Return the level's quantile, and the mean of the worst losses."""
    # At rank level * (n + 1), a further loss exceeds the quantile with probability 1 - level.
    var, size = np.quantile(losses, level, method="weibull"), tail_size(len(losses), level)
    return float(var), float(np.partition(losses, -size)[-size:].mean())


def standard_errors(losses: Floats, level: float, effective_size: float) -> tuple[float, float]:
    """Return the Monte Carlo errors of `var_and_es`."""
    spread = np.sqrt(level * (1 - level) / effective_size)  # of the share of draws below the VaR
    reach = min(3 * spread, (1 - level) / 2)
    below, var, above = np.quantile(losses, [level - reach, level, level + reach])
    excess = np.maximum(losses - var, 0)
    es_error = excess.std() / (1 - level) / np.sqrt(effective_size)
    return float((above - below) / (2 * reach) * spread), float(es_error)


def contributions(by_asset: Floats, level: float) -> tuple[Floats, Floats]:
    """Return each asset's mean loss near the VaR and beyond it; they sum to VaR and ES."""
    losses = by_asset.sum(axis=1)
    worst_first, size = np.argsort(-losses, kind="stable"), tail_size(len(losses), level)
    near = by_asset[_near(worst_first, size)].mean(axis=0)
    shares = np.abs(near) / max(np.abs(near).sum(), 1e-300)
    near += (var_and_es(losses, level)[0] - near.sum()) * shares
    return near, by_asset[worst_first[:size]].mean(axis=0)


def contribution_errors(
    by_asset: Floats, level: float, effective_size: float
) -> tuple[Floats, Floats]:
    """Return the Monte Carlo errors of `contributions`."""
    losses = by_asset.sum(axis=1)
    worst_first, size = np.argsort(-losses, kind="stable"), tail_size(len(losses), level)
    near, beyond = by_asset[_near(worst_first, size)], by_asset[worst_first[:size]]
    worth, mean = effective_size / len(losses), near.mean(axis=0)
    # Each part also moves with the quantile that it is taken at.
    with_var = (
        standard_errors(losses, level, effective_size)[0] * mean / max(np.abs(mean).sum(), 1e-300)
    )
    of_es = (beyond.var(axis=0) + level * (beyond.mean(axis=0) - mean) ** 2) / (size * worth)
    return np.sqrt(near.var(axis=0) / (len(near) * worth) + with_var**2), np.sqrt(of_es)


def _near(worst_first: Ints, size: int) -> Ints:
    return worst_first[size - size // 4 - 1 : size + size // 4 + 1]
