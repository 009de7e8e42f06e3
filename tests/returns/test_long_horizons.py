import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bnpcc
from bnpcc import ReturnsModel, portfolio_risk


@pytest.fixture(scope="module")
def levels():
    """Monthly: a stock with a strong drift, a yield, and an index of volatility."""
    stock, rate, index = np.random.default_rng(3).standard_normal((3, 301))
    columns = {
        "STOCK": 100 * np.exp((0.01 + 0.04 * stock).cumsum()),
        "YIELD": 2.5 + lfilter([0.22], [1, -0.97], rate),
        "VIX": 18 * np.exp(lfilter([0.2], [1, -0.8], index)),
    }
    return pd.DataFrame(columns, pd.date_range("1997-01-31", periods=301, freq="ME"))


@pytest.fixture(scope="module")
def monthly(levels):
    returns = bnpcc.read_returns(levels[:-1], kind={"YIELD": "difference"})
    return ReturnsModel(dynamics=False).fit(returns)


def sampled(model, horizon, **options):
    """Return scenarios, and the warnings of the horizon by the last part of their codes."""
    with warnings.catch_warnings(record=True, action="always") as raised:
        draws = model.sample(500, horizon=horizon, seed=1, **options)
    notes = [x.message.note for x in raised if x.category is bnpcc.ExtrapolationWarning]
    return draws, {note.code.partition(".")[2]: note for note in notes}


def test_levels_that_leave_their_range_are_named_with_their_share(monthly, levels, tmp_path):
    copy.deepcopy(monthly).update_prices(levels[-1:]).save(tmp_path / "model.json")
    ends, notes = sampled(bnpcc.load(tmp_path / "model.json"), 120, output="prices")
    assert notes["levels"].columns == ("YIELD", "VIX") and "with_views" in notes["levels"]
    low, high = levels["YIELD"].min(), levels["YIELD"].max()
    inside = ends["YIELD"].between(low - (high - low) / 2, high + (high - low) / 2)
    assert notes["levels"].values["shares"][0] == pytest.approx(1 - inside.mean())
    assert f"{low:.4g} to {high:.4g}" in notes["levels"]


def test_a_drift_that_rules_the_result_is_named_until_a_view_replaces_it(monthly, levels):
    note = sampled(monthly, 120)[1]["drift"]
    returns = np.log(levels["STOCK"][:-1]).diff()
    assert note.columns == ("STOCK",)
    assert note.values["drifts"] == pytest.approx([120 * returns.mean()])
    assert note.values["errors"] == pytest.approx([120 * returns.sem()], rel=0.01)
    viewed = monthly.with_views(
        mean=dict.fromkeys(levels, 0.0), volatility={"YIELD": 0.04, "VIX": 0.03}
    )
    assert not sampled(viewed, 120)[1]


def test_short_horizons_and_stresses_are_not_doubted(monthly, model):
    assert not sampled(monthly, 3)[1] and not sampled(model, 10)[1]
    assert "levels" not in sampled(monthly, 2, do={"YIELD": 1.0})[1]


@pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")
def test_risk_names_only_what_the_book_holds(monthly):
    def codes(name, **options):
        risk = portfolio_risk(monthly, {name: 1}, horizon=120, n=2000, seed=1, **options)
        return {x.code: x.columns for x in risk.notes if x.code.startswith("extrapolation")}

    assert codes("VIX") == {"extrapolation.levels": ("VIX",)}
    assert codes("STOCK") == {"extrapolation.drift": ("STOCK",)}
    assert "extrapolation.drift" not in codes("STOCK", shock={"STOCK": -0.1})
