"""Split and adjustment factors beside the close, in each vendor's convention."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bnpcc.data.reading import read_levels
from tests.data.samples import PRICES, assert_clean, assert_returns, codes, read

# Each makes a vendor's column from the ratio of each day's split, which is 1 on other days.
CONVENTIONS = {
    "splitFactor": lambda ratios: ratios,
    "Stock Splits": lambda ratios: ratios.where(ratios != 1, 0),
    "Split Ratio": lambda ratios: ratios.where(ratios != 1),
    "Splits": lambda ratios: ratios.map(lambda x: "" if x == 1 else f"{60 * x:g}:60"),
    "AdjFactor": lambda ratios: 1 / ratios,
    "AdjustmentFactor": lambda ratios: 1 / ratios.shift(-1, fill_value=1),
    "adj_factor": lambda ratios: 7.5 * ratios.cumprod(),
    "复权因子": lambda ratios: ratios.cumprod() / ratios.prod(),
    "Cum. Price Adj. Factor": lambda ratios: ratios.prod() / ratios.cumprod(),
    "FACPR": lambda ratios: ratios - 1,
    "CFACPR": lambda ratios: 4 * ratios.prod() / ratios.cumprod(),
    "MthCumFacPr": lambda ratios: 4 * ratios.prod() / ratios.cumprod(),
}


def split_ratios(**splits):
    ratios = pd.DataFrame(1.0, PRICES.index, PRICES.columns)
    for name, by_row in splits.items():
        for row, ratio in by_row.items():
            ratios.loc[PRICES.index[row], name] = ratio
    return ratios


RATIOS = split_ratios(AAA={10: 1.2, 30: 2}, BBB={39: 0.1})
TRADED = PRICES / RATIOS.cumprod()


def long_table(header, ratios=RATIOS, close=None):
    close = PRICES / ratios.cumprod() if close is None else close
    wide = {"Close": close, header: CONVENTIONS[header](ratios)}
    parts = {x: pd.DataFrame({field: wide[field][x] for field in wide}) for x in PRICES}
    return pd.concat(parts, names=["Ticker"]).reset_index()


@pytest.mark.parametrize("header", CONVENTIONS)
def test_a_factor_is_applied_and_the_last_price_stays(save, header):
    table = long_table(header)
    returns = assert_clean(save(table.to_csv(index=False)))
    assert returns.attrs["bnpcc"]["last_prices"] == pytest.approx(TRADED.iloc[-1].to_dict())
    assert "data.prices_adjusted" in codes(returns)
    bars = table[:40].drop(columns="Ticker").assign(Volume=900)[::-1]
    assert_clean(save(bars.to_csv(index=False), "AAA.csv"), PRICES[["AAA"]])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.sampled_from(list(CONVENTIONS)),
    st.dictionaries(st.integers(1, 39), st.sampled_from([0.05, 0.5, 1.25, 1.5, 10]), max_size=3),
)
def test_any_splits_are_undone(header, splits):
    assert_clean(long_table(header, split_ratios(CCC=splits)))


@pytest.mark.parametrize("header", ["Stock Splits", "adj_factor"])
def test_prices_that_are_adjusted_already_stay(header):
    assert "data.prices_adjusted" not in codes(assert_clean(long_table(header, close=PRICES)))


@pytest.mark.parametrize("header", ["splitFactor", "AdjustmentFactor", "CFACPR"])
def test_a_split_in_a_gap_and_between_two_files(save, header):
    table = long_table(header)
    table.loc[10, "Close"] = np.nan
    is_early = table["Date"] < PRICES.index[30]
    paths = [
        save(table[rows].to_csv(index=False), f"{rows[0]}.csv") for rows in (is_early, ~is_early)
    ]
    assert_clean(paths, PRICES.drop(PRICES.index[10]))


def test_a_split_is_undone_once_beside_returns():
    for prices in (PRICES, TRADED):
        stated = prices.pct_change().T.to_numpy().ravel()
        assert_returns(read(long_table("splitFactor").assign(Return=stated))[0])


def test_a_small_change_needs_a_large_one_to_show_the_convention():
    ratios = split_ratios(CCC={20: 1.01})
    returns, warned = read(long_table("adj_factor", ratios))
    assert_returns(returns, PRICES / ratios.cumprod())
    assert "'CCC', and they do not show how it applies" in warned
    assert_clean(long_table("adj_factor", ratios * RATIOS))


@pytest.mark.parametrize(
    "spelled",
    [
        lambda table: 100 * (table["splitFactor"] - 1),
        lambda table: 1 / table["Close"],
        lambda table: np.where(table["splitFactor"] == 1, "", "yes"),
    ],
)
def test_a_factor_that_cannot_be_applied_is_warned_of(spelled):
    ratios = split_ratios(AAA={10: 1.2})
    table = long_table("splitFactor", ratios)
    returns, warned = read(table.assign(splitFactor=spelled(table)))
    assert_returns(returns, PRICES / ratios.cumprod())
    assert "split" in warned


def test_the_few_rows_of_an_update():
    table = long_table("splitFactor")
    for first in (29, 30):
        levels = read_levels(table[table["Date"].isin(PRICES.index[first:31])])
        np.testing.assert_allclose(levels["AAA"], PRICES["AAA"][first:31] / 2.4)


def test_a_split_of_the_sample_does_not_hide_a_lone_column_of_values():
    table = PRICES.stack().rename("level").rename_axis(["Date", "Ticker"]).reset_index()
    assert_clean(table.assign(split=np.where(table.index < 90, "train", "test")))
