import pandas as pd
import pytest

import bnpcc
from bnpcc import BnpccError, arc_frequencies
from tests.truths import GaussianTruth, market_table

COLLIDER = [("A", "C"), ("B", "C"), ("C", "D"), ("D", "E")]


def test_frequencies_tell_real_arcs_from_chance_on_any_number_of_processes():
    u = GaussianTruth(COLLIDER, low=0.6, high=0.9).sample(1500)
    table = arc_frequencies(u, 20, seed=1, alpha=0.01)
    steady = table.query("adjacency == 1 and frequency > 0.5")
    assert set(zip(steady["parent"], steady["child"], strict=True)) == set(COLLIDER)
    assert table.equals(arc_frequencies(u, 20, seed=1, alpha=0.01, n_jobs=2))


def test_an_arrow_that_could_point_either_way_counts_half_each_way():
    u = market_table(2, 300)
    table = arc_frequencies(u, 5, seed=1)
    assert table.to_numpy().tolist() == [["S0", "S1", 0.5, 1, 1], ["S1", "S0", 0.5, 1, 1]]
    assert table.attrs["learner"] == {"refine": False}
    known = arc_frequencies(u, 5, seed=1, required=iter([("S1", "S0")]))
    assert known.to_numpy().tolist() == [["S1", "S0", 1, 1, 0]]


def test_a_models_own_learner_is_used():
    u, options = market_table(5, 300), {"nonadjacent": [("S0", "S1")]}
    network = bnpcc.CopulaNetwork(pair="gaussian", dag_options=options)
    expected = arc_frequencies(u, 3, seed=1, alpha="auto", **options)
    pd.testing.assert_frame_equal(arc_frequencies(u, 3, seed=1, model=network), expected)
    network.set_params(dag_options={"alpha": 0.01})
    expected = arc_frequencies(u, 3, seed=1, alpha=0.01, refine=True)
    pd.testing.assert_frame_equal(arc_frequencies(u, 3, seed=1, model=network), expected)
    for model in (bnpcc.CopulaNetwork("cvine"), bnpcc.ReturnsModel(), "model.json"):
        with pytest.raises(BnpccError, match="model"):
            arc_frequencies(u, 3, model=model)
