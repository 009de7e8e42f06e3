import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import rankdata

from bnpcc._core.errors import BnpccError
from bnpcc.data.reading import read_levels, read_table
from bnpcc.data.series.options import Options
from bnpcc.data.table.checking import as_table, check_fittable, pseudo_observations
from bnpcc.data.table.oddities import find_oddities
from bnpcc.data.table.spans import spanning_returns
from bnpcc.data.table.units import reader_facts
from tests.data.samples import PRICES, log_returns, make_prices, notes, read


def keep(prices, **options):
    return read(prices, missing="keep", **options)[0]


def every_day(rows):
    return make_prices(rows).set_axis(pd.date_range("2020-01-06", periods=rows, name="Date"))


def suspended():
    prices = PRICES.copy()
    prices.iloc[10:13, 1] = prices.iloc[:20, 2] = prices.iloc[-2:, 2] = np.nan
    return prices


def test_a_move_across_a_gap_is_no_return():
    prices = suspended()
    returns = keep(prices)
    np.testing.assert_allclose(returns, log_returns(prices), atol=1e-12)
    values, periods = spanning_returns(returns)
    assert np.argwhere(~np.isnan(values)).tolist() == [[12, 1]]
    assert values[12, 1] == pytest.approx(np.log(PRICES.iat[13, 1] / PRICES.iat[9, 1]))
    assert periods[12, 1] == 4
    facts = json.loads(json.dumps(reader_facts(returns), allow_nan=False))
    assert facts["first_date"] == "2024-01-08"
    assert facts["first_prices"] == prices.bfill().iloc[0].to_dict()
    assert facts["last_prices"] == prices.ffill().iloc[-1].to_dict()
    assert reader_facts(returns[["CCC"]][:-1])["last_prices"] is None


def test_spanning_moves_follow_slices_and_scales():
    returns = keep(suspended())
    move = spanning_returns(returns)[0][12, 1]
    assert spanning_returns(returns[["BBB", "AAA"]][5:20])[0][7, 0] == move
    assert spanning_returns(100 * returns)[0][12, 1] == pytest.approx(100 * move)
    assert np.isnan(spanning_returns(returns.fillna(0))).all()
    assert np.isnan(spanning_returns(PRICES)).all()


@pytest.mark.parametrize(
    ("closed", "rows"), [((5, 6), 9), ((5, 6), 200), ((3, 4), 200), ((4,), 30)]
)
def test_a_weekly_closure_is_no_gap(closed, rows):
    prices = every_day(rows)
    prices.loc[prices.index.day_of_week.isin(closed), "BBB"] = np.nan
    returns = keep(prices)
    pd.testing.assert_series_equal(
        returns["BBB"].dropna(),
        log_returns(prices["BBB"].dropna()),
        check_index_type=False,
        check_freq=False,
    )


def test_a_weekend_that_moves_a_special_session_and_a_holiday():
    prices = every_day(700)
    day, late = prices.index.day_of_week, np.arange(700) >= 350
    closed = np.where(late, day.isin([5, 6]), day.isin([4, 5]))
    closed[103], closed[490] = False, True  # a Saturday and a Monday
    prices.loc[closed, "BBB"] = np.nan
    returns = keep(prices)
    assert returns["BBB"].count() == (~closed).sum() - 2
    periods = spanning_returns(returns)[1]
    assert np.argwhere(periods > 0).tolist() == [[490, 1]]
    assert periods[490, 1] == 2


def test_slower_series_have_no_closures():
    prices = every_day(300)
    prices.loc[prices.index.day_of_week != 4, "BBB"] = np.nan
    returns, warned = read(prices, missing="keep")
    assert list(returns) == ["AAA", "CCC"]
    assert "Dropped 'BBB'" in warned
    monthly = make_prices(90).set_axis(pd.date_range("2010-01-01", periods=90, freq="MS"))
    monthly.iloc[5::7, 1] = np.nan
    np.testing.assert_allclose(keep(monthly), log_returns(monthly), atol=1e-12)


def test_a_row_with_no_return_is_dropped_and_its_move_kept():
    prices = PRICES[["AAA", "BBB"]].copy()
    prices.iloc[10, 0] = prices.iloc[11, 1] = np.nan
    returns = keep(prices)
    assert "1 row with no return for any asset (2024-01-23)" in notes(returns)
    total = returns.sum() + np.nansum(spanning_returns(returns)[0], axis=0)
    np.testing.assert_allclose(total, np.log(prices.iloc[-1] / prices.iloc[0]))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sets(st.tuples(st.integers(0, 39), st.integers(1, 2)), max_size=8))
def test_returns_and_spanning_moves_add_up_to_the_prices(holes):
    prices = PRICES.copy()
    for hole in holes:
        prices.iloc[hole] = np.nan
    returns = keep(prices, kind="difference")
    total = returns.sum() + np.nansum(spanning_returns(returns)[0], axis=0)
    np.testing.assert_allclose(total, prices.ffill().iloc[-1] - prices.bfill().iloc[0], atol=1e-9)


def test_dropping_names_the_option():
    assert "--missing keep" in read(suspended())[1]
    with pytest.raises(BnpccError, match="missing must be"):
        read(PRICES, missing="fill")


def test_levels_need_one_row(save):
    levels = read_levels(save("Date,AAA,BBB\n2024-03-01,10.5,7\n"), columns=["BBB"])
    assert levels.to_dict() == {"BBB": {pd.Timestamp("2024-03-01"): 7.0}}
    np.testing.assert_array_equal(read_levels(suspended()), suspended())


def test_a_table_with_no_dates_can_be_taken_as_it_is():
    measured = pd.DataFrame(
        np.random.default_rng(0).lognormal(size=(60, 2)), columns=["price", "volume"]
    )
    with pytest.raises(BnpccError, match="--no-filter"):
        read(measured.set_axis(["a", "b"], axis=1))
    taken = read_table(measured, Options(as_is=True))
    np.testing.assert_array_equal(taken, measured)
    assert taken.attrs["bnpcc"]["as_is"]
    dated = read_table(PRICES, Options(as_is=True))
    np.testing.assert_allclose(dated, log_returns(PRICES))
    assert not dated.attrs["bnpcc"]["as_is"]


def test_tables_with_gaps_are_checked_and_ranked():
    returns = log_returns(make_prices(200))
    returns.iloc[:50, 0] = np.nan
    with pytest.raises(BnpccError, match="dropna"):
        as_table(returns, "x")
    with pytest.raises(BnpccError, match="infinite"):
        as_table(returns.fillna(np.inf), "x", allow_missing=True)
    table = as_table(returns.astype("Float64"), "x", allow_missing=True)
    check_fittable(table, "x")
    expected = rankdata(returns, axis=0, nan_policy="omit") / [150, 200, 200]
    np.testing.assert_allclose(pseudo_observations(table.to_numpy()), expected)
    copied = table.assign(DDD=2 * table["BBB"])
    with pytest.raises(BnpccError, match="collinear"):
        check_fittable(copied, "x")
    copied.iloc[5:20, 2] = 0
    found = " ".join(find_oddities(copied))
    assert "'CCC' does not move for 15 rows" in found
    assert "'DDD' is exactly" in found
