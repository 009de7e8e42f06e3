"""Tests of what the arrows rest on: that the shocks are independent, and are not elliptical.

Uncorrelated elliptical shocks, normal ones among them, keep their law when they are rotated, so
every DAG of an equivalence class fits them alike. Independent shocks with heavy tails lose
likelihood when a rotation mixes them.
"""

from itertools import pairwise

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc.structure.structural.evidence import standard_error
from bnpcc.structure.structural.shocks import Shocks, StudentShocks


def rotation_statistic(whitened: Floats, shocks: StudentShocks) -> float:
    """Return a chi-square of two degrees of freedom, for the hypothesis of elliptical shocks.

    The likelihood of a rotated pair has a period of 90 degrees. The two contrasts are the cosine
    and the sine of that wave, summed over neighbouring pairs.
    """

    def logpdf(degrees: float) -> Floats:
        cosine = np.cos(np.radians(degrees))
        sine = np.sin(np.radians(degrees))
        total = np.zeros(whitened.shape[1])
        for first, second in pairwise(whitened):
            total += shocks.of_errors(cosine * first + sine * second).logpdf
            total += shocks.of_errors(cosine * second - sine * first).logpdf
        return total

    # For normal shocks a contrast is nearly constant, and its tiny mean is no evidence.
    least_error = np.sqrt(len(whitened))
    contrasts = (logpdf(0) - logpdf(45), logpdf(22.5) - logpdf(-22.5))
    return float(sum((x.sum() / max(standard_error(x), least_error)) ** 2 for x in contrasts))


def shock_dependence(fits: list[Shocks], arcs: Bools) -> Floats:
    """Return, at [parent, child], a z-score for dependence between the shocks of an arc's ends.

    The regression leaves the two uncorrelated, but a hidden common cause still shows in two ways.
    The child's shock leans with the extremes of the parent's, or the two are large together. A
    volatility common to all shocks does no harm, so sizes are held against the unlinked pairs.
    """
    sizes = np.atleast_2d(np.corrcoef([fit.weights * fit.errors**2 for fit in fits]))
    is_unlinked = ~(arcs | arcs.T | np.eye(len(arcs), dtype=bool))
    usual = np.median(sizes[is_unlinked]) if is_unlinked.any() else 0.0
    dependence = np.zeros(arcs.shape)
    for parent, child in np.argwhere(arcs):
        score = fits[parent].weights * fits[parent].errors
        errors = fits[child].errors
        products = (score - score.mean()) * (errors - errors.mean())
        leaning = abs(products.sum()) / standard_error(products)
        together = (sizes[parent, child] - usual) * np.sqrt(len(errors))
        dependence[parent, child] = max(leaning, together)
    return dependence
