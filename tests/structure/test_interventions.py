"""A model fitted on a structural graph answers `do` as the planted system would."""

import warnings

import numpy as np
import pytest

import bnpcc
from tests.structure.planted import identified, planted

# Z confounds X and Y. The graph is complete, so independences direct none of its arcs.
ARCS = {("Z", "X"): 0.8, ("Z", "Y"): 0.7, ("X", "Y"): 0.4}
MOVE = -0.015


@pytest.fixture(scope="module")
def returns():
    return planted(
        ARCS, names="XYZ", rows=3000, shocks=lambda rng, *shape: rng.standard_t(5, shape)
    )


def fitted(dag, returns):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bnpcc.BnpccWarning)
        return bnpcc.ReturnsModel(bnpcc.CopulaNetwork(dag), units="fraction").fit(returns)


def test_an_intervention_has_the_planted_effect_and_conditioning_a_larger_one(returns, tmp_path):
    dag = bnpcc.learn_structural_dag(returns)
    assert identified(dag) == set(ARCS)
    fitted(dag, returns).save(tmp_path / "model.json")
    model = bnpcc.load(tmp_path / "model.json")
    assert dict(model.network_.dag_.edges) == dict(dag.edges)

    def effect(kind):
        """Return the mean response per unit of X, between a fall and a rise."""
        with warnings.catch_warnings():
            warnings.simplefilter("error", bnpcc.GraphWarning)
            fall = model.sample(20_000, seed=1, **{kind: {"X": MOVE}})
            rise = model.sample(20_000, seed=1, **{kind: {"X": -MOVE}})
        return (fall.mean() - rise.mean()) / (2 * MOVE)

    forced = effect("do")
    assert forced["Y"] == pytest.approx(0.4, abs=0.07) and forced["Z"] == pytest.approx(0, abs=0.01)
    slope = np.polyfit(returns["X"], returns["Y"], 1)[0]
    assert effect("given")["Y"] == pytest.approx(slope, abs=0.08) and slope > 0.7


def test_an_intervention_on_an_unidentified_graph_says_so(returns):
    rows = returns[:500]
    model = fitted(bnpcc.learn_dag(bnpcc.to_uniforms(rows), refine=False), rows)
    with pytest.warns(bnpcc.GraphWarning) as caught:
        model.sample(100, do={"X": MOVE}, seed=1)
    codes = [x.message.note.code for x in caught if x.category is bnpcc.GraphWarning]
    assert codes == ["graph.unidentified_intervention"]
