"""Decomposable scores of a DAG, and the stepwise choice of a variable's parents.

A DAG's score is the sum over its variables of

    score(child | parents) = log-likelihood(child | parents) - sum of the parents' penalties.

The Gaussian log-likelihood is -(n / 2) log s^2 up to a constant, where s^2 is the variance that a
regression on the parents leaves. With a penalty of (log n) / 2, that score is the BIC of Schwarz
(1978). A set of variables is held as the bits of an integer.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc.structure.bitsets import bits, members

# A gain below this is rounding error. Equivalent graphs then tie, whatever the columns' units.
TOLERANCE = 1e-6
_LEAST_VARIANCE = 1e-12


@dataclass(slots=True)
class Family:
    """A variable with its parents. The changes worth trying are listed on first use."""

    child: int
    parents: int
    score: float
    changes: list[int] | None = None  # a bit each: a parent to add or drop, the best first
    wanted: int = 0  # the variables among those changes


class GaussianScore:
    """The penalised Gaussian likelihood, which remembers every family that it has scored.

    `penalties`, `allowed` and `required` are indexed [parent, child]. There may be more parents
    than children: the extra variables, such as lags, come last and precede every child.
    """

    # A change is tried if, under the Gaussian score, it misses by less than this share of its
    # penalty. A subclass with another likelihood must allow for the difference.
    slack = 0.0

    def __init__(
        self, covariance: Floats, rows: float, penalties: Floats, allowed: Bools, required: Bools
    ) -> None:
        self.covariance = covariance
        self.rows = rows
        self.penalties = penalties
        self.allowed = allowed
        self.required = required
        self.required_parents = [bits(np.flatnonzero(column).tolist()) for column in required.T]
        self._is_optional = allowed & ~required
        self._families: list[dict[int, Family]] = [{} for _ in allowed.T]

    def loglik(self, child: int, parents: list[int]) -> float:
        """Return the log-likelihood of a variable given its parents."""
        return gaussian_loglik(self.covariance, self.rows, child, parents)

    def family(self, child: int, parents: int) -> Family:
        """Return a variable with these parents, and its score."""
        family = self._families[child].get(parents)
        if family is None:
            listed = list(members(parents))
            score = self.loglik(child, listed) - sum(self.penalties[listed, child].tolist())
            family = self._families[child][parents] = Family(child, parents, score)
        return family

    def stepwise(self, child: int, parents: int, candidates: int) -> Family:
        """Start from `parents`, and add or drop one of the `candidates` while the score rises."""
        family = self.family(child, parents)
        while True:
            if family.changes is None:
                self._list_changes(family)
            for change in family.changes or ():
                if change & candidates:
                    trial = self.family(child, family.parents ^ change)
                    if trial.score > family.score + TOLERANCE:
                        family = trial
                        break
            else:
                return family

    def _list_changes(self, family: Family) -> None:
        parents = list(members(family.parents))
        penalties = self.penalties[:, family.child]
        signs = np.ones(len(penalties))
        signs[parents] = -1
        squares = _squared_partial_correlations(self.covariance, family.child, parents)
        worth = -self.rows / 2 * np.log1p(-squares)
        gains = signs * (worth - penalties)
        # The slack is a ratio: a parent is tried at half its penalty, and doubted up to twice it.
        bars = penalties * (1 - self.slack) ** signs
        is_promising = (signs * (worth - bars) > 0) & self._is_optional[:, family.child]
        promising = np.flatnonzero(is_promising)
        ranked = promising[np.argsort(-gains[promising].round(6), kind="stable")]
        family.changes = [1 << variable for variable in ranked.tolist()]
        family.wanted = sum(family.changes)


def arc_penalties(multiple: float, rows: int, shared_rows: Floats | Ints) -> Floats:
    """Return each arc's penalty, which is a multiple of log(rows) in a table without gaps.

    A pair that shares fewer rows has larger chance correlations, and is charged in proportion.
    """
    return np.asarray(multiple * np.log(rows) * rows / np.maximum(shared_rows, 1))


def regression(covariance: Floats, child: int, parents: list[int]) -> tuple[Floats, float]:
    """Return the least-squares coefficients of the parents, and the variance that they leave."""
    if not parents:
        return np.empty(0), float(covariance[child, child])
    rows = covariance.take(parents, axis=0)
    coefficients = solve_positive(rows.take(parents, axis=1), rows[:, child])
    variance = float(covariance[child, child] - coefficients @ rows[:, child])
    return coefficients, max(variance, _LEAST_VARIANCE)


def gaussian_loglik(covariance: Floats, rows: float, child: int, parents: list[int]) -> float:
    """Return the log-likelihood of a least-squares regression with normal errors."""
    _, variance = regression(covariance, child, parents)
    return -rows / 2 * (math.log(2 * math.pi * variance) + 1)


def solve_positive(matrix: Floats, right: Floats) -> Floats:
    """Solve a small positive definite system, in a fifth of the time of `numpy.linalg.solve`."""
    _, solution, failure = dposv(matrix, right)
    if failure:
        return np.asarray(np.linalg.lstsq(matrix, right)[0])
    return solution  # type: ignore[no-any-return]


def _squared_partial_correlations(covariance: Floats, child: int, parents: list[int]) -> Floats:
    """Return each variable's squared correlation with the child, given the (other) parents."""
    variances = covariance.diagonal()
    if not parents:
        squares = covariance[child] ** 2 / (variances * variances[child])
        return np.asarray(np.minimum(squares, 1 - _LEAST_VARIANCE))
    rows = covariance.take(parents, axis=0)
    precision = solve_positive(rows.take(parents, axis=1), np.eye(len(parents)))
    slopes = precision @ rows
    variances = np.maximum(variances - (slopes * rows).sum(axis=0), _LEAST_VARIANCE)
    shared = covariance[child] - slopes[:, child] @ rows
    squares = shared**2 / (variances * variances[child])
    explained = slopes[:, child] ** 2 / precision.diagonal()
    squares[parents] = explained / (explained + variances[child])
    return np.asarray(np.minimum(squares, 1 - _LEAST_VARIANCE))
