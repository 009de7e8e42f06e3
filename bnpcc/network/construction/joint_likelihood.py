"""Joint maximum likelihood, from the sequential estimates (Bauer and Czado 2016).

A pair's parameters also move the inputs of the deeper pairs, which a sequential fit ignores. The
families and their rotations stay as the sequential fit chose them.
"""

from typing import cast

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.notes import Note, warn
from bnpcc.copulas.base import PairCopula
from bnpcc.copulas.parametric.copula import ParametricCopula, refitted
from bnpcc.network.construction.pairs import PlanFit
from bnpcc.network.engine import Engine
from bnpcc.network.fitted import FittedPlan, shown_rows
from bnpcc.network.likelihood import Likelihood

# Both are in units of about one standard error.
_STEP = 1e-4
_GRADIENT_TOLERANCE = 0.01
_MOST_ITERATIONS = 200


def fit_jointly(start: PlanFit, values: Floats, seen: Bools | None) -> PlanFit:
    """Refit parametric pairs all at once. Each term counts on the rows that show its variables."""
    plan = start.fitted.plan
    if not any(copula.n_parameters_ for copula in start.fitted.copulas):
        return start
    seen = np.ones(values.shape, dtype=bool) if seen is None else seen
    shown = np.array([shown_rows(plan, index, seen) for index in range(len(plan.pairs))])
    likelihood = Likelihood(plan, start.fitted.pairs)
    best = _maximise(likelihood, values, shown)
    copulas: list[PairCopula] = [
        refitted(cast("ParametricCopula", copula), parameters)
        for copula, parameters in zip(start.fitted.copulas, likelihood.by_pair(best), strict=True)
    ]
    logliks = likelihood.by_term(best, values).sum(axis=1, where=shown)
    fitted = FittedPlan(plan, copulas, logliks.tolist(), is_joint=True)
    noise_slots = [plan.top_slot(node) for node in range(len(plan.order))]
    return PlanFit(fitted, {}, Engine(plan, fitted.pairs, n_jobs=1).margins(values, noise_slots))


def _maximise(likelihood: Likelihood, values: Floats, shown: Bools) -> Floats:
    from scipy.optimize import minimize

    low, high = likelihood.ranges.T
    start = likelihood.estimates.clip(low, high)

    def by_row(parameters: Floats) -> Floats:
        terms = likelihood.by_term(parameters.clip(low, high), values)
        return np.asarray(terms.sum(axis=0, where=shown))

    # The search runs in standard errors, which differ a thousandfold between a rho and a df.
    at_start = by_row(start)
    inward = np.where(start < (low + high) / 2, 1e-6, -1e-6) * (high - low)
    changes = np.array([by_row(start + shift) - at_start for shift in np.diag(inward)])
    units = 1 / np.maximum(np.linalg.norm(changes, axis=1) / np.abs(inward), 4 / (high - low))
    result = minimize(
        lambda x: (at_start - by_row(start + units * x)).sum(),
        np.zeros(len(start)),
        method="L-BFGS-B",
        bounds=np.c_[(low - start) / units, (high - start) / units],
        options={"eps": _STEP, "gtol": _GRADIENT_TOLERANCE, "maxiter": _MOST_ITERATIONS},
    )
    if not result.success:
        text = (
            "The joint likelihood's search did not converge. It gained "
            f"{-result.fun:.3g} over the sequential estimates. Try families with fewer parameters."
        )
        warn(Note(text, "convergence.joint", values={"gain": -float(result.fun)}))
    return np.asarray((start + units * result.x).clip(low, high))
