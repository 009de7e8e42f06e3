from copy import deepcopy

import numpy as np
import pytest
from skfolio.prior import SyntheticData
from sklearn.base import clone

import bnpcc
from bnpcc.integrations import SkfolioDistribution


@pytest.fixture(scope="module")
def simple(returns):
    return np.expm1(returns[:400])


@pytest.fixture(scope="module")
def fitted(simple):
    return SkfolioDistribution(random_state=1).fit(simple)


def test_synthetic_data_gets_the_models_conditioned_scenarios(simple, returns):
    conditioning = {"A": -0.03, 1: (-np.inf, -0.01)}
    prior = SyntheticData(SkfolioDistribution(random_state=1), 500, {"conditioning": conditioning})
    drawn = clone(prior).fit(simple).return_distribution_.returns
    np.testing.assert_allclose(drawn[:, 0], -0.03, atol=1e-5)  # skfolio adds a little noise
    assert drawn[:, 1].max() <= -0.01
    given = {"A": np.log(0.97), "B": (None, np.log(0.99))}
    own = bnpcc.ReturnsModel().fit(returns[:400]).sample(5000, given=given, output="simple", seed=2)
    assert drawn[:, 2].mean() == pytest.approx(own["C"].mean(), abs=own["C"].std() / 5)


def test_a_condition_covers_the_horizon_and_arrays_are_taken(simple):
    distribution = SkfolioDistribution(horizon=3, random_state=np.random.RandomState(0))
    drawn = distribution.fit(simple.to_numpy()).sample(200, {0: -0.05})
    np.testing.assert_allclose(drawn[:, 0], -0.05, atol=1e-6)


def test_the_density_is_of_simple_returns(fitted, returns):
    later = returns[400:420]
    jacobian = (1 + np.expm1(later)).prod(axis=1)
    expected = np.exp(fitted.model_.logpdf(later)) / jacobian
    np.testing.assert_allclose(np.exp(fitted.score_samples(np.expm1(later))), expected)


@pytest.mark.parametrize(
    ("conditioning", "message"),
    [
        ({"Z": 0.0}, "unknown names"),
        ({"A": -1.5}, "above -1"),
        ({"A": 0.0, 0: 0.01}, "twice"),
        ({"A": [0.01, 0.02]}, "not one per sample"),
    ],
)
def test_bad_conditions_are_refused(fitted, conditioning, message):
    with pytest.raises(bnpcc.BnpccError, match=message):
        fitted.sample(2, conditioning)


def test_prices_and_percent_are_refused(simple):
    for table in (100 * (1 + simple).cumprod(), 100 * simple):
        with pytest.raises(bnpcc.BnpccError, match="Give"):
            SkfolioDistribution().fit(table)


@pytest.fixture(scope="module")
def viewed(returns, tmp_path_factory):
    """A model in percent, with views from two calls, updated, saved and opened again."""
    percent = 100 * returns
    model = bnpcc.ReturnsModel(units="percent", dynamics=False).fit(percent[:300])
    model = model.with_views(mean={"A": -0.2}, volatility={"B": 2.0}).with_views(mean={"A": 0.4})
    path = tmp_path_factory.mktemp("views") / "model.json"
    model.update(percent[300:310]).save(path)
    return bnpcc.load(path)


@pytest.mark.parametrize("convert", [lambda x: x, np.asarray])
def test_the_optimiser_gets_the_models_views(viewed, simple, convert):
    prior = SyntheticData(SkfolioDistribution(viewed, random_state=1), 40_000)
    drawn = np.log1p(clone(prior).fit(convert(simple)).return_distribution_.returns)
    assert drawn[:, 0].mean() == pytest.approx(0.004, abs=4 * drawn[:, 0].std() / 200)
    assert drawn[:, 1].std() == pytest.approx(0.02, rel=0.05)


def test_views_that_cannot_be_set_are_warned_of(viewed, simple):
    with pytest.warns(bnpcc.BnpccWarning, match="views on 'A' are left out: X has no"):
        SkfolioDistribution(viewed).fit(simple[["B", "C"]])
    older = deepcopy(viewed)
    older.notes_ = [bnpcc.Note(note, note.code, columns=note.columns) for note in older.notes_]
    with pytest.warns(bnpcc.BnpccWarning, match="an earlier release"):
        SkfolioDistribution(older).fit(simple)


def test_a_model_counts_the_columns_that_it_was_given(viewed, returns):
    assert viewed.n_features_in_ == returns.shape[1]
    table = returns[:300][["A", "B"]].assign(short=returns["C"][290:300])
    model = bnpcc.ReturnsModel(dynamics=False)
    assert not hasattr(model, "n_features_in_")
    with pytest.warns(bnpcc.BnpccWarning, match="short"):
        assert (model.fit(table).n_features_in_, model.names_) == (3, ["A", "B"])
