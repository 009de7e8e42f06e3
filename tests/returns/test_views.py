import copy

import numpy as np
import pytest

import bnpcc
from bnpcc import BnpccError, BnpccWarning, ReturnsModel


@pytest.fixture(scope="module")
def indices():
    return bnpcc.demo_returns()[["SPX", "NASDAQ"]][-1500:]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"factors": ["SPX"]},
        {"volatility": "market", "innovations": "empirical"},
        {"filter": False},
    ],
)
def test_views_set_the_next_day_and_the_long_run(indices, settings, tmp_path):
    model = ReturnsModel(**settings).fit(indices)
    before = model.sample(5, seed=1)
    model.with_views(mean={"NASDAQ": 0.002}, volatility={"NASDAQ": 0.04}).save(tmp_path / "m.json")
    viewed = bnpcc.load(tmp_path / "m.json")
    assert viewed.margins_.at["NASDAQ", "next_volatility"] == pytest.approx(0.04)
    days = viewed.sample(10_000, horizon=40, paths=True, seed=1)["NASDAQ"].unstack()
    assert days[1].std() == pytest.approx(0.04, rel=0.08)
    # The rows end in turmoil, which a GARCH that answers the market passes on for some weeks.
    np.testing.assert_allclose(days.std(), 0.04, rtol=0.25 if "volatility" in settings else 0.2)
    assert days.mean().mean() == pytest.approx(0.002, abs=3e-4)
    assert model.sample(5, seed=1).equals(before)
    assert viewed.notes_[-1].code == "settings.views"


@pytest.mark.parametrize("kind", ["kernel", "empirical"])
def test_bent_innovations_add_no_drift_to_a_view(indices, kind):
    model = ReturnsModel(innovations=kind, volatility="garch").fit(indices[["SPX"]])
    draws = model.with_views(mean={"SPX": 0.0}).sample(2**15, sobol=True, seed=1)["SPX"]
    assert draws.mean() / draws.std() == pytest.approx(0, abs=1e-3)


def test_correlated_factors_count_in_the_volatility_and_in_a_view(indices):
    own = np.random.default_rng(0).normal(0, 0.002, len(indices))
    rows = indices.assign(FUND=indices.mean(axis=1) + own)
    model = ReturnsModel(factors=["SPX", "NASDAQ"]).fit(rows)
    drawn = model.sample(2**15, sobol=True, seed=1).std()
    np.testing.assert_allclose(model.margins_["next_volatility"], drawn, rtol=0.03)
    viewed = model.with_views(volatility={"FUND": 0.02})
    assert viewed.sample(2**15, sobol=True, seed=1)["FUND"].std() == pytest.approx(0.02, rel=0.03)


def test_a_view_on_one_asset_leaves_the_others_paths_alone(model):
    viewed = model.with_views(volatility={"A": 4 * model.margins_.at["A", "next_volatility"]})
    before, after = (x.sample(4000, horizon=20, seed=1)[["B", "C"]] for x in (model, viewed))
    np.testing.assert_allclose(after.std(), before.std(), rtol=0.03)


def test_edited_margins_and_bad_views_are_not_silent(model):
    edited = copy.deepcopy(model)
    edited.margins_.loc["A", "next_volatility"] = 0.5
    with pytest.warns(BnpccWarning, match="with_views"):
        edited.sample(5)
    with pytest.warns(BnpccWarning, match="not per year"):
        model.with_views(volatility={"A": 0.25})
    for views in ({}, {"mean": {"Z": 0.0}}, {"volatility": {"A": -0.1}}):
        with pytest.raises(BnpccError):
            model.with_views(**views)
