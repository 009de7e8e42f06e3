"""The fit of the structural model, from a sample to arcs with their evidence.

1. The rows are weighted, so that their covariance is robust, and any hidden factors are taken out.
2. A search under the Gaussian score finds an equivalence class.
3. The search goes on under a heavy-tailed likelihood. Its result stands unless the shocks look
   elliptical.
4. Each arrow is weighed against its reverse, and the assumptions behind it are tested.
5. If further hidden factors fit better, an arrow must be identified beside those too.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.notes import Note, held_notes, inform, warn
from bnpcc.structure import defaults
from bnpcc.structure.search.boss import OrderSearch, best_graph, local_optima, topological_order
from bnpcc.structure.search.knowledge import Knowledge
from bnpcc.structure.search.market import without_market
from bnpcc.structure.search.market_and_graph import MarketFit, gain_over
from bnpcc.structure.search.scores import GaussianScore, arc_penalties
from bnpcc.structure.structural import assumptions
from bnpcc.structure.structural.evidence import arrow_evidence
from bnpcc.structure.structural.hidden import FactorFits, report_factors, without_foretold_factors
from bnpcc.structure.structural.sample import Sample
from bnpcc.structure.structural.shocks import (
    NormalShocks,
    ShockScore,
    StudentShocks,
    row_weights,
    weighted_rows,
)


class StructuralFit(NamedTuple):
    """Matrices indexed [parent, child]. The first two also have a row for each lag."""

    arcs: Bools
    coefficients: Floats  # in the columns' own units
    evidence: Floats
    identified: Bools
    covariance: Floats  # of the columns and their lags, without the hidden factors
    hidden_factors: int = 0


class _Model:
    """One set of values, with its Gaussian and heavy-tailed scores and the searches under them."""

    def __init__(self, values: Floats, weights: Floats, sample: Sample, knowledge: Knowledge):
        self.values = values
        self.knowledge = knowledge
        self.normal = NormalShocks(weighted_rows(values, weights))
        self.student = StudentShocks(values, self.normal.covariance)
        count = len(sample.names)
        seen = sample.seen.astype(float)
        lags = np.ones((len(values) - count, count), dtype=bool)
        self.gaussian = GaussianScore(
            self.normal.covariance,
            sample.rows,
            arc_penalties(defaults.STRUCTURAL_PENALTY, sample.rows, seen @ seen[:count].T),
            allowed=np.vstack([knowledge.allowed, lags]),
            required=np.vstack([knowledge.required, ~lags]),
        )
        self.heavy_tailed = ShockScore(self.gaussian, self.student)

    @cached_property
    def gaussian_optima(self) -> list[OrderSearch]:
        """The local optima of the Gaussian score, the best first."""
        same_day, _ = _given_lags(self.gaussian)
        centrality = (same_day.covariance**2).sum(axis=0).round(9)
        order = topological_order(self.knowledge.required, centrality)
        return local_optima(OrderSearch(self.gaussian, order))

    @cached_property
    def heavy_tailed_search(self) -> OrderSearch:
        """The order that the heavy-tailed score reaches from the best Gaussian one."""
        start = self.gaussian_optima[0]
        return OrderSearch(self.heavy_tailed, start.order, start.arcs).improve()

    @cached_property
    def looks_elliptical(self) -> bool:
        """Whether the shocks of that order fit about as well when they are rotated."""
        tested = [x for x in self.heavy_tailed_search.order if not self.knowledge.is_factor[x]]
        if len(tested) < 2:
            return False  # no arrow between them needs the test
        order = [x for x in range(len(self.values)) if x not in tested] + tested
        root = np.linalg.cholesky(self.normal.covariance[np.ix_(order, order)])
        whitened = np.linalg.solve(root, self.values[order])[-len(tested) :]
        bar = defaults.ELLIPTICAL_CHI_SQUARE + defaults.SEARCH_ALLOWANCE * len(tested)
        return assumptions.rotation_statistic(whitened, self.student) <= bar

    def check_shape(self) -> bool:
        """Tell whether the shape of the shocks can identify arrows, and warn if it cannot."""
        if not self.looks_elliptical:
            return True
        text = (
            "The shocks look Gaussian or elliptical, or the rows are too few to show otherwise. "
            "Their shape then says nothing of direction, so only your rules and the conditional "
            "independences identify arrows."
        )
        warn(Note(text, "graph.elliptical_shocks"))
        return False


def fit_structure(sample: Sample, knowledge: Knowledge, hidden: int | None) -> StructuralFit:
    """Learn the graph beside so many hidden factors, or with None as many as the data show.

    Warn of each assumption that the data contradict.
    """
    weights = row_weights(sample.values)
    whole = _Model(sample.values, weights, sample, knowledge)
    if hidden == 0:
        return _fit_arcs(whole, sample, omits_market=_check_for_market(whole))
    fits = FactorFits(_given_lags(whole.gaussian)[0])

    def beside(count: int) -> StructuralFit:
        model = _given_factors(whole, fits.with_count(count), weights, sample)
        return _fit_arcs(model, sample, omits_market=False)._replace(hidden_factors=count)

    if hidden is None:
        hidden = fits.best_count(1, defaults.STRUCTURAL_PENALTY * np.log(sample.rows))
        if not _beats_no_factors(whole, fits.with_count(hidden)[0]):
            text = "No hidden factor fits better than the graph alone, so none was taken out."
            inform(Note(text, "graph.no_hidden_factor"))
            return _fit_arcs(whole, sample, omits_market=False)
    fit = beside(hidden)
    is_learned = fit.identified & ~knowledge.directed
    if not is_learned.any():
        return fit
    count = fits.best_count(hidden, defaults.DOUBTING_FACTOR_PENALTY * np.log(sample.rows))
    if count == hidden:
        return fit
    with held_notes():  # they are of a graph that the user does not get
        is_doubtful = is_learned & ~beside(count).identified
    assumptions.warn_of_further_factors(is_doubtful, count, knowledge)
    return fit._replace(identified=fit.identified & ~is_doubtful)


def _fit_arcs(model: _Model, sample: Sample, *, omits_market: bool) -> StructuralFit:
    """Search for the graph of a model's values, and weigh its arrows."""
    count = len(sample.names)
    knowledge = model.knowledge
    optima = model.gaussian_optima
    fit = model.normal.fit
    if model.check_shape():
        fit = model.student.fit
        optima = [best_graph(model.heavy_tailed_search)]

    arcs = optima[0].arcs
    fits = [fit(child, np.flatnonzero(column).tolist()) for child, column in enumerate(arcs.T)]
    slopes = np.zeros(arcs.shape)
    for child, shocks in enumerate(fits):
        slopes[arcs[:, child], child] = shocks.coefficients
    evidence = arrow_evidence(optima, fit, sample.seen, knowledge)
    if omits_market:
        is_doubtful = ~knowledge.directed
    else:
        is_doubtful = assumptions.arcs_made_by_an_index(fits, slopes[:count], knowledge)
        if not model.looks_elliptical:  # or no arrow rests on the independence of the shocks
            is_doubtful |= assumptions.dependent_arcs(fits, arcs[:count], knowledge)
    return StructuralFit(
        arcs=arcs,
        coefficients=slopes * sample.spreads[:count] / sample.spreads[:, None],
        evidence=evidence,
        identified=(evidence > defaults.IDENTIFYING_EVIDENCE) & ~is_doubtful,
        covariance=model.normal.covariance,
    )


def structural_score(sample: Sample) -> GaussianScore:
    """Return the score that `fit_structure` would search under, and warn of what it would."""
    model = _Model(sample.values, row_weights(sample.values), sample, Knowledge(sample.names))
    _check_for_market(model)
    return model.heavy_tailed if model.check_shape() else model.gaussian


def _check_for_market(model: _Model) -> bool:
    same_day, _ = _given_lags(model.gaussian)
    arcs = model.gaussian_optima[0].arcs[: len(same_day.covariance)]
    return assumptions.omits_market(same_day, arcs, model.knowledge)


def _beats_no_factors(whole: _Model, fit: MarketFit) -> bool:
    same_day, _ = _given_lags(whole.gaussian)
    # Restarts would take most of the time, since the graph is dense wherever there is a factor.
    arcs = best_graph(OrderSearch(same_day, fit.order)).arcs
    return gain_over(fit, same_day, arcs) > 0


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


def _given_factors(
    whole: _Model, markets: list[MarketFit], weights: Floats, sample: Sample
) -> _Model:
    """Return the model of what the hidden factors leave, under the best of these fits.

    Among few columns, several sets of loadings fit the covariances about equally well. The
    likelihood of the heavy-tailed shocks then chooses, unless those look elliptical.
    """
    lags = len(whole.values) - len(sample.names)
    _, spreads = _given_lags(whole.gaussian)
    covariance = whole.normal.covariance
    models: list[_Model] = []
    scores: list[float] = []
    for market in markets:
        loadings = market.factors * spreads[:, None]
        values = without_market(whole.values, covariance, np.pad(loadings, ((0, lags), (0, 0))))
        values = without_foretold_factors(values, covariance, loadings)
        model = _Model(values, weights, sample, whole.knowledge)
        start = np.pad(market.arcs, ((0, lags), (0, 0)))
        # The market's own search has already tried several starts.
        model.gaussian_optima = [best_graph(OrderSearch(model.gaussian, market.order, start))]
        # Taking out the market shrinks the values, and a density must allow for that.
        log_jacobian = np.linalg.slogdet(model.normal.covariance)[1] / 2
        models.append(model)
        scores.append(model.heavy_tailed_search.total + sample.rows * log_jacobian)
    best = int(np.argmax(scores))
    if models[best].looks_elliptical:
        best = 0
    report_factors(markets[best].factors, sample.names)
    return models[best]
