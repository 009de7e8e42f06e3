"""What a DAG carries beside its arcs: which arrows are identified, conflicts and notes."""

from collections.abc import Collection, Hashable
from typing import Any

import networkx as nx
import pandas as pd

from bnpcc._core.checks import listing
from bnpcc._core.notes import Note
from bnpcc.data.table.checking import name_order
from bnpcc.saving.notes import notes_from_state, notes_to_state
from bnpcc.saving.values import State, floats, require, texts

MARKET = "market"
_LISTED_ARROWS = 4


def is_identified(dag: nx.DiGraph, parent: Hashable, child: Hashable) -> bool:
    """Return an arc's mark; an arc without one is the user's own, and so is known."""
    return bool(dag.edges[parent, child].get("identified", True))


def unidentified(dag: nx.DiGraph) -> nx.DiGraph:
    """Mark, in place, every arrow as one that could point either way, as a vine's could."""
    nx.set_edge_attributes(dag, False, "identified")
    return dag


def intervention_note(
    dag: nx.DiGraph, forced: Collection[Hashable], factors: Collection[Hashable] = ()
) -> Note | None:
    """Return a warning if the answer to ``do(forced)`` rests on arrows that are not identified.

    An intervention divides the joint density by that of each forced variable given its parents.
    So the only directions that matter are those of the arcs between a forced variable and a free
    one. An arc from one of the model's `factors` to another column is the user's knowledge.
    """
    doubtful = [
        (parent, child)
        for parent, child in dag.edges
        if (parent in forced) != (child in forced)
        and not is_identified(dag, parent, child)
        and not (parent in factors and child not in factors)
    ]
    if not doubtful:
        return None
    doubtful.sort(key=str)
    arrows = ", ".join(f"{parent} -> {child}" for parent, child in doubtful[:_LISTED_ARROWS])
    if len(doubtful) > _LISTED_ARROWS:
        arrows += f" and {len(doubtful) - _LISTED_ARROWS:,} more"
    return Note(
        f"The answer to this intervention rests on arrows whose direction is not identified: "
        f"{arrows}. A graph with them reversed could fit as well and answer differently. Condition "
        "with given= instead, or fit the model on a graph from learn_structural_dag or your own.",
        "graph.unidentified_intervention",
        columns=[name for name in forced if any(name in arc for arc in doubtful)],
        values={"arcs": [list(arc) for arc in doubtful]},
    )


def conflict_count(dag: nx.DiGraph) -> int:
    """Return how many conflicts were settled; ``graph["conflicts"]`` holds only the first few."""
    return int(dag.graph.get("n_conflicts", len(dag.graph.get("conflicts", ()))))


def named_factors(dag: nx.DiGraph) -> list[Hashable]:
    """Return the nodes that the graph was learned given."""
    factors = dag.graph.get("factors")
    return [name for name in factors if name in dag] if isinstance(factors, list) else []


def graph_lines(
    dag: nx.DiGraph, listed_by: str = '`bnpcc show --plan` and graph["conflicts"]'
) -> list[str]:
    """Say, for a summary, how far the arrows can be trusted."""
    lines, arcs = [], dag.number_of_edges()
    known = sum(is_identified(dag, *arc) for arc in dag.edges)
    if factors := named_factors(dag):
        lines.append(f"The graph is learned given {listing(factors)}, which the others load on.")
    if dag.graph.get("marks_lost"):
        lines.append("The file does not say which arrows are identified; a new fit would.")
    elif arcs:
        rest = "; the others could point either way" * (known < arcs)
        lines.append(
            f"Arrows identified by the data or by what you gave: {known:,} of {arcs:,}{rest}."
        )
    if count := conflict_count(dag):
        lines.append(f"Conflicting orientations settled: {count:,}; see {listed_by}.")
    return lines


def arc_table(dag: nx.DiGraph) -> pd.DataFrame:
    """List a learned graph's arcs with their attributes, the strongest first."""
    rows = [{"parent": a, "child": b} | marks for a, b, marks in dag.edges(data=True)]
    rows.sort(key=lambda row: (-abs(row["strength"]), str(row["parent"]), str(row["child"])))
    return pd.DataFrame(
        rows, columns=None if rows else ["parent", "child", "identified", "strength"]
    )


def graph_state(dag: nx.DiGraph) -> State:
    """Return, as plain values, all that the arcs themselves do not tell."""
    place = {name: i for i, name in enumerate(_sorted_names(dag))}
    arcs = sorted(dag.edges, key=lambda arc: (place[arc[0]], place[arc[1]]))
    state: State = {"notes": notes_to_state(dag.graph.get("notes", ()))}
    state["conflicts"] = list(dag.graph.get("conflicts", ()))
    state["n_conflicts"] = conflict_count(dag)
    if not dag.graph.get("marks_lost"):
        state["identified"] = "".join("01"[is_identified(dag, *arc)] for arc in arcs)
    strengths = [dag.edges[arc].get("strength") for arc in arcs]
    if arcs and all(isinstance(x, float) and abs(x) <= 1 for x in strengths):
        state["strength"] = list(map(float, strengths))
    if dag.graph.get("factors") == MARKET:
        state["factors"] = MARKET
    elif factors := named_factors(dag):
        state["factors"] = [place[name] for name in factors]
    return state


def restore_graph(dag: nx.DiGraph, state: State) -> nx.DiGraph:
    """Put a `graph_state` back, in place, on a DAG with the same nodes and arcs in any order."""
    names = _sorted_names(dag)
    place = {name: i for i, name in enumerate(names)}
    arcs = sorted(dag.edges, key=lambda arc: (place[arc[0]], place[arc[1]]))
    dag.graph["notes"] = notes_from_state(state["notes"])
    dag.graph["conflicts"] = texts(state["conflicts"])
    count = state.get("n_conflicts", len(state["conflicts"]))
    require(type(count) is int and count >= len(state["conflicts"]), "a bad count of conflicts")
    dag.graph["n_conflicts"] = count
    marks = state.get("identified", "0" * len(arcs))
    is_valid = isinstance(marks, str) and len(marks) == len(arcs) and set(marks) <= set("01")
    require(is_valid, "the marks do not match the arcs")
    for arc, mark in zip(arcs, marks, strict=True):
        dag.edges[arc]["identified"] = mark == "1"
    if "identified" not in state:
        dag.graph["marks_lost"] = True
    if "strength" in state:
        strengths = floats(state["strength"], len(arcs)).tolist()
        nx.set_edge_attributes(dag, dict(zip(arcs, strengths, strict=True)), "strength")
    if "factors" in state:
        dag.graph["factors"] = _restored_factors(state["factors"], names)
    return dag


def _restored_factors(saved: Any, names: list[Hashable]) -> str | list[Hashable]:
    if saved == MARKET:
        return MARKET
    is_valid = isinstance(saved, list) and all(
        type(i) is int and 0 <= i < len(names) for i in saved
    )
    require(is_valid, "the factors are no variables")
    return [names[i] for i in saved]


def _sorted_names(dag: nx.DiGraph) -> list[Hashable]:
    names = list(dag)
    return [names[i] for i in name_order(names)]
