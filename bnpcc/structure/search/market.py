"""The loadings on a market that is no column.

The mean of the columns would not do: it holds each column's own noise, so that given the mean
all of them seem opposed, and given the mean of the others they still seem alike.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from bnpcc._core.arrays import Bools, Floats

MIN_COLUMNS = 4  # one factor fits any three correlations, and would leave nothing
_ROUNDS, _EM_ROUNDS, _REFITS = 300, 40, 2
_MOST_TO_REFIT = 50  # columns; among more, the links are too few to bias the first fit
_WEAK, _INDEX_LIKE = 0.2, 0.97


def market_loadings(
    correlation: Floats, rows: float, arcs_given: Callable[[Floats], Bools]
) -> Floats:
    """Fit the loadings, and then in turns the graph given them and them given the graph."""
    loadings = robust_loadings(correlation, rows)
    for _ in range(_REFITS if len(loadings) <= _MOST_TO_REFIT else 0):
        loadings = _beside_arcs(correlation, loadings, arcs_given(loadings))
    return loadings


def robust_loadings(correlation: Floats, rows: float) -> Floats:
    """Fit one factor by least absolute deviations, so that the links within sectors stay out."""
    values, vectors = np.linalg.eigh(correlation)
    loadings, off_diagonal = vectors[:, -1] * np.sqrt(values[-1]), 1 - np.eye(len(values))
    for _ in range(_ROUNDS):
        misfit = correlation - np.outer(loadings, loadings)
        weights = off_diagonal / np.sqrt(misfit**2 + 1 / rows)  # squares within sampling error
        best = (weights * correlation) @ loadings / (weights @ loadings**2 + 1e-12)
        step = (best.clip(-1, 1) - loadings) / 2  # whole steps would swing about the answer
        loadings = loadings + step
        if np.abs(step).max() < 1e-6:
            break
    return _feasible(correlation, loadings)


def _beside_arcs(correlation: Floats, loadings: Floats, arcs: Bools) -> Floats:
    """Raise, by EM, the likelihood of a Gaussian network with the market as a parent of all."""
    count, implied = len(arcs), correlation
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
        reach = np.linalg.inv(np.eye(count) - slopes[:, :-1])
        loadings = reach @ slopes[:, -1] * np.sqrt(variance)
        implied = (reach * noise) @ reach.T + np.outer(loadings, loadings)
    return _feasible(correlation, loadings)


def _feasible(correlation: Floats, loadings: Floats) -> Floats:
    """Shrink them, if need be, until what is left is a correlation matrix too."""
    told = loadings @ np.linalg.solve(correlation, loadings)
    most = 1 - 0.25 / (1 + (loadings**2 / np.maximum(1 - loadings**2, 1e-3)).sum())
    return np.asarray(loadings * np.sqrt(most / max(told, most)))


def market_notes(loadings: Floats, names: Sequence[Hashable]) -> list[str]:
    """Say what the graph leaves out, and whether one hidden market suits these columns."""
    notes = ["The graph leaves the market out: it is for reading, and would fit badly."]
    size = np.abs(loadings)
    if np.median(size) < _WEAK:
        notes.append(
            f"Most columns hardly load on one market (the median is {np.median(size):.2f}), so "
            "taking it out may hide real arcs. Learn the graph without factors."
        )
    elif (size > _INDEX_LIKE).sum() == 1:
        notes.append(
            f"{names[int(size.argmax())]!r} is nearly the market itself. If it is an index, "
            "name it as the factor."
        )
    return notes
