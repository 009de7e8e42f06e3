import numpy as np
import pytest
from arch import arch_model
from arch.univariate import SkewStudent
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bnpcc import BnpccError
from bnpcc.margins import estimation
from bnpcc.margins.asset import fit_margin
from bnpcc.margins.innovations import INNOVATIONS, Innovations, fit_innovations
from bnpcc.margins.notes import margin_notes
from bnpcc.margins.skewt import SkewT
from tests.truths import garch_returns

LEVELS = np.array([1e-12, 1e-6, 0.01, 0.3, 0.5, 0.52, 0.9, 1 - 1e-6])


@given(st.floats(2.1, 250), st.floats(-0.9, 0.9))
def test_the_skew_t_is_archs(df, skew):
    ours, theirs = Innovations(SkewT(df, skew), np.empty((2, 0))), SkewStudent()
    z = theirs.ppf(LEVELS, [df, skew])
    np.testing.assert_allclose(ours.ppf(LEVELS), z, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(ours.cdf(z), LEVELS, rtol=1e-7)
    logpdf = theirs.loglikelihood([df, skew], z, np.ones(len(z)), individual=True)
    np.testing.assert_allclose(ours.logpdf(z), logpdf, atol=1e-8)


@pytest.mark.parametrize("kind", ["kernel", "empirical"])
@pytest.mark.parametrize("rows", [50, 3000])
def test_a_bent_margin_is_a_distribution_near_the_data_with_tails(kind, rows):
    rng = np.random.default_rng(0)
    residuals = np.where(rng.random(rows) < 0.5, -0.8, 0.8) + 0.6 * rng.standard_normal(rows)
    margin = fit_innovations(kind, SkewT(8.0, 0.0), residuals)
    z = np.linspace(-40, 40, 400_001)
    mass = np.exp(margin.logpdf(z)).cumsum() * (z[1] - z[0])
    np.testing.assert_allclose(mass, margin.cdf(z), atol=1e-3)
    np.testing.assert_allclose(margin.cdf(margin.ppf(LEVELS)), LEVELS, rtol=1e-6)
    assert stats.kstest(residuals, margin.cdf).pvalue > 0.2
    assert np.isfinite(margin.logpdf(np.array([-1e4, 1e4]))).all()


def test_ties_leave_a_valid_empirical_margin():
    residuals = np.random.default_rng(0).integers(-2, 3, 500).astype(float)
    margin = fit_innovations("empirical", SkewT(8.0, 0.0), residuals)
    np.testing.assert_allclose(margin.cdf(np.arange(-1.0, 2)), [0.3, 0.5, 0.7], atol=0.05)
    assert np.isfinite(margin.logpdf(residuals)).all()


def test_the_filter_is_archs_and_finds_the_truth():
    series = garch_returns(6000, 1, seed=3)["A"].to_numpy()
    margin, residuals = fit_margin("A", series, "skewt", True)
    theirs = arch_model(100 * series, mean="AR", lags=1, dist="skewt").fit(disp="off")
    np.testing.assert_allclose(residuals[200:], theirs.std_resid[200:], atol=2e-3)
    garch = margin.garch
    assert (garch.phi, garch.alpha, garch.beta) == pytest.approx((0.1, 0.09, 0.88), abs=0.03)
    assert margin.converged and min(margin.diagnostics) > 0.01


def test_what_no_filter_removed_is_noted():
    margin, _ = fit_margin("A", garch_returns(4000, 1)["A"].to_numpy(), "skewt", False)
    notes = " ".join(margin_notes({"A": margin})[1])
    assert "Ljung-Box" in notes and "ARCH-LM" in notes and "'A'" in notes


@pytest.mark.parametrize("kind", INNOVATIONS)
@pytest.mark.parametrize("row", [0, 400, 999])
def test_a_40_sigma_day_leaves_a_sane_margin(kind, row):
    series = garch_returns(1000, 1)["A"].to_numpy().copy()
    series[row] = -40 * series.std()
    margin, residuals = fit_margin("A", series, kind, True)
    assert margin.converged and np.isfinite(margin.innovations.logpdf(residuals)).all()
    assert stats.kstest(margin.innovations.cdf(residuals), "uniform").pvalue > 0.01


def test_a_failed_search_falls_back_and_says_so(monkeypatch):
    monkeypatch.setattr(estimation, "_MOST_ITERATIONS", 1)
    margin, _ = fit_margin("A", garch_returns(500, 1)["A"].to_numpy(), "skewt", True)
    assert (margin.converged, margin.garch.alpha, margin.garch.beta) == (False, 0.06, 0.92)
    assert "did not converge" in margin_notes({"A": margin})[0][0]


def test_prices_are_refused():
    prices = 100 * np.exp(garch_returns(500, 1)["A"].cumsum().to_numpy())
    with pytest.raises(BnpccError, match=r"'A'.*as prices have"):
        fit_margin("A", prices, "skewt", True)
