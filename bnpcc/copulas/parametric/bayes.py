"""Family choice by the likelihood integrated over Kendall's tau (Shemyakin et al. 2016).

    P(family | rows) is proportional to the integral of L(rows | family, tau) prior(tau) d tau

The Beta prior is on the size of tau, and each sign has half of it. The Student-t's 1/df is
uniform from 1/50 to 1/2. All candidates are equally likely beforehand.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc, betaincc, logsumexp, softmax, xlog1py, xlogy

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import number
from bnpcc._core.errors import BnpccError
from bnpcc.copulas.parametric.families import Candidate, log_density
from bnpcc.copulas.parametric.student_likelihood import INVERSE_DF_RANGE, StudentLikelihood

BAYES_FAMILIES = ("indep", "gaussian", "student", "clayton", "gumbel", "frank")
# Just within the largest tau that pyvinecopulib's parameters reach.
LARGEST_TAU = {
    "indep": 0.0,
    "gaussian": 0.9999,
    "student": 0.9999,
    "clayton": 0.933,
    "gumbel": 0.979,
    "frank": 0.89,
    "joe": 0.935,
}
_NODES = 17  # of the log-likelihood's spline
_CELLS = 1000  # in which that spline is integrated
_NEGLIGIBLE = 16.0  # in log-likelihood below the peak
_MOST_CONCENTRATION = 100.0  # of an estimated prior


class Beta(NamedTuple):
    """A Beta distribution."""

    a: float = 1.0
    b: float = 1.0

    def log_shape(self, x: Floats) -> Floats:
        """Return the log density, up to a constant."""
        return np.asarray(xlogy(self.a - 1, x) + xlog1py(self.b - 1, -x))

    def masses(self, edges: Floats) -> Floats:
        """Return the probability between neighbouring edges, accurate in both tails."""
        below = betainc(self.a, self.b, edges)
        above = betaincc(self.a, self.b, edges)
        return np.asarray(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)))


def read_prior(prior: Any, pairs: Sequence[Floats] = ()) -> Beta:
    """Return the given prior, or one with the mean and variance of the pairs' sizes of tau."""
    from scipy import stats

    if isinstance(prior, tuple | list) and len(prior) == 2:
        return Beta(*(number("Each part of tau_prior", x, 0, 1000) for x in prior))
    if not (isinstance(prior, str) and prior == "empirical"):
        raise BnpccError(f'tau_prior must be "empirical" or a Beta\'s (a, b); got {prior!r}.')
    if len(pairs) < 3:
        return Beta()
    taus = np.abs([stats.kendalltau(*rows.T).statistic for rows in pairs]).clip(1e-3, 1 - 1e-3)
    concentration = taus.mean() * (1 - taus.mean()) / max(taus.var(ddof=1), 1e-12) - 1
    concentration = float(np.clip(concentration, 0.5, _MOST_CONCENTRATION))
    return Beta(taus.mean() * concentration, (1 - taus.mean()) * concentration)


def posterior(rows: Floats, options: Sequence[Candidate], prior: Beta) -> Floats:
    """Return each candidate's posterior probability."""
    return np.asarray(softmax([log_evidence(rows, option, prior) for option in options]))


def log_evidence(rows: Floats, candidate: Candidate, prior: Beta) -> float:
    """Return the log of the likelihood's mean under the prior."""
    if candidate.family not in LARGEST_TAU:
        raise BnpccError(
            f"Kendall's tau does not fix a {candidate.family} copula, so the Bayesian rule cannot "
            "weigh it. Leave it out of families, or use another criterion."
        )
    if candidate.family == "indep":
        return 0.0
    correlation = np.asarray(np.corrcoef(rows.T))[0, 1] * np.sqrt(len(rows))
    signs = [sign for sign in (1, -1) if sign * correlation > -8]  # the other has no weight
    if candidate.family == "student":
        likelihood = StudentLikelihood(*rows.T)
        parts = [_student_evidence(likelihood, sign, prior) for sign in signs]
    else:
        curves = [_loglik_by_tau(rows, candidate, sign) for sign in signs]
        parts = [_log_integral(curve, 0, LARGEST_TAU[candidate.family], prior) for curve in curves]
    return float(logsumexp(parts) - np.log(2))


def _loglik_by_tau(rows: Floats, candidate: Candidate, sign: int) -> Callable[[float], float]:
    import pyvinecopulib as pv

    family = getattr(pv.BicopFamily, candidate.family)
    bicop = pv.Bicop.from_family(family, candidate.rotation(sign < 0))

    def loglik(tau: float) -> float:
        if tau < 1e-6:
            return 0.0
        bicop.parameters = bicop.tau_to_parameters(sign * tau)
        return float(log_density(bicop, rows).sum())

    return loglik


def _student_evidence(likelihood: StudentLikelihood, sign: int, prior: Beta) -> float:
    def over_tau(inverse_df: float) -> float:
        by_rho, _ = likelihood.at(inverse_df)
        return _log_integral(
            lambda tau: by_rho(np.sin(sign * tau * np.pi / 2)), 0, LARGEST_TAU["student"], prior
        )

    low, high = INVERSE_DF_RANGE
    return _log_integral(over_tau, low, high, Beta()) - float(np.log(high - low))


def _log_integral(loglik: Callable[[float], float], low: float, high: float, prior: Beta) -> float:
    """Close in on where the weight lies, then integrate a spline of the log-likelihood."""
    from scipy.interpolate import CubicSpline

    while True:
        nodes = np.linspace(low, high, _NODES)
        values = np.array([loglik(x) for x in nodes])
        height = values + prior.log_shape(nodes.clip((high - low) / 100, None))
        near = np.flatnonzero(height > height.max() - _NEGLIGIBLE)
        first = max(near[0] - 1, 0)
        last = min(near[-1] + 1, _NODES - 1)
        if last - first > 2 * _NODES // 3 or high - low < 1e-7:
            break
        low = nodes[first]
        high = nodes[last]
    edges = np.linspace(low, high, _CELLS + 1)
    inside = CubicSpline(nodes, values)((edges[1:] + edges[:-1]) / 2)
    peak = inside.max()
    return float(peak + np.log(np.exp(inside - peak) @ prior.masses(edges) + 1e-300))
