import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from causallearn.search.ConstraintBased.PC import pc
from pgmpy.causal_discovery import PC, HillClimbSearch
from sklearn.base import clone

from bnpcc import BnpccError, GraphWarning
from bnpcc.integrations import CopulaTest, StructuralScore, register_causal_learn
from tests.structure.planted import ARCS, planted


@pytest.fixture(scope="module")
def parabola():
    """x -> y <- z -> w in odd units. A correlation cannot see the link of x and y."""
    x, z, first, second = np.random.default_rng(1).normal(size=(4, 800))
    return pd.DataFrame({"x": 1e4 * x, "y": x**2 + z + first / 2, "z": np.exp(z), "w": z + second})


@pytest.mark.parametrize("options", [{"variant": "stable"}, {"orient_rule": "pvalue", "n_jobs": 1}])
def test_pgmpys_pc_finds_a_parabola_with_the_copula_test(parabola, options):
    search = PC(ci_test=CopulaTest(parabola), significance_level=0.01, show_progress=False)
    found = clone(search).set_params(**options).fit(parabola).causal_graph_
    assert set(found.edges) == {("x", "y"), ("z", "y"), ("z", "w"), ("w", "z")}


def test_causal_learns_pc_finds_it_too(parabola):
    register_causal_learn()
    found = pc(parabola.to_numpy(), 0.01, "copula", show_progress=False).G
    assert set(map(str, found.get_graph_edges())) == {"X1 --> X2", "X3 --> X2", "X3 --- X4"}


def test_a_p_value_depends_on_no_order_and_no_unit(parabola):
    expected = CopulaTest(parabola).p_value("y", "w", ["z", "x"])
    other = CopulaTest(np.cbrt(parabola).iloc[:, ::-1])
    assert other.p_value("w", "y", ("x", "z")) == expected > 0.01


def test_the_copula_test_refuses_bad_input(parabola):
    with pytest.raises(BnpccError, match="NaN"):
        CopulaTest(parabola.shift())
    with pytest.raises(BnpccError, match="unknown names"):
        CopulaTest(parabola)("x", "X", [])
    with pytest.raises(BnpccError, match="different columns"):
        CopulaTest(parabola)("x", "y", ["x"])


def test_pgmpys_hill_climbing_directs_every_arrow_with_the_structural_score():
    returns = planted()
    score = StructuralScore(returns)
    search = HillClimbSearch(scoring_method=score, return_type="dag", show_progress=False)
    found = clone(search).fit(returns).causal_graph_
    assert set(found.edges) == set(ARCS)
    assert score.score(found) > score.score(found.reverse())


def test_the_structural_score_ties_equivalent_graphs_of_normal_data_and_says_so():
    returns = planted(shocks=lambda rng, rows, columns: rng.normal(size=(rows, columns)))
    with pytest.warns(GraphWarning, match="Gaussian"):
        score = StructuralScore(returns).local_score
    assert score("F", ()) + score("G", ("F",)) == pytest.approx(score("G", ()) + score("F", ("G",)))


def test_nothing_is_registered_or_imported_unasked():
    code = (
        "import sys; from bnpcc.integrations import CopulaTest;"
        "assert not {'pgmpy', 'causallearn'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
