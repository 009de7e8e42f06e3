"""The forms of volatility, and the choice among them by the joint density.

What raises each margin's own density, such as leverage, often lowers the copula's by more. Assets
whose volatilities move alike keep steadier correlations, so they may also share their dynamics.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.margins.estimation.likelihood import INVERSE_DF, PARAMETERS, SKEW
from bnpcc.margins.estimation.panel import Choice, Panel, filter_of
from bnpcc.margins.estimation.univariate import (
    DYNAMICS,
    NO_PRIOR,
    Estimate,
    Prior,
    Volatility,
    free_parameters,
)
from bnpcc.margins.filter import PHI

_ANSWERS = " that answers the market"
_MEAN_SIZE = 0.8  # of an innovation, at most
CONSTANT_VARIANCE = Volatility("constant variance", squared=True, moves=False)
FORMS = {
    "garch": Volatility("GARCH(1,1)", squared=True),
    "gjr": Volatility("GJR-GARCH(1,1)", squared=True, leverage=True),
    "threshold": Volatility("threshold GARCH(1,1)", squared=False, leverage=True),
    "market": Volatility(f"threshold GARCH(1,1){_ANSWERS}", False, True, True, _MEAN_SIZE),
}
_ABSOLUTE = Volatility("absolute-value GARCH(1,1)", squared=False, news=_MEAN_SIZE)
_THRESHOLD = FORMS["threshold"]._replace(news=_MEAN_SIZE)
_CANDIDATES = (
    FORMS["garch"],
    Volatility(f"GARCH(1,1){_ANSWERS}", squared=True, market=True),
    _ABSOLUTE,
    _THRESHOLD,
    Volatility(f"absolute-value GARCH(1,1){_ANSWERS}", False, False, True, _MEAN_SIZE),
    FORMS["market"],
    FORMS["gjr"],
)
_JUDGED, _JUDGED_ROWS = 12, 2000  # columns and last rows, at most
_CHARGE = (
    1.5  # log-likelihood per parameter: Akaike's 1, and more for a model that is not the truth
)
_SAMPLING_VARIANCES = {PHI: 1.0, INVERSE_DF: 1.0, SKEW: 2.0}  # of an estimate from one row
_LEAST_SPREAD = 0.1
_MARGIN = 8.0  # by which another must beat plain GARCH
# Smaller gains than these come from a few turbulent weeks, and did not recur on later days.
_LEVERAGE_MARGIN, _MARKET_MARGIN = 40.0, 10.0


class SelectionCriterion(Protocol):
    """A quick stand-in for the network."""

    def __call__(self, z: Floats) -> Callable[[Floats], Floats]:
        """Adapt to these normal scores; return what gives the copula's log density of any like."""


def choose(panel: Panel, by_name: Sequence[int], criterion: SelectionCriterion) -> Choice:
    """Try each form on a spread of the longest columns, with own and with shared dynamics."""
    counts = panel.counted[-_JUDGED_ROWS:].sum(axis=0)
    longest = [
        i
        for i in by_name
        if counts[i] >= 0.6 * np.quantile(counts, 0.75) and not panel.is_factor[i]
    ]
    spread = np.linspace(0, len(longest) - 1, min(len(longest), _JUDGED)).round().astype(int)
    part = panel.for_trials(
        [*np.flatnonzero(panel.is_factor), *(longest[i] for i in spread)], _JUDGED_ROWS
    )
    sharing, rows = np.flatnonzero(~part.is_factor), float(part.counted.sum(axis=0).mean())
    copula, scores = None, list[tuple[float, Choice]]()
    last: dict[bool, list[Estimate]] = {}  # the estimates before, by the level's power
    best: dict[Volatility, float] = {}
    for form in _CANDIDATES:
        is_hopeless = form.leverage and best.get(_THRESHOLD, np.inf) < best[_ABSOLUTE] - _MARGIN
        if is_hopeless or (form.market and len(by_name) == 1):
            continue
        own = last[form.squared] = _estimates(part, Choice(form), last.get(form.squared, ()))
        dynamics = (
            np.mean([own[i].values[DYNAMICS] for i in sharing], axis=0) if len(sharing) else None
        )
        trials = {False: own}
        if len(sharing) > 1:
            trials[True] = _estimates(part, Choice(form, dynamics, True), own)
        for is_shared, estimates in trials.items():
            z, logpdf = _filtered(part, form, estimates)
            copula = copula or criterion(z)
            counted = [len(free_parameters(form, panel.skewed, x)) for x in (is_shared, False)]
            charge = _CHARGE * (counted[0] * (len(estimates) - 1) + counted[1])
            gain = float((logpdf + copula(z)).sum()) - _MARGIN * bool(scores)
            prior = _pooled([estimates[i] for i in sharing], rows)
            best[form] = max(best.get(form, -np.inf), gain - charge)
            charge += _LEVERAGE_MARGIN * form.leverage + _MARKET_MARGIN * form.market
            scores.append((gain - charge, Choice(form, dynamics, is_shared, prior)))
    return max(scores, key=lambda x: x[0])[1]


def pooled_constant(panel: Panel) -> Choice:
    """Return a constant variance, with the columns' shapes drawn together."""
    plain = Choice(CONSTANT_VARIANCE)
    rows = float(panel.counted.sum(axis=0).mean())
    return plain._replace(prior=_pooled(_estimates(panel, plain), rows))


def _pooled(estimates: Sequence[Estimate], rows: float) -> Prior:
    """Draw the assets' shapes together, as far as they differ by sampling noise alone."""
    if len(estimates) < 2:
        return NO_PRIOR
    values, precisions = np.array([x.values for x in estimates]), np.zeros(PARAMETERS)
    for parameter, variance in _SAMPLING_VARIANCES.items():
        noise = variance / rows
        precisions[parameter] = 1 / max(
            values[:, parameter].var(ddof=1) - noise, _LEAST_SPREAD * noise
        )
    return Prior(values.mean(axis=0), precisions)


def _estimates(panel: Panel, choice: Choice, near: Sequence[Estimate] = ()) -> list[Estimate]:
    columns = range(len(panel.is_factor))
    return [panel.fit(i, choice, near[i].values if near else None) for i in columns]


def _filtered(
    panel: Panel, form: Volatility, estimates: Sequence[Estimate]
) -> tuple[Floats, Floats]:
    """Return the normal scores, and the margins' log density of each row."""
    # The market's moves stand beside the columns, as one more that the filter reads them from.
    market = np.zeros((3, len(estimates) + 1))
    market[[0, 2], -1] = 1
    own, start = filter_of([*estimates, estimates[0]], form, market)
    means, volatility, _ = own.run(np.c_[panel.returns, panel.market_moves][None], start)
    z, total = np.full(panel.returns.shape, np.nan), np.zeros(len(panel.returns))
    for i, found in enumerate(estimates):
        rows = panel.counted[:, i]
        residuals = (panel.returns[rows, i] - means[0, rows, i]) / volatility[0, rows, i]
        z[rows, i] = found.base.to_scores(residuals)
        total[rows] += found.base.logpdf(residuals) - np.log(volatility[0, rows, i])
    return z, total
