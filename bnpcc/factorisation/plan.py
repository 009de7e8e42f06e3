"""The plan: which pair-copulas a network has, and where each takes its two inputs from."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any


@dataclass(frozen=True)
class Margin:
    """A conditional distribution function F(variable | given).

    Attributes
    ----------
    variable, given
        Column names; `given` has lost whatever d-separation makes redundant.
    is_open : bool
        True where no term of the density yields it.
    """

    variable: Hashable
    given: tuple[Hashable, ...]
    is_open: bool
    _slot: int = field(repr=False)  # see Factorisation._output_slots

    def __str__(self) -> str:
        return f"F({self.variable}{_condition(self.given)})"


@dataclass(frozen=True)
class Term:
    """A pair-copula c(child, parent | given).

    Attributes
    ----------
    child, parent, given
        Column names; `given` holds the child's earlier parents.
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
class Factorisation:
    """The Bauer-Czado factorisation of a DAG; print it to see how each margin is obtained.

    Attributes
    ----------
    order : tuple
        The variables, parents before children.
    terms : tuple of Term
        The factors of the density.
    auxiliary : tuple of Term
        Pairs that only serve open margins; they are not factors.
    notes : tuple of str
        Bounds that changed the parents' order.
    """

    order: tuple[Hashable, ...]
    _pairs: tuple[Term, ...]  # each after the pairs that give its inputs
    _is_factor: tuple[bool, ...]
    notes: tuple[str, ...] = ()

    @cached_property
    def terms(self) -> tuple[Term, ...]:  # noqa: D102
        return tuple(p for p, factor in zip(self._pairs, self._is_factor, strict=True) if factor)

    @cached_property
    def auxiliary(self) -> tuple[Term, ...]:  # noqa: D102
        pairs = zip(self._pairs, self._is_factor, strict=True)
        return tuple(pair for pair, factor in pairs if not factor)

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

    def _output_slots(self, pair: int) -> tuple[int, int]:
        """Return the slots for the margins of a pair's child and parent, given the other too.

        The variables themselves come first; margins left to integration are negative.
        """
        first = len(self.order) + 2 * pair
        return first, first + 1

    def _source(self, slot: int) -> int | None:
        """Return the pair whose h-function gives a margin, if one does."""
        return (slot - len(self.order)) // 2 if slot >= len(self.order) else None

    @cached_property
    def _position(self) -> dict[Hashable, int]:
        return {name: i for i, name in enumerate(self.order)}

    @cached_property
    def _chains(self) -> list[list[int]]:
        """The positions in `_pairs` of each variable's terms."""
        chains: list[list[int]] = [[] for _ in self.order]
        for index, pair in enumerate(self._pairs):
            if self._is_factor[index]:
                chains[self._position[pair.child]].append(index)
        return chains

    def _origin(self, margin: Margin) -> str:
        source = self._source(margin._slot)
        if source is None:
            return f"{margin} OPEN, integrated" if margin.is_open else str(margin)
        how = "OPEN, from auxiliary" if margin.is_open else "from"
        return f"{margin} {how} {self._pairs[source]}"

    def __str__(self) -> str:
        width = min(max((len(str(pair)) for pair in self._pairs), default=0), 32)
        lines = [repr(self), *self.notes]
        for title, pairs in (("Terms", self.terms), ("Auxiliary pairs", self.auxiliary)):
            lines += [f"{title}:"] * bool(pairs)
            lines += [
                f"  {pair!s:{width}}  {self._origin(pair.child_margin)}; "
                f"{self._origin(pair.parent_margin)}"
                for pair in pairs
            ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return (
            f"Factorisation of {len(self.order)} variables: {len(self.terms)} terms, "
            f"{len(self.open_margins)} open margins, {len(self.auxiliary)} auxiliary pairs"
        )


def _condition(given: Iterable[Any]) -> str:
    names = ",".join(map(str, given))
    return f"|{names}" if names else ""
