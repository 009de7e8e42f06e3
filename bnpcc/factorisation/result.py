"""A plan, as users see it."""

from collections.abc import Hashable
from dataclasses import dataclass

from bnpcc._core.notes import Note
from bnpcc.factorisation.plan import Margin, Plan, Term


@dataclass(frozen=True, repr=False)
class Factorisation:
    """The Bauer-Czado factorisation of a DAG; print it to see how each margin is obtained."""

    _plan: Plan

    @property
    def order(self) -> tuple[Hashable, ...]:
        """The variables, parents before children."""
        return self._plan.order

    @property
    def terms(self) -> tuple[Term, ...]:
        """The pair-copulas whose product is the density."""
        return self._plan.terms

    @property
    def auxiliary(self) -> tuple[Term, ...]:
        """Pairs that only serve open margins; they are no part of the product."""
        return self._plan.auxiliary

    @property
    def parents(self) -> dict[Hashable, tuple[Hashable, ...]]:
        """Each variable's parents, in the order of its terms."""
        return self._plan.parents

    @property
    def open_margins(self) -> tuple[Margin, ...]:
        """The inputs of terms that no term yields."""
        return self._plan.open_margins

    @property
    def notes(self) -> tuple[Note, ...]:
        """Notes on any bound that changed the order of the parents."""
        return self._plan.notes

    def _origin(self, margin: Margin) -> str:
        source = self._plan.source(margin.slot)
        if source is None:
            return f"{margin} OPEN, integrated" if margin.is_open else str(margin)
        how = "OPEN, from auxiliary" if margin.is_open else "from"
        return f"{margin} {how} {self._plan.pairs[source]}"

    def __str__(self) -> str:
        width = min(max((len(str(pair)) for pair in self._plan.pairs), default=0), 32)
        lines = [repr(self), *self.notes]
        for title, pairs in (("Terms", self.terms), ("Auxiliary pairs", self.auxiliary)):
            if pairs:
                lines.append(f"{title}:")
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
