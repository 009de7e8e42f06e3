"""Futures, currency trades, bonds and options, against a valuation written by hand."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import bnpcc
from bnpcc import BnpccError, BnpccWarning, Portfolio, portfolio_risk
from bnpcc._core.notes import held_notes
from bnpcc.risk.result import risk_parts
from tests.truths import garch_returns

LAST = pd.Series({"DAX": 15_000, "BUND": 98.5, "VOL": 22, "EURUSD": 1.25, "USDJPY": 110})
MOVES = garch_returns(320, 5).set_axis(LAST.index, axis=1)
PRICES = LAST * np.exp(MOVES.cumsum() - MOVES[:300].sum())
TODAY = PRICES.index[299]
EXPIRY = TODAY + pd.Timedelta(days=45)
PUT = {"asset": "DAX", "type": "put", "quantity": 10, "multiplier": 5, "currency": "EUR"}
PUT |= {"strike": 14_500, "expiry": EXPIRY, "volatility": "VOL"}
ROWS = [
    {"asset": "DAX", "type": "future", "quantity": 2, "multiplier": 25, "currency": "EUR"},
    {"asset": "BUND", "type": "bond", "quantity": 1e6, "currency": "EUR"},
    {"asset": "USDJPY", "quantity": 2e6},
    {"asset": "EUR/JPY", "type": "fx", "quantity": -5e5},
    PUT,
]


def by_hand(start, end, today, later):
    """The profit of each of ROWS, in dollars."""

    def put(levels, date):
        spread = levels["VOL"] / 100 * np.sqrt((EXPIRY - date).days / 365)
        d1 = np.log(levels["DAX"] / 14_500) / spread + spread / 2
        value = 14_500 * norm.cdf(spread - d1) - levels["DAX"] * norm.cdf(-d1)
        return 50 * value * levels["EURUSD"]

    return np.array(
        [
            50 * (end["DAX"] - start["DAX"]) * end["EURUSD"],
            1e4 * (end["BUND"] * end["EURUSD"] - start["BUND"] * start["EURUSD"]),
            2e6 - 2e6 * start["USDJPY"] / end["USDJPY"],
            -5e5 * (end["EURUSD"] - start["EURUSD"] * start["USDJPY"] / end["USDJPY"]),
            put(end, later) - put(start, today),
        ]
    )


@pytest.fixture(scope="module")
def world():
    network = bnpcc.CopulaNetwork(pair="gaussian")
    with held_notes():
        model = bnpcc.ReturnsModel(network, dynamics=False, lags=False, volatility="garch")
        return model.fit(bnpcc.read_returns(PRICES[:300]))


@pytest.fixture(scope="module")
def book():
    return Portfolio(pd.DataFrame(ROWS), "USD", nav=5e6)


def test_each_kind_makes_what_its_formula_says(world, book):
    prices = world.sample(4000, horizon=7, seed=1, output="prices")
    right = by_hand(LAST, prices, TODAY, PRICES.index[306])
    for same in (book, Portfolio(book.positions, "USD")):
        np.testing.assert_allclose(same.pnl(world.last_prices_, prices, 7).T, right, atol=1e-6)
    risk = portfolio_risk(world, book, levels=0.95, horizon=7, n=4000, seed=1, by="type")
    assert risk.table.at[0.95, "es"] == pytest.approx(-np.sort(right.sum(axis=0))[:200].mean())
    assert list(risk.positions["value"][["DAX", "USDJPY", "EUR/JPY"]]) == [0, 0, 0]
    assert list(risk.positions["notional"][:3]) == pytest.approx([937_500, 0, 2e6])
    sizes = risk.positions[["value", "notional"]].sum(axis=1)
    products = (risk.marginal.loc[0.95, "es"] * sizes).dropna()
    np.testing.assert_allclose(products, risk.contributions.loc[0.95, "es"][products.index])
    assert f"{risk.table.at[0.95, 'var'] / 5e6:.2%}" in repr(risk) and "of NAV" in repr(risk)


@pytest.mark.parametrize(("kind", "value"), [("call", 4.76), ("put", 0.81)])
def test_an_option_has_the_textbooks_value(kind, value):
    """Hull's example: a stock at 42, a strike of 40, half a year, 10% interest, 20% volatility."""
    row = {"underlying": "S", "type": kind, "quantity": 1, "multiplier": 1, "strike": 40}
    row |= {"asset": "o", "expiry": "2024-07-01", "volatility": "20%", "rate": 0.1}
    at_expiry = Portfolio(pd.DataFrame([row])).pnl({"S": 42}, {"S": 40}, 200, as_of="2024-01-01")
    assert -at_expiry.iat[0, 0] == pytest.approx(value, abs=0.01)


def test_the_ledger_and_the_backtest_value_each_day_on_its_own_date(world, book, tmp_path):
    days = PRICES[299:305]
    right = [
        -by_hand(days.iloc[i], days.iloc[i + 1], *days.index[i : i + 2]).sum() for i in range(5)
    ]
    model = copy.copy(world)
    wrong = days[:-1].copy()
    wrong.iloc[2] *= 1.004
    with held_notes():
        bnpcc.update_ledger(model, wrong, book, tmp_path / "ledger.parquet")
        bnpcc.update_ledger(model, days, book, tmp_path / "ledger.parquet")
        returns = bnpcc.read_returns(PRICES[:305])
        tested = bnpcc.backtest(
            returns, book, model=world, days=5, n=1000, checkpoint=tmp_path / "c"
        )
    np.testing.assert_allclose(pd.read_parquet(tmp_path / "ledger.parquet")["loss"], right)
    np.testing.assert_allclose(tested.forecasts["loss"], right)


def test_a_stress_shows_the_exchange_rate_that_no_row_holds(world):
    book = Portfolio(pd.DataFrame([ROWS[1]]), "USD")
    risk = portfolio_risk(world, book, shock={"EURUSD": "-10%"})
    cells = next(part for part in risk_parts(risk, 10) if isinstance(part, pd.DataFrame))
    assert cells.loc["EURUSD"].tolist() == ["exchange rate", "-10.00%", ""]
    assert risk.stress.expected_pnl == pytest.approx(-123_125)


@pytest.mark.parametrize("header", ["DV01 (USD)", "DV01 in base currency"])
def test_a_dv01_keeps_the_currency_that_it_is_written_in(header):
    book = Portfolio(pd.DataFrame([{"asset": "JGB", header: 1000, "currency": "JPY"}]), "USD")
    pnl = book.pnl({"JGB": 1, "USDJPY": 150}, {"JGB": 1.01, "USDJPY": 150})
    assert pnl.iat[0, 0] == pytest.approx(-1000)


def test_a_rate_per_hundred_yen_is_known_by_its_size():
    book = Portfolio(pd.DataFrame([{"asset": "T", "quantity": 1, "currency": "JPY"}]), "EUR")
    with pytest.warns(BnpccWarning, match="price of 100 JPY"):
        pnl = book.pnl({"T": 3000, "JPYEUR": 0.625}, {"T": 3160, "JPYEUR": 0.625})
    assert pnl.iat[0, 0] == pytest.approx(1)


def test_rows_of_one_asset_have_the_risk_of_their_sum(world):
    rows = pd.DataFrame({"asset": "DAX", "value": [3e5, -1e5, 5e4], "currency": "EUR"})
    risk = portfolio_risk(
        world, Portfolio(rows.assign(desk=[*"xyx"]), "USD"), n=2000, seed=1, by="desk"
    )
    whole = portfolio_risk(world, Portfolio(rows[:1].assign(value=2.5e5), "USD"), n=2000, seed=1)
    pd.testing.assert_frame_equal(risk.table, whole.table)
    parts = whole.table.at[0.99, "es"] * np.array([1.4, -0.4])
    np.testing.assert_allclose(risk.groups.loc[0.99, "es"], parts)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"volatility": None}, "lacks its volatility"),
        ({"volatility": 22}, "write 22%"),
        ({"volatility": "VIX"}, "'VIX' is no column"),
        ({"expiry": "03/04/2030"}, "day or with the month"),
        ({"type": "option"}, "lacks its type"),
        ({"asset": "hedge"}, "lacks its underlying"),
        ({"strike": -1}, "above 0"),
    ],
)
def test_an_option_with_unclear_terms_is_refused(world, change, message):
    with pytest.raises(BnpccError, match=message):
        portfolio_risk(world, Portfolio(pd.DataFrame([PUT | change]), "USD"), n=1000)


def test_an_expired_option_is_warned_of(world):
    with pytest.warns(BnpccWarning, match="have expired"):
        portfolio_risk(world, Portfolio(pd.DataFrame([PUT | {"expiry": TODAY}]), "USD"), n=1000)
