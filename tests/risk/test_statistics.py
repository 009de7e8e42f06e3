import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from bnpcc._core.newey_west import lag_count
from bnpcc.risk.backtests.accuracy import diebold_mariano
from bnpcc.risk.backtests.coverage import assess
from bnpcc.risk.backtests.shortfall import acerbi_szekely


def t_measures(df, level):
    var = stats.t.ppf(level, df)
    return var, stats.t.pdf(var, df) * (df + var**2) / (df - 1) / (1 - level)


def overlapping(rng, rows, horizon):
    return sliding_window_view(rng.standard_normal(rows + horizon - 1), horizon).sum(axis=1)


@pytest.mark.parametrize("df", [3, 100])
def test_z2_has_the_published_threshold(df):
    """Acerbi and Székely find 5% at about -0.7, for 250 days at 97.5%."""
    var, es = t_measures(df, 0.975)
    losses = np.r_[np.full(10, 1.7 * 250 * 0.025 * es / 10), np.zeros(240)]
    found = acerbi_szekely(losses, np.full(250, var), np.full(250, es), 0.975)
    assert found.z2 == pytest.approx(-0.7) and 0.04 < found.p_value < 0.085


@pytest.mark.parametrize("df", [3, 30])
def test_z2_rejects_right_forecasts_at_its_rate_and_low_ones_more(df):
    rng, (var, es) = np.random.default_rng(df), t_measures(df, 0.975)
    size = np.exp(np.sin(np.arange(250) / 20))
    samples = size * rng.standard_t(df, (400, 250))
    right = np.array([acerbi_szekely(x, var * size, es * size, 0.975) for x in samples])
    low = np.array([acerbi_szekely(1.5 * x, var * size, es * size, 0.975) for x in samples[:40]])
    assert abs(right[:, 0].mean()) < 0.07 and 0.02 < np.mean(right[:, 1] < 0.05) < 0.085
    assert np.mean(low[:, 1] < 0.05) > 0.8


def test_z2_without_breaches_and_without_losses():
    assert acerbi_szekely(np.zeros(99), np.ones(99), np.full(99, 2.0), 0.99) == (1, 1)
    assert np.isnan(acerbi_szekely(np.zeros(9), -np.ones(9), np.zeros(9), 0.99)).all()


def test_overlapping_horizons_keep_the_tests_valid():
    rng, (var, es) = np.random.default_rng(0), np.sqrt(10) * np.array(t_measures(1e6, 0.95))
    samples, ones = [overlapping(rng, 1500, 10) for _ in range(200)], np.ones(1500)

    def rejected(key, horizon, scale=1.0):
        return np.mean([assess(scale * x, var * ones, 0.95, horizon)[key] < 0.05 for x in samples])

    for key in ("kupiec_p", "independence_p", "christoffersen_p"):
        assert rejected(key, 10) <= 0.05 and rejected(key, 1) > 0.25
    assert rejected("kupiec_p", 10, scale=1.5) > 0.9
    tests = [acerbi_szekely(x, var * ones, es * ones, 0.95, 10) for x in samples[:100]]
    assert np.mean([test.p_value < 0.05 for test in tests]) <= 0.05


def test_a_series_repeated_over_its_horizon_tells_no_more():
    losses = np.random.default_rng(1).standard_normal(300)
    once = assess(losses, np.full(300, 1.4), 0.95)
    repeated = assess(losses.repeat(5), np.full(1500, 1.4), 0.95, horizon=5)
    for key in ("kupiec_p", "independence_p", "christoffersen_p", "basel"):
        assert repeated[key] == pytest.approx(once[key])


@given(st.integers(0, 1000), st.integers(1, 10))
def test_the_gap_and_its_error_are_statsmodels(seed, horizon):
    rng = np.random.default_rng(seed)
    losses, (a, b) = overlapping(rng, 600, horizon), rng.uniform(1, 3, (2, 600))
    first, second = (np.maximum(0.9 * (losses - x), 0.1 * (x - losses)) for x in (a, b))
    options = {"maxlags": lag_count(600, horizon), "use_correction": False}
    fit = sm.OLS(first - second, np.ones(600)).fit(cov_type="HAC", cov_kwds=options)
    found = diebold_mariano(losses, a, b, 0.9, horizon)
    assert found[:2] == pytest.approx((fit.params[0], fit.bse[0]))
    assert found.p_value == pytest.approx(fit.pvalues[0], abs=0.025)


@pytest.mark.parametrize("horizon", [1, 10])
def test_equally_good_forecasts_differ_at_the_tests_rate(horizon):
    rng, truth, p = np.random.default_rng(2), 1.645 * np.sqrt(horizon), []
    for _ in range(400):
        a, b = truth * np.exp(0.2 * rng.standard_normal((2, 150))).repeat(10, axis=1)
        p.append(diebold_mariano(overlapping(rng, 1500, horizon), a, b, 0.95, horizon).p_value)
    assert 0.02 < np.mean(np.array(p) < 0.05) < 0.085
    losses = overlapping(rng, 1500, horizon)
    better = diebold_mariano(losses, a, 2 * a, 0.95, horizon)
    assert better.mean < 0 and better.p_value < 0.01
    assert diebold_mariano(losses, a, a, 0.95, horizon) == (0, 0, 1)
    assert np.isnan(diebold_mariano(losses[:50], a[:50], b[:50], 0.95, horizon).p_value)
