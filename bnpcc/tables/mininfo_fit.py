"""Fitting one variable given its parents: first the reference, and then the tilt.

A value with a probability of its own counts by the probability of its whole span.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import combinations

import numpy as np
from scipy.special import ndtr, ndtri

from bnpcc._core.arrays import Floats
from bnpcc.tables import defaults
from bnpcc.tables.mininfo import Cells, MinInfoConditional, Reference, axis_of
from bnpcc.tables.selection import Derivatives, Fit, Regression
from bnpcc.tables.spans import Known, Span, log_mass
from bnpcc.tables.terms import (
    BEND,
    CURVE,
    LINE,
    STATE,
    VALUE,
    Factors,
    Levels,
    Stretch,
    Term,
    Units,
    functions,
    width,
)

Groups = Sequence[tuple[int, ...]]  # parameters that a term moves together, the main ones first

_CONSTANT_VARIANCE = 25.0
_FAR = 1e6  # stands for an infinite score, whose density is 0
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


def fit_conditional(
    node: int, parents: Sequence[int], others: Sequence[int], levels: Sequence[Levels], rows: Known
) -> MinInfoConditional:
    """Fit to complete rows. Any of the `others` becomes a parent too, if the evidence is strong."""
    fitter = _Fitter(node, levels, rows)
    if len(levels[node].cuts):
        return fitter.by_states(parents, others)
    reference = fitter.reference(parents, others)
    return fitter.tilted(reference) if reference.parents else fitter.independent


class _Fitter:
    def __init__(self, node: int, levels: Sequence[Levels], rows: Known) -> None:
        self.independent = MinInfoConditional(node, levels, {}, 1.0, False, {}, 0.0)
        self._own = levels[node]
        self._levels = levels
        self._rows = rows
        self._span = rows[node]
        self._count = len(self._span.middle)
        self._every = tuple(range(self.independent.cells.functions.shape[1]))
        self._designs: dict[Factors, Floats] = {(): np.ones((self._count, 1))}

    def by_states(self, parents: Sequence[int], others: Sequence[int]) -> MinInfoConditional:
        """Tilt the margin of a variable that has few states."""
        every = self._every
        groups = [every[:1], every[1:]] if self._own.is_ordered and every[1:] else [every]
        fit = self._select(self._tilt_regression(self._span), groups, parents, others, LINE)
        found = replace(self.independent, of_tilt=fit.multipliers, n_parameters=fit.n_parameters)
        return found if found.parents else self.independent

    def reference(self, parents: Sequence[int], others: Sequence[int]) -> MinInfoConditional:
        """Return the reference alone, on the scale on which straight terms fit better."""
        groups = [(0,), (1,)]

        def regression(is_in_units: bool, bend: float = defaults.TAIL_BENDS[1]) -> Regression:
            axis = axis_of(self._own, is_in_units)
            likelihood = partial(_reference_likelihood, self._span, bend, axis)
            return Regression(likelihood, self._design, (self._count, 2), log_scale=1)

        in_units = False
        if parents and self._own.units:
            of_scores = regression(False).fit(self._required(groups, parents, LINE), {})
            of_values = regression(True).fit(self._required(groups, parents, VALUE), {})
            in_units = of_values.log_evidence > of_scores.log_evidence
        first = self._select(
            regression(in_units), groups, parents, others, VALUE if in_units else LINE
        )
        fits = {
            bend: regression(in_units, bend).fit(first.variances, first.multipliers)
            for bend in defaults.TAIL_BENDS
        }
        bend, fit = max(fits.items(), key=lambda found: found[1].log_evidence)
        found = replace(self.independent, of_reference=fit.multipliers, bend=bend)
        return replace(found, is_in_units=in_units, n_parameters=fit.n_parameters)

    def tilted(self, reference: MinInfoConditional) -> MinInfoConditional:
        """Add the tilt that the rows call for, if any."""
        left = Span(*map(reference.given(self._rows).noise, self._span))
        offer = partial(_offer, self._levels, [self._every], reference.parents, [], None)
        fit = self._tilt_regression(left).select({}, offer)
        spent = reference.n_parameters + fit.n_parameters
        return replace(reference, of_tilt=fit.multipliers, n_parameters=spent)

    def _design(self, factors: Factors) -> Floats:
        if factors not in self._designs:
            self._designs[factors] = functions(factors, self._levels, self._rows)
        return self._designs[factors]

    def _tilt_regression(self, span: Span) -> Regression:
        likelihood = _tilt_likelihood(self.independent.cells, span)
        return Regression(likelihood, self._design, (self._count, len(self._every)))

    def _select(
        self,
        regression: Regression,
        groups: Groups,
        parents: Sequence[int],
        others: Sequence[int],
        straight: str,
    ) -> Fit:
        offer = partial(_offer, self._levels, groups, [], others, straight)
        return regression.select(self._required(groups, parents, straight), offer)

    def _required(self, groups: Groups, parents: Sequence[int], straight: str) -> dict[Term, float]:
        """Return constants and a straight term for each arc, with their least prior variances."""
        required = {Term((), group): _CONSTANT_VARIANCE for group in groups}
        for parent in parents:
            factor = _straight(parent, self._levels, straight)
            required[Term((factor,), groups[0])] = defaults.LEAST_ARC_VARIANCE
        return required


def _offer(
    levels: Sequence[Levels],
    groups: Groups,
    parents: Sequence[int],
    others: Sequence[int],
    straight: str | None,
    chosen: list[Term],
) -> dict[Term, float]:
    """Return each term that could be added, with the log Bayes factor that it needs.

    `straight` is the kind of function in products of parents. With None there are no products.
    """
    read = sorted({*parents, *(parent for term in chosen for parent, _ in term.factors)})
    terms = []
    for group in groups:
        terms.append(Term((), group))
        for parent in sorted({*read, *others}):
            factors = [
                (parent, LINE),
                _straight(parent, levels, VALUE),
                _curved(parent, levels, CURVE),
            ]
            terms += [Term((factor,), group) for factor in factors]
        if straight and group == groups[0]:
            for pair in combinations(read, 2):
                terms.append(Term(tuple(_straight(x, levels, straight) for x in pair), group))
                terms.append(Term(tuple(_curved(x, levels, BEND) for x in pair), group))
        discrete = [parent for parent in read if len(levels[parent].cuts)]
        if straight and len(discrete) > 1:
            terms.append(Term(tuple((parent, STATE) for parent in discrete), group))
    terms = [
        term
        for term in dict.fromkeys(terms)
        if term not in chosen
        and width(term.factors, levels) * len(term.moved) <= defaults.MOST_MULTIPLIERS
    ]
    rivals = Counter((term.moved, len(term.factors)) for term in terms)
    return {
        term: defaults.TERM_EVIDENCE
        + np.log(rivals[term.moved, len(term.factors)])
        + defaults.ARC_EVIDENCE * any(parent not in read for parent, _ in term.factors)
        for term in terms
    }


def _straight(parent: int, levels: Sequence[Levels], kind: str) -> tuple[int, str]:
    return parent, kind if levels[parent].units else LINE


def _curved(parent: int, levels: Sequence[Levels], kind: str) -> tuple[int, str]:
    """Return a parent's curved function, unless its "line" already tells all its states apart."""
    is_needless = len(levels[parent].cuts) == 1 or not levels[parent].is_ordered
    return parent, LINE if is_needless else kind


def _reference_likelihood(
    span: Span, bend: float, axis: Stretch | Units, parameters: Floats
) -> Derivatives:
    """Return the derivatives in the location and the log scale."""
    reference = Reference.of(parameters, bend, axis)
    logliks = reference.log_ratio(span.middle)
    gradient = _point_gradient(reference.residual(span.middle), bend)
    told = np.ones(len(logliks))  # the share of a point's information that a row has
    if (wide := span.is_wide).any():
        own = Reference(reference.location[wide], reference.scale[wide], bend, axis)
        ends = np.array([span.low[wide], span.high[wide]]).clip(-_FAR, _FAR)
        residuals = own.residual(ends)
        noises = own.noise(ends)
        logliks[wide] = log_mass(*noises)
        heights = np.exp(-(noises**2) / 2 - _LOG_ROOT_TWO_PI - logliks[wide]) * [[1], [-1]]
        slopes = heights / np.hypot(1, residuals / bend)
        gradient[wide] = np.c_[slopes.sum(axis=0), (slopes * residuals).sum(axis=0)]
        # One less the variance of a normal that is truncated to the span.
        told[wide] = (heights.sum(axis=0) ** 2 - (heights * noises).sum(axis=0)).clip(0.02, 1)
    units = np.c_[1 / reference.scale, np.ones(len(told))]
    information = told[:, None] * _point_information(bend) * units**2
    return Derivatives(float(logliks.sum()), gradient * units, information[..., None] * np.eye(2))


def _point_gradient(residuals: Floats, bend: float) -> Floats:
    """Return that of the reference's log density at a scale of 1."""
    noise = bend * np.arcsinh(residuals / bend)
    pull = noise / np.hypot(1, residuals / bend) + residuals / (bend**2 + residuals**2)
    return np.asarray(np.c_[pull, pull * residuals - 1])


@cache
def _point_information(bend: float) -> Floats:
    residuals = bend * np.sinh(ndtri((np.arange(4000) + 0.5) / 4000) / bend)
    return np.asarray((_point_gradient(residuals, bend) ** 2).mean(axis=0))


def _tilt_likelihood(cells: Cells, span: Span) -> Callable[[Floats], Derivatives]:
    """Return the likelihood of the multipliers, for spans of the reference's scores."""
    levels = ndtr(cells.edges)
    low = ndtr(span.low)[:, None]
    high = ndtr(span.high)[:, None]
    overlap = (np.minimum(high, levels[1:]) - np.maximum(low, levels[:-1])).clip(0)
    overlap[overlap < 1e-12] = 0  # rounding must not put a state in its neighbour's cell
    is_point = ~overlap.any(axis=1)
    overlap[is_point, np.searchsorted(cells.cuts, span.middle[is_point])] = 1
    weights = overlap / overlap.sum(axis=1, keepdims=True) / cells.shares
    f = cells.functions
    products = (f[:, :, None] * f[:, None]).reshape(len(f), -1)

    def likelihood(multipliers: Floats) -> Derivatives:
        probabilities = cells.probabilities(multipliers)
        joint = probabilities * weights
        ratios = joint.sum(axis=1, keepdims=True)
        means = probabilities @ f
        second = (probabilities @ products).reshape(*means.shape, -1)
        information = second - means[:, :, None] * means[:, None]
        return Derivatives(float(np.log(ratios).sum()), joint @ f / ratios - means, information)

    return likelihood
