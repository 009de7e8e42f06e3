import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bnpcc
from bnpcc import BnpccError, BnpccWarning, CopulaNetwork, ReturnsModel
from bnpcc.comparison import rival
from bnpcc.returns.model import fitted_of
from tests.truths import garch_returns, switching_returns

COVARIANCE = 1e-4 * (0.6 ** np.abs(np.subtract.outer(range(5), range(5))) + 0.3)


@pytest.mark.parametrize("name", ["mi", "network-gaussian", "student", "dcc"])
def test_a_partial_row_has_the_density_of_what_it_shows(name):
    rng = np.random.default_rng(0)
    rows = rng.multivariate_normal(np.zeros(5), COVARIANCE, 4200)
    holes = np.where(rng.random(rows.shape) < 0.3, np.nan, rows)
    model = ReturnsModel(rival(name)).fit(
        np.where(np.arange(4000)[:, None] % 2, rows[:4000], holes[:4000])
    )
    truth = [
        stats.multivariate_normal(cov=COVARIANCE[np.ix_(seen, seen)]).logpdf(row[seen])
        if seen.any()
        else 0
        for row, seen in zip(holes[4000:], ~np.isnan(holes[4000:]), strict=True)
    ]
    gaps = model.logpdf(holes[4000:]) - truth
    assert abs(gaps.mean()) < 0.03 and np.median(np.abs(gaps)) < 0.08


def test_a_gap_integrates_the_full_density_of_a_moving_model():
    rows = switching_returns(1001, 250, 3)
    model, grid = ReturnsModel().fit(rows[:1000]), np.linspace(-0.05, 0.05, 101)
    first, row = model.network_.factorisation_.order[0], rows[1000:]
    densities = np.exp([model.logpdf(row.assign(**{first: x}))[0] for x in grid])
    partial = model.logpdf(row.assign(**{first: np.nan}))[0]
    assert partial == pytest.approx(np.log(np.trapezoid(densities, grid)), abs=0.01)


def test_young_assets_cost_the_others_no_rows():
    rows = garch_returns(2600, 8, seed=2)
    ragged = rows[:2000].mask(np.random.default_rng(0).random((2000, 8)) < 0.01)
    ragged.iloc[:1850, :3] = np.nan
    whole, kept, dropped = (ReturnsModel().fit(x) for x in (rows[:2000], ragged, ragged.dropna()))
    best, ours, worst = (x.score(rows[2000:]) for x in (whole, kept, dropped))
    assert (ours - worst) / (best - worst) > 0.5
    assert set(kept.network_.factorisation_.order[-3:]) == set("ABC")
    assert f"{ragged['A'].first_valid_index().date()}" in kept.summary()
    assert f"{ragged['H'].count()}" in kept.summary()
    assert kept.uniforms(ragged).isna().equals(ragged.isna())


def test_ended_pegged_and_short_series_are_left_out_with_one_warning(returns, tmp_path):
    ragged = returns[:600].assign(
        PEG=0.0, OLD=returns["A"][:400][::-1].to_numpy().tolist() + [np.nan] * 200
    )
    ragged["NEW"] = returns["B"][590:] * 2
    with pytest.warns(BnpccWarning) as raised:
        ReturnsModel().fit(ragged[:599]).save(tmp_path / "model.json")
    assert len(raised) == 1 and all(x in str(raised[0].message) for x in ("PEG", "OLD", "NEW"))
    model = bnpcc.load(tmp_path / "model.json")
    assert model.names_ == list("ABC") and model.left_out_["PEG"] == "pegged"
    assert model.logpdf(ragged[599:]) == model.logpdf(returns[599:600])
    with pytest.raises(BnpccError, match=r"'OLD' \(ended"):
        bnpcc.portfolio_risk(model, {"A": 1, "OLD": 1})
    with pytest.raises(BnpccError, match="left out"):
        model.sample(5, given={"NEW": 0.0})


def test_a_move_over_a_suspension_feeds_the_volatility_and_is_no_return(returns):
    prices = 100 * np.exp(returns[:800].cumsum())
    prices.iloc[790:799, 0] = np.nan
    calm, jumped = prices.copy(), prices.copy()
    jumped.iloc[-1, 0] *= 0.75
    fitted = ReturnsModel(volatility="garch").fit(bnpcc.read_returns(prices[:780]))
    after = [
        copy.deepcopy(fitted).update(bnpcc.read_returns(x, missing="keep")) for x in (calm, jumped)
    ]
    assert (
        after[1].margins_.at["A", "next_volatility"]
        > 2 * after[0].margins_.at["A", "next_volatility"]
    )
    np.testing.assert_allclose(after[1].last_prices_, jumped.iloc[-1])
    scores = [fitted.logpdf(bnpcc.read_returns(x, missing="keep"))[-1] for x in (calm, jumped)]
    assert scores[0] == pytest.approx(scores[1])


def test_seven_day_coins_sit_beside_five_day_stocks():
    daily = garch_returns(1400, 3).set_axis(pd.date_range("2018-01-01", periods=1400))
    weekend = daily.index.day_of_week > 4
    daily.loc[weekend, ["A", "B"]] = np.nan
    draws = ReturnsModel(CopulaNetwork()).fit(daily).sample(20_000, seed=1)
    assert draws.corr().at["A", "C"] == pytest.approx(0.5, abs=0.08) and (draws != 0).all(axis=None)


def test_a_closure_leaves_a_price_fresh_and_a_holiday_does_not():
    daily = garch_returns(700, 3).set_axis(pd.date_range("2018-01-01", periods=700))
    daily.loc[daily.index.day_of_week > 4, ["A", "B"]] = np.nan
    daily.loc[daily.index[-4:], "B"] = np.nan  # from Thursday to Sunday
    assert fitted_of(ReturnsModel().fit(daily)).present.staleness.missed.tolist() == [0, 2, 0]
