"""The loadings on hidden factors, of which the market is the first, fitted with the graph.

The returns are x = y + L f, where f holds the factors and y follows the DAG. So y has the
covariance S - L L', where S is that of x. The loadings L and the DAG together minimise

    (n / 2) (sum_i log var(y_i | its parents) - log det(S - L L')) + the penalties of the arcs.

The first term is zero if the DAG describes y exactly, and is close to the likelihood ratio
statistic of the model. A graph with many arcs can stand in for a part of the market, so the
criterion has local minima. The search therefore starts from several guesses, and with a heavy
penalty that it lowers in steps. Further factors are added one at a time.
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

    factors: Floats  # a column of loadings for each
    order: list[int]
    arcs: Bools
    criterion: float

    @property
    def loadings(self) -> Floats:
        """The loadings on the first factor, which is the market."""
        return self.factors[:, 0]


def market_fits(score: GaussianScore) -> list[MarketFit]:
    """Return the distinct fits that the starts lead to, the best first.

    The score's covariance must be a correlation matrix.
    """
    return _distinct_fits([x[:, None] for x in _guesses(score.covariance, score.rows)], score)


def further_factor_fits(score: GaussianScore, fit: MarketFit) -> list[MarketFit]:
    """Return the distinct fits with one factor more than this one, the best first."""
    left = score.covariance - fit.factors @ fit.factors.T
    spreads = np.sqrt(left.diagonal())
    further = spreads * robust_loadings(left / np.outer(spreads, spreads), score.rows)
    extended = np.column_stack([fit.factors, further])
    # The earlier factors were fitted beside arcs that stood in for this one, so start afresh too,
    # from a factor analysis with only the required arcs.
    values, vectors = np.linalg.eigh(score.covariance)
    principal = (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, : extended.shape[1]]
    afresh, _ = _best_loadings(score.covariance, score.required, _SHRINKAGES[0] * principal)
    return _distinct_fits([extended, afresh], score)


def most_factors(columns: int) -> int:
    """Return the most factors that leave a correlation to test them by: Ledermann's bound."""
    return sum((columns - k) ** 2 > columns + k for k in range(1, columns))


def _distinct_fits(guesses: list[Floats], score: GaussianScore) -> list[MarketFit]:
    fits: list[MarketFit] = []
    for done, guess in enumerate(guesses, 1):
        fit = _fit_from(guess, score)
        if all(abs(fit.criterion - other.criterion) > _SAME_FIT for other in fits):
            fits.append(fit)
        progress.advance("Fitting the hidden factors", done, len(guesses))
    return sorted(fits, key=lambda fit: fit.criterion)


def market_gain(score: GaussianScore, arcs: Bools) -> float:
    """Return by how much a quick fit of a hidden market beats this DAG."""
    guess = next(_guesses(score.covariance, score.rows))
    return gain_over(_fit_from(guess[:, None], score), score, arcs)


def gain_over(fit: MarketFit, score: GaussianScore, arcs: Bools) -> float:
    """Return by how much a fit beats this DAG with no factor, if a loading costs as an arc."""
    columns, factors = fit.factors.shape
    free_loadings = columns * factors - factors * (factors - 1) / 2  # rotations change nothing
    charge = free_loadings * score.penalties.min()
    _, variances = _Regressions(arcs)(score.covariance)
    misfit = np.log(variances).sum() - np.linalg.slogdet(score.covariance)[1]
    criterion = score.rows / 2 * misfit + score.penalties[arcs].sum()
    return float(criterion - fit.criterion - charge)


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
    order = topological_order(score.required, np.linalg.norm(loadings, axis=1))
    arcs = score.required
    for multiple in _PENALTY_STEPS:
        given_market = GaussianScore(
            score.covariance - loadings @ loadings.T,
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

    With L L' = V (I + V' S^-1 V)^-1 V', every V leaves S - L L' positive definite.
    """
    from scipy.optimize import minimize

    precision = np.linalg.inv(correlation)
    regressions = _Regressions(arcs)
    identity = np.eye(start.shape[1])

    def misfit(flat: Floats) -> tuple[float, Floats]:
        free = flat.reshape(start.shape)
        pull = precision @ free
        size = free.T @ pull
        shrunk = free @ np.linalg.inv(identity + size)
        filters, variances = regressions(correlation - shrunk @ free.T)
        filtered = filters @ shrunk
        weighted = filtered / variances[:, None]
        gradient = pull @ (filtered.T @ weighted) - filters.T @ weighted
        gradient += precision @ shrunk + _RIDGE * pull
        value = np.log(variances).sum() + np.linalg.slogdet(identity + size)[1]
        return value + _RIDGE * size.trace(), 2 * gradient.ravel()

    free = start @ _inverse_root(identity - start.T @ precision @ start)
    result = minimize(misfit, free.ravel(), jac=True, method="L-BFGS-B", options={"ftol": 1e-9})
    free = result.x.reshape(start.shape)
    loadings = free @ _inverse_root(identity + free.T @ precision @ free)
    return loadings, float(result.fun - np.linalg.slogdet(correlation)[1])


def _inverse_root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors / np.sqrt(values) @ vectors.T)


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
