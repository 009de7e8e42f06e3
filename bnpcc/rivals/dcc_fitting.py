"""Estimating a DCC t copula: its target from moments, and the rest by likelihood."""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy.special import ndtri

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.errors import BnpccError
from bnpcc._core.threads import single_blas_thread
from bnpcc.copulas.grids.student import t_scores
from bnpcc.data.table.checking import MIN_ROWS
from bnpcc.rivals.dcc import Dcc, unit_scale
from bnpcc.rivals.moments import SecondMoments

# The search runs over the logs of a, of the target's share in 1 - a, and of the degrees of freedom.
_BOUNDS = np.log([(1e-6, 0.5), (1e-4, 1.0), (2.05, 500.0)])
_STARTS = np.log(list(product((0.004, 0.025), (0.004, 0.025, 0.2), (10.0,))))
_MOST_STEPS = 100


def fit_dcc(u: Floats) -> Dcc:
    """Fit to rows of uniforms, oldest first; NaN is a value that was not seen."""
    from scipy.optimize import minimize

    z = np.ascontiguousarray(ndtri(inside_unit(u)), dtype=float)
    missing = np.isnan(z)
    counts = (~missing).sum(axis=0)
    if counts.min() < MIN_ROWS:
        raise BnpccError(
            f"Column {counts.argmin()} (counting from 0) has {counts.min()} values, and a DCC "
            f"copula needs {MIN_ROWS}. Drop it, or give a longer history."
        )
    if z.shape[1] == 1:
        return Dcc(np.ones((1, 1)), 0.0, 0.0, 500.0)
    with single_blas_thread():
        moments, filled = SecondMoments(z), np.where(missing, 0.0, z)

        @lru_cache(maxsize=2)
        def at_df(df: float) -> tuple[Floats, Floats]:
            scores = np.where(missing, np.nan, t_scores(filled, 1 / df) * unit_scale(df))
            return scores, moments(scores)

        def model_at(point: Floats, notes: tuple[str, ...] = ()) -> Dcc:
            a, share, df = np.exp(point).tolist()
            return Dcc(at_df(df)[1], a, (1 - a) * (1 - share), df, notes)

        def loss(point: Floats) -> float:
            model = model_at(point)
            return -float(model.filter_scores(at_df(model.df)[0], model.start)[0].sum())

        # At this scale the curvature is near 1, which the search assumes for its first steps.
        scale = z.size / 200
        result = minimize(
            lambda point: loss(point) / scale,
            min(_STARTS, key=loss),
            method="L-BFGS-B",
            bounds=_BOUNDS,
            options={"eps": 1e-6, "ftol": 1e-9, "gtol": 0.02 / scale, "maxiter": _MOST_STEPS},
        )
        return model_at(result.x, _notes(result.x, result.nit))


def _notes(point: Floats, steps: int) -> tuple[str, ...]:
    low, high = point < _BOUNDS[:, 0] + 1e-3, point > _BOUNDS[:, 1] - 1e-3
    is_still = point[0] < np.log(1e-4)
    found = {
        "a is about 0: the correlations hardly move, and b means little.": is_still,
        "a stopped at its bound of 0.5.": high[0],
        "a + b stopped at its bound: the correlations do not revert.": low[1] and not is_still,
        "b stopped at its bound of 0.": high[1] and not is_still,
        f"The degrees of freedom stopped at their bound of {np.exp(point[2]):.3g}.": (
            low[2] or high[2]
        ),
        "The search for the parameters stopped before it converged.": steps >= _MOST_STEPS,
    }
    return tuple(note for note, applies in found.items() if applies)
