"""Rows of returns seen through a fitted model: as uniforms, as residuals, and as correlations."""

import zlib
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Ints, inside_unit
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_VALUES_IN_MEMORY
from bnpcc._core.notes import collected_warnings
from bnpcc.data.table.dates import dates_of
from bnpcc.margins.parts import Margins
from bnpcc.margins.state import MarginState
from bnpcc.network.hidden.boxes import spread_ties
from bnpcc.returns.fitted import Fitted, Stretch, Table

_WORKING_COPIES = 10  # of a table of correlations, on its way to Spearman's rho


def uniforms(fitted: Fitted, returns: Any) -> pd.DataFrame:
    """Return the rows on the copula scale; a zero-return day or a tied value gets a likely draw."""
    table = fitted.checked(returns)
    u = np.vstack([_untied(fitted, stretch).uniforms for stretch in fitted.stretches(table)])
    is_zero = fitted.margins.zero_returns.mask(table.rows.returns)
    if is_zero.any():
        u[is_zero] = fitted.dependence.filled(u)[is_zero]
        # The draws are seeded by the row's other values, so rows with none would all get the same.
        all_zero = is_zero & ~(np.abs(table.rows.returns) > 0).any(axis=1, keepdims=True)
        u[all_zero] = _own_draws(fitted, table)[all_zero]
    return pd.DataFrame(u, table.frame.index, table.frame.columns)


def rosenblatt(fitted: Fitted, returns: Any) -> pd.DataFrame:
    """Return the Rosenblatt transform; a zero-return day tells nothing, and gets a uniform draw."""
    table = fitted.checked(returns)
    stretches = [_untied(fitted, stretch) for stretch in fitted.stretches(table)]
    found = np.vstack([fitted.follow(stretch, "rosenblatt") for stretch in stretches])
    is_zero = fitted.margins.zero_returns.mask(table.rows.returns)
    if is_zero.any():
        found[is_zero] = _own_draws(fitted, table)[is_zero]
    return pd.DataFrame(found, table.frame.index, table.frame.columns)


def count_seen(fitted: Fitted, returns: Any) -> int:
    """Return how many leading rows are not later than those that the model has seen."""
    with collected_warnings():  # filtering the same rows raises them
        return fitted.present.history.locate(fitted.checked(returns).frame)[0]


def rank_correlations(
    fitted: Fitted, returns: Any, pairs: Sequence[tuple[Hashable, Hashable]]
) -> pd.DataFrame:
    """Return each pair's forecast rank correlation on each row, through any factors too."""
    table = fitted.checked(returns)
    if len(table.frame) * len(pairs) > MAX_VALUES_IN_MEMORY // _WORKING_COPIES:
        raise BnpccError(
            f"{len(table.frame):,} rows of {len(pairs):,} pairs are too many to hold in memory. "
            "Give fewer rows, or name one pair."
        )
    place = {name: i for i, name in enumerate(fitted.names)}
    ends = np.array([[place[a], place[b]] for a, b in pairs], dtype=np.int64).reshape(-1, 2)
    margins = fitted.margins
    found = []
    start = 0
    for stretch in fitted.stretches(table):
        rows = table.rows.part(slice(start, start + len(stretch.uniforms)))
        start += len(stretch.uniforms)
        states = stretch.forecast_state.margins
        if len(margins.factors.columns) or margins.zero_returns.width:
            states = margins.states(rows, states)  # only then do they matter from row to row
        correlations = _score_correlations(fitted, stretch, states, ends)
        found.append(_spearman(correlations, *_trading_chances(margins, states, ends)))
    columns = pd.MultiIndex.from_tuples(pairs, names=["first", "second"])
    return pd.DataFrame(np.concatenate(found), table.frame.index, columns)


def _untied(fitted: Fitted, stretch: Stretch) -> Stretch:
    """Move each value with a mass to a likely point in its interval."""
    half = fitted.margins.masses(stretch.filtered.residuals) / 2
    if not half.any():
        return stretch
    u = stretch.uniforms
    drawn = spread_ties(u - half, u + half, fitted.dependence.correlation(fitted.dependence.start))
    return stretch._replace(uniforms=np.where(half > 0, inside_unit(drawn), u))


def _own_draws(fitted: Fitted, table: Table) -> Floats:
    """Return a uniform draw per cell, which is the same however the rows are split among calls.

    It is a hash of the column's name and the row's date. A row with no date is known by its
    values, and by how many rows the model has seen before it.
    """
    frame = table.frame
    if (dates := dates_of(frame)) is not None:
        row_keys = pd.util.hash_array(dates.to_numpy().astype("datetime64[us]").view(np.int64))
    else:
        history = fitted.present.history
        with collected_warnings():  # filtering the same rows has raised them
            first_row = history.rows - history.locate(frame)[0]
        values = np.nan_to_num(frame.to_numpy()).astype(np.float32) + np.float32(0)
        by_value = pd.util.hash_array(values.ravel()).reshape(values.shape).sum(axis=1)
        row_keys = by_value ^ pd.util.hash_array(first_row + np.arange(len(frame)))
    column_keys = np.array([zlib.crc32(repr(name).encode()) for name in frame.columns], np.uint64)
    hashes = pd.util.hash_array((row_keys[:, None] + column_keys).ravel())
    return inside_unit(hashes.reshape(frame.shape) / 2.0**64)


def _score_correlations(
    fitted: Fitted, stretch: Stretch, margin_states: MarginState, ends: Ints
) -> Floats:
    """Return, by row and pair, the correlation of two assets' normal scores when both trade."""
    dependence = fitted.dependence
    factors = fitted.margins.factors
    start = stretch.forecast_state.dependence
    states = dependence.states(stretch.uniforms, start, stretch.filtered.market_scale)
    betas = factors.betas(margin_states.exposure)
    volatilities = stretch.filtered.volatility
    betas = np.broadcast_to(betas, (len(volatilities), *betas.shape[1:]))
    matrix = dependence.correlation(start)
    used, places = np.unique(ends.ravel(), return_inverse=True)
    first, second = places.reshape(-1, 2).T
    found = np.empty((len(volatilities), len(ends)))
    for row, state in zip(range(len(volatilities)), states, strict=False):
        if dependence.moves:
            matrix = dependence.correlation(state)
        loadings = factors.loadings(betas[row], volatilities[row])[used]
        covariance = loadings @ matrix @ loadings.T
        spreads = np.sqrt(covariance.diagonal())
        found[row] = covariance[first, second] / (spreads[first] * spreads[second])
    return found.clip(-1, 1)


def _trading_chances(margins: Margins, states: MarginState, ends: Ints) -> tuple[Floats, Floats]:
    """Return, by state and pair, the chance that each asset trades, and that both do."""
    thin = margins.zero_returns
    own_rates = np.zeros((len(states.zero_rates), len(margins.innovations)))
    own_rates[:, thin.columns] = states.zero_rates
    if_open = 1 - own_rates[:, ends]
    is_open = 1 - thin.together * np.isin(ends, thin.columns)
    return if_open * is_open, if_open.prod(axis=-1) * is_open.min(axis=-1)


def _spearman(correlation: Floats, trades: Floats, both_trade: Floats) -> Floats:
    """Return Spearman's rho, with zero returns tied in the middle of each asset's ranks.

    An asset that trades with probability p has the centred mid-rank 0 on a zero-return day, and
    otherwise p (U - 1/2) + (1 - p) sign(U - 1/2) / 2. Its variance is (1 - (1 - p)^3) / 12. The
    moments of U and of its sign under a Gaussian copula are arcsines (Kruskal 1958).
    """
    first, second = np.moveaxis(trades, -1, 0)
    ranks = first * second * np.arcsin(correlation / 2)
    mixed = (first * (1 - second) + second * (1 - first)) * np.arcsin(correlation / np.sqrt(2))
    signs = (1 - first) * (1 - second) * np.arcsin(correlation)
    covariance = both_trade * (ranks + mixed + signs) / (2 * np.pi)
    variances = (1 - (1 - trades) ** 3) / 12
    return np.asarray(covariance / np.sqrt(variances.prod(axis=-1)))
