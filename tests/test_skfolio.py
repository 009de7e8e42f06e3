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
