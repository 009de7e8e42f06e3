"""A network's settings, checked; and a user's own pair-copulas."""

from collections.abc import Hashable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

import networkx as nx
import numpy as np

from bnpcc._core.checks import one_of
from bnpcc._core.errors import BnpccError
from bnpcc._core.threads import thread_count
from bnpcc.copulas.base import PairCopula, batch_fitter
from bnpcc.copulas.foreign import ForeignCopula, PairProtocol
from bnpcc.copulas.mininfo.copula import MinInfoCopula
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.copulas.parametric.families import FAMILIES
from bnpcc.factorisation.ordering import OPEN_MARGINS
from bnpcc.structure.model_graph import leaves_graph_to_model
from bnpcc.structure.vines import VINES

PAIRS = ("mi", "parametric", *FAMILIES)
Arc = tuple[Hashable, Hashable]  # a parent and its child


@dataclass(frozen=True)
class Settings:
    """What a fit reads of a `CopulaNetwork`'s settings."""

    dag: Any
    dag_options: Any
    parent_orders: Any
    template: PairCopula  # of every pair that has none of its own
    arc_templates: Mapping[Arc, PairCopula] | None
    is_joint: bool
    open_margins: str
    threads: int
    is_left_to_model: bool  # whether the graph is
    hidden_market: bool | None  # None leaves it to the data
    has_background: bool

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Check the constructor's arguments, before any work is done."""
        open_margins = one_of("open_margins", given["open_margins"], OPEN_MARGINS)
        arc_templates = _arc_templates(given["pair"], given["dag"])
        template = pair_template(given["pair"] if arc_templates is None else "parametric")
        threads = thread_count(given["n_jobs"])
        for each in (template, *(arc_templates or {}).values()):
            batch_fitter(each, threads)
        is_joint = one_of("estimation", given["estimation"], ("sequential", "joint")) == "joint"
        if is_joint:
            _check_joint(template, given)
            open_margins = "integrate"  # the likelihood does not determine an auxiliary pair
        is_left_to_model = leaves_graph_to_model(given)
        background = _switch("background", given["background"])
        if background and open_margins != "auxiliary":
            raise BnpccError(
                'background=True needs open_margins="auxiliary". Change that, or leave it out.'
            )
        return cls(
            dag=given["dag"],
            dag_options=given["dag_options"],
            parent_orders=given["parent_orders"],
            template=template,
            arc_templates=arc_templates,
            is_joint=is_joint,
            open_margins=open_margins,
            threads=threads,
            is_left_to_model=is_left_to_model,
            hidden_market=_switch("hidden_market", given["hidden_market"]),
            has_background=is_left_to_model if background is None else background,
        )


def _arc_templates(pair: Any, dag: Any) -> dict[Arc, PairCopula] | None:
    """Read a `pair` setting that gives each arc its own family; None for any other."""
    if not isinstance(pair, Mapping):
        return None
    if dag is None or (isinstance(dag, str) and dag in VINES):
        raise BnpccError("pair gives a family for each arc, so dag must give those arcs.")
    templates = {}
    for arc, choice in pair.items():
        if not isinstance(choice, ParametricCopula):
            one_of(f"pair[{arc!r}], unless a ParametricCopula,", choice, ("parametric", *FAMILIES))
        templates[arc] = pair_template(choice)
    return templates


def check_arcs(templates: Mapping[Arc, PairCopula], graph: nx.DiGraph) -> None:
    """Refuse families by arc unless there is just one for each arc of the graph."""
    for key in templates:
        if not (isinstance(key, tuple) and len(key) == 2 and graph.has_edge(*key)):
            raise BnpccError(f"The key {key!r} of pair is no (parent, child) of the DAG.")
    for arc in graph.edges:
        if arc not in templates:
            raise BnpccError(f"pair lacks a family for {arc!r}. Give one per arc.")


def _check_joint(template: PairCopula, given: Mapping[str, Any]) -> None:
    if not isinstance(template, ParametricCopula):
        raise BnpccError(
            'estimation="joint" needs parametric pairs. Set pair to a family, such as "student".'
        )
    for name in ("hidden_market", "background"):
        if _switch(name, given[name]):
            raise BnpccError(f'estimation="joint" does not go with {name}=True. Drop one of them.')


def _switch(name: str, setting: Any) -> bool | None:
    """Return a setting that is on or off, with None for "auto"."""
    if isinstance(setting, str) and setting == "auto":
        return None
    if not isinstance(setting, bool | np.bool_):
        raise BnpccError(f'{name} must be "auto", True or False; got {setting!r}.')
    return bool(setting)


def pair_template(pair: Any) -> PairCopula:
    """Return the copula that a `pair` setting stands for."""
    if isinstance(pair, PairCopula):
        return pair
    if isinstance(pair, PairProtocol):
        return ForeignCopula(pair)
    one_of("pair, unless a pair-copula,", pair, PAIRS)
    if pair == "mi":
        return MinInfoCopula()
    return ParametricCopula(None if pair == "parametric" else pair)


def orders_of_pairs(graph: nx.DiGraph, pairs: Any) -> dict[Hashable, list[Hashable]]:
    """Check that there is one ready copula per arc; return the parents in the order given."""
    if not isinstance(pairs, Mapping):
        raise BnpccError(f"pairs must be a dict from (child, parent) to a copula; got {pairs!r}.")
    orders: dict[Hashable, list[Hashable]] = {name: [] for name in graph}
    for key, copula in pairs.items():
        if not (isinstance(key, tuple) and len(key) == 2 and graph.has_edge(key[1], key[0])):
            raise BnpccError(f"The key {key!r} of pairs is no (child, parent) of the DAG.")
        is_unfitted = isinstance(copula, PairCopula) and not hasattr(copula, "n_parameters_")
        if is_unfitted or not isinstance(copula, PairProtocol):
            raise BnpccError(
                f"pairs[{key!r}] must be a fitted pair-copula, or one from "
                "MinInfoCopula.from_moments or ParametricCopula.from_parameters."
            )
        orders[key[0]].append(key[1])
    for parent, child in graph.edges:
        if parent not in orders[child]:
            raise BnpccError(f"pairs lacks a copula for {(child, parent)!r}. Give one per arc.")
    return orders


def own_copy(copula: PairCopula | PairProtocol) -> PairCopula:
    """Copy a ready copula, so that later changes to it leave the network alone."""
    copy = deepcopy(copula)
    return copy if isinstance(copy, PairCopula) else ForeignCopula.ready(copy)
