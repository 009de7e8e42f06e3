import json

import networkx as nx
import pytest

import bnpcc
from bnpcc import BnpccError, learn_structural_dag
from bnpcc.structure.marks import graph_state, restore_graph
from tests.structure.planted import codes, planted

pytestmark = pytest.mark.filterwarnings("error::bnpcc.BnpccWarning")


def before(series, rows):
    return series.shift(rows, fill_value=0)


def ends(dag):
    return [(arc["parent"], arc["child"], arc["lag"]) for arc in dag.graph["lags"]]


@pytest.fixture(scope="module")
def dag():
    x = planted({("A", "B"): 0.6}, names="ABCDE")
    x["C"] += 0.6 * before(x["A"], 3) + 0.2 * before(x["A"], 1)
    x["D"] += 0.4 * before(x["D"], 2)
    x["E"] += 0.3 * before(x["B"], 1)
    return learn_structural_dag(x.assign(E=100 * x["E"]), lags=3)


def test_longer_lags_are_found_and_ranked_by_a_size_that_is_free_of_units(dag):
    assert ends(dag) == [("A", "C", 3), ("D", "D", 2), ("B", "E", 1), ("A", "C", 1)]
    coefficients = [arc["coefficient"] for arc in dag.graph["lags"]]
    assert coefficients == pytest.approx([0.6, 0.4, 30, 0.2], rel=0.2)
    assert list(dag.edges) == [("A", "B")]


def test_a_term_that_only_cancels_a_chain_is_noted_and_a_true_shortcut_is_listed():
    news = planted({}, names="ABCD")
    x = news.assign(B=news["B"] + 0.8 * before(news["A"], 1))
    x["C"] += 0.7 * before(news["B"], 1)
    x["D"] += 0.6 * before(x["B"], 1) + 0.3 * before(x["A"], 2)
    dag = learn_structural_dag(x, lags=2)
    assert set(ends(dag)) == {("A", "B", 1), ("B", "C", 1), ("B", "D", 1), ("A", "D", 2)}
    assert codes(dag) == ["graph.cancelling_lags"]
    (term,) = dag.graph["notes"][0].values["terms"]
    assert term[:4] == ["A", "C", 2, pytest.approx(-0.56, abs=0.06)]


@pytest.mark.parametrize("name", ["graph.csv", "graph.dot"])
@pytest.mark.parametrize("has_arcs", [True, False])
def test_files_keep_the_lags_apart_from_the_arcs(dag, tmp_path, name, has_arcs):
    dag = dag.copy()
    if not has_arcs:
        dag.clear_edges()
    bnpcc.write_dag(dag, tmp_path / name)
    read = bnpcc.as_dag(tmp_path / name)
    assert read.graph["lags"] == dag.graph["lags"]
    assert (set(read), list(read.edges)) == (set(dag), list(dag.edges))


def test_the_lags_of_a_file_take_the_tables_own_names(tmp_path):
    (tmp_path / "g.csv").write_text("parent,child,lag,coefficient\n0,1,0,0.5\n1,0,2,0.25\n")
    read = bnpcc.as_dag(tmp_path / "g.csv", [0, 1])
    assert (list(read.edges), ends(read)) == ([(0, 1)], [(1, 0, 2)])


def test_a_lag_without_a_coefficient_is_a_remark(tmp_path):
    (tmp_path / "g.csv").write_text("parent,child,lag\nA,B,2\n")
    assert list(bnpcc.as_dag(tmp_path / "g.csv").edges) == [("A", "B")]


@pytest.mark.parametrize("cells", ["1.5,0.2", "-1,0.2", "two,0.2", "1,", "1,inf"])
def test_a_spoilt_lag_is_refused(tmp_path, cells):
    (tmp_path / "g.csv").write_text(f"parent,child,lag,coefficient\nA,B,{cells}\n")
    with pytest.raises(BnpccError, match="lagged arc A -> B"):
        bnpcc.as_dag(tmp_path / "g.csv")


def test_a_saved_state_keeps_the_lags_and_an_older_one_has_lags_of_one_row(dag):
    state = json.loads(json.dumps(graph_state(dag)))
    assert restore_graph(nx.DiGraph(dag), state).graph["lags"] == dag.graph["lags"]
    older = restore_graph(nx.DiGraph(dag), state | {"lags": [[0, 2, 0.5]]})
    assert older.graph["lags"] == [{"parent": "A", "child": "C", "lag": 1, "coefficient": 0.5}]
