"""Fitting one variable given its parents: first the reference, and then the tilt.

A value with a probability of its own counts by the probability of its whole span.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import combinations

import numpy as np
from scipy.special import ndtr, ndtri

from bnpcc._core.arrays import Floats
from bnpcc.tables import defaults
from bnpcc.tables.mininfo import Cells, MinInfoConditional, Reference
from bnpcc.tables.selection import Derivatives, Fit, Regression
from bnpcc.tables.spans import Known, Span, log_mass
from bnpcc.tables.terms import BEND, CURVE, LINE, STATE, Factors, Levels, Term, functions, width

Groups = Sequence[tuple[int, ...]]  # parameters that a term moves together, the main ones first

_CONSTANT_VARIANCE = 25.0
_FAR = 1e6  # stands for an infinite score, whose density is 0
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


def fit_conditional(
    node: int, parents: Sequence[int], others: Sequence[int], levels: Sequence[Levels], rows: Known
) -> MinInfoConditional:
    """Fit to complete rows. Any of the `others` becomes a parent too, if the evidence is strong."""
    span = rows[node]
    count = len(span.middle)
    cells = Cells.of(levels[node])
    every = tuple(range(cells.functions.shape[1]))
    bend = defaults.TAIL_BENDS[1]

    @cache
    def design(factors: Factors) -> Floats:
        return functions(factors, levels, rows) if factors else np.ones((count, 1))

    def select(regression: Regression, groups: Groups) -> Fit | None:
        """Return the terms that the arcs call for and those that pay, if any reads a parent."""
        required = {Term((), group): _CONSTANT_VARIANCE for group in groups}
        for parent in parents:
            required[Term(((parent, LINE),), groups[0])] = defaults.LEAST_ARC_VARIANCE
        fit = regression.select(required, partial(_offer, levels, groups, [], others, True))
        return fit if len(fit.variances) > len(groups) else None

    def tilt_regression(span: Span) -> Regression:
        return Regression(_tilt_likelihood(cells, span), design, (count, len(every)))

    def reference_regression(bend: float) -> Regression:
        return Regression(partial(_reference_likelihood, span, bend), design, (count, 2))

    reference = tilt = None
    if len(levels[node].cuts):
        is_split = levels[node].is_ordered and len(every) > 1
        tilt = select(tilt_regression(span), [every[:1], every[1:]] if is_split else [every])
    elif first := select(reference_regression(bend), [(0,), (1,)]):
        fits = {
            bend: reference_regression(bend).fit(first.variances, first.multipliers)
            for bend in defaults.TAIL_BENDS
        }
        bend, reference = max(fits.items(), key=lambda found: found[1].log_evidence)
        alone = MinInfoConditional(node, levels, reference.multipliers, bend, {}, 0.0)
        left = Span(*map(alone.given(rows).noise, span))
        offer = partial(_offer, levels, [every], alone.parents, [], False)
        tilt = tilt_regression(left).select({}, offer)
    return MinInfoConditional(
        node=node,
        levels=levels,
        of_reference=reference.multipliers if reference else {},
        bend=bend,
        of_tilt=tilt.multipliers if tilt else {},
        n_parameters=sum(sum(fit.spent.values()) for fit in (reference, tilt) if fit),
    )


def _offer(
    levels: Sequence[Levels],
    groups: Groups,
    parents: Sequence[int],
    others: Sequence[int],
    with_products: bool,
    chosen: list[Term],
) -> dict[Term, float]:
    """Return each term that could be added, with the log Bayes factor that it needs."""
    read = sorted({*parents, *(parent for term in chosen for parent, _ in term.factors)})
    terms = []
    for group in groups:
        terms.append(Term((), group))
        for parent in sorted({*read, *others}):
            terms += [Term((factor,), group) for factor in _alone(parent, levels[parent])]
        if with_products:
            terms += [Term(x, group) for x in _products(read, levels, group == groups[0])]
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


def _is_straight(levels: Levels) -> bool:
    """Say whether a variable's "line" already tells all its states apart."""
    return len(levels.cuts) == 1 or not levels.is_ordered


def _alone(parent: int, levels: Levels) -> list[tuple[int, str]]:
    return [(parent, kind) for kind in ((LINE,) if _is_straight(levels) else (LINE, CURVE))]


def _products(parents: list[int], levels: Sequence[Levels], is_main: bool) -> Iterator[Factors]:
    """Yield the products of two parents, and the table of all those that have few states."""
    for pair in combinations(parents, 2):
        if is_main:
            yield tuple((parent, LINE) for parent in pair)
            yield tuple((x, LINE if _is_straight(levels[x]) else BEND) for x in pair)
    discrete = [parent for parent in parents if len(levels[parent].cuts)]
    if len(discrete) > 1:
        yield tuple((parent, STATE) for parent in discrete)


def _reference_likelihood(span: Span, bend: float, parameters: Floats) -> Derivatives:
    """Return the derivatives in the location and the log scale."""
    reference = Reference.of(parameters, bend)
    logliks = reference.log_ratio(span.middle)
    gradient = _point_gradient(reference.residual(span.middle), bend)
    told = np.ones(len(logliks))  # the share of a point's information that a row has
    if (wide := span.is_wide).any():
        own = Reference(reference.location[wide], reference.scale[wide], bend)
        ends = np.array([span.low[wide], span.high[wide]]).clip(-_FAR, _FAR)
        residuals = own.residual(ends)
        noises = own.noise(ends)
        logliks[wide] = log_mass(*noises)  # type: ignore[call-arg]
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
