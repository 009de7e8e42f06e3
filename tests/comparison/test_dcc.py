import multiarch
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bnpcc
from bnpcc._core.notes import held_notes
from bnpcc.comparison import DccCopula
from bnpcc.rivals.dcc import Dcc
from bnpcc.rivals.dcc_copula import dcc_of
from bnpcc.rivals.dcc_fitting import fit_dcc

TARGET = np.array([[1, 0.6, 0.3], [0.6, 1, -0.2], [0.3, -0.2, 1]])
TRUTH = Dcc(TARGET, 0.04, 0.93, 6.0)


@pytest.fixture(scope="module")
def u():
    return TRUTH.draw(TRUTH.start, 1, 3000, np.random.default_rng(0))[0]


def t_copula(u, correlation, df):
    x = stats.t.ppf(u, df)
    return stats.multivariate_t(shape=correlation, df=df).logpdf(x) - stats.t.logpdf(x, df).sum(-1)


def test_the_filter_and_the_fit_are_multiarchs(u):
    returns = stats.t.ppf(u[:1200], 7)
    theirs = multiarch.DCC(returns, dist="t", copula="t").fit(se=None)
    same, expected = theirs._e, theirs.loglik_obs - theirs._margin_ll().sum(axis=1)
    fixed = Dcc(theirs.Qbar, *theirs.corr_params)
    np.testing.assert_allclose(fixed.filter(same, fixed.start)[0], expected, atol=1e-7)
    before_last = fixed.correlation(fixed.filter(same[:-1], fixed.start)[1])
    np.testing.assert_allclose(before_last, theirs.conditional_correlation[-1], atol=1e-9)
    ours = DccCopula().fit(same)
    assert ours.loglik_ == pytest.approx(expected.sum(), abs=0.02)
    np.testing.assert_allclose([ours.a_, ours.b_, ours.df_], theirs.corr_params, rtol=0.02)


@pytest.mark.parametrize("gaps", ["none", "late listing", "scattered"])
def test_the_fit_recovers_the_truth(u, gaps):
    rows = u.copy()
    if gaps == "late listing":
        rows[:2000, 0] = np.nan
    elif gaps == "scattered":
        rows[np.random.default_rng(1).random(u.shape) < 0.15] = np.nan
    with held_notes() as notes:
        fitted = fit_dcc(rows)
    assert (fitted.a, fitted.b) == pytest.approx((0.04, 0.93), abs=0.02)
    assert fitted.df == pytest.approx(6, abs=1.3) and not notes
    complete = np.corrcoef(stats.t.ppf(u, 6).T)
    np.testing.assert_allclose(fitted.correlation(fitted.start), complete, atol=0.07)


@given(st.lists(st.booleans(), min_size=3, max_size=3), st.integers(1, 200))
def test_a_row_with_gaps_has_the_density_of_the_rest(u, seen, day):
    state, row = TRUTH.filter(u[:day], TRUTH.start)[1], np.where(seen, u[day], np.nan)[None]
    logpdf, following = TRUTH.filter(row, state)
    among = TRUTH.correlation(state)[np.ix_(seen, seen)]
    expected = t_copula(u[day, seen], among, 6) if any(seen) else 0
    assert logpdf[0] == pytest.approx(expected, abs=1e-9)
    assert np.linalg.eigvalsh(following.reshape(3, 3))[0] > 0
    assert (np.isnan(TRUTH.rosenblatt(row, state)) == np.isnan(row)).all()


def test_a_gap_moves_the_state_by_its_expectation():
    """The mean over the missing value, weighted by the density."""
    levels = stats.norm.cdf(z := np.linspace(-7, 7, 401))
    results = [TRUTH.filter(np.array([[0.02, x, 0.7]]), TRUTH.start) for x in levels]
    weights = np.exp([logpdf[0] for logpdf, _ in results]) * stats.norm.pdf(z)
    expected = np.average([state for _, state in results], axis=0, weights=weights)
    found = TRUTH.filter(np.array([[0.02, np.nan, 0.7]]), TRUTH.start)[1]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_filtering_in_parts_changes_nothing(u):
    start = TRUTH.start
    whole, end = TRUTH.filter(u[:100], start)
    first, middle = TRUTH.filter(u[:40], start)
    second, again = TRUTH.filter(u[40:100], middle)
    assert (np.r_[first, second] == whole).all() and (again == end).all()
    assert (start == TARGET.ravel()).all()


@pytest.mark.parametrize("days", [1, 6])
@pytest.mark.parametrize("df", [2.5, 6.0, 400.0])
def test_rosenblatt_gives_back_the_noise_of_a_path(u, days, df):
    model = Dcc(TARGET, 0.2, 0.7, df)
    state = model.filter(u[:50], model.start)[1]
    paths, rng = model.draw(state, 300, days, np.random.default_rng(2)), np.random.default_rng(2)
    first = rng.standard_normal(paths.shape)[..., 0] / np.sqrt(rng.chisquare(df, (300, days)) / df)
    levels = np.array([model.rosenblatt(path, state) for path in paths])
    np.testing.assert_allclose(levels[..., 0], stats.t.cdf(first, df), rtol=1e-7)
    flat = levels.reshape(-1, 3)
    assert stats.kstest(flat.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(flat.T) - np.eye(3)).max() < 3.5 / np.sqrt(len(flat))


def test_the_front_continues_from_the_fitted_rows_and_is_saved(u, tmp_path):
    copula = bnpcc.comparison.rival("dcc").fit(u[:500])
    whole = dcc_of(copula).filter(u[:600], dcc_of(copula).start)[0]
    copula.save(tmp_path / "dcc.json")
    loaded = bnpcc.load(tmp_path / "dcc.json")
    assert (loaded.logpdf(u[500:600]) == whole[500:]).all()
    assert loaded.loglik_ == pytest.approx(whole[:500].sum())
    assert whole[500] == pytest.approx(t_copula(u[500], loaded.correlation_, loaded.df_))
    taus = loaded.sample(8000, seed=1).corr("kendall")
    np.testing.assert_allclose(np.sin(np.pi / 2 * taus), copula.correlation_, atol=0.04)
    assert bnpcc.compare(u, ["student", "dcc"]).index[0] == "dcc"


def test_still_data_and_odd_tables():
    still = Dcc(TARGET, 0.0, 0.0, 8.0)
    u = still.draw(still.start, 2000, 1, np.random.default_rng(3))[:, 0]
    assert DccCopula().fit(u[:1500]).score(u[1500:]) > t_copula(u[1500:], TARGET, 8).mean() - 0.01
    np.testing.assert_allclose(DccCopula().fit(u[:, :1]).logpdf(u[:, :1]), 0, atol=1e-9)
    light = np.random.default_rng(0).random(400)
    assert "bound of 500" in DccCopula().fit(np.c_[light, (light + 0.5) % 1]).summary()
    u[5:, 1] = np.nan
    with pytest.raises(bnpcc.BnpccError, match=r"Column 1 .* has 5 values"):
        fit_dcc(u)
