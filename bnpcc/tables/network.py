"""A fitted network: its variables, its graph, and how each variable depends on its parents."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import networkx as nx
import numpy as np

from bnpcc.network.fitted import FittedPlan
from bnpcc.saving.values import State, floats, packed, require
from bnpcc.structure.marks import graph_state, restore_graph
from bnpcc.tables.chain import ChainConditional, Pairs
from bnpcc.tables.mininfo import MinInfoConditional
from bnpcc.tables.spans import Conditional
from bnpcc.tables.terms import Levels, Units
from bnpcc.tables.variables import Variable


@dataclass(frozen=True, eq=False)
class Network:
    """Variables go by their position in the table. `parts` holds pair-copulas, or terms."""

    variables: Sequence[Variable]
    dag: nx.DiGraph
    parts: FittedPlan | Sequence[MinInfoConditional]

    @cached_property
    def names(self) -> list[Hashable]:
        """The columns."""
        return [variable.name for variable in self.variables]

    @cached_property
    def position(self) -> dict[Hashable, int]:
        """Each column's position."""
        return {name: node for node, name in enumerate(self.names)}

    @cached_property
    def conditionals(self) -> Sequence[Conditional]:
        """How each variable depends on its parents."""
        if not isinstance(self.parts, FittedPlan):
            return self.parts
        plan = self.parts.plan
        columns = [self.position[name] for name in plan.order]
        pairs = Pairs(plan, dict(enumerate(self.parts.pairs)), columns)
        return [ChainConditional(pairs, plan.position[name]) for name in self.names]

    @cached_property
    def parents(self) -> list[tuple[int, ...]]:
        """Each variable's parents."""
        return [conditional.parents for conditional in self.conditionals]

    @cached_property
    def order(self) -> list[int]:
        """The variables, parents before children."""
        names = nx.lexicographical_topological_sort(self.dag, self.position.get)
        return [self.position[name] for name in names]

    @property
    def n_parameters(self) -> float:
        """The effective number of parameters, without the margins'."""
        own = self.parts
        if isinstance(own, FittedPlan):
            return float(sum(copula.n_parameters_ for copula in own.term_copulas.values()))
        return sum(conditional.n_parameters for conditional in own)

    def with_ancestors(self, nodes: Collection[int], forced: Collection[int] = ()) -> list[int]:
        """Return, in order, these variables and their ancestors, short of those that are forced."""
        needed = set(nodes)
        for node in reversed(self.order):
            if node in needed and node not in forced:
                needed.update(self.parents[node])
        return [node for node in self.order if node in needed and node not in forced]

    def to_state(self) -> State:
        """Return plain values."""
        state = {
            "variables": [x.to_state() for x in self.variables],
            "graph": graph_state(self.dag),
        }
        if isinstance(self.parts, FittedPlan):
            return state | {"pairs": self.parts.to_state()}
        return state | {
            "levels": list(map(_levels_state, self.parts[0].levels)),
            "terms": [conditional.to_state() for conditional in self.parts],
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Rebuild and verify."""
        variables = [Variable.from_state(saved) for saved in state["variables"]]
        names = [variable.name for variable in variables]
        dag = nx.DiGraph()
        dag.add_nodes_from((name, {}) for name in names)
        parts: FittedPlan | list[MinInfoConditional]
        if "pairs" in state:
            parts = FittedPlan.from_state(state["pairs"])
            require(set(parts.plan.order) == set(names), "the plan has other variables")
            dag.add_edges_from((term.parent, term.child) for term in parts.plan.terms)
        else:
            levels = list(map(_restored_levels, state["levels"]))
            require(len(levels) == len(state["terms"]) == len(names), "the terms do not match")
            saved = enumerate(state["terms"])
            parts = [MinInfoConditional.from_state(own, node, levels) for node, own in saved]
            dag.add_edges_from((names[i], names[own.node]) for own in parts for i in own.parents)
        is_dag = len(dag) == len(names) and nx.is_directed_acyclic_graph(dag)
        require(is_dag, "the graph is no DAG of the columns")
        return cls(variables, restore_graph(dag, state["graph"]), parts)


def _levels_state(levels: Levels) -> State:
    units = levels.units and packed([levels.units.scores, levels.units.values])
    return {"cuts": levels.cuts.tolist(), "is_ordered": levels.is_ordered, "units": units}


def _restored_levels(state: State) -> Levels:
    cuts = floats(state["cuts"], None)
    knots = floats(state["units"] or [[], []], 2, None)
    require((np.diff(cuts) > 0).all() and (np.diff(knots) > 0).all(), "some scores do not rise")
    return Levels(cuts, bool(state["is_ordered"]), Units(*knots) if knots.size else None)
