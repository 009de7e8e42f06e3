"""Information criteria, among them Bozdogan's CICOMP as Salim (2018) applies it to copulas.

With k parameters and n rows:

    AIC  = -2 loglik + 2 k          CAIC   = BIC + k
    BIC  = -2 loglik + k log n      CICOMP = CAIC + 2 C1F

C1F is a quarter of the sum of (e / mean(e) - 1)^2, over the eigenvalues e of the parameters'
sandwich covariance.

A term that is fitted to noise gains a chi-square in 2 loglik, whose mean is 1. The best few of many
candidates gain the largest of as many chi-squares, and lose as much on new rows (Tibshirani and
Knight 1999). The excess is the cost of the search, and every criterion adds twice that.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import bdtrc, ndtr

from bnpcc._core.arrays import Floats

CRITERIA = ("aic", "bic", "caic", "cicomp")


def criteria(
    loglik: float, n_parameters: float, rows: int, complexity: float, search_cost: float = 0.0
) -> dict[str, float]:
    """Return each criterion; smaller is better."""
    loglik -= search_cost
    bic = n_parameters * float(np.log(rows)) - 2 * loglik
    caic = bic + n_parameters
    aic = 2 * (n_parameters - loglik)
    return {"aic": aic, "bic": bic, "caic": caic, "cicomp": caic + 2 * complexity}


@cache
def selection_cost(chosen: int, candidates: int) -> float:
    """Return the expected sum of the largest few of independent chi-squares, less their number."""
    if chosen in (0, candidates):
        return 0.0
    z = np.linspace(0, 9, 1801)
    # The (j + 1)th largest lies above z squared if more than j of them do.
    above = bdtrc(np.arange(chosen)[:, None], candidates, 2 * ndtr(-z)).sum(axis=0)
    return float((2 * z * above).sum() * z[1]) - chosen


def sandwich_complexity(hessian: Floats, score_products: Floats) -> float:
    """Return C1F, the spread of the eigenvalues, of the sandwich covariance H⁻¹ C H⁻¹."""
    if len(hessian) < 2:
        return 0.0
    if not (np.isfinite(hessian).all() and np.isfinite(score_products).all()):
        return np.nan
    bread = np.linalg.pinv(hessian, hermitian=True)
    values = np.linalg.eigvalsh(bread @ score_products @ bread)
    return float(((values / values.mean() - 1) ** 2).sum() / 4) if values.any() else 0.0


def derivatives(function: Callable[[Floats], Floats], at: Floats, steps: Floats) -> Floats:
    """Differentiate by central differences; the last axis is the parameter's."""
    columns = [
        (function(at + shift) - function(at - shift)) / (2 * step)
        for shift, step in zip(np.diag(steps), steps, strict=True)
    ]
    return np.stack(columns, axis=-1)
