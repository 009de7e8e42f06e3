import copy
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bnpcc
from bnpcc import BnpccError, ReturnsModel, portfolio_risk
from bnpcc.returns.model import fitted_of
from bnpcc.returns.scenarios import rejection
from tests.truths import switching_returns


@pytest.fixture(scope="module")
def moving():
    return ReturnsModel().fit(switching_returns(1500, 250, 3))


@pytest.fixture(scope="module")
def real():
    rows = bnpcc.demo_returns()[["SPX", "NASDAQ"]]
    return rows, ReturnsModel().fit(rows)


@pytest.mark.parametrize(("place", "waits"), [(0, False), (-1, False), (0, True)])
def test_a_total_matches_rejection_sampling(moving, place, waits, monkeypatch):
    monkeypatch.setattr(rejection, "_MOST_PATHS", 10**7 * waits)
    name = moving.network_.factorisation_.order[place]
    free = moving.sample(200_000, horizon=4, paths=True, seed=2).unstack()
    kept = free[free[name].sum(axis=1) <= -0.04]
    found = moving.sample(4000, horizon=4, given_total={name: (None, -0.04)}, paths=True, seed=1)
    assert found.attrs["probability"] == pytest.approx(len(kept) / len(free), rel=0.06)
    assert len(found) == 16_000 and found.attrs["effective_size"] > (3999 if waits else 3000)
    assert found.unstack()[name].sum(axis=1).max() <= -0.04 + 1e-12
    assert min(stats.ks_2samp(kept[x], found.unstack()[x]).pvalue for x in kept) > 3e-4


def test_an_exact_total_matches_a_narrow_band(model):
    free = model.sample(300_000, horizon=3, seed=3)
    kept = free[(free["B"] + 0.03).abs() < 6e-4]
    found = model.sample(3000, horizon=3, given_total={"B": -0.03}, seed=1)
    np.testing.assert_allclose(found["B"], -0.03)
    assert found.attrs["conditions"] == ["B = -0.03 over 3 days"]
    assert min(stats.ks_2samp(kept[x], found[x]).pvalue for x in "AC") > 1e-3


def test_a_replay_holds_its_values_and_draws_the_rest_given_them(moving):
    name = moving.network_.factorisation_.order[-1]
    path = pd.DataFrame({name: [-0.02, np.nan, 0.02]})
    days = moving.sample(3000, horizon=4, given_path=path, paths=True, seed=1).unstack()
    assert (days[name, 1] == -0.02).all() and (days[name, 3] == 0.02).all()
    assert days[name, 2].std() > 0.005 and days[name, 4].std() > 0.005
    free = moving.sample(400_000, seed=2)
    near, other = free[(free[name] + 0.02).abs() < 5e-4], moving.network_.factorisation_.order[0]
    assert stats.ks_2samp(near[other], days[other, 1]).pvalue > 1e-3
    assert days[other, 3].mean() == pytest.approx(-days[other, 1].mean(), abs=0.003)


def test_a_wild_replay_raises_the_later_days_volatility(model):
    path = {"A": [-0.08, 0.06, -0.07]}
    days = model.sample(2000, horizon=4, given_path=path, paths=True, seed=1).unstack()
    after = copy.deepcopy(model)
    with warnings.catch_warnings(action="ignore"):
        after.update(np.c_[path["A"], np.zeros((3, 2))])
    assert days["A", 4].std() == pytest.approx(after.margins_.at["A", "next_volatility"], rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given_total": {"a": -0.1}, "horizon": 5}, "Did you mean"),
        ({"given_total": {"A": (None, -10.0)}, "horizon": 5}, "beyond the reach"),
        ({"given_total": {"A": -0.01}, "given": {"A": 0.0}}, "in both"),
        ({"given_path": {"A": [0.01, 0.01]}}, "horizon=2"),
        ({"given_path": {"A": [0.01, -900.0]}, "horizon": 2}, "beyond the reach"),
        ({"given_path": {"Z": [0.01]}}, "unknown names"),
        ({"given_path": {"A": [0.01]}, "do": {"A": 0.0}}, "in both"),
        ({"given_path": {"A": [0.01, 0.01]}, "given_total": {"A": 0.0}, "horizon": 2}, "no free"),
    ],
)
def test_bad_conditions_are_refused(model, options, message):
    with pytest.raises(BnpccError, match=message):
        model.sample(10, **options)


def test_a_year_has_the_datas_drift_and_no_path_explodes(real):
    rows, model = real
    years = model.sample(4000, horizon=250, seed=1)
    np.testing.assert_allclose(years.mean(), 250 * rows.mean(), atol=0.02)
    assert np.expm1(years.max()).max() < 3
    np.testing.assert_allclose(years.std() / rows.std() / 250**0.5, 1, atol=0.2)


def test_the_bounds_leave_short_horizons_alone(real):
    model, unbounded = real[1], copy.copy(real[1])
    own = fitted_of(model)
    unbounded._fitted = replace(own, margins=replace(own.margins, long_run=None))
    for horizon, tolerance in ((1, 1e-12), (10, 0.08)):
        ours, theirs = (
            portfolio_risk(x, horizon=horizon, n=40_000, seed=1).table for x in (model, unbounded)
        )
        np.testing.assert_allclose(ours[["var", "es"]], theirs[["var", "es"]], rtol=tolerance)


@pytest.mark.parametrize("share", [0.22, 0.35, 0.55])
def test_thin_trading_gets_an_atom_and_the_true_risk(share):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        0.01 * stats.multivariate_t(shape=0.5 + 0.5 * np.eye(2), df=5, seed=1).rvs(4000)
    )
    rows.loc[rng.random(4000) < share, 0] = 0
    with warnings.catch_warnings(action="ignore"):
        model = ReturnsModel().fit(rows)
    draws, truth = model.sample(200_000, seed=1), stats.t(5, scale=0.01)
    var = truth.ppf(0.01 / (1 - share))
    assert (draws == 0).mean().tolist() == pytest.approx([share, 0], abs=0.03)
    assert draws[0].quantile(0.01) == pytest.approx(var, rel=0.15)
    assert draws[0].nsmallest(2000).mean() == pytest.approx(
        truth.expect(ub=var, conditional=True), rel=0.15
    )
    assert draws[draws[0] != 0].corr().iat[0, 1] == pytest.approx(0.5, abs=0.06)
    assert stats.kstest(model.rosenblatt(rows)[0], "uniform").pvalue > 0.01


def test_filled_in_holidays_are_idle_together_and_rounding_is_no_atom(returns):
    filled = returns.mul(np.arange(len(returns)) % 7 < 5, axis=0)
    with warnings.catch_warnings(action="ignore"):
        zeros = ReturnsModel().fit(filled).sample(20_000, seed=1) == 0
        assert not ReturnsModel().fit(returns.round(3)).margins_["idle"].any()
    assert zeros.all(axis=1).mean() == pytest.approx(2 / 7, abs=0.02)
