"""Backtests beyond a day, over gaps, and of dependence that moves."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnpcc import (
    BnpccError,
    BnpccWarning,
    CopulaNetwork,
    ReturnsModel,
    backtest,
    portfolio_risk,
    read_returns,
)
from bnpcc.comparison import DccCopula, StudentCopula
from bnpcc.returns.fitted import Table
from bnpcc.risk.backtests import rolling
from bnpcc.risk.backtests.historical import past_losses
from bnpcc.risk.backtests.notes import window_notes
from bnpcc.risk.backtests.outcomes import horizon_returns
from tests.truths import switching_returns

QUICK = {"window": 250, "refit_every": 100, "n": 1000}


@pytest.mark.parametrize(("horizon", "factors"), [(1, None), (4, None), (2, ["A"])])
def test_a_forecast_is_the_risk_of_the_model_updated_to_that_day(horizon, factors):
    rows = switching_returns(1004 + horizon).set_axis(["A", "B"], axis=1)
    book, settings = {"A": 1, "B": -1}, {"horizon": horizon, "n": 20_000}
    model = ReturnsModel(factors=factors)
    found = backtest(rows, book, model=model, window=1000, level=0.95, **settings).forecasts
    for method, copula in (("model", None), ("dcc", DccCopula()), ("student", StudentCopula())):
        fitted = ReturnsModel(copula, factors=factors).fit(rows[:1000]).update(rows[1000:1004])
        risk = portfolio_risk(fitted, book, levels=0.95, seed=1, **settings).table.iloc[0]
        for measure in ("var", "es"):
            gap = found[f"{method}_{measure}"].iloc[4] - risk[measure]
            assert abs(gap) < 5 * risk[f"{measure}_se"]


def test_moving_dependence_beats_static_on_a_hedged_book():
    rows = switching_returns(1750).set_axis(["A", "B"], axis=1)
    summary = backtest(
        rows, {"A": 1, "B": -1}, refit_every=750, window=1000, level=0.9, n=500
    ).summary
    assert summary.at["gaussian", "versus_model"] == "worse"
    assert summary.at["dcc", "pinball"] < summary.at["student", "pinball"]


def test_a_horizon_covers_the_days_from_its_row_and_reads_none_of_them(returns):
    rows, changed = returns[:280], returns[:280].copy()
    changed.iloc[265] -= 0.1
    before, after = (backtest(x, horizon=5, days=20, **QUICK) for x in (rows, changed))
    losses = -np.expm1(rows.rolling(5).sum().shift(-4)).mean(axis=1)
    assert (before.horizon, before.units) == (5, "fraction")
    pd.testing.assert_series_equal(before.forecasts["loss"], losses[256:276], check_names=False)
    past = np.quantile(losses[9:255], 0.99, method="weibull")
    assert before.forecasts["historical_var"].iloc[3] == pytest.approx(past)
    first, second = (x.forecasts.drop(columns="loss") for x in (before, after))
    assert first[:10].equals(second[:10]) and (first.iloc[10] != second.iloc[10])[:6].all()
    with pytest.raises(BnpccError, match="needs a window of at least 400"):
        backtest(returns, horizon=200, **QUICK)


def test_draws_too_many_to_keep_give_the_same_forecasts(returns, monkeypatch):
    kept = backtest(returns[:255], **QUICK).forecasts
    monkeypatch.setattr(rolling, "_KEPT_VALUES", 0)
    assert backtest(returns[:255], **QUICK).forecasts.equals(kept)


@given(st.lists(st.booleans(), min_size=12, max_size=12), st.integers(1, 5))
def test_a_horizons_return_is_known_just_where_both_its_prices_are(closed, horizon):
    logs = np.random.default_rng(0).normal(0, 0.01, (40, 2)).cumsum(axis=0)
    prices = pd.DataFrame(100 * np.exp(logs), pd.bdate_range("2020-01-01", periods=40), ["A", "B"])
    prices.iloc[10:22, 1] = prices.iloc[10:22, 1].mask(np.array(closed))
    frame = read_returns(prices, missing="keep")
    exact = np.log(prices).diff(horizon)[horizon:]
    np.testing.assert_allclose(horizon_returns(Table.of(frame, frame), horizon), exact, atol=1e-12)


def test_a_day_with_a_gap_is_forecast_and_scored_on_the_other_holdings(returns, tmp_path):
    rows, book = returns[:270].copy(), {"A": 0.5, "B": 0.5}
    rows.iloc[255, 1] = rows.iloc[260, :2] = np.nan
    settings = QUICK | {"checkpoint": tmp_path / "run.json"}
    with pytest.warns(BnpccWarning, match=r"On 1 of 20 days .* 50\.0% of the gross"):
        result, resumed = (backtest(rows, book, **settings) for _ in range(2))
    with pytest.warns(BnpccWarning, match="1 of 20 days are not scored"):
        alone = backtest(rows, {"A": 0.5}, **QUICK).forecasts
    assert result.forecasts.iloc[5].equals(alone.iloc[5]) and rows.index[260] not in alone.index
    assert alone["loss"].iloc[5] == pytest.approx(-np.expm1(rows.iat[255, 0]) / 2)
    assert resumed.forecasts.equals(result.forecasts) and resumed.notes == result.notes


def test_a_young_asset_joins_once_a_window_can_fit_it(returns):
    rows = returns[:360].copy()
    rows.iloc[:240, 2] = np.nan
    model = ReturnsModel(CopulaNetwork([("A", "B"), ("B", "C")]))
    with pytest.warns(BnpccWarning, match="In 1 of 2 windows: Left out of the model: 'C'"):
        losses = backtest(rows, model=model, **QUICK).forecasts["loss"]
    np.testing.assert_allclose(losses[:100], -np.expm1(rows.iloc[250:350, :2]).mean(axis=1))
    np.testing.assert_allclose(losses[100:], -np.expm1(rows[350:]).mean(axis=1))
    with pytest.warns(BnpccWarning, match="100 of 110 days are not scored"):
        assert backtest(rows, {"C": 1}, **QUICK).forecasts.index.equals(rows.index[350:])
    rows.iloc[300:, 0] = np.nan
    with pytest.raises(BnpccError, match=r"'A' \(ended"):
        backtest(rows, {"A": 1}, **QUICK)


def test_history_takes_whole_rows_and_else_a_proxy():
    simple = np.tile([0.01, 0.03, np.nan], (80, 1))
    simple[:10, 2] = 0.1
    with pytest.warns(BnpccWarning, match="mean return of the others"):
        assert past_losses(simple, np.ones(3))[-1] == pytest.approx(-0.06)
    simple[:60, 2] = 0.1
    np.testing.assert_allclose(past_losses(simple, np.ones(3)), np.full(60, -0.14))


def test_doubtful_units_are_warned_of(returns):
    with pytest.warns(BnpccWarning, match="may be in percent"):
        backtest(returns[:255] / returns[:250].std() * 0.15, **QUICK)


def test_notes_that_differ_only_in_the_size_of_a_miss_are_one():
    miss = "spread is {}% too small and its 1% quantile is 20% too {}."
    notes = [[miss.format(12, "small"), "X1 ended"], [miss.format(9, "small"), "X2 ended"]]
    assert window_notes([*notes, [miss.format(9, "large")], []]) == [
        "In 1 of 4 windows: X1 ended",
        "In 1 of 4 windows: X2 ended",
        "In 1 of 4 windows: spread is 9% too small and its 1% quantile is 20% too large.",
        "In 2 of 4 windows: spread is 9% to 12% too small and its 1% quantile is 20% too small.",
    ]
