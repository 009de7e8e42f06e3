"""What a DAG carries beside its arcs: the arrows' marks, factors, lags, conflicts and notes."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import networkx as nx
import pandas as pd

from bnpcc._core.checks import listing
from bnpcc._core.notes import Note
from bnpcc.data.table.checking import name_order
from bnpcc.saving.notes import notes_from_state, notes_to_state
from bnpcc.saving.values import State, floats, require, texts

MARKET = "market"
# What an arc of a structural graph carries beside `identified` and `strength`.
STRUCTURAL_MARKS = ("coefficient", "evidence")
_LISTED_ARROWS = 4


def is_identified(dag: nx.DiGraph, parent: Hashable, child: Hashable) -> bool:
    """Return an arc's mark; an arc without one is the user's own, and so is known."""
    return bool(dag.edges[parent, child].get("identified", True))


def is_added(dag: nx.DiGraph, parent: Hashable, child: Hashable) -> bool:
    """Say whether a model added an arc to those that its learner found."""
    return bool(dag.edges[parent, child].get("added", False))


def unidentified(dag: nx.DiGraph) -> nx.DiGraph:
    """Mark, in place, every arrow as one that could point either way, as a vine's could."""
    nx.set_edge_attributes(dag, False, "identified")
    return dag


def arrow_listing(arcs: Sequence[tuple[Hashable, Hashable]]) -> str:
    """Spell the first few arcs for a message."""
    text = ", ".join(f"{parent} -> {child}" for parent, child in arcs[:_LISTED_ARROWS])
    if len(arcs) > _LISTED_ARROWS:
        text += f" and {len(arcs) - _LISTED_ARROWS:,} more"
    return text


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
    arrows = arrow_listing(doubtful)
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


def structural_marks(dag: nx.DiGraph) -> list[str]:
    """Return those of `STRUCTURAL_MARKS` for which every arc has a number."""
    if not dag.edges:
        return []

    def is_number(value: Any) -> bool:
        return isinstance(value, Real) and float(value) > -math.inf  # which NaN is not

    return [key for key in STRUCTURAL_MARKS if all(is_number(x) for *_, x in dag.edges(data=key))]


def read_structural_marks(cells: Mapping[str, str]) -> dict[str, float]:
    """Return the `STRUCTURAL_MARKS` among a file's attributes of an arc, if they are numbers."""
    marks = {}
    for key in STRUCTURAL_MARKS:
        with suppress(KeyError, ValueError):  # another program may use the name for a remark
            marks[key] = float(cells[key])
    return marks


def lag_arcs(dag: nx.DiGraph) -> list[dict[str, Any]]:
    """Return a structural graph's arcs from earlier rows. Older graphs have only lags of one."""
    return [
        {"parent": arc["parent"], "child": arc["child"], "lag": int(arc.get("lag", 1))}
        | {key: float(arc[key]) for key in ("coefficient", "size") if key in arc}
        for arc in dag.graph.get("lags", ())
        if arc["parent"] in dag and arc["child"] in dag
    ]


def graph_lines(
    dag: nx.DiGraph, listed_by: str = '`bnpcc show --plan` and graph["conflicts"]'
) -> list[str]:
    """Say, for a summary, how far the arrows can be trusted."""
    lines = []
    arcs = dag.number_of_edges()
    known = sum(is_identified(dag, *arc) for arc in dag.edges)
    if factors := named_factors(dag):
        lines.append(f"The graph is learned given {listing(factors)}, which the others load on.")
    if (hidden := dag.graph.get("n_hidden_factors", 0)) > 1:
        lines.append(f"The graph is learned given {hidden} hidden factors.")
    if dag.graph.get("marks_lost"):
        lines.append("The file does not say which arrows are identified; a new fit would.")
    elif arcs:
        rest = "; the others could point either way" if known < arcs else ""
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
    if not rows:
        return pd.DataFrame(columns=["parent", "child", "identified", "strength"])
    return pd.DataFrame(rows)


def graph_state(dag: nx.DiGraph) -> State:
    """Return, as plain values, all that the arcs themselves do not tell."""
    place = {name: i for i, name in enumerate(_sorted_names(dag))}
    arcs = sorted(dag.edges, key=lambda arc: (place[arc[0]], place[arc[1]]))
    state: State = {"notes": notes_to_state(dag.graph.get("notes", ()))}
    state["conflicts"] = list(dag.graph.get("conflicts", ()))
    state["n_conflicts"] = conflict_count(dag)
    if not dag.graph.get("marks_lost"):
        state["identified"] = "".join("1" if is_identified(dag, *arc) else "0" for arc in arcs)
    if added := [place for place, arc in enumerate(arcs) if is_added(dag, *arc)]:
        state["added"] = added
    strengths = [dag.edges[arc].get("strength") for arc in arcs]
    if arcs and all(isinstance(x, float) and abs(x) <= 1 for x in strengths):
        state["strength"] = list(map(float, strengths))
    for key in structural_marks(dag):
        # JSON has no infinity, which is the evidence for an arrow that a rule has fixed.
        values = [float(dag.edges[arc][key]) for arc in arcs]
        state[key] = [None if value == math.inf else value for value in values]
    if lags := lag_arcs(dag):
        state["lags"] = [
            [place[x["parent"]], place[x["child"]], x["coefficient"], x["lag"], x.get("size")]
            for x in lags
        ]
    if hidden := dag.graph.get("n_hidden_factors"):
        state["n_hidden_factors"] = int(hidden)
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
    for arc in _named(state.get("added", []), arcs, "an added arc is no arc"):
        dag.edges[arc]["added"] = True
    if "strength" in state:
        strengths = floats(state["strength"], len(arcs)).tolist()
        nx.set_edge_attributes(dag, dict(zip(arcs, strengths, strict=True)), "strength")
    for key in STRUCTURAL_MARKS:
        if key in state:
            values = _restored_numbers(state[key], len(arcs))
            nx.set_edge_attributes(dag, dict(zip(arcs, values, strict=True)), key)
    if "lags" in state:
        dag.graph["lags"] = _restored_lags(state["lags"], names)
    if hidden := state.get("n_hidden_factors"):
        require(type(hidden) is int and hidden > 0, "a bad count of hidden factors")
        dag.graph["n_hidden_factors"] = hidden
    if "factors" in state:
        dag.graph["factors"] = _restored_factors(state["factors"], names)
    return dag


def _restored_factors(saved: Any, names: list[Hashable]) -> str | list[Hashable]:
    if saved == MARKET:
        return MARKET
    return _named(saved, names, "the factors are no variables")


def _restored_numbers(saved: Any, count: int) -> list[float]:
    require(isinstance(saved, list), "expected a number for each arc")
    finite = floats([0.0 if value is None else value for value in saved], count).tolist()
    return [math.inf if old is None else new for old, new in zip(saved, finite, strict=True)]


def _restored_lags(saved: Any, names: list[Hashable]) -> list[dict[str, Any]]:
    require(isinstance(saved, list), "expected a list of lags")
    lags = []
    for lag in saved:
        require(isinstance(lag, list) and len(lag) in (3, 5), "a lag has too few or many entries")
        parent, child = _named(lag[:2], names, "a lag joins unknown variables")
        rows, size = lag[3:] or (1, None)  # older files have neither
        require(type(rows) is int and rows > 0, "a lag is no number of rows")
        arc = {"parent": parent, "child": child, "lag": rows, "coefficient": float(floats(lag[2]))}
        lags.append(arc if size is None else arc | {"size": float(floats(size))})
    return lags


def _named(saved: Any, names: Sequence[Any], problem: str) -> list[Any]:
    require(isinstance(saved, list), problem)
    require(all(type(i) is int and 0 <= i < len(names) for i in saved), problem)
    return [names[i] for i in saved]


def _sorted_names(dag: nx.DiGraph) -> list[Hashable]:
    names = list(dag)
    return [names[i] for i in name_order(names)]
