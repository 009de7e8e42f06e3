"""The loadings on a market that is no column, fitted together with the graph.

The returns are x = y + l m, where m is the market and y follows the DAG. So y has the covariance
S - l l', where S is that of x. The loadings l and the DAG together minimise

    (n / 2) (sum_i log var(y_i | its parents) - log det(S - l l')) + the penalties of the arcs.

The first term is zero if the DAG describes y exactly, and is close to the likelihood ratio
statistic of the model. A graph with many arcs can stand in for a part of the market, so the
criterion has local minima. The search therefore starts from several guesses, and with a heavy
penalty that it lowers in steps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Bools, Floats
from bnpcc.structure.search.boss import OrderSearch, best_graph, topological_order
from bnpcc.structure.search.market import feasible_loadings, robust_loadings
from bnpcc.structure.search.scores import GaussianScore

_PENALTY_STEPS = (4, 4, 2, 2, 1, 1)  # multiples of the final penalty
_SHRINKAGES = (0.85, 0.7, 0.5)
_EQUAL_LOADING_QUANTILES = (0.15, 0.02)
# Among more columns, the links are too few to mislead the first guess.
_MOST_COLUMNS_FOR_RESTARTS = 40
# This keeps the market from becoming one of the columns, which would leave that column empty.
_RIDGE = 1e-4
_SAME_FIT = 0.01  # criteria that are this close belong to equivalent graphs


class MarketFit(NamedTuple):
    """Loadings, the DAG beside them, and the criterion that the two reach."""

    loadings: Floats
    order: list[int]
    arcs: Bools
    criterion: float


def market_fits(score: GaussianScore) -> list[MarketFit]:
    """Return the distinct fits that the starts lead to, the best first.

    The score's covariance must be a correlation matrix.
    """
    guesses = list(_guesses(score.covariance, score.rows))
    fits: list[MarketFit] = []
    for done, guess in enumerate(guesses, 1):
        fit = _fit_from(guess, score)
        if all(abs(fit.criterion - other.criterion) > _SAME_FIT for other in fits):
            fits.append(fit)
        progress.advance("Fitting the hidden market", done, len(guesses))
    return sorted(fits, key=lambda fit: fit.criterion)


def market_gain(score: GaussianScore, arcs: Bools) -> float:
    """Return by how much a hidden market beats this DAG, if each loading is charged as an arc."""
    charge = len(arcs) * score.penalties.min()
    _, variances = _Regressions(arcs)(score.covariance)
    misfit = np.log(variances).sum() - np.linalg.slogdet(score.covariance)[1]
    criterion = score.rows / 2 * misfit + score.penalties[arcs].sum()
    guess = next(_guesses(score.covariance, score.rows))
    return float(criterion - _fit_from(guess, score).criterion - charge)


def _guesses(correlation: Floats, rows: float) -> Iterator[Floats]:
    """Yield loadings to start from. A one-factor fit takes links for market, so most are lower."""
    loadings = robust_loadings(correlation, rows)
    is_wide = len(loadings) > _MOST_COLUMNS_FOR_RESTARTS
    for shrinkage in _SHRINKAGES[:1] if is_wide else _SHRINKAGES:
        yield shrinkage * loadings
    if is_wide:
        return
    yield loadings
    signs = np.where(loadings < 0, -1, 1)
    aligned = (correlation * np.outer(signs, signs))[np.triu_indices(len(signs), 1)]
    for square in np.quantile(aligned, _EQUAL_LOADING_QUANTILES):
        yield feasible_loadings(correlation, signs * np.sqrt(max(square, 0.01)))


def _fit_from(loadings: Floats, score: GaussianScore) -> MarketFit:
    """Fit in turns the DAG given the loadings, and the loadings given the DAG."""
    order = topological_order(score.required, np.abs(loadings))
    arcs = score.required
    for multiple in _PENALTY_STEPS:
        given_market = GaussianScore(
            score.covariance - np.outer(loadings, loadings),
            score.rows,
            multiple * score.penalties,
            allowed=score.allowed,
            required=score.required,
        )
        search = OrderSearch(given_market, order, arcs)
        search = best_graph(search) if multiple == 1 else search.improve()
        order = search.order
        arcs = search.arcs
        loadings, misfit = _best_loadings(score.covariance, arcs, loadings)
    return MarketFit(loadings, order, arcs, score.rows / 2 * misfit + score.penalties[arcs].sum())


def _best_loadings(correlation: Floats, arcs: Bools, start: Floats) -> tuple[Floats, float]:
    """Minimise the bracket of the criterion for one DAG; return the loadings and its value.

    With l = v / sqrt(1 + v' S^-1 v), every v leaves S - l l' positive definite.
    """
    from scipy.optimize import minimize

    precision = np.linalg.inv(correlation)
    regressions = _Regressions(arcs)

    def misfit(free: Floats) -> tuple[float, Floats]:
        pull = precision @ free
        size = free @ pull
        loadings = free / np.sqrt(1 + size)
        filters, variances = regressions(correlation - np.outer(loadings, loadings))
        by_loadings = -2 * filters.T @ (filters @ loadings / variances)
        gradient = (by_loadings - pull * (by_loadings @ free) / (1 + size)) / np.sqrt(1 + size)
        gradient += 2 * pull * (1 / (1 + size) + _RIDGE)
        return np.log(variances).sum() + np.log1p(size) + _RIDGE * size, gradient

    free = start / np.sqrt(1 - start @ precision @ start)
    result = minimize(misfit, free, jac=True, method="L-BFGS-B", options={"ftol": 1e-9})
    loadings = result.x / np.sqrt(1 + result.x @ precision @ result.x)
    return loadings, float(result.fun - np.linalg.slogdet(correlation)[1])


class _Regressions:
    """Every variable's regression on its parents, solved at once by padding them to one size."""

    def __init__(self, arcs: Bools) -> None:
        most = max(int(arcs.sum(axis=0).max()), 1)
        self._children = np.arange(len(arcs))[:, None]
        self._parents = np.argsort(~arcs, axis=0, kind="stable")[:most].T
        self._is_parent = arcs[self._parents, self._children]

    def __call__(self, covariance: Floats) -> tuple[Floats, Floats]:
        """Return the matrix that takes the variables to their errors, and the errors' variances."""
        parents = self._parents
        is_parent = self._is_parent
        among = covariance[parents[:, :, None], parents[:, None, :]]
        among = np.where(is_parent[:, :, None] & is_parent[:, None, :], among, np.eye(len(among.T)))
        shared = np.where(is_parent, covariance[parents, self._children], 0)
        slopes = np.linalg.solve(among, shared[..., None])[..., 0]
        filters = np.eye(len(covariance))
        filters[self._children, parents] -= slopes
        return filters, covariance.diagonal() - (slopes * shared).sum(axis=1)
