import numpy as np
import pytest
from scipy import stats

import bnpcc
from bnpcc import BnpccWarning, CopulaNetwork, ParametricCopula
from tests.truths import garch_returns

# A ladder of diamonds, whose last open margin needs an integral in four dimensions.
DEEP = [("r", "a1"), ("r", "b1"), ("a1", "a2"), ("b1", "b2"), ("a2", "a3"), ("b2", "b3")]
DEEP += [("a3", "z"), ("b3", "z")]


def built(copula):
    return CopulaNetwork.from_pairs(DEEP, {(child, parent): copula for parent, child in DEEP})


def test_deep_gaussian_margins_have_their_closed_form():
    rho = 0.9
    network = built(ParametricCopula.from_parameters("gaussian", [rho]))
    assert network.factorisation_.auxiliary and not network.notes_
    between = rho**6
    with_b3 = rho * between + rho * np.sqrt((1 - rho**2) * (1 - between**2))
    scores = network.sample(2**14, seed=1, sobol=True).apply(stats.norm.ppf)
    assert scores["z"].std() == pytest.approx(1, abs=0.002)
    assert scores.corr().loc["z", ["a3", "b3"]].tolist() == pytest.approx([rho, with_b3], abs=0.002)


def test_other_deep_margins_are_fitted_to_draws_and_their_error_is_told(tmp_path):
    network = built(ParametricCopula.from_parameters("clayton", [4.0]))
    (note,) = network.notes_
    assert note.code == "precision.auxiliary_pairs" and note.values["gap"] < 0.01
    draws = network.sample(20_000, seed=1)
    assert stats.kstest(draws["z"], "uniform").statistic < 0.015
    assert stats.kendalltau(draws["z"], draws["a3"]).statistic == pytest.approx(2 / 3, abs=0.015)
    network.save(tmp_path / "model.json")
    assert bnpcc.load(tmp_path / "model.json").sample(9, seed=1).equals(network.sample(9, seed=1))


def test_a_fit_says_that_it_replaces_the_pairs():
    clayton = ParametricCopula.from_parameters("clayton", [6.0])
    network = CopulaNetwork.from_pairs([("A", "B")], {("B", "A"): clayton})
    returns = garch_returns(200)[["A", "B"]]
    with pytest.warns(BnpccWarning, match="replaces its pair-copulas"):
        model = bnpcc.ReturnsModel(network).fit(returns)
    assert "settings.pairs_replaced" in [note.code for note in model.notes_]
    with pytest.warns(BnpccWarning, match="replaces its pair-copulas"):
        network.fit(bnpcc.to_uniforms(returns))
