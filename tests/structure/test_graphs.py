import networkx as nx
import pandas as pd
import pytest

from bnpcc import BnpccError, BnpccWarning, as_dag, to_causal_learn, to_pgmpy, write_dag

ODD_NAMES = ['say "hi"', "=SUM(A1)", "<b>&amp;", "back\\", "a,b", "node", "é:1"]
ODD_NAMES += ["# of trades", "parent", "a->b", "x;y", "<-"]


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


@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: table.to_csv(path),
        lambda table, path: table.iloc[:, ::-1].to_csv(path, sep=";", decimal=","),
        lambda table, path: table.assign(note="-").to_csv(path, sep="\t", encoding="utf-16"),
        lambda table, path: table.rename(columns={"parent": "From", "child": "To"}).to_csv(path),
        lambda table, path: table.astype({"identified": float}).to_parquet(path),
        lambda table, path: table.to_excel(path, engine="openpyxl"),
    ],
)
def test_marks_outlast_other_programs(tmp_path, save):
    dag = nx.DiGraph([("A", "B", {"identified": False, "coefficient": 0.5})])
    dag.add_edge("B", "C", coefficient=-0.25)
    dag.add_node("lone one")
    write_dag(dag, tmp_path / "g.csv")
    save(pd.read_csv(tmp_path / "g.csv"), tmp_path / "again.xlsx")
    assert nx.utils.graphs_equal(as_dag(tmp_path / "again.xlsx"), as_dag(dag))


@pytest.mark.parametrize(
    ("header", "forward", "back"),
    [
        ("dir", "forward", "Back"),
        ("", "->", "<-"),
        ("x", "-->", "<--"),
        ("is_reversed", "0", "TRUE"),
    ],
)
def test_a_column_may_reverse_an_edge(tmp_path, header, forward, back):
    (path := tmp_path / "g.csv").write_text(f"from,{header},to\nA,{forward},B\nB,{back},C\n")
    assert set(as_dag(path).edges) == {("A", "B"), ("C", "B")}


@pytest.mark.parametrize(
    "column", ["Type Undirected", "edge ---", "x <->", "x o->", "dir none", "directed False"]
)
def test_an_open_edge_is_refused_unless_it_is_marked(tmp_path, column):
    header, cell = column.split()
    (path := tmp_path / "g.csv").write_text(f"source,target,{header}\nA,B,{cell}\n")
    with pytest.raises(BnpccError, match=r"line 2.*neither way or both"):
        as_dag(path)
    path.write_text(f"source,target,{header},identified\nA,B,{cell},no\n")
    assert list(as_dag(path).edges(data="identified")) == [("A", "B", False)]


def test_what_an_edge_list_leaves_unread_is_told(tmp_path):
    (path := tmp_path / "g.csv").write_text(
        "My graph\n# draft\nfrom,to,direction,identified\nA,B,up,no\nA,B,,\nSource: my notes\n"
    )
    with pytest.warns(BnpccWarning) as caught:
        assert list(as_dag(path, ["A", "B"]).edges(data="identified")) == [("A", "B", False)]
    assert [x.message.note.code.removeprefix("data.") for x in caught] == [
        "line_skipped",
        "direction_unknown",
        "repeated_arcs",
        "line_skipped",
    ]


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
