"""`ReturnsModel(filter=False)` answers through the network of a table where values are discrete."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import chi2_contingency

import bnpcc
from bnpcc import CopulaNetwork, FitWarning, ReturnsModel


@pytest.fixture(scope="module")
def chain():
    rng = np.random.default_rng(0)
    a = rng.normal(size=1500)
    b = 1 * (rng.random(1500) < expit(2 * a))
    return pd.DataFrame({"a": a, "b": b, "c": 2 * b + rng.normal(size=1500)})


@pytest.fixture(scope="module")
def model(chain):
    return ReturnsModel(CopulaNetwork([("a", "b"), ("b", "c")]), filter=False).fit(chain)


@pytest.mark.parametrize(
    "asked", [{"given": {"a": -1.5, "b": 1}}, {"given": {"a": 1.5, "b": 1}}, {"do": {"b": 1}}]
)
def test_a_child_reads_its_parents_value_alone(model, asked):
    assert model.sample(4000, seed=1, **asked)["c"].mean() == pytest.approx(2, abs=0.1)


def test_free_draws_and_views_obey_the_graph(model):
    viewed = model.with_views(mean={"c": 10.0}, volatility={"c": 3.0})
    draws = viewed.sample(20_000, seed=1)
    assert draws["c"].agg(["mean", "std"]).tolist() == pytest.approx([10, 3], rel=0.03)
    assert abs(draws[draws["b"] == 1].corr().at["a", "c"]) < 0.03


def test_a_table_of_counts_scores_as_its_saturated_model():
    counts = np.array([[161, 102], [39, 139]])
    cells = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], counts.ravel(), axis=0)
    table = pd.DataFrame(np.random.default_rng(0).permutation(cells), columns=["x", "y"])

    def gain(rows):
        crossed = pd.crosstab(rows.x, rows.y)
        return chi2_contingency(crossed, correction=False, lambda_="log-likelihood")[0] / 2

    assert -0.1 < ReturnsModel(filter=False).fit(table).network_.loglik_ - gain(table) < 1e-6
    found = bnpcc.compare(table, ["gaussian"], margins=ReturnsModel(filter=False)).iloc[0]
    assert found["loglik"] == pytest.approx(gain(table), rel=0.1)
    assert found["heldout"] < gain(table[-111:]) / 111 + 0.02


def test_the_criteria_follow_the_likelihood_of_the_discrete_values(model):
    network = model.network_
    assert network.deviance_ == -2 * network.loglik_
    assert network.aic_ == pytest.approx(2 * (network.n_parameters_ - network.loglik_))


@pytest.mark.parametrize(
    "settings",
    [
        {"background": True},
        {"dag": [("b", "c")], "pair": {("b", "c"): "frank"}},
        {"pair": "gaussian", "estimation": "joint"},
    ],
)
def test_settings_that_need_a_latent_variable_say_so(chain, settings):
    with pytest.warns(FitWarning, match="children read the uncut value"):
        ReturnsModel(CopulaNetwork(**settings), filter=False).fit(chain[:100])
