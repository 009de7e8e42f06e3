import json

import networkx as nx
import pytest

from bnpcc import BnpccError, as_dag
from bnpcc.structure.marks import graph_lines, graph_state, intervention_note, restore_graph


@pytest.fixture
def dag():
    graph = nx.DiGraph(notes=["a note"], conflicts=["one"], n_conflicts=7, factors=[3])
    graph.add_edge(3, "A", identified=True, strength=0.5)
    graph.add_edge("B", "A", identified=False, strength=-0.25)
    return graph


def test_a_given_arc_is_knowledge_and_a_marked_one_keeps_its_attributes(dag):
    assert as_dag([("A", "B")]).edges["A", "B"] == {"identified": True}
    assert nx.utils.graphs_equal(as_dag(dag), dag)


def test_the_state_is_json_and_fits_the_same_arcs_in_any_order(dag):
    state = json.loads(json.dumps(graph_state(dag)))
    back = restore_graph(as_dag([("B", "A"), (3, "A")]), state)
    assert nx.utils.graphs_equal(back, dag)
    assert all(x in " ".join(graph_lines(back)) for x in ("1 of 2", "settled: 7", "given 3"))


def test_a_state_without_marks_claims_no_arrow_even_when_saved_again():
    old = restore_graph(as_dag([("A", "B")]), {"notes": [], "conflicts": ["x", "y"]})
    again = restore_graph(as_dag([("A", "B")]), graph_state(old))
    assert again.edges["A", "B"] == {"identified": False} and again.graph["n_conflicts"] == 2
    assert "does not say" in graph_lines(again)[0]


@pytest.mark.parametrize(
    "damage",
    [
        {"identified": "1"},
        {"n_conflicts": "7"},
        {"factors": [9]},
        {"strength": [1]},
        {"evidence": [None]},
        {"coefficient": "ab"},
        {"lags": [[0, 9, 0.5]]},
        {"lags": [[0, 1]]},
    ],
)
def test_a_damaged_state_is_refused(dag, damage):
    with pytest.raises(BnpccError):
        restore_graph(dag, graph_state(dag) | damage)


@pytest.mark.parametrize(
    ("forced", "factors", "columns"),
    [
        (["B"], [], ("B",)),
        (["A", 3], [], ("A",)),
        ([3], [], None),  # its own arrow is identified, and the others cancel out
        (["A", "B"], [], None),  # the doubtful arc is cut either way
        (["B"], ["B"], None),
    ],
)
def test_an_intervention_rests_only_on_arcs_between_forced_and_free(dag, forced, factors, columns):
    note = intervention_note(dag, forced, factors)
    assert (note and note.columns) == columns
