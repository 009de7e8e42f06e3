import numpy as np
import pandas as pd
import pytest

from bnpcc._core.errors import BnpccError
from tests.data.samples import PRICES, assert_clean, assert_returns, notes, read


def test_prices_are_aligned_before_differencing(save):
    days = PRICES.index
    first = save(PRICES[["AAA"]].drop(days[3]).tz_localize("Asia/Tokyo").to_csv(), "a.csv")
    second = save(PRICES[["BBB", "CCC"]].drop(days[9]).tz_localize("UTC").to_csv(), "b.csv")
    returns = assert_clean([first, second], PRICES.drop(days[[3, 9]]))
    assert "Dropped 2 of 40 rows" in notes(returns)
    assert "'AAA' lacks 1" in notes(returns)


def test_a_late_listing_is_named():
    prices = PRICES.copy()
    prices.iloc[:20, 2] = np.nan
    returns, warned = read(prices)
    assert_returns(returns, PRICES[20:])
    assert "'CCC' starts at 2024-02-05" in warned
    assert "50%" in warned


def test_an_empty_series_is_dropped():
    returns, warned = read(PRICES.assign(OLD=np.nan))
    assert_returns(returns)
    assert "'OLD'" in warned


def test_no_common_dates():
    with pytest.raises(BnpccError, match="'AAA' lacks 20"):
        read(pd.concat([PRICES["AAA"][:20], PRICES["BBB"][20:]], axis=1, sort=True))


def test_duplicate_dates():
    returns, warned = read(pd.concat([PRICES[:6], PRICES[5:]]))
    assert_returns(returns)
    assert "duplicate date" in warned
    with pytest.raises(BnpccError, match="2024-01-15 is a duplicate"):
        read(pd.concat([PRICES[:6] + 1, PRICES[5:]]))


def test_shuffled_rows_are_sorted():
    returns, warned = read(PRICES.sample(frac=1, random_state=0))
    assert_returns(returns)
    assert "out of order" in warned


def test_a_long_gap_is_named():
    assert "2024-01-19 to 2024-02-19" in read(pd.concat([PRICES[:10], PRICES[30:]]))[1]


def test_files_without_dates_cannot_be_joined(save):
    paths = [save(PRICES[[name]].to_csv(index=False), f"{name}.csv") for name in PRICES]
    with pytest.raises(BnpccError, match=r"AAA\.csv has no dates"):
        read(paths)
