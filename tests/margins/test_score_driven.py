import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bnpcc
from bnpcc import BnpccError, ReturnsModel
from bnpcc.margins import defaults
from bnpcc.margins.volatility import process_from_state
from bnpcc.margins.volatility import score_driven as score
from bnpcc.margins.volatility.process import CONSTANT, NO_LAGS, PHI, CrossLags
from bnpcc.returns.model import fitted_of
from tests.truths import garch_returns

MARKET = score.MarketVariance(omega=0.03, up=0.02, down=0.16, beta=0.88, weight=0.5, offset=0.1)


def some_process(width, rng):
    table = np.zeros((width, score.COEFFICIENTS))
    table[:, [CONSTANT, PHI, score.LEVEL, score.MARKET_LAG]] = rng.normal(0, 0.1, (width, 4))
    positive = [score.MULTIPLIER, score.LOADING, score.UNIQUENESS, score.HOLDING, score.RHO]
    table[:, positive] = rng.uniform(0.3, 0.95, (width, 5))
    table[:, score.SIDE] = rng.uniform(-1, 1, width)
    lags = CrossLags(np.array([0]), np.array([width - 1]), np.array([0.3]))
    return score.ScoreDriven(table, lags, defaults.TYPICAL_DYNAMICS, MARKET)


def by_the_equations(process, returns):
    """The module's equations with dense matrices, and scores by differentiating scipy's t."""
    table, p, market = process.coefficients.T, process.dynamics, process.market
    width, df, v = returns.shape[1], 1 / p.inverse_df, 1 / p.joint_inverse_df
    shape = np.outer(table[score.LOADING], table[score.LOADING]) + np.diag(table[score.UNIQUENESS])

    def twice_the_score(logpdf):
        return (logpdf(1 + 1e-5) - logpdf(1 - 1e-5)) / 1e-5

    def u(z):
        return 1 + twice_the_score(lambda variance: stats.t.logpdf(z, df, scale=variance**0.5))

    def joint_score(z):
        return twice_the_score(lambda x: stats.multivariate_t.logpdf(z, shape=x * shape, df=v))

    short, long, cross = np.zeros((3, width))
    common, mean, variance, found = 0.0, table[CONSTANT], None, []
    for row in returns:
        scale = np.exp((table[score.LEVEL] + short + long + common) / 2)
        exposure = table[score.HOLDING] * scale
        model_variance = exposure @ shape @ exposure
        variance = variance or model_variance * np.exp(market.offset)
        k = (variance / model_variance / np.exp(market.offset)) ** (market.weight / 2)
        volatility = table[score.MULTIPLIER] * scale
        volatility *= np.sqrt(1 + (k**2 - 1) * table[score.RHO] ** 2)
        found.append((mean + volatility * cross, volatility, np.full(width, np.log(k))))
        z = (row - found[-1][0]) / scale
        shock = exposure @ z
        m = shock / np.sqrt(model_variance)
        short = (
            p.short_beta * short
            + p.short_alpha * (u(z) - 1)
            - p.short_gamma * np.sqrt(u(z)) * np.sign(z) * table[score.SIDE]
        )
        long = p.long_beta * long + p.long_alpha * (u(z) - 1)
        s = joint_score(z) * (v + width + 2) / (v * width)
        leverage = p.common_gamma * np.sqrt(u(m)) * np.sign(m)
        common = p.common_beta * common + p.common_alpha * s - leverage
        reaction = (market.down if shock < 0 else market.up) * shock**2
        variance = market.omega + reaction + market.beta * variance
        cross = table[score.MARKET_LAG] * np.clip(m, -4, 4)
        cross[-1] += 0.3 * np.clip((row - mean)[0] / volatility[0], -4, 4)
        centre = found[-1][0]
        bounded_row = np.clip(row, centre - 4 * volatility, centre + 4 * volatility)
        mean = table[CONSTANT] + table[PHI] * bounded_row
    return np.swapaxes(found, 0, 1)


@pytest.mark.parametrize("width", [1, 4])
def test_the_kernel_follows_the_equations(width):
    rng = np.random.default_rng(width)
    process = some_process(width, rng)
    returns = 0.7 * rng.standard_t(6, (40, width)).clip(-2, 2)  # wild days have their own tests
    run = process.run(returns[None], process.first_forecast(np.zeros(width)))
    means, volatilities, log_k = by_the_equations(process, returns)
    np.testing.assert_allclose(run.means[0], means, atol=1e-7)
    np.testing.assert_allclose(run.volatilities[0], volatilities, rtol=1e-6)
    np.testing.assert_allclose(run.market_scales[0, :-1], log_k[1:, 0], atol=1e-6)


@given(st.integers(0, 1000), st.integers(1, 29))
def test_rows_with_gaps_may_come_in_any_batches_and_an_empty_row_moves_no_volatility(seed, cut):
    rng = np.random.default_rng(seed)
    process = some_process(3, rng)
    returns = rng.standard_t(3, (1, 31, 3))
    returns[rng.random(returns.shape) < 0.3] = np.nan
    returns[0, cut] = np.nan
    first = process.first_forecast(np.zeros(3))
    whole = process.run(returns, first)
    later = process.run(returns[:, cut:], process.run(returns[:, :cut], first).following)
    np.testing.assert_array_equal(whole.volatilities[:, cut:], later.volatilities)
    np.testing.assert_array_equal(whole.means[:, cut:], later.means)
    np.testing.assert_array_equal(later.volatilities[0, 0], later.volatilities[0, 1])


def simulated(process, n_rows, rng):
    """Draw from the process itself, with multivariate t innovations of its own covariance."""
    table = process.coefficients.T
    shape = np.outer(table[score.LOADING], table[score.LOADING]) + np.diag(table[score.UNIQUENESS])
    innovations = stats.multivariate_t(shape=shape, df=14, seed=rng).rvs(n_rows)
    forecast = process.first_forecast(np.zeros(len(shape)))
    returns, volatilities = np.empty((2, *innovations.shape))
    for row, z in enumerate(innovations):
        means, volatilities[row] = process.next(forecast)
        returns[row] = means + volatilities[row] * z
        forecast = process.run(returns[None, row : row + 1], forecast).following
    return returns, volatilities


def test_the_fit_finds_dynamics_that_are_far_from_its_prior():
    rng = np.random.default_rng(0)
    table = np.zeros((8, score.COEFFICIENTS))
    table[:, [score.LEVEL, score.MULTIPLIER, score.HOLDING]] = -9.0, 1.0, 1.0
    table[:, [score.LOADING, score.UNIQUENESS]] = 0.6, 0.64
    table[:, score.SIDE] = 1.0
    table[0, PHI] = 0.3
    truth = defaults.TYPICAL_DYNAMICS._replace(
        short_alpha=0.06, short_gamma=0.03, common_alpha=0.04, common_gamma=0.0
    )
    process = score.ScoreDriven(table, NO_LAGS, truth, score.MarketVariance())
    returns, volatilities = simulated(process, 3000, rng)
    fitted = fitted_of(ReturnsModel(dynamics=False).fit(returns))
    found = fitted.margins.filter.dynamics
    assert found.short_alpha == pytest.approx(0.06, abs=0.015)
    assert found.short_gamma == pytest.approx(0.03, abs=0.01)
    assert found.common_alpha == pytest.approx(0.04, abs=0.02)
    np.testing.assert_allclose(fitted.margin_table()["phi"], table[:, PHI], atol=0.045)
    filtered = fitted.margins.run(fitted.checked(returns).rows, fitted.start.margins)
    assert np.log(filtered.volatility / volatilities)[100:].std(axis=0).max() < 0.06


def test_tails_are_made_heavier_and_the_centre_stays_as_it_was_fitted(monkeypatch):
    rows = 0.01 * np.random.default_rng(0).standard_t([2.5, 6], (3000, 2))

    def fitted_t():
        margins = ReturnsModel(innovations="student", dynamics=False).fit(rows).margins_
        return margins["df"], margins["next_volatility"] * np.sqrt(1 - 2 / margins["df"])

    df, scale = fitted_t()
    monkeypatch.setattr(defaults, "TAIL_ALLOWANCE", 0.0)
    plain_df, plain_scale = fitted_t()
    assert plain_df[0] < 3 < plain_df[1]
    np.testing.assert_allclose(df, [plain_df[0], (5 * plain_df[1] + 3) / 6])
    np.testing.assert_allclose(scale, plain_scale, rtol=1e-4)


def test_spreads_that_reverse_leave_the_market_without_autocorrelation():
    rng = np.random.default_rng(0)
    bounce = np.diff(rng.normal(0, 0.002, (2501, 4)), axis=0)
    bounce -= bounce.mean(axis=1, keepdims=True)
    rows = rng.normal(0, 0.01, (2500, 1)) + bounce + rng.normal(0, 0.003, (2500, 4))
    model = ReturnsModel(dynamics=False).fit(rows)
    days = model.sample(4000, horizon=2, paths=True, seed=1).unstack()
    market = days.T.groupby(level="day").mean().T
    spread = days[0] - days[1]
    assert market[1].corr(market[2]) == pytest.approx(0, abs=0.07)
    assert spread[1].corr(spread[2]) == pytest.approx(-4 / 17, abs=0.07)


@pytest.fixture(scope="module")
def indices():
    rows = bnpcc.demo_returns()[["SPX", "NASDAQ"]]
    return rows, ReturnsModel().fit(rows[:-250])


def test_a_crash_widens_the_market_and_hardly_the_spread(indices):
    model = indices[1]
    fitted = fitted_of(model)
    crash = -6 * model.margins_["next_volatility"].to_numpy()
    state = fitted.present.forecast_state
    after = fitted.after(fitted.checked(crash[None]).rows, state)
    scale = fitted.margins.market_scale(after.margins)[0]
    assert scale > fitted.margins.market_scale(state.margins)[0] + 0.1

    def deviations(margin_state, pair_state):
        volatility = fitted.margins.deviations(margin_state)
        covariance = fitted.dependence.correlation(pair_state) * np.outer(volatility, volatility)
        return np.sqrt(np.linalg.eigvalsh(covariance))

    widening = np.sqrt(
        1 + np.expm1(2 * scale) * fitted.margins.filter.coefficients[:, score.RHO] ** 2
    )
    forecast = after.margins.forecast
    unscaled = after.margins._replace(forecast=forecast._replace(levels=forecast.levels / widening))
    unshifted = fitted.dependence.network.with_market(after.dependence, 0.0)
    spread, market = deviations(after.margins, after.dependence) / deviations(unscaled, unshifted)
    assert market == pytest.approx(np.exp(scale), rel=0.02)
    assert spread == pytest.approx(1, abs=0.02)


def test_a_later_row_changes_no_earlier_density(indices):
    rows, model = indices
    later = rows[-250:]
    changed = later.copy()
    changed.iloc[100] = [-0.05, 0.02]
    before, after = model.logpdf(later), model.logpdf(changed)
    np.testing.assert_array_equal(before[:100], after[:100])
    assert (before[100:110] != after[100:110]).all()


@pytest.mark.parametrize("paths", [1, 2])
def test_drawing_paths_leaves_the_model_as_it_was(paths):
    model = ReturnsModel().fit(garch_returns(1000, 3, seed=2))
    pairs = fitted_of(model).dependence.network.varying_pairs.values()
    assert pairs and not any(pair.dynamics.uses_score for pair in pairs)  # they follow the market
    before = model.sample(5, seed=1)
    model.sample(paths, horizon=20, seed=1)
    assert model.sample(5, seed=1).equals(before)


def test_paths_fed_back_give_the_uniforms_that_they_were_drawn_from():
    rows = garch_returns(1000, 3, seed=2).to_numpy()
    model = ReturnsModel().fit(rows)
    paths = model.sample(30, horizon=20, paths=True, seed=1).to_numpy().reshape(30, 20, 3)
    found = np.array([model.rosenblatt(path) for path in paths])
    noise = np.random.default_rng(1).random((30, 20, 3))
    order = [model.network_.factorisation_.order.index(name) for name in model.names_]
    # Only the drift differs, which gives way to the long run's along a path.
    np.testing.assert_allclose(found, noise[:, :, order], atol=0.02)


def test_the_order_of_the_columns_and_the_units_change_no_forecast():
    rows = garch_returns(700, 4, seed=1)
    rows.iloc[:200, 1] = np.nan
    rows = rows.mask(np.random.default_rng(0).random(rows.shape) < 0.03)
    first = ReturnsModel(dynamics=False).fit(rows).margins_
    second = ReturnsModel(dynamics=False).fit(100 * rows.iloc[:, ::-1]).margins_[::-1]
    np.testing.assert_allclose(100 * first["next_volatility"], second["next_volatility"], rtol=1e-4)
    columns = ["phi", "alpha", "beta", "df", "skew"]
    pd.testing.assert_frame_equal(first[columns], second[columns], atol=1e-3)


def test_an_asset_that_is_quoted_the_other_way_round_has_the_same_volatility():
    rows = garch_returns(700, 4, seed=1)
    usual = ReturnsModel(dynamics=False).fit(rows).margins_
    flipped = ReturnsModel(dynamics=False).fit(rows.assign(D=-rows["D"])).margins_
    np.testing.assert_allclose(flipped["next_volatility"], usual["next_volatility"], rtol=3e-3)


def test_one_absurd_price_is_forgotten_within_half_a_year(model, returns):
    later = returns[1200:1350].copy()
    later.iloc[0, 0] = -7.0
    with warnings.catch_warnings(action="ignore"):
        costs = model.logpdf(returns[1200:1350]) - model.logpdf(later)
    # It is taken for a break, whose floor costs density for two months.
    assert costs[2:].max() < 6 and costs[50:].max() < 1 and abs(costs[-25:].mean()) < 0.03


@pytest.mark.parametrize(
    ("key", "position", "value", "message"),
    [
        ("dynamics", 4, 1.01, "explosive"),
        ("market", 3, 1.2, "explosive"),
        ("market", 0, 0.0, "market's variance"),
        ("coefficients", 0, [0.0] * score.COEFFICIENTS, "out of range"),
    ],
)
def test_a_damaged_process_is_refused(key, position, value, message):
    state = some_process(2, np.random.default_rng(0)).to_state()
    assert process_from_state(state, 2).to_state() == state
    state[key][position] = value
    with pytest.raises(BnpccError, match=message):
        process_from_state(state, 2)
