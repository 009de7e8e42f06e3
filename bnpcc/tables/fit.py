"""From a table to a fitted network: the margins, the graph, and each variable given its parents."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bnpcc._core import progress
from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, as_note, held_notes, inform
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.data.table.checking import name_order
from bnpcc.network.hidden.imputer import filled_for_fitting
from bnpcc.structure.graphs import as_dag
from bnpcc.structure.learning import learn_dag
from bnpcc.tables import defaults
from bnpcc.tables.chain_fit import fit_pairs
from bnpcc.tables.columns import fit_variables, numbers_of
from bnpcc.tables.inference import Question, weighted_points
from bnpcc.tables.mininfo_fit import fit_conditional
from bnpcc.tables.network import Network
from bnpcc.tables.rows import drawn_scores
from bnpcc.tables.spans import Known, Span
from bnpcc.tables.terms import Levels, Units
from bnpcc.tables.variables import NUMBER, Variable

_KNOTS = np.linspace(-6.5, 6.5, 521)  # in normal scores


def fit_network(
    frame: pd.DataFrame,
    dag: Any,
    template: ParametricCopula | None,
    margins: Mapping[Hashable, Any],
    parent_orders: Any = None,
) -> Network:
    """Fit pair-copulas like the template or, with none, minimum-information terms."""
    variables = fit_variables(frame, margins)
    if template is not None:
        refuse_unordered(variables, 'Use pair="mi"')
    numbers = numbers_of(variables, frame, "table")
    is_seen = ~np.isnan(numbers)
    # A margin that was given need not suit the rows, so the dependence is fitted to their ranks.
    spans = [
        _rank_spans(column) if variable.name in margins else variable.span(np.nan_to_num(column))
        for variable, column in zip(variables, numbers.T, strict=True)
    ]
    levels = [
        Levels(np.zeros(0), True, None) if variable.name in margins else _levels(variable, column)
        for variable, column in zip(variables, numbers.T, strict=True)
    ]
    u = np.where(is_seen, ndtr(np.array([span.middle for span in spans]).T), np.nan)
    names = [variable.name for variable in variables]
    if dag is None:
        ranks = pd.DataFrame(u, columns=frame.columns)
        with held_notes():  # the graph keeps its own
            graph = learn_dag(ranks) if template else learn_dag(ranks, "auto", refine=False)
    else:
        graph = as_dag(dag, names)
    for note in graph.graph.get("notes", ()):
        inform(as_note(note))

    def fit() -> Network:
        if template:
            pairs = fit_pairs(graph, parent_orders, names, spans, is_seen, template)
            return Network(variables, graph, pairs)
        return _fit_terms(variables, graph, dag is None, levels, spans, is_seen)

    if not is_seen.all():
        _report_gaps(names, is_seen)
        for node, column in enumerate(ndtri(filled_for_fitting(u)).T):
            gaps = ~is_seen[:, node]
            spans[node] = _with(spans[node], gaps, variables[node].span_at(column[gaps]))
        rng = np.random.default_rng(0)
        for _ in range(defaults.GAP_ROUNDS):
            with held_notes():
                _redraw_gaps(fit(), spans, is_seen, rng)
    return fit()


def refuse_unordered(variables: Sequence[Variable], advice: str) -> None:
    """Refuse categories that a pair-copula would have to put in an order."""
    if names := [variable.name for variable in variables if variable.needs_no_order]:
        raise BnpccError(
            f"A pair-copula needs an order, and the categories of {listing(names)} have none. "
            f"{advice}, or give them as an ordered Categorical."
        )


def _levels(variable: Variable, column: Floats) -> Levels:
    units = None
    if variable.kind == NUMBER and len(variable.states) != 2:
        numbers = np.unique(variable.number_at(_KNOTS))
        scores = ndtri(variable.margin.cdf(numbers))
        values = (numbers - np.nanmean(column)) / np.nanstd(column)
        rises = np.r_[True, (np.diff(scores) > 0) & (np.diff(values) > 0)]
        units = Units(scores[rises], values[rises])
    return Levels(variable.cuts, not variable.needs_no_order, units)


def _fit_terms(
    variables: list[Variable],
    graph: nx.DiGraph,
    may_add_arcs: bool,
    levels: list[Levels],
    spans: list[Span],
    is_seen: Bools,
) -> Network:
    """Fit each variable to the rows that show it."""
    names = [variable.name for variable in variables]
    position = {name: node for node, name in enumerate(names)}
    # Where PC leaves a choice, categories go first: they often part a table into its groups.
    priority = {
        names[node]: (not variables[node].labels, place)
        for place, node in enumerate(name_order(names))
    }
    order = [position[name] for name in nx.lexicographical_topological_sort(graph, priority.get)]
    found = {}
    for place, node in enumerate(order):
        parents = [i for i in order[:place] if graph.has_edge(names[i], names[node])]
        others = order[:place] if may_add_arcs else []
        rows = Known({i: spans[i].take(is_seen[:, node]) for i in {node, *parents, *others}})
        found[node] = fit_conditional(node, parents, others, levels, rows)
        progress.advance("Fitting variables", place + 1, len(order))
    arcs = [(names[parent], names[node]) for node, own in found.items() for parent in own.parents]
    return Network(variables, _with_arcs(graph, arcs), [found[node] for node in sorted(found)])


def _with_arcs(graph: nx.DiGraph, arcs: list[tuple[Hashable, Hashable]]) -> nx.DiGraph:
    """Add arcs that PC has missed. Its arrows near them rested on their absence, so lose marks."""
    wider = graph.copy()
    added = [arc for arc in arcs if not graph.has_edge(*arc)]
    wider.add_edges_from(added, added=True)
    for part in nx.weakly_connected_components(wider):
        if any(parent in part for parent, _ in added):
            for arc in wider.edges(part):
                wider.edges[arc]["identified"] = False
    return wider


def _redraw_gaps(
    network: Network, spans: list[Span], is_seen: Bools, rng: np.random.Generator
) -> None:
    """Draw each column's gaps anew, in place, given all other columns: one sweep of Gibbs."""
    for node in network.order:
        gaps = np.flatnonzero(~is_seen[:, node])
        others = {i: span.take((gaps, None)) for i, span in enumerate(spans) if i != node}
        scores = np.empty(len(gaps))
        for rows, points in weighted_points(Question(network, len(gaps), others, [node]), rng):
            scores[rows] = drawn_scores(points, rng.random(len(rows)))[node]
        spans[node] = _with(spans[node], gaps, network.variables[node].span_at(scores))


def _with(span: Span, rows: Any, new: Span) -> Span:
    found = Span(*(part.copy() for part in span))
    for part, values in zip(found, new, strict=True):
        part[rows] = values
    return found


def _rank_spans(column: Floats) -> Span:
    """Return the spans of ranks: points, but for tied values."""
    values = pd.Series(column)
    first, last = (values.rank(method=x).fillna(1).to_numpy() for x in ("min", "max"))
    half = np.where(last > first, 0.5, 0.0)
    return Span.of_levels(
        (first - 0.5 - half) / values.count(), (last - 0.5 + half) / values.count()
    )


def _report_gaps(names: list[Hashable], is_seen: Bools) -> None:
    count = int((~is_seen).sum())
    text = (
        f"The table has {count:,} gaps. Each variable is fitted to the rows that show it, with a "
        "draw for any parent that they lack. This assumes that values are missing by chance alone."
    )
    columns = [name for name, seen in zip(names, is_seen.T, strict=True) if not seen.all()]
    inform(Note(text, "data.gaps", columns=columns, values={"count": count}))
