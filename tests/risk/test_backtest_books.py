"""Backtests of books as people hold them: across holidays, in quantities, and changing by date."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnpcc import BnpccError, BnpccWarning, ReturnsModel, backtest, portfolio_risk, read_returns
from bnpcc._core.notes import held_notes
from bnpcc.returns.fitted import Table
from bnpcc.risk import Portfolio
from bnpcc.risk.backtests.past_losses import horizon_sums

QUICK = {"window": 200, "refit_every": 100, "n": 1000}
BOOK = pd.Series({"A": 0.5, "B": 0.3, "C": 0.2})

pytestmark = pytest.mark.filterwarnings("ignore::bnpcc.FitWarning")


@pytest.fixture
def prices(returns):
    return 100 * np.exp(returns[:221].cumsum())


def marked_loss(prices, weights, horizon=1):
    """The loss of the horizon that starts on each row, by plain arithmetic."""
    carried = prices.ffill()
    return -((carried.shift(1 - horizon) / carried.shift(1) - 1) * weights).sum(axis=1)


@given(st.lists(st.booleans(), min_size=12, max_size=12), st.integers(1, 5))
def test_a_horizons_move_is_that_of_the_last_prices(closed, horizon):
    logs = np.random.default_rng(0).normal(0, 0.01, (40, 2)).cumsum(axis=0)
    prices = pd.DataFrame(100 * np.exp(logs), pd.bdate_range("2020-01-01", periods=40), ["A", "B"])
    prices.iloc[10:22, 1] = prices.iloc[10:22, 1].mask(np.array(closed))
    frame = read_returns(prices, missing="keep")
    moves = horizon_sums(Table.of(frame, frame).marked().moves, horizon)
    np.testing.assert_allclose(moves, np.log(prices.ffill()).diff(horizon)[horizon:], atol=1e-12)


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_whole_book_is_marked_to_market_across_holidays(prices, horizon):
    prices.iloc[[204, 210, 211], 0] = np.nan
    # On row 216 every priced asset is reopening, so the reader has no row for it.
    prices.iloc[215, :2] = prices.iloc[216, 2] = np.nan
    result = backtest(read_returns(prices, missing="keep"), BOOK, horizon=horizon, **QUICK)
    expected = marked_loss(prices, BOOK, horizon)[201 : 222 - horizon]
    assert result.forecasts.index.equals(expected.index)
    np.testing.assert_allclose(result.forecasts["loss"], expected)
    assert "backtest.closed_markets" in [note.code for note in result.notes]


def test_every_method_covers_the_periods_of_a_reopening(prices):
    prices.iloc[205:208, 0] = np.nan
    forecasts = backtest(
        read_returns(prices, missing="keep"), {"A": 1, "B": 1e-3}, **QUICK
    ).forecasts
    var = forecasts.filter(like="_var")
    before, closed, reopening = (var.loc[prices.index[row]] for row in (204, 206, 208))
    assert (closed < 0.01 * before).all()
    # Four periods have twice the spread of one.
    assert (reopening / before).between(1.5, 2.5).all()


def test_a_reopening_day_has_the_risk_that_the_model_gives_on_the_holiday(prices):
    prices.iloc[203:205, 0] = np.nan
    settings = {"window": 200, "level": 0.95, "n": 20_000}
    forecasts = backtest(read_returns(prices[:206], missing="keep"), BOOK, **settings).forecasts
    model = ReturnsModel().fit(read_returns(prices[:201]))
    with held_notes():
        model.update(read_returns(prices[:205], missing="keep"))
        risk = portfolio_risk(model, BOOK, levels=0.95, n=20_000, seed=1).table.iloc[0]
    assert forecasts["model_var"].iloc[-1] == pytest.approx(risk["var"], abs=5 * risk["var_se"])


def test_stocks_beside_a_coin_are_scored_and_forecast_over_their_weekdays(prices):
    prices.index = pd.date_range("2020-01-01", periods=len(prices))
    prices.loc[prices.index.day_of_week > 4, ["A", "B"]] = np.nan
    book = pd.Series({"A": 0.5, "B": 0.49, "C": 0.01})
    forecasts = backtest(read_returns(prices, missing="keep"), book, horizon=3, **QUICK).forecasts
    np.testing.assert_allclose(forecasts["loss"], marked_loss(prices, book, 3)[forecasts.index])
    by_weekday = forecasts.filter(like="_var").groupby(forecasts.index.day_of_week).mean()
    # From a Saturday the stocks move on one day of three, and from a Tuesday on all.
    assert (by_weekday.loc[5] / by_weekday.loc[1]).between(0.4, 0.75).all()


def test_quantities_currencies_rates_and_options_are_valued_at_each_days_prices(prices):
    levels = pd.DataFrame(
        {"A": prices["A"], "GBPUSD": prices["B"] / 80, "YIELD": np.log(prices["C"])}
    )
    positions = pd.DataFrame(
        {
            "asset": ["A", "YIELD", "put"],
            "quantity": [100, np.nan, 50],
            "dv01": [np.nan, 30, np.nan],
            "currency": ["GBP", "USD", "USD"],
        }
    )

    def put(levels, days):
        return np.logaddexp(0, prices["A"].iloc[200] - levels["A"]) - 0.01 * days

    book = Portfolio(positions, currency="USD", instruments={"put": put})
    returns = read_returns(levels, kind={"A": "prices", "GBPUSD": "prices", "YIELD": "difference"})
    result = backtest(returns, book, **QUICK)
    profits = (100 * levels["A"] * levels["GBPUSD"]).diff() - 3000 * levels["YIELD"].diff()
    profits += 50 * (put(levels, 1) - put(levels.shift().bfill(), 0))
    np.testing.assert_allclose(result.forecasts["loss"], -profits[201:])
    assert (result.in_money, result.currency) == (True, "USD") and "in USD" in repr(result)
    ratios = result.summary["mean_var"] / profits.std()
    assert ratios.between(1.3, 4).all()


def test_holdings_by_date_earn_the_returns_after_their_date(prices, tmp_path):
    dates = prices.index[[203, 208, 212, 216]]
    holdings = pd.DataFrame({"A": [1, 0, 0, -1], "B": [0, 2, 0, 0.5]}, dates.rename("date"))
    returns = read_returns(prices)
    with pytest.warns(BnpccWarning, match="4 of 17 days are not scored"):
        found = backtest(returns, holdings, **QUICK).forecasts
    held = holdings.reindex(prices.index).ffill().shift()
    assert found.index.equals(prices.index[np.r_[204:213, 217:221]])
    np.testing.assert_allclose(found["loss"], marked_loss(prices, held)[found.index])
    constant = backtest(returns, {"B": 2}, days=17, **QUICK).forecasts
    same_book = (prices.index[209:213], ["model_var", "dcc_es", "historical_var"])
    np.testing.assert_allclose(found.loc[same_book], constant.loc[same_book])

    holdings[::-1].to_csv(tmp_path / "holdings.csv")
    with pytest.warns(BnpccWarning, match="not scored"):
        assert backtest(returns, tmp_path / "holdings.csv", **QUICK).forecasts.equals(found)


def test_positions_by_date_are_quantities_at_each_days_prices(prices, tmp_path):
    first, second = prices.index[[190, 210]].strftime("%Y-%m-%d")
    path = tmp_path / "positions.csv"
    path.write_text(f"Date,Symbol,Quantity\n{first},A,10\n{first},B,-5\n{second},C,20\n")
    losses = backtest(read_returns(prices), path, **QUICK).forecasts["loss"]
    changes = prices.diff()
    np.testing.assert_allclose(losses[:10], (5 * changes["B"] - 10 * changes["A"])[201:211])
    np.testing.assert_allclose(losses[10:], -20 * changes["C"][211:])


@pytest.mark.parametrize(
    ("index", "columns", "message"),
    [
        (["2001-01-05", "2001-01-05"], ["A"], "two rows for 2001-01-05"),
        (["early", "late"], ["A"], "need a date on every row"),
        (["01/02/2001", "03/02/2001"], ["A"], "day or with the month first"),
        (["2030-01-05", "2030-01-06"], ["A"], "no forecast starts after that"),
        (["2001-01-05", "2001-01-08"], ["A", "Z"], "In the holdings of 2001-01-08.*'Z'"),
    ],
)
def test_holdings_that_cannot_be_dated_or_matched_are_refused(returns, index, columns, message):
    with pytest.raises(BnpccError, match=message):
        backtest(returns[:220], pd.DataFrame(1.0, index, columns), **QUICK)
