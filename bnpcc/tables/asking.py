"""Checking the rows and the conditions that a network is asked about."""

from collections.abc import Collection
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, reworded, warn
from bnpcc.network.conditions import by_name, read_bound, refuse_overlap
from bnpcc.network.program import Role
from bnpcc.structure.marks import arrow_listing, intervention_note, is_identified
from bnpcc.tables.draws import Evidence, score_bounds
from bnpcc.tables.network import Network
from bnpcc.tables.terms import FARTHEST
from bnpcc.tables.variables import Variable

_LEAST_INTERVAL = 1e-8  # in normal scores


def read_evidence(network: Network, given: Any, do: Any) -> Evidence:
    """Check `given` and `do`, and warn of values beyond the fitted rows."""
    asked = {
        "given": by_name("given", given, network.names),
        "do": by_name("do", do, network.names),
    }
    refuse_overlap(asked)
    evidence = Evidence()
    for argument, by_column in asked.items():
        for name, value in by_column.items():
            node = network.position[name]
            variable = network.variables[node]
            place = f"{argument}[{name!r}]"
            if isinstance(value, tuple | list) and (argument == "do" or not variable.is_ordered):
                raise BnpccError(f"{place} must be one value; got {value!r}.")
            read = partial(_number, variable)
            low, high, role = read_bound(place, value, read, (-np.inf, np.inf), argument == "do")
            is_outside = variable.seen and (high < variable.seen[0] or low > variable.seen[1])
            # A fitted margin's bounds do not bind an intervention, such as a dose of 0.
            is_unbound = role is Role.SET and is_outside and not len(variable.states)
            if role is Role.BOUND:
                if not np.diff(score_bounds(network, node, low, high))[0] > _LEAST_INTERVAL:
                    raise _beyond_reach(place, value, variable)
                evidence.intervals[node] = low, high
            elif variable.rules_out(np.array([low]))[0] and not is_unbound:
                raise _beyond_reach(place, value, variable)
            else:
                (evidence.forced if role is Role.SET else evidence.seen)[node] = low
            if is_outside:
                _warn_of_extrapolation(place, variable)
    return evidence


def _number(variable: Variable, place: str, value: Any) -> float:
    found = float(variable.numbers(pd.Series([value], dtype=object), place)[0])
    if np.isnan(found):
        raise BnpccError(f"{place} has no value. Give one, or leave it out.")
    return found


def _beyond_reach(place: str, value: Any, variable: Variable) -> BnpccError:
    return BnpccError(
        f"{place} is {value!r}, which is beyond the reach of its margin: {variable.describe()}. "
        "Give a value that it can take."
    )


def _warn_of_extrapolation(place: str, variable: Variable) -> None:
    assert variable.seen is not None
    low, high = variable.seen
    text = (
        f"{place} lies outside the fitted values, which run from {low:g} to {high:g}. The other "
        "variables stop responding a little past those, so the answer may be too mild."
    )
    warn(Note(text, "extrapolation.beyond_data", columns=[variable.name]))


def warn_of_impossible(network: Network, numbers: Floats, outcome: str) -> None:
    """Warn of values that their margins rule out; `outcome` says what becomes of them."""
    for variable, column in zip(network.variables, numbers.T, strict=True):
        if (is_out := variable.rules_out(column)).any():
            text = (
                f"Column {variable.name!r} was fitted as {variable.describe()}, so "
                f"{is_out.sum():,} of these values, such as {column[is_out][0]:g}, {outcome}. "
                "Correct them, or refit with them."
            )
            counts = {"count": int(is_out.sum())}
            warn(Note(text, "data.impossible_values", columns=[variable.name], values=counts))


def as_evidence(network: Network, numbers: Floats) -> Floats:
    """Return numbers to condition on, with the nearest possible one for any that is ruled out."""
    warn_of_impossible(network, numbers, "count as the nearest that it can take")
    found = numbers.copy()
    for variable, column in zip(network.variables, found.T, strict=True):
        is_out = variable.rules_out(column)
        values = column[is_out]
        levels = variable.margin.cdf(values) + np.array([[-1e-9], [1e-9]])
        below, above = variable.margin.ppf(levels.clip(1e-4, 1 - 1e-4))
        column[is_out] = np.where(values - below <= above - values, below, above)
        if variable.seen:
            outside = column[(column < variable.seen[0]) | (column > variable.seen[1])]
            if (abs(variable.span(outside).middle) > FARTHEST).any():
                _warn_of_extrapolation(f"A value of {variable.name!r}", variable)
    return found


def counterfactual_notes(network: Network, forced: Collection[int]) -> list[Note]:
    """Say what a counterfactual assumes that no data can tell."""
    dag = network.dag
    names = [network.names[node] for node in forced]
    moved = {x for name in names for x in nx.descendants(dag, name)} - set(names)
    # Unlike an intervention, it also needs the noise of each variable that moves.
    arcs = sorted(
        (arc for arc in dag.edges if moved & set(arc) and not is_identified(dag, *arc)), key=str
    )
    notes = []
    if doubt := intervention_note(dag, names):
        notes.append(reworded(doubt, doubt.replace("this intervention", "this counterfactual")))
    elif arcs:
        text = (
            "The answer to this counterfactual rests on arrows whose direction is not identified: "
            f"{arrow_listing(arcs)}. Fit the network on a graph of your own."
        )
        values = {"arcs": [list(arc) for arc in arcs]}
        notes.append(Note(text, "graph.unidentified_intervention", columns=names, values=values))
    if unordered := [x.name for x in network.variables if x.name in moved and x.needs_no_order]:
        text = (
            f"The categories of {listing(unordered)} have no order, so no data can tell which rows "
            "would have changed to which. This is one answer of several that fit as well."
        )
        notes.append(Note(text, "graph.unidentified_counterfactual", columns=unordered))
    return notes
