"""A GJR-GARCH(1,1) with skew-t innovations for one series of losses: a desk's simplest model.

    loss_t         = mean + shock_t,    shock_t = sqrt(variance_t) z_t
    variance_{t+1} = omega + (after_loss if shock_t > 0 else after_gain) shock_t^2 + beta variance_t

The recursion is that of Glosten, Jagannathan and Runkle (1993), and z has Hansen's (1994) skew-t.
It shares no dynamics with the margins, so that it stays an independent rival to them. arch's fit
gives the same parameters, but importing it takes longer than all the fits of a backtest.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.notes import Note, warn
from bnpcc.margins.skewt import SkewT

# For a series of unit variance: mean, omega, after_gain, after_loss, beta, 1 / df and skew.
_START = np.array([0.0, 0.03, 0.03, 0.11, 0.9, 1 / 8, 0.0])
_BOUNDS = [(-1, 1), (1e-6, 2), (0, 1), (0, 2), (0, 1), (1 / 300, 1 / 2.05), (-0.99, 0.99)]
_PERSISTENCE = np.array([0, 0, 0.5, 0.5, 1, 0, 0])
# The first variance is a fading mean of the first squared shocks, as in arch.
_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)


class GjrFilter(NamedTuple):
    """The standardised residuals of a series, their variances, and that of its next value."""

    residuals: Floats
    variances: Floats
    next_variance: float


@dataclass(frozen=True)
class Gjr:
    """The parameters, for a series that was scaled to about unit variance."""

    mean: float
    omega: float
    after_gain: float
    after_loss: float
    beta: float
    innovations: SkewT

    @classmethod
    def fit(cls, losses: Floats) -> Self:
        """Maximise the likelihood. Where the search fails, warn and take typical parameters."""
        from scipy.optimize import LinearConstraint, minimize

        def objective(point: Floats) -> float:
            return -cls._at(point).loglik(losses) / len(losses)

        found = minimize(
            objective,
            _START,
            method="SLSQP",
            bounds=_BOUNDS,
            constraints=LinearConstraint(_PERSISTENCE, ub=1),
            options={"ftol": 1e-7, "maxiter": 200},
        )
        if found.fun <= objective(_START):
            return cls._at(found.x)
        text = "The GJR-GARCH of the book's own loss did not converge, and took typical parameters."
        warn(Note(text, "convergence.book_garch"))
        return cls._at(_START)

    @classmethod
    def _at(cls, point: Floats) -> Self:
        mean, omega, after_gain, after_loss, beta, inverse_df, skew = point.tolist()
        innovations = SkewT(1 / inverse_df, skew)
        return cls(mean, omega, after_gain, after_loss, beta, innovations)

    def loglik(self, losses: Floats) -> float:
        """Return the log-likelihood of a series."""
        residuals, variances, _ = self.filter(losses)
        return float(np.sum(self.innovations.logpdf(residuals) - np.log(variances) / 2))

    def filter(self, losses: Floats) -> GjrFilter:
        """Run the recursion over a series."""
        from scipy.linalg.blas import dtbsv

        shocks = losses - self.mean
        first = shocks[: len(_BACKCAST_WEIGHTS)]
        backcast = np.average(first**2, weights=_BACKCAST_WEIGHTS[: len(first)])
        inputs = np.concatenate([[max(backcast, self.omega)], self._news(shocks)])
        # variance[t] - beta * variance[t - 1] = inputs[t] is a bidiagonal system of equations.
        bands = np.full((2, len(inputs)), -self.beta, order="F")
        variances = dtbsv(1, bands, inputs, lower=1, diag=1)
        return GjrFilter(shocks / np.sqrt(variances[:-1]), variances[:-1], float(variances[-1]))

    def simulate(
        self, variance: float, pool: Floats, horizon: int, paths: int, rng: np.random.Generator
    ) -> Floats:
        """Return each path's total loss over the horizon, with innovations drawn from a pool."""
        variances = np.full(paths, variance)
        totals = np.full(paths, horizon * self.mean)
        for _ in range(horizon):
            shocks = np.sqrt(variances) * rng.choice(pool, paths)
            totals += shocks
            variances = self._news(shocks) + self.beta * variances
        return totals

    def _news(self, shocks: Floats) -> Floats:
        weights = np.where(shocks > 0, self.after_loss, self.after_gain)
        return np.asarray(self.omega + weights * shocks**2)
