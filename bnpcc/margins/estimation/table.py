"""Fitting the margins of a whole table."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.errors import BnpccError
from bnpcc._core.threads import thread_map
from bnpcc.data.table.checking import MIN_ROWS, name_order
from bnpcc.margins.estimation.diagnostics import diagnose
from bnpcc.margins.estimation.lags import find_lags
from bnpcc.margins.estimation.panel import Choice, Panel, filter_of
from bnpcc.margins.estimation.record import Record
from bnpcc.margins.estimation.univariate import Estimate
from bnpcc.margins.estimation.volatility import (
    CONSTANT_VARIANCE,
    FORMS,
    SelectionCriterion,
    choose,
    pooled_constant,
)
from bnpcc.margins.factors import Factors
from bnpcc.margins.filter import CONSTANT, LARGEST_MOVE, OMEGA, PHI, Filter, Forecast, market_moves
from bnpcc.margins.innovations import Innovations, fit_innovations
from bnpcc.margins.long_run import LongRun
from bnpcc.margins.measured.margin import Measured
from bnpcc.margins.measured.selection import fit_measured
from bnpcc.margins.parts import Margins, Rows
from bnpcc.margins.state import MarginState
from bnpcc.margins.zero_returns import ZeroReturns

_PRICE_LIKE = 0.95  # first autocorrelation
_BATCH = 32


class MarginSettings(NamedTuple):
    """The checked settings."""

    innovations: str
    filtered: bool
    volatility: str
    lags: bool
    factors: Ints
    threads: int


class FittedMargins(NamedTuple):
    """The margins, the state before the first row, the residuals, and how the fit went."""

    margins: Margins
    start: MarginState
    residuals: Floats
    record: Record


def fit_margins(
    names: Sequence[Hashable],
    rows: Rows,
    margin_settings: MarginSettings,
    criterion: SelectionCriterion,
) -> FittedMargins:
    """Fit the idle days, then the factors, then a filter to what they leave."""
    is_factor = np.isin(np.arange(len(names)), margin_settings.factors)
    zero_returns = ZeroReturns.fit(rows.returns, ~is_factor & margin_settings.filtered)
    traded = np.where(zero_returns.mask(rows.returns), np.nan, rows.returns)
    _refuse_unusable(names, traded, margin_settings.filtered)
    factors, exposure = Factors.fit(traded, margin_settings.factors)
    explained = factors.run(traded[None], exposure)[0][0]
    left, counted = (
        np.where(np.isnan(traded), rows.spanning, traded) - explained,
        ~np.isnan(traded - explained),
    )
    _refuse_few(names, counted)
    centres, scales = np.mean(left, axis=0, where=counted), np.std(left, axis=0, where=counted)
    # Rounded, so that the optimiser sees the same numbers whatever the units.
    standard = np.round((left - centres) / scales, 8)
    market = _market(standard, margin_settings.factors)
    panel = Panel(
        standard,
        counted,
        market_moves(market, standard),
        is_factor,
        margin_settings.innovations != "student",
    )
    if not margin_settings.filtered:
        is_free = margin_settings.innovations == "auto"
        choice = pooled_constant(panel) if is_free else Choice(CONSTANT_VARIANCE)
    elif margin_settings.volatility == "auto":
        choice = choose(panel, name_order(names), criterion)
    else:
        choice = Choice(FORMS[margin_settings.volatility])
    estimates, own, first = _fit_filter(panel, choice, market, margin_settings)
    measured: dict[int, Measured] = {}
    if margin_settings.innovations == "auto":
        measured = _measure(left, counted, estimates, centres, scales)
        for i, margin in measured.items():
            values = np.zeros(len(estimates[i].values))
            values[OMEGA], estimates[i] = 1.0, Estimate(values, 1.0, True)
            if margin.is_raw:
                centres[i], scales[i] = 0.0, 1.0
        own, first = filter_of(estimates, choice.form, market)
    for name, found in zip(names, estimates, strict=True):
        _refuse_levels(name, abs(found.values[PHI]))
    own = own.rescaled(centres, scales)
    first = Forecast(centres + scales * first.means, scales**own.power * first.levels, first.pushes)
    means, volatility = (x[0] for x in own.run(left[None], first)[:2])
    shocks = np.where(counted, left - means, np.nan)
    residuals = shocks / volatility
    columns = [z[seen] for z, seen in zip(residuals.T, counted.T, strict=True)]
    innovations = [
        measured.get(i) or fit_innovations(margin_settings.innovations, x.base, z)
        for i, (x, z) in enumerate(zip(estimates, columns, strict=True))
    ]
    tests = [
        diagnose(z, _spread_out(x, z), margin_settings.filtered)
        for x, z in zip(innovations, columns, strict=True)
    ]
    margins = Margins(factors, own, innovations, zero_returns, None)
    if margin_settings.filtered:
        drifts = np.nanmean(traded, axis=0)
        drifts -= factors.long_run @ drifts[factors.columns]
        margins = replace(margins, long_run=LongRun.fit(own, left, shocks, volatility, drifts))
    title = f"AR(1)-{choice.form.title}" + ", with shared dynamics" * choice.is_shared
    record = Record(
        title if margin_settings.filtered else "Constant mean and variance",
        margin_settings.innovations,
        choice.form.news,
        [x.converged for x in estimates],
        np.array(tests),
    )
    return FittedMargins(
        margins, MarginState(first, exposure, zero_returns.rates[None]), residuals, record
    )


def _measure(
    values: Floats, counted: Bools, estimates: list[Estimate], centres: Floats, scales: Floats
) -> dict[int, Measured]:
    """Return the margins that follow their columns better than these constant skew-t fits."""
    found = {}
    for i, own in enumerate(estimates):
        mean = centres[i] + scales[i] * own.values[CONSTANT]
        size = scales[i] * own.level ** (0.5 if CONSTANT_VARIANCE.squared else 1)
        if margin := fit_measured(values[counted[:, i], i], own.base, mean, size):
            found[i] = margin
        progress.advance("Fitting margins", i + 1, len(estimates))
    return found


def _spread_out(margin: Innovations | Measured, z: Floats) -> Floats:
    """Return uniforms, with the rows that share a mass laid evenly over it."""
    if not isinstance(margin, Measured):
        return margin.cdf(z)
    z = np.sort(z)
    first, last = np.searchsorted(z, z), np.searchsorted(z, z, "right")
    return np.asarray(
        margin.cdf(z) - margin.mass(z) * (np.arange(len(z)) - first + 0.5) / (last - first)
    )


def _fit_filter(
    panel: Panel, choice: Choice, market: Floats, margin_settings: MarginSettings
) -> tuple[list[Estimate], Filter, Forecast]:
    width, estimates = len(panel.is_factor), list[Estimate]()
    for start in range(0, width, _BATCH):
        estimates += thread_map(
            lambda i: panel.fit(i, choice),
            range(start, min(start + _BATCH, width)),
            margin_settings.threads,
        )
        progress.advance("Filtering returns", len(estimates), width)
    own, first = filter_of(estimates, choice.form, market)
    if not (margin_settings.filtered and margin_settings.lags and width > 1):
        return estimates, own, first
    means, volatility, _ = own.run(panel.returns[None], first)
    moves = ((panel.returns - means) / volatility)[0]
    z = np.array([x.base.to_scores(column) for x, column in zip(estimates, moves.T, strict=True)]).T
    lags = find_lags(np.where(panel.counted, z, np.nan), moves)
    before = np.nan_to_num(np.vstack([0 * moves[:1], moves[:-1]])).clip(-LARGEST_MOVE, LARGEST_MOVE)
    for child in np.unique(lags.children).tolist():
        arcs = lags.children == child
        pushes = before[:, lags.parents[arcs]] @ lags.sizes[arcs]
        estimates[child] = panel.fit(child, choice, estimates[child].values, pushes)
    return estimates, *filter_of(estimates, choice.form, market, lags)


def _market(standard: Floats, factors: Ints) -> Floats:
    """Return the filter's market: the first factor, or else the first principal component."""
    filled = np.nan_to_num(standard).clip(-8, 8)
    products = filled.T @ filled / len(filled)
    weights = (
        np.eye(len(products))[factors[0]] if len(factors) else np.linalg.eigh(products)[1][:, -1]
    )
    weights = weights * np.sign(weights.sum().round(9) or weights[np.abs(weights).argmax()])
    weights /= np.sqrt(weights @ products @ weights)
    return np.array([weights, 0 * weights, weights * (products @ weights)]).round(10)


def _refuse_unusable(names: Sequence[Hashable], returns: Floats, filtered: bool) -> None:
    for name, column in zip(names, returns.T, strict=True):
        seen = column[~np.isnan(column)]
        if not 1e-100 < np.ptp(seen) < 1e100:
            raise BnpccError(f"Column {name!r} is too small or too large to square. Rescale it.")
        if filtered:
            centred = seen - seen.mean()
            _refuse_levels(name, centred[1:] @ centred[:-1] / (centred[:-1] @ centred[:-1]))


def _refuse_few(names: Sequence[Hashable], counted: Bools) -> None:
    counts = counted.sum(axis=0)
    if counts.min() < MIN_ROWS:
        raise BnpccError(
            f"Column {names[int(counts.argmin())]!r} has only {counts.min()} rows on which it "
            "trades and every factor is seen. Drop it, or name factors with longer histories."
        )


def _refuse_levels(name: Hashable, autocorrelation: float) -> None:
    if autocorrelation > _PRICE_LIKE:
        raise BnpccError(
            f"Column {name!r} has an autocorrelation of {autocorrelation:.3f}, as prices have and "
            "returns do not. Pass the table through read_returns, or set filter=False."
        )
