"""CoVaR from free scenarios: the VaR of each loss, given that one of them is at a value.

The scenarios in which loss a ranks near that value are its neighbours. A quadratic regression on a
moves every other loss to what it would have been at the value itself, and the quantile of the
moved losses is the CoVaR. This is the regression adjustment of Beaumont, Zhang and Balding (2002).
Their mean of a is the value, so a spread that grows with a cancels to first order.

Every window comes from the same scenarios, which is far quicker than a conditional sample for each.
"""

from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats

# The window reaches this share of the way to the nearer end of the ranks. The median's is narrower,
# because a conditional spread is least there, so that its growth on the two sides does not cancel.
_TAIL_REACH = 0.5
_MEDIAN_REACH = 0.15
# A value with this probability, such as a thin asset's zero, is a state of its own. Its scenarios
# say nothing of the values beside it, nor theirs of it.
_LEAST_MASS = 0.01


class Estimate(NamedTuple):
    """Figures, and the variances of their simulation errors."""

    value: Floats
    variance: Floats


def draws_beyond_covar(draws: int, level: float) -> float:
    """Return how many scenarios of the tail's window lie beyond a CoVaR."""
    return draws * 2 * _TAIL_REACH * (1 - level) ** 2


def delta_covar(losses: Floats, source: int, level: float) -> Estimate:
    """Return each column's VaR with the source at its own VaR, less that with it at its median."""
    own = np.ascontiguousarray(losses[:, source])
    ordered = np.sort(own)
    run = max(round(_LEAST_MASS * len(own)), 1)
    masses = np.unique(ordered[run:][ordered[run:] == ordered[:-run]])
    continuous = ordered[~np.isin(ordered, masses)]

    def covar(rank: float, reach: float) -> Estimate:
        at = quantile(ordered, rank)
        if at.value in masses:
            is_near = own == at.value
        else:
            high = quantile(ordered, rank + reach).value
            falling = continuous[continuous <= high][::-1]
            low = falling[np.cumsum(falling - at.value) >= 0][-1]  # which centres the window
            is_near = (low <= own) & (own <= high) & ~np.isin(own, masses)
        return _adjusted_quantile(losses[is_near], own[is_near] - at.value, at.variance, level)

    distressed = covar(level, _TAIL_REACH * (1 - level))
    usual = covar(0.5, _MEDIAN_REACH * 0.5)
    return Estimate(distressed.value - usual.value, distressed.variance + usual.variance)


def _adjusted_quantile(losses: Floats, offsets: Floats, variance: Floats, level: float) -> Estimate:
    """Return the quantiles at an offset of 0, a point that is itself known with this variance."""
    width = np.abs(offsets).max() or 1.0
    powers = np.column_stack([offsets / width, (offsets / width) ** 2])
    centre = powers.mean(axis=0)
    centred = powers - centre
    inverse = np.linalg.pinv(centred.T @ centred)
    slopes = inverse @ centred.T @ losses
    moved = losses.T - slopes.T @ powers.T
    found = quantile(np.sort(moved), level)
    of_regression = centre @ inverse @ centre * moved.var(axis=1)
    of_point = (slopes[0] / width) ** 2 * variance
    # A quantile that lies within a mass is exact, and the regression would only smear it.
    unmoved = quantile(np.sort(losses.T), level)
    is_mass = unmoved.variance == 0
    return Estimate(
        np.where(is_mass, unmoved.value, found.value),
        np.where(is_mass, 0.0, found.variance + of_regression + of_point),
    )


def quantile(ordered: Floats, level: float) -> Estimate:
    """Return the quantile along a sorted last axis. Its error is that of its rank, as a value."""
    count = ordered.shape[-1]
    error = np.sqrt(level * (1 - level) / count)
    places = (level + 2 * error * np.array([-1, 0, 1])) * (count + 1) - 1
    below, value, above = ordered.T[np.rint(places).astype(int).clip(0, count - 1)]
    return Estimate(value, ((above - below) / 4) ** 2)
