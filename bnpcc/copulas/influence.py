"""Standard errors from each row's influence on an estimate.

To first order an estimate's error is a sum over the rows, and its variance is the sum of their
squares. At the maximum of a likelihood with the Hessian H, a row with the score s contributes
-inv(H) s. This gives the sandwich covariance, which holds even if the family is wrong.

Ranks add to that (Genest, Ghoudi and Rivest 1995). A row raises by 1/n the uniform of every row
that lies above it, and the estimate responds to each of those.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bnpcc._core.arrays import Floats, inside_unit

# A shift of the rows, in normal scores. It spans a grid's kinks and an integral's rounding.
SCORE_STEP = 0.01
_STEP = 2e-3  # of a parameter, relative to its size
_NEAR = 1e-4  # of a parameter's range: how close to a bound the searches end when it stops them

# From parameters, and uniforms shaped (columns, rows): each row's log density.
RowLoglik = Callable[[Floats, Floats], Floats]


class Estimate(NamedTuple):
    """One row of a table of parameters. The note says what the error means, or why it is NaN."""

    bin: str
    parameter: str
    estimate: float
    se: float
    copula: str
    note: str


def standard_errors(influence: Floats) -> Floats:
    """Return the error of each column's estimate, and NaN for one that was held fixed."""
    errors = np.sqrt(((influence - influence.mean(axis=0)) ** 2).sum(axis=0))
    return np.where(errors > 0, errors, np.nan)


def shifted(columns: Floats, column: int, step: float) -> Floats:
    """Return uniforms shaped (columns, rows), with one column moved in normal scores."""
    moved = columns.copy()
    moved[column] = inside_unit(ndtr(ndtri(columns[column]) + step))
    return moved


def slopes_of(function: Callable[[Floats], Floats], columns: Floats, column: int) -> Floats:
    """Differentiate a function of the rows in one column's normal scores."""
    above, below = (function(shifted(columns, column, x)) for x in (SCORE_STEP, -SCORE_STEP))
    return (above - below) / (2 * SCORE_STEP)


def rank_influence(u: Floats, slopes: Floats) -> Floats:
    """Return what each row adds by moving the ranks of one column.

    `slopes` holds the estimates' derivatives in each row's normal score.
    """
    order = u.argsort()
    z = ndtri(np.arange(1, len(u) + 1) / (len(u) + 1))
    in_uniforms = slopes[order] * (np.sqrt(2 * np.pi) * np.exp(z * z / 2))[:, None]
    from_above = np.cumsum(in_uniforms[::-1], axis=0)[::-1] / len(u)
    from_above = np.pad(from_above, ((0, 1), (0, 0)))
    # A row counts for a half in its own rank, and in those of its ties.
    first, past = (np.searchsorted(u[order], u, side) for side in ("left", "right"))
    return np.asarray((from_above[first] + from_above[past]) / 2)


def influence_with_ranks(function: Callable[[Floats], Floats], columns: Floats) -> Floats:
    """Return the influence on the sum over the rows of a function of their ranks."""
    through_ranks = (
        rank_influence(u, slopes_of(function, columns, column)) for column, u in enumerate(columns)
    )
    return np.asarray(function(columns) + sum(through_ranks))


def maximum_note(is_free: bool, error: float) -> str:
    """Say why an estimate by maximum likelihood has no error, if it has none."""
    if not is_free:
        return "at a bound"
    return "no clear peak" if np.isnan(error) else ""


class Maximum:
    """A likelihood near its maximum. A parameter at a bound is held there, with no influence."""

    def __init__(
        self,
        loglik: RowLoglik,
        at: Floats,
        ranges: Floats,
        columns: Floats,
        steps: Floats | None = None,
    ) -> None:
        self._loglik = loglik
        self._at = at
        low, high = ranges.T
        room = np.minimum(at - low, high - at)
        self.is_free = room > _NEAR * np.minimum(high - low, 10)
        steps = _STEP * np.maximum(np.abs(at), 1) if steps is None else steps
        self.steps = np.minimum(steps, room / 50)
        self._shifts = np.diag(self.steps)[self.is_free]
        curvature = -self._second_differences(columns)
        self._to_error = np.full(self._shifts.shape, np.nan)  # unless this is a peak
        if np.isfinite(curvature).all() and (np.linalg.eigvalsh(curvature) > 0).all():
            self._to_error = np.linalg.solve(curvature, self._shifts)

    def influence(self, columns: Floats) -> Floats:
        """Return -inv(H) s for each row, with a column for each parameter."""
        loglik = self._loglik
        scores = [
            loglik(self._at + x, columns) - loglik(self._at - x, columns) for x in self._shifts
        ]
        return np.reshape(scores, (len(scores), columns.shape[1])).T / 2 @ self._to_error

    def _second_differences(self, columns: Floats) -> Floats:
        """Return the Hessian in the free parameters, each measured in its steps."""
        centre = self._loglik(self._at, columns)

        def bend(shift: Floats) -> float:
            sides = self._loglik(self._at + shift, columns) + self._loglik(
                self._at - shift, columns
            )
            return float((sides - 2 * centre).sum())

        matrix = np.diag([bend(shift) for shift in self._shifts])
        for i, j in combinations(range(len(matrix)), 2):
            both = bend(self._shifts[i] + self._shifts[j])
            matrix[i, j] = matrix[j, i] = (both - matrix[i, i] - matrix[j, j]) / 2
        return matrix
