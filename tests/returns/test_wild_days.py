import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bnpcc
from bnpcc import BnpccWarning, ReturnsModel
from tests.truths import garch_returns

pytestmark = pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")
STOCKS = list("ABCD")
# Smaller moves are within eight volatilities, and so in part news of the other assets too.
WILD_MOVES = st.floats(-0.9, -0.2) | st.floats(0.25, 4.0)


@pytest.fixture(scope="module")
def rows():
    """Four stocks and their index. A reverses its last move, and the last row is quiet."""
    index, *own = garch_returns(701, 5, rho=0.0).to_numpy().T
    table = pd.DataFrame(np.outer(index, [0.6, 0.8, 1.0, 1.2]) + np.transpose(own), columns=STOCKS)
    table["A"] -= 0.3 * table["A"].shift(fill_value=0)
    table["IX"] = index
    table.iloc[-1] = 0.002
    return table.set_axis(pd.bdate_range("2015-01-01", periods=701))


@pytest.fixture(scope="module", params=[None, "IX"])
def fitted(rows, request):
    return ReturnsModel(factors=request.param).fit(rows[:-1])


def var(model, horizon=1):
    """The 99% VaR of each asset, long and short."""
    draws = model.sample(2048, horizon=horizon, sobol=True, seed=1)
    return pd.DataFrame({"long": -draws.quantile(0.01), "short": draws.quantile(0.99)})


def after(model, row):
    return copy.deepcopy(model).update(row)


def with_move(rows, name, move):
    changed = rows.copy()
    changed.loc[rows.index[-1], name] = np.log1p(move)
    return changed


def assert_confined(wild, calm, name, horizon=1):
    ratios = var(wild, horizon) / var(calm, horizon)
    assert ratios.loc[name].min() > 1
    np.testing.assert_allclose(ratios.drop(name), 1, atol=0.3)
    if wild.factors:
        np.testing.assert_allclose(wild.betas_, calm.betas_, rtol=1 / 3)


@settings(max_examples=20)
@given(name=st.sampled_from(STOCKS), move=WILD_MOVES)
def test_one_shock_raises_its_own_var_and_leaves_the_others(fitted, rows, name, move):
    assert_confined(after(fitted, with_move(rows[-1:], name, move)), after(fitted, rows[-1:]), name)


@pytest.mark.parametrize(("name", "move"), [("A", -0.9), ("B", 4.0)])
def test_nor_does_it_spread_in_a_fit_or_along_paths(fitted, rows, name, move):
    wild = ReturnsModel(factors=fitted.factors).fit(with_move(rows, name, move))
    calm = after(fitted, rows[-1:])
    assert_confined(wild, calm, name)
    assert_confined(wild, calm, name, horizon=10)
    assert [x.columns for x in wild.notes_ if x.code == "data.break"] == [(name,)]


@pytest.mark.parametrize("volatility", ["gjr", "market"])
def test_a_garch_confines_a_shock_too(rows, volatility):
    model = ReturnsModel(volatility=volatility, dynamics=False).fit(rows[:-1])
    for name, move in ("A", -0.9), ("B", 4.0):
        wild = after(model, with_move(rows[-1:], name, move))
        assert_confined(wild, after(model, rows[-1:]), name)


def test_a_lead_passes_on_a_crash_but_no_break(rows):
    table = rows.assign(D=rows["D"] + 0.5 * rows["B"].shift(fill_value=0))
    model = ReturnsModel(dynamics=False).fit(table[:-1])
    calm = after(model, table[-1:])
    crash = table[-1:].assign(B=-8 * model.margins_.at["B", "next_volatility"])
    assert var(after(model, crash)).at["D", "long"] > 1.3 * var(calm).at["D", "long"]
    assert_confined(after(model, with_move(table[-1:], "B", -0.9)), calm, "B")


def test_two_stocks_that_crash_together_are_not_the_market(fitted, rows):
    wild = after(fitted, rows[-1:].assign(A=-1.0, C=-0.7))
    ratios = var(wild) / var(after(fitted, rows[-1:]))
    np.testing.assert_allclose(ratios.drop(["A", "C"]), 1, atol=0.3)


@pytest.mark.parametrize("closed", [["IX"], ["IX", "B", "C", "D"]])
def test_a_stock_is_not_the_market_while_others_are_closed(fitted, rows, closed):
    row = rows[-1:].assign(**dict.fromkeys(closed, np.nan))
    assert_confined(after(fitted, with_move(row, "A", -0.6)), after(fitted, row), "A")


def test_a_crash_of_the_whole_market_raises_every_var_at_once(fitted, rows):
    before = var(fitted)["long"]
    mild, severe = (var(after(fitted, 0 * rows[-1:] + x))["long"] for x in (-0.06, -0.2))
    assert (mild > 1.2 * before).all() and (severe > 1.2 * mild).all()


def test_a_wild_day_of_a_second_factor_leaves_the_betas(rows):
    model = ReturnsModel(factors=["IX", "C"], dynamics=False).fit(rows[:-1])
    wild = after(model, with_move(rows[-1:], "C", -0.9))
    np.testing.assert_allclose(wild.betas_, model.betas_, atol=1e-6)


def test_a_beta_still_follows_a_change_that_looks_wild_at_first():
    rng = np.random.default_rng(0)
    index = rng.normal(0, 0.01, 900)
    fund = np.where(np.arange(900) < 500, 1, 2) * index + rng.normal(0, 2e-4, 900)
    table = pd.DataFrame({"IX": index, "FUND": fund})
    model = ReturnsModel(factors="IX", dynamics=False).fit(table[:500]).update(table[500:])
    assert model.betas_.at["FUND", "IX"] == pytest.approx(1 + 5 / 6, abs=0.05)


def test_a_break_is_no_drift(rows):
    table = rows[["C", "IX"]].copy()
    table.iloc[100, 0] = np.log(0.1)
    year = ReturnsModel(dynamics=False).fit(table).sample(500, horizon=250, seed=1)
    assert year["C"].mean() == pytest.approx(250 * rows["C"].mean(), abs=0.12)


def test_a_broken_peg_raises_the_risk_to_match_and_says_so(rows, tmp_path):
    table = rows[["C", "IX"]].assign(PEG=2e-4 * np.random.default_rng(0).standard_t(4, len(rows)))
    model = ReturnsModel().fit(table[:600])
    with pytest.warns(BnpccWarning, match="'PEG' on"):
        model.update(with_move(table[600:601], "PEG", -0.12))
    model.save(tmp_path / "model.json")
    model = bnpcc.load(tmp_path / "model.json")
    # RiskMetrics would forecast the root of 0.06 times the squared move.
    assert model.margins_.at["PEG", "next_volatility"] == pytest.approx(0.06**0.5 * 0.128, rel=0.1)

    def codes(model, name):
        return [x.code for x in bnpcc.portfolio_risk(model, {name: 1}, n=2000, seed=1).notes]

    assert "data.break" in codes(model, "PEG") and "data.break" not in codes(model, "C")
    viewed = model.with_views(volatility={"PEG": 0.002})
    assert viewed.sample(4096, sobol=True, seed=1)["PEG"].std() == pytest.approx(0.002, rel=0.1)
    model.update(table[601:])
    assert model.margins_.at["PEG", "next_volatility"] < 6e-4
    assert "data.break" not in codes(model, "PEG")


def test_rows_that_are_no_time_series_have_no_breaks(rows):
    model = ReturnsModel(filter=False).fit(rows[:-1])
    wild = after(model, with_move(rows[-1:], "A", -0.9))
    assert wild.sample(5, seed=1).equals(model.sample(5, seed=1))


def test_gamma_has_the_sign_of_each_assets_own_leverage():
    with warnings.catch_warnings(action="ignore"):
        margins = ReturnsModel(dynamics=False).fit(bnpcc.demo_returns()[-600:]).margins_
    assert margins.at["VIX", "gamma"] < 0 < margins.at["SPX", "gamma"]
