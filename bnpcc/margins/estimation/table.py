"""Fitting the margins of a whole table."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.errors import BnpccError
from bnpcc.data.table.checking import MIN_ROWS, name_order
from bnpcc.margins.defaults import BREAK_SIZE, PRICE_LIKE_AUTOCORRELATION
from bnpcc.margins.estimation.diagnostics import diagnose
from bnpcc.margins.estimation.garch import fit_garch
from bnpcc.margins.estimation.panel import Panel, ProcessFit
from bnpcc.margins.estimation.record import Record
from bnpcc.margins.estimation.score_driven import fit_score_driven
from bnpcc.margins.factors import Factors
from bnpcc.margins.innovations import BENT_INNOVATIONS, Innovations, fit_innovations
from bnpcc.margins.long_run import LongRun
from bnpcc.margins.measured.margin import Measured
from bnpcc.margins.measured.selection import fit_measured
from bnpcc.margins.parts import Margins, Rows
from bnpcc.margins.state import MarginState
from bnpcc.margins.volatility.garch import OMEGA, ConstantVariance, GarchFamily
from bnpcc.margins.volatility.process import CONSTANT, PHI, Forecast, VolatilityProcess
from bnpcc.margins.zero_returns import ZeroReturns

_LEVELS = (np.arange(500) + 0.5) / 500  # of the quantiles that stand for an innovation


class MarginSettings(NamedTuple):
    """The checked settings."""

    innovations: str  # "auto" only for rows that are no time series
    process: type[VolatilityProcess]
    lags: bool
    factors: Ints
    threads: int
    period: float  # the trading days in a row

    @property
    def in_time(self) -> bool:
        """Whether the rows are a time series."""
        return self.process is not ConstantVariance


class FittedMargins(NamedTuple):
    """The margins, the state before the first row, what they make of the rows, and a record."""

    margins: Margins
    start: MarginState
    following: Forecast  # of the row after the last
    residuals: Floats
    market_scale: Floats  # on each row; see `Margins.market_scale`
    record: Record


def fit_margins(names: Sequence[Hashable], rows: Rows, settings: MarginSettings) -> FittedMargins:
    """Fit the zero-return days, then the factors, then a process to the factor residuals."""
    is_factor = np.isin(np.arange(len(names)), settings.factors)
    zero_returns = ZeroReturns.fit(rows.returns, allowed=~is_factor & settings.in_time)
    traded = zero_returns.traded(rows.returns)
    _refuse_unusable(names, traded, settings.in_time)
    factors, exposure = Factors.fit(traded, settings.factors)
    values, counted, _ = factors.residuals(traded, rows.spanning, exposure)
    _refuse_few(names, counted)

    fit, measured = _fit_process(names, values, counted, is_factor, settings)
    for name, phi in zip(names, fit.process.coefficients[:, PHI], strict=True):
        _refuse_levels(name, abs(phi))
    if settings.innovations in BENT_INNOVATIONS:
        fit = _with_centred_residuals(fit, values, counted, settings.innovations)
    run = fit.process.run(values[None], fit.first)
    volatility = run.volatilities[0]
    shocks = np.where(counted, values - run.means[0], np.nan)
    residuals = shocks / volatility

    innovations: list[Innovations | Measured] = []
    tests = []
    for i, shape in enumerate(fit.shapes):
        z = residuals[counted[:, i], i]
        margin = measured.get(i) or fit_innovations(settings.innovations, shape, z).centred()
        innovations.append(margin)
        tests.append(diagnose(z, _spread_out(margin, z), fitted_lags=int(settings.in_time)))

    long_run = None
    if settings.in_time:
        # A break is no part of the drift: one fall of 90% would be a loss of half each year.
        ordinary = BREAK_SIZE * volatility
        breaks = np.nan_to_num(shocks - shocks.clip(-ordinary, ordinary))
        breaks += breaks[:, factors.columns] @ factors.long_run.T
        drifts = np.nanmean(traded - breaks, axis=0)
        drifts -= factors.long_run @ drifts[factors.columns]
        quantiles = np.transpose([x.ppf(_LEVELS) for x in innovations])
        long_run = LongRun.fit(fit.process, values, shocks, run.unfloored[0], drifts, quantiles)
    form = settings.process
    record = Record(
        title=f"AR(1)-{form.title}" if settings.in_time else form.title,
        innovations=settings.innovations,
        news=form.mean_news if issubclass(form, GarchFamily) else 1.0,
        converged=fit.converged,
        tests=np.array(tests),
    )
    return FittedMargins(
        margins=Margins(factors, fit.process, innovations, zero_returns, long_run),
        start=MarginState(fit.first, exposure, zero_returns.rates[None]),
        following=run.following,
        residuals=residuals,
        market_scale=np.r_[fit.process.market_scale(fit.first), run.market_scales[0, :-1]],
        record=record,
    )


def _fit_process(
    names: Sequence[Hashable],
    values: Floats,
    counted: Bools,
    is_factor: Bools,
    settings: MarginSettings,
) -> tuple[ProcessFit, dict[int, Measured]]:
    """Fit to standardised columns, and return the fit in the data's units.

    Beside it stand, by column, the margins that replace a constant skew-t.
    """
    centres = np.mean(values, axis=0, where=counted)
    scales = np.std(values, axis=0, where=counted)
    # Rounded, so that the optimiser sees the same numbers whatever the units.
    standard = np.round((values - centres) / scales, 8)
    panel = Panel(
        returns=standard,
        counted=counted,
        market=_market(standard, settings.factors),
        is_factor=is_factor,
        by_name=name_order(names),
        skewed=settings.innovations != "student",
        lags=settings.lags and len(names) > 1,
        threads=settings.threads,
        period=settings.period,
    )
    is_free = settings.innovations == "auto"
    if issubclass(settings.process, GarchFamily):
        fit = fit_garch(settings.process, panel, pools_shapes=is_free)
    else:
        fit = fit_score_driven(panel)

    measured = _measure(values, counted, fit, centres, scales) if is_free else {}
    for i, margin in measured.items():
        # Such a margin has its own centre and spread, so the process leaves its column as it is.
        fit.process.coefficients[i, [CONSTANT, OMEGA]] = 0.0, 1.0
        fit.first.means[0, i] = 0.0
        fit.first.levels[0, i] = 1.0
        fit.converged[i] = True
        if margin.is_raw:
            centres[i] = 0.0
            scales[i] = 1.0
    first = fit.first._replace(
        means=centres + scales * fit.first.means,
        levels=scales**fit.process.power * fit.first.levels,
    )
    return fit._replace(process=fit.process.rescaled(centres, scales), first=first), measured


def _measure(
    values: Floats, counted: Bools, fit: ProcessFit, centres: Floats, scales: Floats
) -> dict[int, Measured]:
    """Return the margins that follow their columns better than these constant skew-t fits."""
    means, sizes = fit.process.next(fit.first)
    means = centres + scales * means[0]
    sizes = scales * sizes[0]
    found = {}
    for i, shape in enumerate(fit.shapes):
        if margin := fit_measured(values[counted[:, i], i], shape, means[i], sizes[i]):
            found[i] = margin
        progress.advance("Fitting margins", i + 1, len(fit.shapes))
    return found


def _with_centred_residuals(
    fit: ProcessFit, values: Floats, counted: Bools, kind: str
) -> ProcessFit:
    """Move the mean that bent innovations would have into the constants, so that theirs is 0."""
    run = fit.process.run(values[None], fit.first)
    residuals = (values - run.means[0]) / run.volatilities[0]
    bent_means = [
        fit_innovations(kind, shape, z[seen]).centred().shift
        for shape, z, seen in zip(fit.shapes, residuals.T, counted.T, strict=True)
    ]
    shifts = np.array(bent_means) / np.mean(1 / run.volatilities[0], axis=0, where=counted)
    table = fit.process.coefficients.copy()
    table[:, CONSTANT] += shifts
    return fit._replace(
        process=replace(fit.process, coefficients=table),
        first=fit.first._replace(means=fit.first.means + shifts),
    )


def _spread_out(margin: Innovations | Measured, z: Floats) -> Floats:
    """Return uniforms, with the rows that share a mass laid evenly over it."""
    if not isinstance(margin, Measured):
        return margin.cdf(z)
    z = np.sort(z)
    first = np.searchsorted(z, z)
    last = np.searchsorted(z, z, "right")
    share_of_mass = (np.arange(len(z)) - first + 0.5) / (last - first)
    return np.asarray(margin.cdf(z) - margin.mass(z) * share_of_mass)


def _market(standard: Floats, factors: Ints) -> Floats:
    """Return `GarchFamily.market`: the first factor, or else the first principal component."""
    filled = np.nan_to_num(standard).clip(-8, 8)
    products = filled.T @ filled / len(filled)
    if len(factors):
        weights = np.eye(len(products))[factors[0]]
    else:
        weights = np.linalg.eigh(products)[1][:, -1]
    # The market is long on the whole, so that its falls are those of most assets.
    weights = weights * np.sign(weights.sum().round(9) or weights[np.abs(weights).argmax()])
    weights /= np.sqrt(weights @ products @ weights)
    shares = weights * (products @ weights)
    return np.array([weights, np.zeros(len(weights)), shares]).round(10)


def _refuse_unusable(names: Sequence[Hashable], returns: Floats, in_time: bool) -> None:
    for name, column in zip(names, returns.T, strict=True):
        seen = column[~np.isnan(column)]
        if not 1e-100 < np.ptp(seen) < 1e100:
            raise BnpccError(f"Column {name!r} is too small or too large to square. Rescale it.")
        if in_time:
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
    if autocorrelation > PRICE_LIKE_AUTOCORRELATION:
        raise BnpccError(
            f"Column {name!r} has an autocorrelation of {autocorrelation:.3f}, as prices have and "
            "returns do not. Pass the table through read_returns, or set filter=False."
        )
