"""The loadings on a market that is no column: x = l m + y, where y follows the graph.

The mean of the columns would not do as m. It holds each column's own noise, so that given the mean
all of them seem opposed, and given the mean of the others they still seem alike.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.notes import Note, inform
from bnpcc.structure.defaults import INDEX_LOADING, WEAK_LOADING

_ROBUST_ROUNDS = 300
_EM_ROUNDS = 40
_REFITS = 2
_MOST_COLUMNS_TO_REFIT = 50  # among more, the links are too few to bias the first fit


def market_loadings(
    correlation: Floats, rows: float, arcs_given: Callable[[Floats], Bools]
) -> Floats:
    """Fit the loadings, and then in turns the graph given them and them given the graph."""
    loadings = robust_loadings(correlation, rows)
    if len(loadings) <= _MOST_COLUMNS_TO_REFIT:
        for _ in range(_REFITS):
            loadings = _beside_arcs(correlation, loadings, arcs_given(loadings))
    return loadings


def robust_loadings(correlation: Floats, rows: float) -> Floats:
    """Fit one factor by least absolute deviations, so that the links within sectors stay out."""
    values, vectors = np.linalg.eigh(correlation)
    loadings = vectors[:, -1] * np.sqrt(values[-1])
    off_diagonal = 1 - np.eye(len(values))
    for _ in range(_ROBUST_ROUNDS):
        misfit = correlation - np.outer(loadings, loadings)
        weights = off_diagonal / np.sqrt(misfit**2 + 1 / rows)  # squares within sampling error
        best = (weights * correlation) @ loadings / (weights @ loadings**2 + 1e-12)
        step = (best.clip(-1, 1) - loadings) / 2  # whole steps would swing about the answer
        loadings = loadings + step
        if np.abs(step).max() < 1e-6:
            break
    return feasible_loadings(correlation, loadings)


def _beside_arcs(correlation: Floats, loadings: Floats, arcs: Bools) -> Floats:
    """Raise, by EM, the likelihood of a Gaussian network with the market as a parent of all."""
    count = len(arcs)
    implied = correlation
    parents = [np.append(np.flatnonzero(column), count) for column in arcs.T]
    for _ in range(_EM_ROUNDS):
        weights = np.linalg.solve(implied, loadings)
        cross = correlation @ weights
        variance = 1 + weights @ (cross - loadings)
        moments = np.block([[correlation, cross[:, None]], [cross, variance]])
        slopes = np.zeros((count, count + 1))
        for child, own in enumerate(parents):
            slopes[child, own] = np.linalg.solve(moments[own[:, None], own], moments[own, child])
        noise = 1 - (slopes * moments[:-1]).sum(axis=1)
        total_effects = np.linalg.inv(np.eye(count) - slopes[:, :-1])
        loadings = total_effects @ slopes[:, -1] * np.sqrt(variance)
        implied = (total_effects * noise) @ total_effects.T + np.outer(loadings, loadings)
    return feasible_loadings(correlation, loadings)


def feasible_loadings(correlation: Floats, loadings: Floats) -> Floats:
    """Shrink the loadings, if need be, until what they leave is a covariance matrix too."""
    explained = loadings @ np.linalg.solve(correlation, loadings)  # of the market's variance
    signal_to_noise = (loadings**2 / np.maximum(1 - loadings**2, 1e-3)).sum()
    most = 1 - 0.25 / (1 + signal_to_noise)
    return np.asarray(loadings * np.sqrt(most / max(explained, most)))


def without_market(values: Floats, covariance: Floats, loadings: Floats) -> Floats:
    """Take out so much of the market's estimate that the covariance S becomes S - l l'.

    `values` has a row per variable. Taking out the whole estimate would leave the variables
    collinear, and falsely opposed. For several factors, `loadings` has a column for each.
    """
    loadings = loadings.reshape(len(values), -1)
    weights = np.linalg.solve(covariance, loadings)
    explained, axes = np.linalg.eigh(loadings.T @ weights)
    shares = axes / (1 + np.sqrt(1 - explained)) @ axes.T
    return np.asarray(values - loadings @ shares @ (weights.T @ values))


def report_market(loadings: Floats, names: Sequence[Hashable]) -> None:
    """Note what the graph leaves out, and whether one hidden market suits these columns."""
    text = "The graph has no node for the market. It shows only the links that are left beside it."
    inform(Note(text, "graph.market_left_out"))
    sizes = np.abs(loadings)
    median = float(np.median(sizes))
    if median < WEAK_LOADING:
        text = (
            f"Most columns hardly load on one market (the median loading is {median:.2f}), so "
            "taking it out may hide real arcs. Learn the graph without factors."
        )
        inform(Note(text, "graph.weak_market", values={"median_loading": median}))
    elif (sizes > INDEX_LOADING).sum() == 1:
        name = names[int(sizes.argmax())]
        text = f"{name!r} is nearly the market itself. If it is an index, name it as the factor."
        inform(Note(text, "graph.index_as_market", columns=[name]))
