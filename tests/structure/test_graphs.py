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
    assert nx.utils.graphs_equal(as_dag(tmp_path / f"g.{suffix}"), as_dag(dag))


@pytest.mark.parametrize("suffix", ["csv", "dot"])
@pytest.mark.parametrize("arcs", [[], [("A", "B", {"identified": False}), ("B", "NA", {})]])
def test_files_keep_marks_and_lone_nodes_under_a_tilde(tmp_path, monkeypatch, suffix, arcs):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    dag = nx.DiGraph(arcs)
    dag.add_nodes_from(["0", "lone one"])
    write_dag(dag, f"~/g.{suffix}")
    assert nx.utils.graphs_equal(as_dag(f"~/g.{suffix}"), as_dag(dag))


def test_edge_lists_as_people_edit_them(tmp_path):
    (path := tmp_path / "g.csv").write_text("Parent;Child;Identified\nA;B;FALSE\n\nB;C;\nZ;;\n")
    assert list(as_dag(path).edges(data="identified")) == [("A", "B", False), ("B", "C", True)]
    path.write_text("parent,child\nA,B\nZ,\n")
    assert set(as_dag(path)) == set("ABZ")
    path.write_text("parent,child,identified\nA,B,perhaps\n")
    with pytest.raises(BnpccError, match="line 2"):
        as_dag(path)


def test_dot_defaults_hold_from_their_line_to_their_brace(tmp_path):
    (path := tmp_path / "g.dot").write_text(
        'digraph { A -> B; { EDGE [dir="back"]; C -> D } E -> F; edge [dir=back]; G -> H;'
        "subgraph s { I -> J; K -> L [dir=forward] } }"
    )
    assert set(map("".join, as_dag(path).edges)) == {"AB", "DC", "EF", "HG", "JI", "KL"}


def test_causal_learns_own_dot(tmp_path):
    from causallearn.utils.GraphUtils import GraphUtils

    arcs, path = {("X3", "X1"), ("X2", "X1")}, tmp_path / "g.dot"
    path.write_text(
        GraphUtils.to_pydot(to_causal_learn(as_dag(arcs, ["X1", "X2", "X3"]))).to_string()
    )
    assert set(as_dag(path).edges) == arcs
    assert set(as_dag(path, ["a", "b", "c"]).edges) == {("c", "a"), ("b", "a")}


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
        ("digraph { A -> B [dir=both] }", "dir=both"),
        ("digraph { edge [dir=none]; A -> B }", "dir=none"),
        ("digraph { A -> B [dir=both, arrowtail=odot, arrowhead=none] }", "dir=both"),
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
