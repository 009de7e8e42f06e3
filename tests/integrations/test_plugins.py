import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from causallearn.search.ConstraintBased.PC import pc
from pgmpy.base import DAG
from pgmpy.causal_discovery import PC, ExpertInLoop, HillClimbSearch
from pgmpy.metrics import FisherC, StructureScore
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


@pytest.fixture(scope="module")
def collider():
    """a -> c <- b, with heavy tails, and with the columns out of their names' order."""
    a, b, noise = np.random.default_rng(0).standard_t(3, size=(3, 600))
    return pd.DataFrame({"c": a + b + noise, "a": a, "b": b})


@pytest.mark.parametrize("convert", [np.asarray, pl.from_pandas])
def test_pgmpys_names_for_the_columns_of_an_array(collider, convert):
    data = convert(collider)
    searches = [
        PC(ci_test=CopulaTest(data), show_progress=False, n_jobs=1),
        HillClimbSearch(StructuralScore(data), return_type="dag", show_progress=False),
    ]
    for search in searches:
        found = clone(search).fit(data).causal_graph_
        assert set(found.edges) == {("x1", "x0"), ("x2", "x0")}
    with pytest.raises(BnpccError, match="different columns"):
        CopulaTest(collider.to_numpy())("x0", 0)


def test_pgmpys_other_callers(collider):
    test = CopulaTest(collider)
    right = DAG([("a", "c"), ("b", "c")])
    wrong = DAG([("a", "c"), ("c", "b")])
    fisher = FisherC(ci_test=test, show_progress=False)
    # Fisher's method returns a lone p-value as it is.
    assert fisher.evaluate(collider, right) == pytest.approx(test.p_value("a", "b"))
    assert fisher.evaluate(collider, wrong) < 1e-3
    score = StructureScore(StructuralScore(collider))
    assert score.evaluate(collider, right) > score.evaluate(collider, wrong)
    expert = ExpertInLoop(
        ci_test=test,
        orientation_fn=lambda *ends, **_: tuple(sorted(ends)),
        pval_threshold=0.01,
        show_progress=False,
    )
    assert set(expert.fit(collider).causal_graph_.edges) == set(right.edges)
    assert test("a", "b", boolean=False) == (test.effect_size_, test.p_value_)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_pgmpys_deprecated_searches(collider):
    estimators = pytest.importorskip("pgmpy.estimators")
    test = CopulaTest(collider)
    score = StructuralScore(collider)
    graphs = [
        estimators.PC(collider).estimate(ci_test=test, show_progress=False, n_jobs=1),
        estimators.HillClimbSearch(collider).estimate(score, show_progress=False),
        estimators.ExhaustiveSearch(collider, score).estimate(),
    ]
    assert [set(graph.edges) for graph in graphs] == [{("a", "c"), ("b", "c")}] * 3
    with pytest.raises(BnpccError, match="same data"):
        estimators.PC(collider[:100]).estimate(ci_test=test, show_progress=False, n_jobs=1)


def test_nothing_is_registered_or_imported_unasked():
    code = (
        "import sys; from bnpcc.integrations import CopulaTest;"
        "assert not {'pgmpy', 'causallearn'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
