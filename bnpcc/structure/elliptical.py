"""A Student-t copula with a factor structure, as a quick approximation of the whole table.

It scores candidate graphs, and gives each pair-copula's fit a starting point. The correlations are

    R = L L' + diag(uniqueness),

with the loadings L from maximum-likelihood factor analysis (Lawley 1940). In the scatter matrix, a
row at squared Mahalanobis distance q has the weight 1 / (degrees of freedom + q).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from bnpcc._core.arrays import Floats
from bnpcc.copulas.grids.student import INVERSE_DFS, log_norming, peak, t_scores
from bnpcc.copulas.pair import Hint
from bnpcc.structure.defaults import FACTOR_PARAMETER_CHARGE, MAX_STATISTICAL_FACTORS

_MIN_UNIQUENESS = 1e-4


@dataclass(frozen=True)
class FactorCorrelation:
    """Correlations of the form loadings @ loadings.T, off the diagonal."""

    loadings: Floats
    uniqueness: Floats

    @property
    def correlation(self) -> Floats:
        """The implied matrix."""
        return self.loadings @ self.loadings.T + np.diag(self.uniqueness)

    @property
    def n_parameters(self) -> int:
        """Free parameters, rotations aside."""
        columns, count = self.loadings.shape
        return int(columns * count - count * (count - 1) // 2)


@dataclass(frozen=True)
class Sketch:
    """The fitted copula."""

    inverse_df: float
    scores: Floats  # t scores
    weights: Floats  # of each row in the scatter: low on wild days
    factors: FactorCorrelation

    def hint(self, first: int, second: int, given: Sequence[int]) -> Hint:
        """Return the copula of two variables given others: a t with more degrees of freedom."""
        loadings = self.factors.loadings
        uniqueness = self.factors.uniqueness
        seen = loadings[list(given)]
        precision = np.eye(seen.shape[1]) + (seen.T / uniqueness[list(given)]) @ seen
        both = loadings[[first, second]]
        (a, shared), (_, b) = (both @ np.linalg.solve(precision, both.T)).tolist()
        rho = shared / np.sqrt((a + uniqueness[first]) * (b + uniqueness[second]))
        pairs = len(uniqueness) * (len(uniqueness) - 1) / 2
        inverse_df = 1 / (1 / self.inverse_df + len(given))
        return Hint(rho, inverse_df, min(1.0, self.factors.n_parameters / pairs))


def sketch(z: Floats, most_factors: int = MAX_STATISTICAL_FACTORS) -> Sketch:
    """Fit to normal scores."""
    weights: Floats = np.ones(len(z))
    loglik = []
    for inverse_df in INVERSE_DFS:
        weights, value = reweight(t_scores(z, inverse_df), 1 / inverse_df, weights)
        loglik.append(value)
    best, _ = peak(np.array(loglik), 0.3 * len(z))
    best = float(np.clip(best, INVERSE_DFS[0], INVERSE_DFS[-1]))
    scores = t_scores(z, best)
    weights, _ = reweight(scores, 1 / best, weights)
    factors = choose_factors(scatter(scores, weights), len(z), most_factors)
    return Sketch(best, scores, weights, factors)


def scatter(scores: Floats, weights: Floats) -> Floats:
    """Return the weighted correlations about zero."""
    matrix = (scores.T * weights) @ scores
    spread = np.sqrt(np.diag(matrix))
    return np.asarray(matrix / spread / spread[:, None])


def choose_factors(correlation: Floats, rows: int, most: int) -> FactorCorrelation:
    """Add factors while the penalised likelihood improves."""
    columns = len(correlation)
    best = fit_factors(correlation, 0, np.ones(columns))
    best_value = float(columns)
    for count in range(1, most + 1):
        if (columns - count) ** 2 < columns + count:  # more parameters than correlations
            break
        trial = fit_factors(correlation, count, best.uniqueness)
        implied = trial.correlation
        misfit = np.linalg.slogdet(implied)[1] + np.trace(np.linalg.solve(implied, correlation))
        value = misfit + FACTOR_PARAMETER_CHARGE * trial.n_parameters / rows
        if value >= best_value:
            break
        best = trial
        best_value = value
    return best


def fit_factors(correlation: Floats, count: int, uniqueness: Floats) -> FactorCorrelation:
    """Maximum-likelihood factor analysis by Lawley's iteration."""
    columns = len(correlation)
    if count == 0:
        return FactorCorrelation(np.zeros((columns, 0)), np.ones(columns))
    largest = (columns - count, columns - 1)
    for _ in range(30):
        root = np.sqrt(uniqueness)
        values, vectors = eigh(correlation / root / root[:, None], subset_by_index=largest)
        loadings = root[:, None] * vectors * np.sqrt(np.maximum(values - 1, 0))
        previous = uniqueness
        uniqueness = np.maximum(1 - (loadings**2).sum(axis=1), _MIN_UNIQUENESS)
        if np.abs(uniqueness / previous - 1).max() < 2e-3:
            break
    spread = np.sqrt((loadings**2).sum(axis=1) + uniqueness)
    return FactorCorrelation(loadings / spread[:, None], uniqueness / spread**2)


def reweight(scores: Floats, df: float, weights: Floats, rounds: int = 2) -> tuple[Floats, float]:
    """Improve the rows' weights in the scatter; also return the t copula's log-likelihood."""
    rows, columns = scores.shape
    for _ in range(rounds):
        correlation = scatter(scores, weights)
        distance = ((scores @ np.linalg.inv(correlation)) * scores).sum(axis=1)
        weights = 1 / (df + distance)
    loglik = (
        rows * (log_norming(df, columns) - np.linalg.slogdet(correlation)[1] / 2)
        - (df + columns) / 2 * np.log1p(distance / df).sum()
        + (df + 1) / 2 * np.log1p(scores**2 / df).sum()
    )
    return weights, float(loglik)
