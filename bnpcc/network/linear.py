"""The Gaussian network with the same plan and the same correlation in each pair.

It is cheap, and near enough to place an integration's points or to follow a correlation through
time. In it the correlation of the term c(v, wj | w1 ... wj-1) is a partial correlation. With L the
Cholesky factor of the correlations of (w1, ..., wk, v), that is

    partial_j = L[v, j] / sqrt(1 - L[v, 1]^2 - ... - L[v, j-1]^2)
"""

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.compiled import kernel
from bnpcc.factorisation.plan import Plan

_MAX_CORRELATION = 1 - 1e-9
_LOG_K_STEP = 0.2  # of the central difference: two usual standard deviations of log k


def implied_correlation(plan: Plan, correlations: Floats) -> Floats:
    """Return the matrix, in the plan's order, from a correlation for each of its pairs."""
    rho = correlations.clip(-_MAX_CORRELATION, _MAX_CORRELATION)
    matrix = np.eye(len(plan.order))
    for node, (chain, parents) in enumerate(plan.families):
        _add_variable(matrix, node, parents, rho[chain])
    return matrix


def partial_correlations(plan: Plan, covariance: Floats) -> Floats:
    """Return the correlation of each of the plan's pairs, given its conditioning variables."""
    partials = np.empty(len(plan.pairs))
    for node, (chain, parents) in enumerate(plan.families):
        partials[chain] = _partials(covariance, node, parents.tolist())
    for index, pair in enumerate(plan.pairs):
        if not plan.is_term[index]:
            parents_in_turn = [plan.position[name] for name in (*pair.given, pair.parent)]
            partials[index] = _partials(covariance, plan.position[pair.child], parents_in_turn)[-1]
    return partials


def market_loadings(plan: Plan, scores: Floats, weights: Floats) -> Floats:
    """Return how far each pair's correlation moves, in Fisher's z, per unit of the market's log k.

    The market is the portfolio w of the normal scores, whose covariance is S. Multiplying its
    volatility by k, and leaving alone all that is uncorrelated with it, gives

        S(k) = S + (k^2 - 1) S w w' S / (w' S w)

    Each partial correlation of S(k) is nearly linear in log k, and the loading is that slope.
    """
    # A row of pure noise keeps the matrix positive definite, however few the rows.
    covariance = (scores.T @ scores + np.eye(len(weights))) / (len(scores) + 1)
    with_market = covariance @ weights
    explained = np.outer(with_market, with_market) / (weights @ with_market)
    lower, upper = (
        np.arctanh(partial_correlations(plan, covariance + np.expm1(2 * log_k) * explained))
        for log_k in (-_LOG_K_STEP, _LOG_K_STEP)
    )
    return np.asarray((upper - lower) / (2 * _LOG_K_STEP))


def _partials(covariance: Floats, child: int, parents: list[int]) -> Floats:
    """Return a child's correlation with each parent, given the parents before it."""
    variables = [*parents, child]
    last_row = np.linalg.cholesky(covariance[np.ix_(variables, variables)])[-1]
    unexplained = np.cumsum(last_row[::-1] ** 2)[::-1]
    return np.asarray((last_row / np.sqrt(unexplained))[:-1])


@kernel
def _add_variable(matrix: Floats, node: int, parents: Ints, partials: Floats) -> None:
    """Fill in a variable's correlations with the earlier ones, by its parents' Cholesky factor."""
    count = len(parents)
    root = np.empty(count * count)
    slopes = np.empty(count)
    unexplained = 1.0
    for i in range(count):
        for j in range(i + 1):
            value = matrix[parents[i], parents[j]]
            for k in range(j):
                value -= root[i * count + k] * root[j * count + k]
            if j < i:
                root[i * count + j] = value / root[j * count + j]
            else:
                root[i * count + j] = np.sqrt(value if value > 1e-12 else 1e-12)
        slopes[i] = partials[i] * np.sqrt(unexplained)
        unexplained *= 1 - partials[i] * partials[i]
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            slopes[i] -= root[j * count + i] * slopes[j]
        slopes[i] /= root[i * count + i]
    for other in range(node):
        value = 0.0
        for i in range(count):
            value += slopes[i] * matrix[parents[i], other]
        matrix[node, other] = matrix[other, node] = value
