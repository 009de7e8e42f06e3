import networkx as nx
import pytest

from bnpcc import BnpccError, as_dag, to_causal_learn, to_pgmpy, write_dag

ODD_NAMES = ['say "hi"', "=SUM(A1)", "<b>&amp;", "back\\", "a,b", "node", "é:1"]


@pytest.mark.parametrize("suffix", ["csv", "dot"])
def test_files_keep_odd_names(tmp_path, suffix):
    dag = nx.path_graph(ODD_NAMES, nx.DiGraph)
    dag.add_node("alone")
    write_dag(dag, tmp_path / f"g.{suffix}")
    assert nx.utils.edges_equal(as_dag(tmp_path / f"g.{suffix}", list(dag)).edges, dag.edges)
    assert set(as_dag(tmp_path / f"g.{suffix}").edges) == set(dag.edges)


@pytest.mark.parametrize("convert", [to_pgmpy, to_causal_learn])
def test_other_libraries_graphs_round_trip(convert):
    dag = as_dag([(0, 1), (2, 1)], names=[0, 1, 2, 3])
    back = as_dag(convert(dag), names=[0, 1, 2, 3])
    assert (set(back.edges), len(back)) == (set(dag.edges), 4)


def test_dot_as_people_write_it(tmp_path):
    path = tmp_path / "g.dot"
    path.write_text(
        "digraph G { node [shape=box]; // rates\n A -> B -> C [color=red]\n A -> {D E}; F }"
    )
    dag = as_dag(path)
    assert set(dag.edges) == {("A", "B"), ("B", "C"), ("A", "D"), ("A", "E")}
    assert set(dag) == set("ABCDEF")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph { A -- B }", "digraph"),
        ("digraph { A -> ", "not valid DOT"),
        ("digraph { A -> B [dir=back] }", "dir="),
        ("digraph { A -> B -> A }", "cycle: A -> B -> A"),
    ],
)
def test_bad_dot_is_refused_quietly(tmp_path, capsys, text, message):
    (tmp_path / "g.dot").write_text(text)
    with pytest.raises(BnpccError, match=message):
        as_dag(tmp_path / "g.dot")
    assert capsys.readouterr().out == ""


def test_undirected_graphs_and_non_graphs_are_refused():
    for graph in (nx.path_graph(3), 5, [("A", "B", "C")]):
        with pytest.raises(BnpccError):
            as_dag(graph)
