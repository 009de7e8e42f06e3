"""Hidden factors: how many there are, and the part of them that the rows before foretell."""

from collections.abc import Hashable, Sequence

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.notes import Note, inform, warn
from bnpcc.structure import defaults
from bnpcc.structure.search.market import report_market
from bnpcc.structure.search.market_and_graph import (
    MarketFit,
    further_factor_fits,
    market_fits,
    most_factors,
)
from bnpcc.structure.search.scores import GaussianScore

_ROBUST_ROUNDS = 50


class FactorFits:
    """The fits with one hidden factor, with two, and so on, each made when it is first needed."""

    def __init__(self, score: GaussianScore) -> None:
        self._score = score
        self._fits = [market_fits(score)]

    def with_count(self, count: int) -> list[MarketFit]:
        """Return the fits with this many factors, the best first."""
        while len(self._fits) < count:
            self._fits.append(further_factor_fits(self._score, self._fits[-1][0]))
        return self._fits[count - 1]

    def best_count(self, least: int, penalty: float) -> int:
        """Add factors to `least` of them while each gains more than `penalty` per free loading."""
        columns = len(self._score.covariance)
        count = least
        while count < most_factors(columns):
            criterion = self.with_count(count)[0].criterion
            charge = penalty * (columns - count)
            # No criterion is negative, so a small one leaves nothing to try for.
            if criterion <= charge or criterion - self.with_count(count + 1)[0].criterion <= charge:
                break
            count += 1
        return count


def without_foretold_factors(values: Floats, covariance: Floats, loadings: Floats) -> Floats:
    """Take out of the columns the part of the factors that the lags foretell.

    A factor that persists, or that merely chances to follow a lag in this sample, makes that lag
    seem to move every column in proportion to its loading. So each lag's slopes are regressed on
    the loadings, by least absolute deviations, which leaves the few slopes that are its own. A lag
    that by itself clearly foretells the factors, as New York does Asia's day, keeps all its slopes.
    """
    count, factors = loadings.shape
    rows = values.shape[1]
    if len(values) == count:
        return values
    precision = np.linalg.inv(covariance[count:, count:])
    slopes = precision @ covariance[count:, :count]
    left = covariance[:count, :count] - covariance[:count, count:] @ slopes
    own_variances = left.diagonal() - (loadings**2).sum(axis=1)
    errors = np.sqrt(np.outer(precision.diagonal(), own_variances) / rows)
    on_factors = np.zeros((len(slopes), factors))
    for _ in range(_ROBUST_ROUNDS):
        misfit = slopes - on_factors @ loadings.T
        weights = 1 / (errors * np.hypot(misfit, errors))  # squares within sampling error
        weighted = weights[:, None, :] * loadings.T
        on_factors = (np.linalg.pinv(weighted @ loadings) @ weighted @ slopes[..., None])[..., 0]
    gains = rows / 2 * (on_factors**2).sum(axis=1) / precision.diagonal()
    on_factors[gains > factors * defaults.STRUCTURAL_PENALTY * np.log(rows)] = 0
    foretold = loadings @ on_factors.T @ values[count:]
    return np.vstack([values[:count] - foretold, values[count:]])


def report_factors(loadings: Floats, names: Sequence[Hashable]) -> None:
    """Note what the graph leaves out, and warn if the columns are few for so many factors."""
    count = loadings.shape[1]
    if count == 1:
        report_market(loadings[:, 0], names)
    else:
        text = (
            f"The graph has no nodes for its {count} hidden factors. It shows only the links that "
            "are left beside them. A network that is fitted on it adds one hidden market, and not "
            "the further factors."
        )
        inform(Note(text, "graph.factors_left_out", values={"factors": count}))
    if len(names) < defaults.COLUMNS_FOR_A_CLEAR_MARKET:
        text = (
            f"With only {len(names)} columns, a hidden market is hard to tell from their own "
            "links, so some arcs may be missing or false. Name an index as the factor, or give at "
            f"least {defaults.COLUMNS_FOR_A_CLEAR_MARKET} columns."
        )
        warn(Note(text, "graph.few_columns_for_market", values={"columns": len(names)}))
