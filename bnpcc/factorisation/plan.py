"""The plan: which pair-copulas a network has, and where each takes its two inputs from.

With S the parents of v that come before its parent w, the density is (Bauer and Czado 2016)

    c(u) = product over v and w of c_(v,w|S)(F(v | S), F(w | S)).

Each pair's h-functions give two further margins, F(v | S, w) and F(w | S, v). Every margin has a
number, its slot.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from bnpcc._core.arrays import Bools, Ints
from bnpcc._core.notes import Note


@dataclass(frozen=True)
class Margin:
    """A conditional distribution function F(variable | given).

    Attributes
    ----------
    variable : name
        The column whose distribution it is.
    given : tuple of names
        The columns that it is conditioned on, less any that d-separation makes redundant.
    is_open : bool
        True where no term of the density yields it.
    """

    variable: Hashable
    given: tuple[Hashable, ...]
    is_open: bool
    slot: int = field(repr=False)  # see Plan.output_slots

    def __str__(self) -> str:
        return f"F({self.variable}{_condition(self.given)})"


@dataclass(frozen=True)
class Term:
    """A pair-copula c(child, parent | given).

    Attributes
    ----------
    child, parent : name
        The two ends of the arc.
    given : tuple of names
        The child's earlier parents.
    child_margin, parent_margin : Margin
        Its two inputs.
    """

    child: Hashable
    parent: Hashable
    given: tuple[Hashable, ...]
    child_margin: Margin = field(repr=False)
    parent_margin: Margin = field(repr=False)

    def __str__(self) -> str:
        return f"c({self.child},{self.parent}{_condition(self.given)})"


@dataclass(frozen=True, repr=False)
class Plan:
    """Every pair of a network, auxiliary ones too, with the slots that they read and fill."""

    order: tuple[Hashable, ...]
    pairs: tuple[Term, ...]  # each after the pairs that give its inputs
    is_term: tuple[bool, ...]  # False for an auxiliary pair
    notes: tuple[Note, ...] = ()

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The pairs whose product is the density."""
        return tuple(compress(self.pairs, self.is_term))

    @cached_property
    def auxiliary(self) -> tuple[Term, ...]:
        """The pairs that only serve open margins."""
        pairs = zip(self.pairs, self.is_term, strict=True)
        return tuple(pair for pair, is_term in pairs if not is_term)

    @property
    def parents(self) -> dict[Hashable, tuple[Hashable, ...]]:
        """Each variable's parents, in the order of its terms."""
        last = {term.child: (*term.given, term.parent) for term in self.terms}
        return {name: last.get(name, ()) for name in self.order}

    @property
    def open_margins(self) -> tuple[Margin, ...]:
        """The inputs of terms that no term yields."""
        margins = (term.parent_margin for term in self.terms)
        return tuple(dict.fromkeys(margin for margin in margins if margin.is_open))

    def output_slots(self, pair: int) -> tuple[int, int]:
        """Return the slots for the margins of a pair's child and parent, given the other too.

        The variables themselves come first; margins left to integration are negative.
        """
        first = len(self.order) + 2 * pair
        return first, first + 1

    @cached_property
    def families(self) -> list[tuple[Ints, Ints]]:
        """For each variable, its chain of terms and those terms' parents, as arrays."""
        parents = np.array([self.position[pair.parent] for pair in self.pairs], dtype=np.int64)
        chains = (np.array(chain, dtype=np.int64) for chain in self.chains)
        return [(chain, parents[chain]) for chain in chains]

    @cached_property
    def wiring(self) -> Ints:
        """For kernels, a row per pair: its two input slots, its child, and whether it is the last.

        The child is -1 for an auxiliary pair. The last is the last of its child's terms.
        """
        rows = np.full((len(self.pairs), 4), -1, dtype=np.int64)
        rows[:, 0] = [pair.child_margin.slot for pair in self.pairs]
        rows[:, 1] = [pair.parent_margin.slot for pair in self.pairs]
        for node, chain in enumerate(self.chains):
            rows[chain, 2] = node
            rows[chain, 3] = np.arange(len(chain)) == len(chain) - 1
        return rows

    @cached_property
    def reaches(self) -> Bools:
        """Whether each variable, by row, is an ancestor of each other."""
        ancestors = np.zeros((len(self.order), len(self.order)), dtype=bool)
        for node, parents in enumerate(self.parents.values()):
            places = [self.position[parent] for parent in parents]
            ancestors[node] = ancestors[places].any(axis=0)
            ancestors[node, places] = True
        return np.ascontiguousarray(ancestors.T)

    def top_slot(self, node: int) -> int:
        """Return the slot of a variable's distribution given all its parents."""
        return self.output_slots(self.chains[node][-1])[0] if self.chains[node] else node

    def source(self, slot: int) -> int | None:
        """Return the pair whose h-function gives a margin, if one does."""
        return (slot - len(self.order)) // 2 if slot >= len(self.order) else None

    @cached_property
    def position(self) -> dict[Hashable, int]:
        """Each variable's place in the order."""
        return {name: i for i, name in enumerate(self.order)}

    @cached_property
    def chains(self) -> list[list[int]]:
        """The positions in `pairs` of each variable's terms."""
        chains: list[list[int]] = [[] for _ in self.order]
        for index, pair in enumerate(self.pairs):
            if self.is_term[index]:
                chains[self.position[pair.child]].append(index)
        return chains


def _condition(given: Iterable[Any]) -> str:
    names = ",".join(map(str, given))
    return f"|{names}" if names else ""
