"""Estimating the mean: which cross-lag (VAR) terms it has, and its coefficients.

Both steps use generalised least squares across the assets (Zellner 1962). So a term that shifts one
asset and not its close neighbours must explain the spread between them too. A cross-lag term must
also hold on the latest rows, since a lag from stale prices ends when an asset becomes liquid.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc.margins import defaults
from bnpcc.margins.volatility.process import CrossLags

_MOST_TERMS = 300
_ROWS_PER_TERM = 10
# A table with more columns than this gets a ridge, against the noise of its many correlations.
_WIDE = 10
_RIDGE_PER_COLUMN = 0.002
_LARGEST_RIDGE = 0.2
_ROW_DF = 14.0  # of the multivariate t by which rows are weighted

Terms = list[tuple[int, int]]  # (child, parent)


def find_lags(z: Floats, moves: Floats) -> CrossLags:
    """Regress residuals' normal scores on the moves of the row before; both have NaN for gaps."""
    width = z.shape[1]
    whole = _LagRegression(z, moves)
    first_needs = 4 * np.log(width) + defaults.FIRST_LAG_EVIDENCE
    needed_by_parent = np.full(width, first_needs)
    terms: Terms = []
    strong = set()
    while len(terms) < min(_MOST_TERMS, len(z) // _ROWS_PER_TERM):
        evidence = whole.evidence(terms) / needed_by_parent
        child, parent = map(int, np.unravel_index(evidence.argmax(), evidence.shape))
        if evidence[child, parent] < 1:
            break
        terms.append((child, parent))
        if evidence[child, parent] * needed_by_parent[parent] >= first_needs:
            strong.add((child, parent))
        needed_by_parent[parent] = 2 * np.log(width) + defaults.FURTHER_LAG_EVIDENCE
    if terms:
        split = int(len(z) * (1 - defaults.RECENT_SHARE))
        early = _LagRegression(z[:split], moves[:split])
        late = _LagRegression(z[split:], moves[split:])
        while (kept := _lasting(terms, strong, early, late)) != terms:
            terms = kept
    children, parents = np.array(terms, dtype=np.int64).reshape(-1, 2).T.copy()
    return CrossLags(parents, children, whole.coefficients(terms)[width:])


def moves_before(moves: Floats) -> Floats:
    """Return, on each row, the moves of the row before as a cross-lag term reads them."""
    shifted = np.vstack([np.zeros_like(moves[:1]), moves[:-1]])
    return np.asarray(np.nan_to_num(shifted).clip(-defaults.LARGEST_MOVE, defaults.LARGEST_MOVE))


class MeanFit(NamedTuple):
    """By asset the constant, phi and the coefficient of the market's move; and the other terms."""

    constants: Floats
    phis: Floats
    market_lags: Floats
    lags: CrossLags


def fit_means(
    returns: Floats, residuals: Floats, scales: Floats, market_moves: Floats, lags: CrossLags
) -> MeanFit:
    """Estimate all the coefficients of the mean together, for the terms in `lags`.

    The returns are centred. Their forecast `scales`, and the standardised `residuals` that weigh
    the rows, come from an earlier fit. A residual is NaN where the return does not count.
    """
    width = returns.shape[1]
    counted = ~np.isnan(residuals)
    residuals = np.nan_to_num(residuals)
    precision = _precision(residuals.clip(-5, 5), counted)
    distances = ((residuals @ precision) * residuals).sum(axis=1)
    row_weights = (_ROW_DF + counted.sum(axis=1)) / (_ROW_DF + distances)

    # One regressor per coefficient, each of which enters the equation of one child.
    bound = defaults.LARGEST_MOVE * scales
    last_returns = pd.DataFrame(returns.clip(-bound, bound)).ffill().shift().fillna(0.0).to_numpy()
    last_market_moves = np.tile(moves_before(market_moves[:, None]), width)
    parents_moves = moves_before(returns / scales)[:, lags.parents]
    regressors = np.hstack([1 / scales, last_returns / scales, last_market_moves, parents_moves])
    children = np.r_[np.tile(np.arange(width), 3), lags.children]
    constants, phis, market_lags = np.arange(3 * width).reshape(3, width)
    regressors *= counted[:, children]
    weighted = regressors * row_weights[:, None]
    information = precision[np.ix_(children, children)] * (weighted.T @ regressors)
    information += np.eye(len(children))
    targets = np.where(counted, returns / scales, 0.0)
    scores = (weighted * (targets @ precision)[:, children]).sum(axis=0)

    # The market's terms may move together, as the assets do, more freely than apart.
    betas = np.nan_to_num(market_moves) @ residuals.clip(-5, 5) / counted.sum(axis=0)
    prior = defaults.MARKET_LAG_SPREAD**2 * np.eye(width)
    prior += defaults.MARKET_AUTOCORRELATION_SPREAD**2 * np.outer(betas, betas)
    information[np.ix_(market_lags, market_lags)] += np.linalg.inv(prior)

    # Each phi is drawn toward the median, and the less so the further it plainly lies from it.
    covariance = np.linalg.inv(information)
    free = (covariance @ scores)[phis]
    median = np.median(free)
    excess = (free - median) ** 2 - 4 * np.diag(covariance)[phis]
    prior_precisions = 1 / np.maximum(excess, defaults.AUTOCORRELATION_SPREAD**2)
    information[phis, phis] += prior_precisions
    scores[phis] += prior_precisions * median
    found = np.linalg.solve(information, scores)
    lags = lags._replace(coefficients=found[3 * width :])
    return MeanFit(found[constants], found[phis], found[market_lags], lags)


def _lasting(
    terms: Terms, strong: set[tuple[int, int]], early: "_LagRegression", late: "_LagRegression"
) -> Terms:
    """Keep a term if, sized on the early rows, it does better on the late ones than none."""
    before = early.coefficients(terms)[early.width :]
    after = late.coefficients(terms)[late.width :]
    gains = before * (2 * after - before)
    kept = [term for term, gain in zip(terms, gains, strict=True) if gain >= 0]
    proven_parents = {parent for _, parent in strong.intersection(kept)}
    return [(child, parent) for child, parent in kept if parent in proven_parents]


def _precision(z: Floats, seen: Bools) -> Floats:
    """Return the inverse covariance of columns that have 0 in their gaps."""
    width = z.shape[1]
    products = z.T @ z / len(z)
    # Each column's variance is put back to that of its own rows.
    variances = (z**2).sum(axis=0) / seen.sum(axis=0).clip(1) + 1e-6
    if width > _WIDE:
        variances += min(_RIDGE_PER_COLUMN * width, _LARGEST_RIDGE)
    np.fill_diagonal(products, variances)
    return np.asarray(np.linalg.inv(products))


class _LagRegression:
    """Every asset's own lag stays in it, since another's may stand in for that."""

    def __init__(self, z: Floats, moves: Floats) -> None:
        seen = ~np.isnan(z[1:])
        self.width = z.shape[1]
        self._seen = seen
        self._today = np.nan_to_num(z[1:]).clip(-5, 5)
        self._before = moves_before(moves)[1:]
        self._precision = _precision(self._today, seen)
        self._weights = self._precision * (seen.T.astype(float) @ seen / len(seen))
        self._among = self._before.T @ self._before
        self._own = seen.T @ self._before**2
        whitened = self._today @ self._precision * seen
        self._scores = whitened.T @ self._before
        self._scatter = (whitened**2).T @ self._before**2 + 1e-12

    def _ends(self, terms: Terms) -> tuple[list[int], list[int]]:
        own = list(range(self.width))
        return own + [child for child, _ in terms], own + [parent for _, parent in terms]

    def coefficients(self, terms: Terms) -> Floats:
        """Return the own lags' coefficients, and then these terms'."""
        children, parents = self._ends(terms)
        information = (
            self._weights[np.ix_(children, children)] * self._among[np.ix_(parents, parents)]
        )
        information += np.eye(len(children))
        # The rows that a child lacks may be just those on which its parent is still.
        exact = self._precision[children, children] * self._own[children, parents] + 1
        scale = np.sqrt(exact / np.diag(information))
        return np.linalg.solve(
            information * scale * scale[:, None], self._scores[children, parents]
        )

    def evidence(self, terms: Terms) -> Floats:
        """Return the robust squared t-value of each further term, by child and parent."""
        ends = self._ends(terms)
        matrix = np.zeros(self._precision.shape)
        matrix[ends] = self.coefficients(terms)
        residuals = self._today - self._before @ matrix.T * self._seen
        whitened = residuals @ self._precision * self._seen
        evidence = (whitened.T @ self._before) ** 2 / self._scatter
        evidence[ends] = 0
        return np.asarray(evidence)
