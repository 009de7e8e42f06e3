"""What the user knows of the graph beforehand."""

from collections.abc import Hashable, Iterable, Sequence
from copy import copy
from typing import Any

import networkx as nx
import numpy as np

from bnpcc._core.arrays import Bools
from bnpcc._core.checks import known_names
from bnpcc._core.errors import BnpccError
from bnpcc._core.iterators import reusable
from bnpcc.structure.defaults import MIN_COLUMNS_FOR_MARKET
from bnpcc.structure.graphs import arc_list, refuse_cycle
from bnpcc.structure.marks import MARKET


class Knowledge:
    """Matrices, indexed [parent, child], of the arcs that must and that may be in the graph."""

    def __init__(
        self,
        names: Sequence[Hashable],
        *,
        required: Any = (),
        forbidden: Any = (),
        nonadjacent: Any = (),
        tiers: Iterable[Iterable[Hashable]] = (),
        factors: Sequence[Hashable] = (),
    ) -> None:
        self.names = names
        self.is_factor: Bools = np.array([name in factors for name in names])
        required = arc_list("required", required)
        self.required = self._matrix("required", required)
        apart = self._matrix("nonadjacent", nonadjacent)
        self.backward = self._against_tiers(reusable("tiers", tiers))
        outward = self.is_factor[:, None] & ~self.is_factor
        self._refuse(outward & self.backward, "is against the tiers; put factors in the first.")
        banned = self._matrix("forbidden", forbidden) | apart | apart.T | self.backward
        banned |= outward.T
        self.allowed: Bools = ~banned & ~np.eye(len(names), dtype=bool)
        refuse_cycle(nx.DiGraph(required), "required")
        self._refuse(
            self.required & banned,
            "is required, but also forbidden, against the tiers or into a factor.",
        )
        self.required |= outward & self.allowed

    @property
    def directed(self) -> Bools:
        """Where the rules leave an arc only one direction."""
        return self.required | (self.allowed & ~self.allowed.T)

    def beside_factors(self) -> "Knowledge":
        """Return the rules for the search, in which factors and the rest are already apart."""
        same_side = self.is_factor[:, None] == self.is_factor
        rules = copy(self)
        rules.required = self.required & same_side
        rules.allowed = self.allowed & same_side
        return rules

    def verify(self, arcs: Bools) -> None:
        """Refuse a learned graph that breaks a rule."""
        advice = 'The learner could not honour the rules; use method="pc".'
        self._refuse(self.required & ~arcs, f"is required but missing. {advice}")
        self._refuse(arcs & ~self.allowed, f"is forbidden but present. {advice}")

    def _refuse(self, arcs: Bools, problem: str) -> None:
        if arcs.any():
            parent, child = (self.names[i] for i in np.argwhere(arcs)[0])
            raise BnpccError(f"The arc {parent!r} -> {child!r} {problem}")

    def _matrix(self, argument: str, arcs: Any) -> Bools:
        matrix = np.zeros((len(self.names), len(self.names)), dtype=bool)
        for arc in arc_list(argument, arcs):
            known_names(argument, arc, self.names)
            matrix[self.names.index(arc[0]), self.names.index(arc[1])] = True
        return matrix

    def _against_tiers(self, tiers: Iterable[Iterable[Hashable]]) -> Bools:
        if isinstance(tiers, str) or not isinstance(tiers, Iterable):
            raise BnpccError(f"tiers must be lists of names, earliest first; got {tiers!r}.")
        level = np.full(len(self.names), np.nan)
        for number, tier in enumerate(tiers):
            if isinstance(tier, str) or not isinstance(tier, Iterable):
                raise BnpccError(f"tiers must be lists of names, earliest first; got {tier!r}.")
            for name in tier:
                known_names("tiers", [name], self.names)
                if not np.isnan(level[self.names.index(name)]):
                    raise BnpccError(f"tiers lists {name!r} twice; give each name one tier.")
                level[self.names.index(name)] = number
        return level[:, None] > level


def factor_names(factors: Any, names: Sequence[Hashable]) -> tuple[list[Hashable], bool]:
    """Return the columns that are factors, and whether the factor is the hidden market."""
    if isinstance(factors, str) and factors == MARKET and MARKET not in names:
        if len(names) < MIN_COLUMNS_FOR_MARKET:
            raise BnpccError(
                f"factors='market' needs at least {MIN_COLUMNS_FOR_MARKET} columns to tell the "
                f"market from their own links; got {len(names)}. Name a column, or drop factors."
            )
        return [], True
    if factors is None:
        return [], False
    is_one = isinstance(factors, str) or not isinstance(factors, Iterable)
    listed = [factors] if is_one else list(reusable("factors", factors))
    if not all(isinstance(x, Hashable) and not isinstance(x, bool) for x in listed):
        raise BnpccError(f"factors must be a list of column names, or 'market'; got {factors!r}.")
    known_names("factors, unless just 'market',", listed, names)
    if len(set(listed)) == len(names):
        raise BnpccError("factors names every column, so nothing is left to learn. Name fewer.")
    return [name for name in names if name in listed], False
