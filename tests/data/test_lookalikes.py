"""Inputs that resemble something else."""

import numpy as np
import pandas as pd
import pytest

from bnpcc._core.errors import BnpccError
from tests.data.samples import PRICES, assert_clean, assert_returns, log_returns, make_prices, read

CLOSE = PRICES["BBB"]
OPEN = CLOSE.shift().fillna(48.0)
BARS = pd.DataFrame(
    {
        "open": OPEN,
        "high": np.maximum(OPEN, CLOSE) + 0.1,
        "low": np.minimum(OPEN, CLOSE) - 0.1,
        "close": CLOSE,
        "volume": np.random.default_rng(0).integers(1000, 9000, len(CLOSE)),
    }
)
YEAR = make_prices(260)


@pytest.mark.parametrize(
    "bars",
    [
        BARS,
        BARS[::-1],
        BARS.iloc[:, :4],
        BARS[["low", "high", "open", "close", "volume"]],
        BARS.assign(spread=2),
    ],
)
def test_bars_with_no_header(save, bars):
    assert_clean(save(bars.to_csv(header=False, sep=";"), "BBB.csv"), PRICES[["BBB"]])


def test_an_adjusted_close_with_no_header(save):
    adjusted = CLOSE * np.where(np.arange(40) < 20, 0.98, 1)
    bars = BARS.assign(volume=adjusted, last=BARS["volume"])
    assert_clean(save(bars.to_csv(header=False), "BBB.csv"), adjusted.to_frame("BBB"))


def test_four_assets_with_no_header_are_no_bars(save):
    prices = PRICES[["CCC", "AAA", "BBB"]].assign(D=make_prices(seed=1)["CCC"])
    assert read(save(prices.to_csv(header=False)))[0].shape == (39, 4)


@pytest.mark.parametrize(
    "names",
    [
        "LOW NAV AAPL",
        "low nav aapl",
        "OPEN HIGH LOW",
        "NAV BID ASK",
        "VOL PRICE HD",
        "DATE HD X",
        "DAY TIME YEAR",
        "X RET NAV",
    ],
)
def test_tickers_spelled_like_header_words(save, names):
    prices = (3 * PRICES).set_axis(names.split(), axis=1)
    assert_clean(save(prices.to_csv()), prices)
    assert_clean(log_returns(prices), prices, kind="log")
    fields = pd.concat({"Close": prices, "Open": prices * 1.001}, axis=1)
    assert_clean(save(fields.to_csv()), prices)


def test_short_field_names_are_still_fields(save):
    quotes = pd.DataFrame(
        {"BID": CLOSE - 0.02, "LAST": CLOSE, "LOW": BARS["low"], "VOL": BARS["volume"]}
    )
    assert_clean(save(quotes.to_csv(), "BBB.csv"), PRICES[["BBB"]])
    assert "left out 'SPX'" in read(BARS.assign(SPX=PRICES["AAA"]))[1]


@pytest.mark.parametrize("order", [["unix", "Date", "symbol"], ["Date", "symbol", "unix"]])
def test_a_clean_date_column_beside_a_messy_one(save, order):
    unix = PRICES.index.as_unit("s").astype(int) * np.where(np.arange(40) < 15, 1, 1000)
    frame = CLOSE.rename("close").reset_index().assign(unix=unix, symbol="BBB")
    returns, _ = read(save(frame[[*order, "close"]].to_csv(index=False), "BBB.csv"))
    assert_returns(returns, PRICES[["BBB"]])


@pytest.mark.parametrize(
    "zone", ["Europe/London", "Europe/Berlin", "Asia/Kolkata", "Asia/Tokyo", "Pacific/Auckland"]
)
def test_local_midnights_written_in_utc_meet(zone):
    zones = {"AAA": zone, "BBB": "America/New_York", "CCC": "UTC"}
    series = [YEAR[name].tz_localize(zones[name]).tz_convert("UTC") for name in YEAR]
    assert_returns(read(pd.concat(series, axis=1, sort=True))[0], YEAR)
    unix = series[0].set_axis(series[0].index.as_unit("s").astype(int).rename("timestamp"))
    assert_returns(read(unix)[0], YEAR[["AAA"]])


def test_closing_times_stay_on_their_day():
    assert_clean(YEAR.shift(21, freq="h").tz_localize("UTC"), YEAR)
    riyadh = YEAR.shift(-1, freq="D")
    assert_returns(read(riyadh.shift(12, freq="h").tz_localize("UTC"))[0], riyadh)


@pytest.mark.parametrize(
    ("freq", "days"), [("MS", 8), ("MS", 27), ("BME", 9), ("W-MON", 2), ("QE", 30)]
)
def test_a_last_stub_is_no_period(freq, days):
    prices = PRICES.set_axis(pd.date_range("2010-01-01", periods=40, freq=freq))
    assert_clean(prices, prices)
    stub = (1.01 * prices[-1:]).shift(days, freq="D")
    returns, warned = read(pd.concat([prices, stub]))
    assert_returns(returns, prices)
    assert f"left out {stub.index[0].date()}" in warned


def test_two_messy_date_columns_are_refused(save):
    frame = CLOSE.reset_index().astype({"Date": str})
    frame.insert(1, "Datum", frame["Date"])
    frame.iloc[3, :2] = "2024-13-45"
    with pytest.raises(BnpccError, match="2024-13-45"):
        read(save(frame.to_csv(index=False)))
