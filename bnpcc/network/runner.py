"""A fitted network on bare arrays, whose columns are in the order of its names."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

from bnpcc._core.arrays import Floats
from bnpcc.copulas.pair import Pair, PairSample
from bnpcc.factorisation.plan import Plan, Term
from bnpcc.network.conditions import Conditions
from bnpcc.network.engine import Engine


@dataclass(frozen=True)
class Runner:
    """A plan with a pair for each of its terms, under the table's names."""

    names: Sequence[Hashable]
    plan: Plan
    pairs: Sequence[Pair]
    threads: int

    @cached_property
    def engine(self) -> Engine:
        """What runs the plan, with columns in the plan's order."""
        return Engine(self.plan, self.pairs, self.threads)

    @cached_property
    def positions(self) -> list[int]:
        """Each name's place in the plan."""
        return [self.plan.position[name] for name in self.names]

    def in_plan_order(self, values: Floats) -> Floats:
        """Reorder the columns."""
        column = {name: i for i, name in enumerate(self.names)}
        return values[:, [column[name] for name in self.plan.order]]

    def logpdf(self, values: Floats) -> Floats:
        """Return each row's log density."""
        return self.engine.logpdf(self.in_plan_order(values))

    def rosenblatt(self, values: Floats) -> Floats:
        """Return F(variable | its parents)."""
        slots = [self.plan.top_slot(node) for node in self.positions]
        return self.engine.margins(self.in_plan_order(values), slots)

    def draw(self, noise: Floats, conditions: Conditions | None = None) -> Floats:
        """Turn independent uniforms, in the plan's order, into draws; in place."""
        return self.engine.draw(noise, conditions or Conditions(), self.positions)

    def pair_samples(self, values: Floats, terms: Sequence[Term]) -> dict[Term, PairSample]:
        """Return the inputs and conditioning variables of these terms, on these rows."""
        values, position = self.in_plan_order(values), self.plan.position
        slots = [m.slot for term in terms for m in (term.child_margin, term.parent_margin)]
        inputs, columns = iter(self.engine.margins(values, slots).T), values.T.copy()
        return {
            term: PairSample(next(inputs), next(inputs), [columns[position[x]] for x in term.given])
            for term in terms
        }
