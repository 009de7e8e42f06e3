"""Estimating the score-driven process of `volatility/score_driven.py`, in five steps.

1. The levels, and the one-factor covariance, make each score's mean 0 over the rows. This step is
   repeated after each of the next two.
2. The mean is fitted by generalised least squares, before step 3 and again after it.
3. The shared dynamics maximise the posterior under a multivariate t with moving correlations, by
   the method of Berndt, Hall, Hall and Hausman (1974). Margins that are fitted one at a time gain
   less than they cost the copula.
4. The market portfolio's GJR-GARCH is fitted to that portfolio's shocks.
5. Each asset gets its multiplier and its skew-t, whose shape is drawn toward the others'. Its tails
   are then made a little heavier, as those of later rows are.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.special import gammaln

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.threads import thread_map
from bnpcc.margins import defaults
from bnpcc.margins.defaults import VolatilityDynamics
from bnpcc.margins.estimation.garch import AssetRows, estimate, estimate_each
from bnpcc.margins.estimation.mean import find_lags, fit_means
from bnpcc.margins.estimation.panel import Panel, ProcessFit
from bnpcc.margins.period import dynamics_per_row, spread_per_row
from bnpcc.margins.skewt import SkewT
from bnpcc.margins.volatility import garch
from bnpcc.margins.volatility.process import CONSTANT, NO_LAGS, PHI, Forecast
from bnpcc.margins.volatility.score_driven import (
    COEFFICIENTS,
    HIGHEST_DYNAMICS,
    HOLDING,
    LEVEL,
    LOADING,
    LOWEST_DYNAMICS,
    MARKET_LAG,
    MULTIPLIER,
    RHO,
    SIDE,
    UNIQUENESS,
    MarketRows,
    MarketVariance,
    ScoreDriven,
)

_EM_STEPS = 6  # of the one-factor model, each time that the levels are set
_MOST_STEPS = 6  # of the search for the dynamics
_TOLERANCE = 0.5  # in log-likelihood, of that search
_NUDGE = 1e-4  # in prior standard deviations, for derivatives
_FEWEST_THREADED_VALUES = 10_000  # in the table, at which threads repay their start
_FIRST_ROWS = 40  # that the first forecast is taken from
_LEAST_COVERAGE = 0.5  # of the market, on the rows that its GARCH is fitted to
_LEAST_MARKET_ROWS = 50
_LEAST_REACTION = 0.12  # a GARCH that reacts less than this tells little of its asymmetry
_LARGEST_RESIDUAL = 10.0  # that counts in a mean; a larger one may be a bad price


class _ScaleOnly(garch.ConstantVariance):
    """Standardised residuals: only their scale and their shape are left to estimate."""

    fixed: ClassVar[Mapping[int, float]] = {CONSTANT: 0.0, PHI: 0.0}


class _MarketShocks(garch.GjrGarch):
    """The market portfolio's shocks, whose autocorrelation the assets' means have taken out."""

    fixed: ClassVar[Mapping[int, float]] = {PHI: 0.0}


def fit_score_driven(panel: Panel) -> ProcessFit:
    """Take the five steps."""
    process = _with_levels(_first_guess(panel), panel, repeats=2)
    if panel.lags:
        z, scales = _residuals(process, panel)
        process = replace(process, lags=find_lags(z, panel.returns / scales))
    process = _with_levels(_with_means(process, panel), panel, repeats=1)
    process = _with_levels(_with_dynamics(process, panel), panel, repeats=1)
    process = _with_levels(_with_means(process, panel), panel, repeats=1)
    process = _with_market_variance(process, panel)

    # An asset that moves against the market has the opposite skew, so it is mirrored for pooling.
    signs = np.where(process.coefficients[:, SIDE] < 0, -1.0, 1.0)
    z = signs * _residuals(process, panel)[0]
    columns = [AssetRows.alone(column) for column in z.T]
    estimates = estimate_each(columns, _ScaleOnly, panel, pools_shapes=True)
    fitted_dfs = np.array([x.shape.df for x in estimates])
    skews = signs * [x.shape.skew for x in estimates]
    dfs = fitted_dfs - defaults.TAIL_ALLOWANCE * (fitted_dfs - defaults.TAIL_ALLOWANCE_FLOOR).clip(
        0
    )
    # The t's scale stays as it was fitted, so its variance grows with its tails.
    variances = np.array([x.level for x in estimates]) * (1 - 2 / fitted_dfs) / (1 - 2 / dfs)
    table = process.coefficients.copy()
    table[:, MULTIPLIER] = np.sqrt(variances)
    process = replace(process, coefficients=table)
    return ProcessFit(
        process=process,
        first=_first_forecast(process, panel.returns),
        shapes=list(map(SkewT, dfs.tolist(), skews.tolist())),
        converged=[x.converged for x in estimates],
    )


def _first_guess(panel: Panel) -> ScoreDriven:
    """Return a process with no mean, and with the dynamics that the prior is centred on."""
    returns = np.where(panel.counted, panel.returns, np.nan)
    filled = np.nan_to_num(returns).clip(-4, 4)
    values, vectors = np.linalg.eigh(filled.T @ filled / len(filled))
    table = np.zeros((returns.shape[1], COEFFICIENTS))
    table[:, LEVEL] = 2 * np.log(1.1 * np.nanmean(np.abs(returns), axis=0))
    table[:, MULTIPLIER] = 1.0
    table[:, LOADING] = 0.9 * np.sqrt(values[-1]) * vectors[:, -1]
    table[:, UNIQUENESS] = (1 - table[:, LOADING] ** 2).clip(0.1)
    table[:, HOLDING] = panel.market[0]
    correlations = (filled @ panel.market[0]) @ filled / panel.counted.sum(axis=0)
    table[:, SIDE] = np.interp(correlations, [defaults.OPPOSITE_CORRELATION, 0.0], [-1.0, 1.0])
    typical = dynamics_per_row(defaults.TYPICAL_DYNAMICS, panel.period)
    process = ScoreDriven(table, NO_LAGS, typical, MarketVariance(), period=panel.period)

    # Stocks' volatility answers falls, that of currencies and yields neither side, and some rises.
    first = _first_forecast(process, panel.returns)
    market = _market_garch(process.run_with_market(panel.returns[None], first)[1], panel.skewed)
    asymmetry = 0.0
    if market is not None:
        asymmetry = (market.down - market.up) / max(market.down + market.up, _LEAST_REACTION)
    dynamics = process.dynamics._replace(
        short_gamma=asymmetry * process.dynamics.short_gamma,
        common_gamma=asymmetry * process.dynamics.common_gamma,
    )
    return replace(process, dynamics=dynamics)


def _first_forecast(process: ScoreDriven, returns: Floats) -> Forecast:
    """Start each long component from the size of the asset's first returns."""
    seen = ~np.isnan(returns)
    is_early = seen & (seen.cumsum(axis=0) <= _FIRST_ROWS)
    sizes = 1.25 * np.abs(returns).mean(axis=0, where=is_early)
    long = 2 * np.log(sizes.clip(1e-6)) - process.coefficients[:, LEVEL]
    return process.first_forecast(long.clip(-2, 2))


def _residuals(process: ScoreDriven, panel: Panel) -> tuple[Floats, Floats]:
    """Return the standardised residuals, NaN where they do not count, and the volatilities."""
    run = process.run(panel.returns[None], _first_forecast(process, panel.returns))
    z = (panel.returns - run.means[0]) / run.unfloored[0]
    return np.where(panel.counted, z, np.nan), run.unfloored[0]


def _with_levels(process: ScoreDriven, panel: Panel, repeats: int) -> ScoreDriven:
    """Move each level to the asset's mean log squared scale, plus a Newton step on its score."""
    inverse_df = process.dynamics.inverse_df
    for _ in range(repeats):
        z, scales = _residuals(process, panel)
        squares = z**2
        mean_scores = (
            np.nanmean((1 + inverse_df) * squares / (1 + inverse_df * squares), axis=0) - 1
        )
        steps = mean_scores * (1 + 3 * inverse_df)
        table = process.coefficients.copy()
        table[:, LEVEL] = 2 * np.log(scales).mean(axis=0, where=panel.counted) + steps
        table[:, LOADING], table[:, UNIQUENESS] = _one_factor(
            z, table[:, LOADING], table[:, UNIQUENESS], 1 / process.dynamics.joint_inverse_df
        )
        process = replace(process, coefficients=table)
    return process


def _one_factor(
    z: Floats, loadings: Floats, uniqueness: Floats, df: float
) -> tuple[Floats, Floats]:
    """Take EM steps for a multivariate t with one factor and gaps (Rubin and Thayer 1982)."""
    seen = (~np.isnan(z)).astype(float)
    filled = np.nan_to_num(z)
    squares = filled**2
    row_counts = seen.sum(axis=1)
    column_counts = seen.sum(axis=0)
    for _ in range(_EM_STEPS):
        projections = filled @ (loadings / uniqueness)
        posterior_variances = 1 / (1 + seen @ (loadings**2 / uniqueness))
        posterior_means = projections * posterior_variances
        distances = squares @ (1 / uniqueness) - projections * posterior_means
        weights = (df + row_counts) / (df + distances)
        products = (weights * posterior_means) @ filled
        loadings = products / ((weights * posterior_means**2 + posterior_variances) @ seen)
        variances = weights @ squares / column_counts
        uniqueness = variances - loadings * products / column_counts
        uniqueness = np.maximum(uniqueness, defaults.LEAST_UNIQUENESS * variances + 1e-12)
    return loadings, uniqueness


def _with_means(process: ScoreDriven, panel: Panel) -> ScoreDriven:
    first = _first_forecast(process, panel.returns)
    run, market_rows = process.run_with_market(panel.returns[None], first)
    scales = run.unfloored[0]
    z = np.where(panel.counted, (panel.returns - run.means[0]) / scales, np.nan)
    market_moves = market_rows.moves[0] if panel.lags else np.zeros(len(z))
    fit = fit_means(panel.returns, z, scales, market_moves, process.lags)
    table = process.coefficients.copy()
    table[:, CONSTANT] = fit.constants
    table[:, PHI] = fit.phis.clip(-0.999, 0.999)
    table[:, MARKET_LAG] = fit.market_lags
    process = replace(process, coefficients=table, lags=fit.lags)
    # Weights that discount wild rows find the middle of a skewed distribution, and not its mean.
    z, scales = _residuals(process, panel)
    table = table.copy()
    mean_residuals = np.nanmean(z.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL), axis=0)
    table[:, CONSTANT] += mean_residuals / np.mean(1 / scales, axis=0, where=panel.counted)
    return replace(process, coefficients=table)


def _market_garch(market_rows: MarketRows, skewed: bool) -> MarketVariance | None:
    """Fit a GJR-GARCH to the rows that show most of the market, if there are enough of them."""
    shocks = market_rows.shocks[market_rows.coverage >= _LEAST_COVERAGE]
    if len(shocks) < _LEAST_MARKET_ROWS:
        return None
    size = np.abs(shocks).mean()
    # If the search fails, its typical values serve: they are a usual GARCH.
    values = estimate(AssetRows.alone(shocks / size), _MarketShocks, skewed).values
    return MarketVariance(
        omega=float(values[garch.OMEGA] * size**2),
        up=float(values[garch.UP]),
        down=float(values[garch.DOWN]),
        beta=float(values[garch.BETA]),
    )


def _with_market_variance(process: ScoreDriven, panel: Panel) -> ScoreDriven:
    """Fit the market's GARCH, and centre log k on 0."""
    returns = panel.returns[None]
    run, market_rows = process.run_with_market(returns, _first_forecast(process, panel.returns))
    market = _market_garch(market_rows, panel.skewed)
    if market is None:
        return process
    is_covered = market_rows.coverage[0] >= _LEAST_COVERAGE
    process = replace(process, market=market)
    market_rows = process.run_with_market(returns, _first_forecast(process, panel.returns))[1]
    offset = float(market_rows.log_ratios[0, is_covered].mean())

    # Each residual's correlation with the market's, over the rows that show both.
    z = ((returns - run.means) / run.unfloored)[0, is_covered].clip(-5, 5)
    exposures = process.coefficients[:, HOLDING] * run.unfloored[0, is_covered]
    exposures /= np.abs(exposures).sum(axis=1, keepdims=True)
    market_z = np.nansum(exposures * z, axis=1)
    seen = panel.counted[is_covered]
    z = np.where(seen, z, 0.0)
    norms = np.sqrt((z**2).sum(axis=0) * (market_z**2 @ seen))
    table = process.coefficients.copy()
    table[:, RHO] = (market_z @ z / norms.clip(1e-12)).clip(-1, 1)
    market = market._replace(weight=defaults.MARKET_WEIGHT, offset=offset)
    return replace(process, coefficients=table, market=market)


def _with_dynamics(process: ScoreDriven, panel: Panel) -> ScoreDriven:
    """Maximise the posterior, under a prior that is centred on the process's present dynamics."""
    from scipy.optimize import lsq_linear

    likelihood = _JointLikelihood(process, panel)
    # Two more parameters are the likelihood's own, and have hardly any prior.
    centre = np.r_[process.dynamics, 0.0, 1 / 12]
    spread = np.r_[spread_per_row(panel.period), 1.0, 0.1]
    lowest = dynamics_per_row(LOWEST_DYNAMICS, panel.period)
    # The search runs in prior standard deviations from the prior's centre.
    low = (np.r_[lowest, -3.0, 0.005] - centre) / spread
    high = (np.r_[HIGHEST_DYNAMICS, 3.0, 0.45] - centre) / spread
    identity = np.eye(len(centre))

    def logpdf(point: Floats) -> Floats:
        return likelihood.by_row(centre + spread * point)

    threads = panel.threads if panel.returns.size >= _FEWEST_THREADED_VALUES else 1
    point = np.zeros(len(centre))
    rows = logpdf(point)
    for _ in range(_MOST_STEPS):
        nudged = thread_map(logpdf, list(point + _NUDGE * identity), threads)
        scores = (np.array(nudged) - rows) / _NUDGE
        # The BHHH step is the regression of 1 on the rows' scores. The prior adds a row each.
        design = np.vstack([scores.T, identity])
        target = np.r_[np.ones(len(rows)), -point]
        step = lsq_linear(design, target, (low - point, high - point), method="bvls").x
        for length in (1.0, 0.5, 0.25, 0.1):
            trial = point + length * step
            trial_rows = logpdf(trial)
            gain = trial_rows.sum() - rows.sum() - (trial @ trial - point @ point) / 2
            if gain > 0:
                point = trial
                rows = trial_rows
                break
        if not gain > _TOLERANCE:
            break
    found = VolatilityDynamics(*(centre + spread * point)[: len(VolatilityDynamics._fields)])
    found = found._replace(long_beta=1 - defaults.LONG_REVERSION_SHARE * (1 - found.long_beta))
    # Rounded, so that the order of the columns leaves no trace in the last digits.
    values = np.round(found, 5).clip(lowest, HIGHEST_DYNAMICS)
    return replace(process, dynamics=VolatilityDynamics(*values.tolist()))


class _JointLikelihood:
    """A multivariate t on a spread of the longest columns, as a stand-in for the network.

    Its correlations move as in a DCC (Engle 2002). They are computed once, from the residuals of
    the first guess.
    """

    def __init__(self, process: ScoreDriven, panel: Panel) -> None:
        rows = slice(-defaults.DYNAMICS_ROWS, None)
        columns = self._chosen_columns(panel, panel.counted[rows].sum(axis=0))
        run = process.run(panel.returns[None], _first_forecast(process, panel.returns))
        self._shocks = np.ascontiguousarray((panel.returns - run.means[0])[rows, columns])
        self._counted = panel.counted[rows, columns]
        self._counts = self._counted.sum(axis=1)
        table = process.coefficients[columns]
        table[:, [CONSTANT, PHI, MARKET_LAG]] = 0
        self._process = replace(process, coefficients=table, lags=NO_LAGS)
        self._first = _first_forecast(self._process, self._shocks)
        z = np.where(self._counted, self._shocks / run.unfloored[0][rows, columns], 0.0)
        self._precisions = _moving_precisions(z, self._counted)

    def by_row(self, parameters: Floats) -> Floats:
        """Return each row's log density, less a constant.

        The parameters are the dynamics, then the log of the t's squared scale, and its 1/df.
        """
        *dynamics, log_variance, inverse_df = parameters.tolist()
        process = replace(self._process, dynamics=VolatilityDynamics(*dynamics))
        scales = process.run(self._shocks[None], self._first).unfloored[0]
        z = np.where(self._counted, self._shocks / scales, 0.0)
        distances = (np.matmul(self._precisions, z[:, :, None])[:, :, 0] * z).sum(axis=1)
        df = 1 / inverse_df
        counts = self._counts
        norming = gammaln((df + counts) / 2) - gammaln(df / 2)
        norming -= counts / 2 * (np.log(df) + log_variance)
        kernel = (df + counts) / 2 * np.log1p(distances * np.exp(-log_variance) / df)
        return np.asarray(norming - kernel - np.log(scales).sum(axis=1, where=self._counted))

    @staticmethod
    def _chosen_columns(panel: Panel, counts: Floats) -> list[int]:
        least = max(0.6 * np.quantile(counts, 0.75), 1)
        longest = [i for i in panel.by_name if counts[i] >= least and not panel.is_factor[i]]
        size = min(len(longest), defaults.DYNAMICS_COLUMNS)
        spread = np.linspace(0, len(longest) - 1, size).round().astype(int)
        factors = np.flatnonzero(panel.is_factor & (counts > 0)).tolist()
        return factors + [longest[i] for i in spread]


def _moving_precisions(z: Floats, seen: Bools) -> Floats:
    """Return each row's inverse scale matrix, for residuals that have 0 in their gaps."""
    n_rows, width = z.shape
    z = z.clip(-5, 5)
    target = z.T @ z / n_rows + 1e-6 * np.eye(width)
    deviations = np.sqrt((z**2).sum(axis=0) / seen.sum(axis=0) + 1e-6)
    # A DCC's best alpha falls with the number of columns, about so. Its persistence is 0.98.
    alpha = 0.06 / width**0.65
    matrices = z[:, :, None] * z[:, None, :]
    current = target
    for matrix in matrices:
        following = 0.02 * target + alpha * matrix + (0.98 - alpha) * current
        matrix[...] = current
        current = following
    # A gap's row and column are those of the identity, which leaves the others' margin exact.
    rescaling = seen * deviations / np.sqrt(np.einsum("tii->ti", matrices))
    matrices *= rescaling[:, :, None] * rescaling[:, None, :]
    matrices[:, range(width), range(width)] += ~seen
    return np.asarray(np.linalg.inv(matrices))
