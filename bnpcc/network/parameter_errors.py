"""The standard errors of a network's parametric pairs; `copulas/influence.py` has the idea.

A pair that is fitted in its turn reads inputs that the earlier pairs computed, so their errors pass
into its own (Hobaek Haff 2013). With D(p, q) the derivative of pair p's estimates in q's,

    influence(p) = its own + that through the ranks + sum over earlier q of D(p, q) influence(q).

A joint fit is one maximum of one likelihood.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bnpcc._core.arrays import Floats
from bnpcc.copulas.influence import (
    Maximum,
    influence_with_ranks,
    maximum_note,
    rank_influence,
    slopes_of,
    standard_errors,
)
from bnpcc.copulas.pair import Pair, Wanted
from bnpcc.copulas.parametric.families import parameter_ranges
from bnpcc.copulas.parametric.formula import Formula
from bnpcc.factorisation.plan import Plan
from bnpcc.network.likelihood import Likelihood, pair_inputs


class Errors(NamedTuple):
    """One pair's standard errors, and for each that is NaN the reason."""

    values: Floats
    notes: list[str]


def joint_errors(
    plan: Plan, pairs: Sequence[Pair], values: Floats, known_margins: bool
) -> dict[int, Errors]:
    """Return the errors of a joint fit, by the pairs' positions."""
    likelihood = Likelihood(plan, pairs)

    def loglik(parameters: Floats, columns: Floats) -> Floats:
        return np.asarray(likelihood.by_term(parameters, columns.T).sum(axis=0))

    maximum = Maximum(loglik, likelihood.estimates, likelihood.ranges, values.T)
    if known_margins:
        errors = standard_errors(maximum.influence(values.T))
    else:
        errors = standard_errors(influence_with_ranks(maximum.influence, values.T))
    by_pair = zip(likelihood.by_pair(errors), likelihood.by_pair(maximum.is_free), strict=True)
    return {
        index: Errors(own, list(map(maximum_note, is_free, own)))
        for index, (own, is_free) in enumerate(by_pair)
    }


def sequential_errors(
    plan: Plan, pairs: Sequence[Pair], values: Floats, known_margins: bool
) -> dict[int, Errors]:
    """Return the errors of the parametric pairs whose inputs come from such pairs alone."""
    sources = _sources(plan)
    formulas = {
        index: pair
        for index, pair in enumerate(pairs)
        if isinstance(pair, Formula) and all(isinstance(pairs[i], Formula) for i in sources[index])
    }
    if not formulas:
        return {}
    inputs = pair_inputs(plan, pairs, values, list(formulas))
    steps = dict(zip(formulas, map(_Step, formulas.values(), inputs), strict=True))

    def scores(chosen: list[int], trial: Sequence[Pair], columns: Floats) -> Floats:
        return np.asarray(ndtri(pair_inputs(plan, trial, columns.T, chosen)))

    if not known_margins:
        for column, u in enumerate(values.T):
            moves = slopes_of(partial(scores, list(steps), pairs), values.T, column)
            for step, move in zip(steps.values(), moves, strict=True):
                step.influence += rank_influence(u, step.response(move))
    for index, step in steps.items():
        later = [other for other in steps if index in sources[other]]
        for parameter in np.flatnonzero(step.maximum.is_free).tolist() if later else ():
            above, below = (
                scores(later, [*pairs[:index], pair, *pairs[index + 1 :]], values.T)
                for pair in step.nudged(parameter)
            )
            moves = (above - below) / (2 * step.maximum.steps[parameter])
            for other, move in zip(later, moves, strict=True):
                derivative = steps[other].response(move).sum(axis=0)
                steps[other].influence += np.outer(step.influence[:, parameter], derivative)
    return {index: step.errors() for index, step in steps.items()}


class _Step:
    """One pair's maximum, and the rows' influence on it as far as that has been added up."""

    def __init__(self, pair: Formula, inputs: Floats) -> None:
        self._pair = pair
        self.maximum = Maximum(self._loglik, pair.parameters, parameter_ranges(pair.bicop), inputs)
        self.influence = self.maximum.influence(inputs)
        self._slopes = np.array([slopes_of(self.maximum.influence, inputs, i) for i in (0, 1)])

    def _loglik(self, parameters: Floats, inputs: Floats) -> Floats:
        u, v = inputs
        return self._pair.at(parameters).evaluate(u, v, (), Wanted(logpdf=True)).logpdf

    def response(self, move: Floats) -> Floats:
        """Return what each row adds to the estimates, if its inputs' normal scores move so."""
        return np.asarray((self._slopes * move[..., None]).sum(axis=0))

    def nudged(self, parameter: int) -> tuple[Pair, Pair]:
        """Return the pair with one parameter a step higher, and a step lower."""
        shift = np.diag(self.maximum.steps)[parameter]
        pair = self._pair
        return pair.at(pair.parameters + shift), pair.at(pair.parameters - shift)

    def errors(self) -> Errors:
        values = standard_errors(self.influence)
        return Errors(values, list(map(maximum_note, self.maximum.is_free, values)))


def _sources(plan: Plan) -> list[set[int]]:
    """Return, for each pair, those that its inputs may depend on."""
    sources: list[set[int]] = []
    for index, term in enumerate(plan.pairs):
        found: set[int] = set()
        for margin in (term.child_margin, term.parent_margin):
            if margin.slot < 0:  # an integral
                found |= set(range(index))
            elif (source := plan.source(margin.slot)) is not None:
                found |= {source, *sources[source]}
        sources.append(found)
    return sources
