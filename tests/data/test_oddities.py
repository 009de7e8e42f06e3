import numpy as np
import pandas as pd
import pytest

from bnpcc.data.table.oddities import find_oddities
from tests.data.samples import log_returns, make_prices, read

PRICES = make_prices(500)
RETURNS = log_returns(PRICES)


@pytest.mark.parametrize("scale", [0.01, 1, 100])
def test_heavy_tails_and_strong_dependence_are_not_odd(scale):
    rng = np.random.default_rng(1)
    values = rng.standard_t(4, (3000, 1)) + 0.1 * rng.standard_t(4, (3000, 10))
    assert find_oddities(pd.DataFrame(values * 0.01 * scale)) == []


@pytest.mark.parametrize(
    ("factor", "words"),
    [(1 / 2, "split"), (1 / 7, "split"), (10, "split"), (100, "change of unit")],
)
def test_jumps(factor, words):
    prices = PRICES.copy()
    prices.loc["2024-06-03":, "BBB"] *= factor
    (note,) = find_oddities(log_returns(prices))
    assert all(part in note for part in ("'BBB'", "2024-06-03", words))
    assert note in read(prices)[1]


def test_differences_have_no_splits():
    yields = PRICES[["BBB"]] / 20
    yields.iloc[100:] += np.log(2)
    assert read(yields, kind="difference")[1] == ""


def test_pegged_and_stale_series():
    returns = RETURNS.copy()
    returns.iloc[::2, 0] = 0
    returns.iloc[100:115, 2] = 0
    pegged, stale = find_oddities(returns)
    assert "'AAA' does not move in 50%" in pegged
    assert "'CCC' does not move for 15 rows" in stale


def test_rounded_cross_rates():
    prices = PRICES.assign(CROSS=(PRICES["AAA"] / PRICES["CCC"]).round(4))
    (note,) = find_oddities(log_returns(prices))
    assert "'CROSS' is almost a linear combination of 'AAA', 'CCC'," in note


def test_a_copy():
    (note,) = find_oddities(RETURNS.assign(COPY=-2 * RETURNS["BBB"]))
    assert "'COPY' is exactly a linear combination of 'BBB'," in note


def test_one_shared_jump_is_no_relation():
    returns = RETURNS / 10
    returns.iloc[50] = np.log(1000)
    assert not any("combination" in note for note in find_oddities(returns))


def test_small_and_incomplete_frames():
    assert find_oddities(RETURNS[:1]) == []
    assert find_oddities(RETURNS.mask(RETURNS > 0.02)) == []
