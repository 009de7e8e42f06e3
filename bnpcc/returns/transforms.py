"""Rows of returns seen through a fitted model: as uniforms, as residuals, and as correlations."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.notes import collected_warnings
from bnpcc.network.hidden.boxes import spread_ties
from bnpcc.returns.fitted import Fitted, Stretch
from bnpcc.returns.summary import rank_correlation


def uniforms(fitted: Fitted, returns: Any) -> pd.DataFrame:
    """Return the rows on the copula scale; an idle day or a tied value gets a likely draw."""
    table = fitted.checked(returns)
    u = np.vstack([_untied(fitted, x).uniforms for x in fitted.stretches(table)])
    if (idle := fitted.margins.zero_returns.mask(table.rows.returns)).any():
        u[idle] = fitted.dependence.filled(u)[idle]
    return pd.DataFrame(u, table.frame.index, table.frame.columns)


def rosenblatt(fitted: Fitted, returns: Any) -> pd.DataFrame:
    """Return the Rosenblatt transform; an idle day tells nothing, and gets a uniform draw."""
    table = fitted.checked(returns)
    found = np.vstack(
        [fitted.follow(_untied(fitted, x), "rosenblatt") for x in fitted.stretches(table)]
    )
    idle = fitted.margins.zero_returns.mask(table.rows.returns)
    found[idle] = np.random.default_rng(0).random(int(idle.sum()))
    return pd.DataFrame(found, table.frame.index, table.frame.columns)


def _untied(fitted: Fitted, stretch: Stretch) -> Stretch:
    """Move each value with a mass to a likely place in its interval."""
    half, u = fitted.margins.masses(stretch.filtered.residuals) / 2, stretch.uniforms
    if not half.any():
        return stretch
    drawn = spread_ties(u - half, u + half, fitted.dependence.correlation(fitted.dependence.start))
    return stretch._replace(uniforms=np.where(half > 0, inside_unit(drawn), u))


def count_seen(fitted: Fitted, returns: Any) -> int:
    """Return how many leading rows are not later than those that the model has seen."""
    with collected_warnings():  # filtering the same rows raises them
        return fitted.present.history.locate(fitted.checked(returns).frame)[0]


def rank_correlations(fitted: Fitted, returns: Any, first: Hashable, second: Hashable) -> pd.Series:
    """Return two assets' forecast rank correlation on each row, through any factors too."""
    table, pair = fitted.checked(returns), [fitted.names.index(name) for name in (first, second)]
    found, done = [], 0
    for stretch in fitted.stretches(table):
        rows = table.rows.returns[done : done + len(stretch.uniforms)]
        states = fitted.dependence.states(stretch.uniforms, stretch.forecast_state.dependence)
        matrix, done = (
            fitted.dependence.correlation(stretch.forecast_state.dependence),
            done + len(rows),
        )
        for state, loadings in zip(states, _loadings(fitted, stretch, rows, pair), strict=True):
            if fitted.dependence.moves:
                matrix = fitted.dependence.correlation(state)
            (a, both), (_, b) = loadings @ matrix @ loadings.T
            found.append(both / np.sqrt(a * b))
    return pd.Series(
        rank_correlation(np.array(found)), table.frame.index, name=f"{first} and {second}"
    )


def _loadings(fitted: Fitted, stretch: Stretch, rows: Floats, pair: list[int]) -> Floats:
    """Return, by row, what one unit of each innovation adds to the returns of two assets."""
    factors, exposure = fitted.margins.factors, stretch.forecast_state.margins.exposure
    loadings = np.tile(np.eye(rows.shape[1])[pair], (len(rows), 1, 1))
    traded = np.where(fitted.margins.zero_returns.mask(rows), np.nan, rows)
    for row in range(len(rows) if len(factors.columns) else 0):
        loadings[row][:, factors.columns] += factors.betas(exposure)[0, pair]
        exposure = factors.run(traded[None, row : row + 1], exposure)[1]
    return np.asarray(loadings * stretch.filtered.volatility[:, None])
