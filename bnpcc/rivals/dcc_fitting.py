"""Estimating a DCC t copula: its target from moments, and the rest by likelihood.

Where the table has gaps, the moments come from the EM algorithm (Dempster, Laird and Rubin 1977).
"""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy.special import ndtri

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, inform
from bnpcc._core.threads import single_blas_thread
from bnpcc.copulas.grids.student import t_scores
from bnpcc.data.table.checking import MIN_ROWS
from bnpcc.rivals.dcc import Dcc, unit_scale

# The search runs over the logs of a, of the target's share in 1 - a, and of the degrees of freedom.
_BOUNDS = np.log([(1e-6, 0.5), (1e-4, 1.0), (2.05, 500.0)])
_STARTS = np.log(list(product((0.004, 0.025), (0.004, 0.025, 0.2), (10.0,))))
_MOST_STEPS = 100
_MOST_EM_ROUNDS = 500
_EM_TOLERANCE = 1e-5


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
        return Dcc(np.ones((1, 1)), a=0.0, b=0.0, df=500.0)
    with single_blas_thread():
        moments = _SecondMoments(z)
        filled = np.where(missing, 0.0, z)

        @lru_cache(maxsize=2)
        def at_df(df: float) -> tuple[Floats, Floats]:
            scores = np.where(missing, np.nan, t_scores(filled, 1 / df) * unit_scale(df))
            return scores, moments(scores)

        def model_at(point: Floats) -> Dcc:
            a, share, df = np.exp(point).tolist()
            return Dcc(at_df(df)[1], a=a, b=(1 - a) * (1 - share), df=df)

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
        _report_search(result.x, result.nit)
        return model_at(result.x)


def _report_search(point: Floats, steps: int) -> None:
    """Say which parameters stopped at a bound, and whether the search converged."""
    a, _, df = np.exp(point).tolist()
    _, share_is_lowest, df_is_lowest = point < _BOUNDS[:, 0] + 1e-3
    a_is_highest, share_is_highest, df_is_highest = point > _BOUNDS[:, 1] - 1e-3
    texts = []
    if a < 1e-4:
        texts.append("a is about 0: the correlations hardly move, and b means little.")
    else:
        if a_is_highest:
            texts.append("a stopped at its bound of 0.5.")
        if share_is_lowest:
            texts.append("a + b stopped at its bound: the correlations do not revert.")
        if share_is_highest:
            texts.append("b stopped at its bound of 0.")
    if df_is_lowest or df_is_highest:
        texts.append(f"The degrees of freedom stopped at their bound of {df:.3g}.")
    for text in texts:
        inform(Note(text, "fit.at_bound"))
    if steps >= _MOST_STEPS:
        text = "The search for the DCC parameters stopped before it converged."
        inform(Note(text, "convergence.copula"))


class _SecondMoments:
    """Learns from standardised scores how to fill their gaps, for any scores with those gaps."""

    def __init__(self, z: Floats) -> None:
        missing = np.isnan(z)
        self._groups = []  # the rows that share a pattern of gaps, and those gaps' columns
        if missing.any():
            patterns, pattern_of_row = np.unique(missing, axis=0, return_inverse=True)
            for number, pattern in enumerate(patterns):
                if pattern.any():
                    rows = np.flatnonzero(pattern_of_row.ravel() == number)
                    self._groups.append((rows, np.flatnonzero(pattern)))
        # One row of pure noise, so that a short history is no exact function of the others.
        self._ridge = np.diag(missing.any(axis=0).astype(float))
        matrix: Floats = np.eye(z.shape[1])
        for _ in range(_MOST_EM_ROUNDS):
            self._regress(matrix)
            previous = matrix
            matrix = self(z)
            if np.abs(matrix - previous).max() < _EM_TOLERANCE:
                break

    def __call__(self, scores: Floats) -> Floats:
        """Return the mean of each row's expected outer product."""
        filled = np.nan_to_num(scores)
        for (rows, gaps), slopes in zip(self._groups, self._slopes, strict=True):
            filled[rows[:, None], gaps] = filled[rows] @ slopes
        return np.asarray((filled.T @ filled + self._unexplained) / len(filled))

    def _regress(self, matrix: Floats) -> None:
        """Regress each pattern's gaps on the rest of their row, under these moments."""
        precision = np.linalg.inv(matrix)
        self._slopes = []
        self._unexplained = self._ridge.copy()
        for rows, gaps in self._groups:
            covariance = np.linalg.inv(precision[gaps[:, None], gaps])
            self._slopes.append(-precision[:, gaps] @ covariance)
            self._unexplained[gaps[:, None], gaps] += len(rows) * covariance
