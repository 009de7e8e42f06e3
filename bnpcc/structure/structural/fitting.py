"""The fit of the structural model, from a sample to arcs with their evidence.

1. The rows are weighted, so that their covariance is robust, and any hidden market is taken out.
2. A search under the Gaussian score finds an equivalence class.
3. Unless the shocks look elliptical, the search goes on under their heavy-tailed likelihood.
4. Each arrow is weighed against its reverse, and the shocks are tested for dependence.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.notes import Note, warn
from bnpcc.structure import defaults
from bnpcc.structure.marks import arrow_listing
from bnpcc.structure.search import market_and_graph
from bnpcc.structure.search.boss import OrderSearch, best_graph, topological_order
from bnpcc.structure.search.knowledge import Knowledge
from bnpcc.structure.search.market import report_market, without_market
from bnpcc.structure.search.normal_scores import partial_correlations
from bnpcc.structure.search.scores import GaussianScore, arc_penalties
from bnpcc.structure.structural import assumptions
from bnpcc.structure.structural.evidence import Fit, arrow_evidence
from bnpcc.structure.structural.sample import Sample
from bnpcc.structure.structural.shocks import (
    NormalShocks,
    ShockScore,
    StudentShocks,
    row_weights,
    weighted_rows,
)


class StructuralFit(NamedTuple):
    """Matrices indexed [parent, child]. `arcs` and `coefficients` also have a row for each lag."""

    arcs: Bools
    coefficients: Floats  # in the columns' own units
    strength: Floats
    evidence: Floats
    identified: Bools


class _Start(NamedTuple):
    """The sample without any hidden market, and the best graph under the Gaussian score."""

    values: Floats
    normal: NormalShocks
    search: OrderSearch
    omits_market: bool = False


def fit_structure(sample: Sample, knowledge: Knowledge, has_hidden_market: bool) -> StructuralFit:
    """Learn the graph, and warn of each assumption that the data contradict."""
    count = len(sample.names)
    start = _gaussian_start(sample, knowledge, has_hidden_market)
    score, fit = _chosen_score(start, knowledge)
    search = best_graph(OrderSearch(score, start.search.order, start.search.arcs))
    arcs = search.arcs
    fits = [fit(child, np.flatnonzero(column).tolist()) for child, column in enumerate(arcs.T)]
    coefficients = np.zeros(arcs.shape)
    for child, shocks in enumerate(fits):
        coefficients[arcs[:, child], child] = shocks.coefficients
    coefficients *= sample.spreads[:count] / sample.spreads[:, None]
    evidence = arrow_evidence(search, fit, sample.seen, knowledge)
    is_confounded = arcs[:count] & ~knowledge.directed
    if not start.omits_market:
        dependence = assumptions.shock_dependence(fits, is_confounded)
        is_confounded = dependence > defaults.DEPENDENT_SHOCKS
        _warn_of_dependence(is_confounded, dependence, sample.names)
    return StructuralFit(
        arcs=arcs,
        coefficients=coefficients,
        strength=partial_correlations(score.covariance, arcs),
        evidence=evidence,
        identified=(evidence > defaults.IDENTIFYING_EVIDENCE) & ~is_confounded,
    )


def structural_score(sample: Sample) -> GaussianScore:
    """Return the score that `fit_structure` would search under, and give the same warnings."""
    knowledge = Knowledge(sample.names)
    start = _gaussian_start(sample, knowledge, has_hidden_market=False)
    return _chosen_score(start, knowledge)[0]


def _gaussian_start(sample: Sample, knowledge: Knowledge, has_hidden_market: bool) -> _Start:
    values = sample.values
    weights = row_weights(values)
    normal = NormalShocks(weighted_rows(values, weights))
    score = _gaussian_score(normal.covariance, sample, knowledge)
    if has_hidden_market:
        loadings, order, arcs = _hidden_market(score, sample.names)
        values = without_market(values, normal.covariance, loadings)
        normal = NormalShocks(weighted_rows(values, weights))
        score = _gaussian_score(normal.covariance, sample, knowledge)
        return _Start(values, normal, best_graph(OrderSearch(score, order, arcs)))
    same_day, _ = _given_lags(score)
    centrality = (same_day.covariance**2).sum(axis=0).round(9)
    search = best_graph(OrderSearch(score, topological_order(knowledge.required, centrality)))
    omits_market = _omits_market(same_day, search.arcs[: len(sample.names)], knowledge)
    return _Start(values, normal, search, omits_market)


def _gaussian_score(covariance: Floats, sample: Sample, knowledge: Knowledge) -> GaussianScore:
    count = len(sample.names)
    seen = sample.seen.astype(float)
    penalties = arc_penalties(defaults.STRUCTURAL_PENALTY, sample.rows, seen @ seen[:count].T)
    lags = np.ones((len(covariance) - count, count), dtype=bool)
    return GaussianScore(
        covariance,
        sample.rows,
        penalties,
        allowed=np.vstack([knowledge.allowed, lags]),
        required=np.vstack([knowledge.required, ~lags]),
    )


def _given_lags(score: GaussianScore) -> tuple[GaussianScore, Floats]:
    """Return a score on the correlations that all lags leave, and the standard deviations left."""
    count = score.allowed.shape[1]
    across = score.covariance[count:, :count]
    slopes = np.linalg.solve(score.covariance[count:, count:], across)
    left = score.covariance[:count, :count] - across.T @ slopes
    spreads = np.sqrt(left.diagonal())
    same_day = GaussianScore(
        left / np.outer(spreads, spreads),
        score.rows - len(across),
        score.penalties[:count],
        allowed=score.allowed[:count],
        required=score.required[:count],
    )
    return same_day, spreads


def _hidden_market(
    score: GaussianScore, names: Sequence[Hashable]
) -> tuple[Floats, list[int], Bools]:
    """Return the market's loadings, which are zero for lags, and the order and arcs beside it."""
    same_day, spreads = _given_lags(score)
    market = market_and_graph.fit_market(same_day)
    report_market(market.loadings, names)
    if len(names) < defaults.COLUMNS_FOR_A_CLEAR_MARKET:
        text = (
            f"With only {len(names)} columns, a hidden market is hard to tell from their own "
            "links, so some arcs may be missing or false. Name an index as the factor, or give at "
            f"least {defaults.COLUMNS_FOR_A_CLEAR_MARKET} columns."
        )
        warn(Note(text, "graph.few_columns_for_market", values={"columns": len(names)}))
    lags = len(score.covariance) - len(names)
    loadings = np.pad(market.loadings * spreads, (0, lags))
    return loadings, market.order, np.pad(market.arcs, ((0, lags), (0, 0)))


def _omits_market(score: GaussianScore, arcs: Bools, knowledge: Knowledge) -> bool:
    """Tell, and warn, if a hidden market with fewer arcs fits better than these arcs."""
    count = len(arcs)
    # A market costs a loading per column, so it cannot beat a graph with fewer arcs than that.
    if count < defaults.MIN_COLUMNS_FOR_MARKET or (arcs & ~knowledge.required).sum() <= count:
        return False
    gain = market_and_graph.market_gain(score, arcs)
    if gain <= 0:
        return False
    advice = 'Name an index in factors, or set factors="market".'
    if knowledge.is_factor.any():
        advice = 'Name further factors, or set factors="market".'
    text = (
        "One hidden common cause explains the columns better than this graph does. Many arcs only "
        f"stand in for that cause, so the data identify none, whatever its evidence. {advice}"
    )
    warn(Note(text, "graph.hidden_common_cause", values={"gain": gain}))
    return True


def _chosen_score(start: _Start, knowledge: Knowledge) -> tuple[GaussianScore, Fit]:
    """Return the score of heavy-tailed shocks, or else warn and keep the Gaussian one."""
    gaussian = start.search.score
    student = StudentShocks(start.values, gaussian.covariance)
    tested = [x for x in start.search.order if not knowledge.is_factor[x]]
    if len(tested) > 1:
        order = [x for x in range(len(start.values)) if x not in tested] + tested
        root = np.linalg.cholesky(gaussian.covariance[np.ix_(order, order)])
        whitened = np.linalg.solve(root, start.values[order])[-len(tested) :]
        statistic = assumptions.rotation_statistic(whitened, student)
        if statistic <= defaults.ELLIPTICAL_CHI_SQUARE:
            text = (
                "The shocks look Gaussian or elliptical, or the rows are too few to show "
                "otherwise. Their shape then says nothing of direction, so only your rules and the "
                "conditional independences identify arrows."
            )
            warn(Note(text, "graph.elliptical_shocks", values={"chi_square": statistic}))
            return gaussian, start.normal.fit
    return ShockScore(gaussian, student), student.fit


def _warn_of_dependence(
    is_confounded: Bools, dependence: Floats, names: Sequence[Hashable]
) -> None:
    found = sorted(np.argwhere(is_confounded).tolist(), key=lambda arc: -dependence[tuple(arc)])
    if not found:
        return
    arcs = [(names[parent], names[child]) for parent, child in found]
    text = (
        f"The shocks at the two ends of {arrow_listing(arcs)} stay dependent, as under a hidden "
        "common cause or a link that is not linear. Those arrows are not marked as identified."
    )
    columns = dict.fromkeys(name for arc in arcs for name in arc)
    values = {"arcs": [list(arc) for arc in arcs]}
    warn(Note(text, "graph.dependent_shocks", columns=columns, values=values))
