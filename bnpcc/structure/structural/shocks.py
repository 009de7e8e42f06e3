"""The likelihood of a variable's shocks, and the score of a DAG that is built on it.

Each variable is a linear function of its parents plus a shock of its own:

    x_t = a + b' parents_t + e_t,    e_t = c s_t z_t,    z_t ~ Student t(5)
    s_t = (1 - w) mean|e| + w m_t,   m_t = 0.94 m_(t-1) + 0.06 |e_(t-1)|

A regression in the wrong direction mixes two shocks. The mixture has thinner tails and a steadier
volatility than either, and so a lower likelihood. That identifies the arrows (Shimizu, Hoyer,
Hyvarinen and Kerminen 2006; Rigobon 2003). The fit is by iteratively reweighted least squares.
Where normal errors fit better they are used, so that light tails never count as evidence.
"""

import math
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.compiled import kernel
from bnpcc.structure.defaults import (
    MOVING_SHARE,
    REWEIGHTING_STEPS,
    SHOCK_DF,
    VOLATILITY_DECAY,
)
from bnpcc.structure.search.scores import GaussianScore, gaussian_loglik, regression, solve_positive

_LOG_T_CONSTANT = (
    math.lgamma((SHOCK_DF + 1) / 2) - math.lgamma(SHOCK_DF / 2) - math.log(math.pi * SHOCK_DF) / 2
)


class Shocks(NamedTuple):
    """A fitted regression: its slopes, and for each row the error, its weight and its density."""

    coefficients: Floats
    errors: Floats
    weights: Floats
    logpdf: Floats


@kernel
def moving_scale(sizes: Floats, decay: float, moving_share: float) -> Floats:
    """Blend the mean size with an exponentially weighted mean of the sizes before each row."""
    total = 0.0
    for size in sizes:
        total += size
    mean = max(total / len(sizes), 1e-12)
    scale = np.empty(len(sizes))
    recent = mean
    for row in range(len(sizes)):
        scale[row] = (1 - moving_share) * mean + moving_share * recent
        recent = decay * recent + (1 - decay) * sizes[row]
    return scale


def row_weights(values: Floats) -> Floats:
    """Weigh the rows as a multivariate t does whose one scale follows the rows before.

    `values` has a row per variable. The weighted rows are nearly normal if the data are
    elliptical, and no wild day rules their covariance.
    """
    count, rows = values.shape
    weights: Floats = np.ones(rows)
    for _ in range(REWEIGHTING_STEPS):
        centred = values - (values @ weights / weights.sum())[:, None]
        covariance = (centred * weights) @ centred.T / rows
        distances = (centred * solve_positive(covariance, centred)).sum(axis=0)
        variances = moving_scale(np.sqrt(distances / count), VOLATILITY_DECAY, MOVING_SHARE) ** 2
        weights = 1 / (SHOCK_DF * variances + distances)
        weights /= weights.mean()
    return weights


def weighted_rows(values: Floats, weights: Floats) -> Floats:
    """Centre the variables, and scale each row by the root of its weight."""
    centred = values - (values @ weights / weights.sum())[:, None]
    return np.asarray(centred * np.sqrt(weights))


class NormalShocks:
    """Regressions with normal errors. `values` has a row per variable."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.covariance: Floats = values @ values.T / values.shape[1]

    def fit(self, child: int, parents: list[int]) -> Shocks:
        """Regress a variable on its parents by least squares."""
        coefficients, _ = regression(self.covariance, child, parents)
        return _normal(coefficients, self.values[child] - coefficients @ self.values[parents])


class StudentShocks:
    """Regressions with heavy-tailed errors. `values` has a row per variable."""

    def __init__(self, values: Floats, start: Floats) -> None:
        """Keep the data, and the robust covariance from which each fit starts."""
        self._values = np.vstack([values, np.ones(values.shape[1])])
        self._start = start
        self._normal = NormalShocks(values - values.mean(axis=1, keepdims=True))
        # Rows that are no time series have no volatility to follow.
        self._moving_share = max(
            (MOVING_SHARE, 0.0),
            key=lambda share: sum(_student(x, share).logpdf.sum() for x in self._normal.values),
        )

    def fit(self, child: int, parents: list[int]) -> Shocks:
        """Regress a variable on its parents, with whichever errors fit better."""
        design = self._values.take([*parents, -1], axis=0)
        target = self._values[child]
        slopes, _ = regression(self._start, child, parents)
        errors = target - slopes @ design[:-1]
        spread = 1.0
        for _ in range(REWEIGHTING_STEPS):
            _, spread, weights = _reweighted(errors, spread, self._moving_share)
            weighted = design * weights
            coefficients = solve_positive(weighted @ design.T, weighted @ target)
            errors = target - coefficients @ design
        shocks = _student(errors, self._moving_share, spread)
        rows = len(target)
        if shocks.logpdf.sum() < gaussian_loglik(self._normal.covariance, rows, child, parents):
            return self._normal.fit(child, parents)
        return shocks._replace(coefficients=coefficients[:-1])

    def of_errors(self, errors: Floats) -> Shocks:
        """Fit only the scale of a series of errors, under whichever law fits better."""
        student = _student(errors, self._moving_share)
        normal = _normal(np.empty(0), errors - errors.mean())
        return max(student, normal, key=lambda shocks: shocks.logpdf.sum())


class ShockScore(GaussianScore):
    """The penalised likelihood of heavy-tailed shocks. The Gaussian score says what to try."""

    slack = 0.5

    def __init__(self, gaussian: GaussianScore, shocks: StudentShocks) -> None:
        super().__init__(
            gaussian.covariance,
            gaussian.rows,
            gaussian.penalties,
            allowed=gaussian.allowed,
            required=gaussian.required,
        )
        self._shocks = shocks

    def loglik(self, child: int, parents: list[int]) -> float:
        """Return the log-likelihood of a variable given its parents."""
        return float(self._shocks.fit(child, parents).logpdf.sum())


def _normal(coefficients: Floats, errors: Floats) -> Shocks:
    variance = float(errors @ errors) / len(errors)
    logpdf = -(errors**2 / variance + math.log(2 * math.pi * variance)) / 2
    return Shocks(coefficients, errors, np.full(len(errors), 1 / variance), logpdf)


def _student(errors: Floats, moving_share: float, spread: float | None = None) -> Shocks:
    """Return the errors' density; without a `spread` to start from, that is fitted first."""
    if spread is None:
        spread = 1.0
        for _ in range(REWEIGHTING_STEPS):
            _, spread, _ = _reweighted(errors, spread, moving_share)
    scale, spread, weights = _reweighted(errors, spread, moving_share)
    variances = spread * scale * scale
    tails = np.log1p(errors * errors / (SHOCK_DF * variances))
    logpdf = _LOG_T_CONSTANT - (np.log(variances) + (SHOCK_DF + 1) * tails) / 2
    return Shocks(np.empty(0), errors, weights, logpdf)


@kernel
def _reweighted(errors: Floats, spread: float, moving_share: float) -> tuple[Floats, float, Floats]:
    """Return s_t, a better c^2 than `spread` (Kent, Tyler and Vardi 1994), and the weights."""
    scale = moving_scale(np.abs(errors), VOLATILITY_DECAY, moving_share)
    weights = np.empty(len(errors))
    for row in range(len(errors)):
        variance = spread * scale[row] ** 2
        weights[row] = (SHOCK_DF + 1) / (SHOCK_DF * variance + errors[row] ** 2)
    squares = 0.0
    total = 0.0
    for row in range(len(errors)):
        squares += weights[row] * errors[row] ** 2
        total += weights[row] * scale[row] ** 2
    return scale, max(squares / total, 1e-12), weights
