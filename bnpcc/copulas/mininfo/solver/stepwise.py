"""The fit of Chatrabgoun et al. (2018): a few terms, met exactly and chosen one at a time."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.copulas.mininfo.solver.dual import NoSolutionError, Point, Solution, origin, solve
from bnpcc.copulas.mininfo.solver.features import Features

# Only the candidates whose first Newton step promises most are fitted in full.
SHORTLIST = 5
_PROMISE_ERROR = 2.0  # relative, per unit of the step's size
_TOLERANCE = 1e-14
_RANKING_TOLERANCE = 1e-5


class Selection(NamedTuple):
    """The chosen terms, by position among the candidates, and their fit."""

    chosen: list[int]
    point: Point


def stepwise(
    features: Features, log_reference: Floats, moments: Floats, most: int, least_gain: float
) -> Selection:
    """Add the term that raises the likelihood most, while it gains `least_gain` per row."""

    def solve_for(terms: list[int], start: Solution, tolerance: float) -> Solution:
        subset = features.subset(terms)
        return solve(subset, log_reference, moments[terms], start, tolerance=tolerance)

    chosen: list[int] = []
    current = solve(features, log_reference, moments, origin(features), tolerance=np.inf)
    while len(chosen) < most:
        trials: list[tuple[Solution, list[int]]] = []
        for candidate in _shortlist(current, chosen):
            terms = [*chosen, candidate]
            with suppress(NoSolutionError):
                trial = solve_for(terms, _restricted(current, terms), _RANKING_TOLERANCE)
                trials.append((trial, terms))
        if not trials:
            break
        best, terms = max(trials, key=lambda trial: trial[0].objective)
        if best.objective - current.objective < least_gain:
            break
        try:
            best = solve_for(terms, best, _TOLERANCE)
        except NoSolutionError:
            break
        chosen = terms
        multipliers = np.zeros(len(moments))
        multipliers[chosen] = best.point.multipliers
        point = Point(multipliers, best.point.log_scalings)
        current = solve(features, log_reference, moments, point, tolerance=np.inf)
    return Selection(chosen, Point(current.point.multipliers[chosen], current.point.log_scalings))


def _shortlist(current: Solution, chosen: list[int]) -> list[int]:
    information = current.information
    shared = information[chosen]
    explained = (shared * np.linalg.solve(shared[:, chosen], shared)).sum(axis=0)
    left = np.diag(information) - explained
    usable = left > 1e-10 * np.diag(information).clip(1e-6)
    usable[chosen] = False
    candidates = np.flatnonzero(usable)
    promise = current.gradient[candidates] ** 2 / left[candidates]
    ranked = np.argsort(-promise, kind="stable")[:SHORTLIST]
    most = promise.max(initial=0)
    # A small promise is an accurate one, so fewer candidates can then overtake the first.
    close = promise[ranked] >= most * (1 - _PROMISE_ERROR * np.sqrt(most))
    return [int(i) for i in candidates[ranked[close]]]


def _restricted(solution: Solution, terms: list[int]) -> Solution:
    """Return the same density as a function of these terms, whose others have multipliers of 0."""
    return Solution(
        point=Point(solution.point.multipliers[terms], solution.point.log_scalings),
        objective=solution.objective,
        gradient=solution.gradient[terms],
        information=solution.information[np.ix_(terms, terms)],
        response=solution.response[..., terms],
    )
