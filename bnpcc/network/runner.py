"""A fitted network on bare arrays, whose columns are in the order of its names."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc.copulas.pair import Link, Pair, PairSample
from bnpcc.factorisation.plan import Plan, Term
from bnpcc.network.conditions import Conditions
from bnpcc.network.engine import Engine, chunk_of
from bnpcc.network.hidden.imputer import GaussianImputer
from bnpcc.network.hidden.market import Market
from bnpcc.network.linear import implied_correlation
from bnpcc.network.program import Role


@dataclass(frozen=True)
class Runner:
    """A plan with a pair for each of its terms, under the table's names."""

    names: Sequence[Hashable]
    plan: Plan
    pairs: Sequence[Pair]
    n_jobs: int
    market: Market | None = None  # hidden, and first in the plan

    @cached_property
    def engine(self) -> Engine:
        """What runs the plan, with columns in the plan's order."""
        return Engine(self.plan, self.pairs, self.n_jobs)

    @cached_property
    def positions(self) -> list[int]:
        """Each name's place in the plan."""
        return [self.plan.position[name] for name in self.names]

    @property
    def width(self) -> int:
        """How many noises a draw takes."""
        return len(self.plan.order)

    @cached_property
    def correlations(self) -> Floats:
        """Each pair's, in normal scores."""
        return np.array([pair.correlation() for pair in self.pairs])

    @cached_property
    def imputer(self) -> GaussianImputer:
        """What fills and integrates gaps, in the plan's order."""
        correlation = implied_correlation(self.plan, self.correlations)
        return GaussianImputer(correlation, self.plan.reaches, self.market)

    def in_plan_order(self, values: Floats) -> Floats:
        """Reorder the columns; a hidden market's is NaN."""
        ordered = np.full((len(values), self.width), np.nan)
        ordered[:, self.positions] = values
        return ordered

    def filled(self, ordered: Floats) -> Floats:
        """Return rows in the plan's order with a draw in each gap."""
        return self.imputer.filled(ordered) if np.isnan(ordered).any() else ordered

    def logpdf(self, values: Floats) -> Floats:
        """Return the log density of what each row shows."""
        ordered = self.in_plan_order(values)
        return (
            self.partial_logpdf(ordered) if np.isnan(ordered).any() else self.engine.logpdf(ordered)
        )

    def partial_logpdf(
        self, ordered: Floats, moved: Callable[[Ints], Mapping[int, Link]] = lambda rows: {}
    ) -> Floats:
        """Integrate the gaps out; `moved` gives the pairs that differ on some rows."""
        program = self.engine.program(dict.fromkeys(range(self.width), Role.OBSERVE))

        def density(points: Floats, rows: Ints, counted: Bools) -> Floats:
            out = np.empty(len(points))

            def work(part: slice) -> None:
                chunk, counts = chunk_of(points[part]), counted[rows[part]].T
                chunk.moved = moved(rows[part])
                chunk.counted = {node: x for node, x in enumerate(counts) if not x.all()}
                out[part] = program.run(chunk).log_weight

            self.engine.in_chunks(len(points), work)
            return out

        logpdf = self.imputer.logpdf(ordered, density)
        self.engine.report_integration()
        return logpdf

    def rosenblatt(self, values: Floats) -> Floats:
        """Return F(variable | its parents), with draws for hidden parents; NaN stays NaN."""
        slots = [self.plan.top_slot(node) for node in self.positions]
        found = self.engine.margins(self.filled(self.in_plan_order(values)), slots)
        return np.where(np.isnan(values), np.nan, found)

    def draw(self, noise: Floats, conditions: Conditions | None = None) -> Floats:
        """Turn independent uniforms, in the plan's order, into draws; in place."""
        return self.engine.draw(noise, conditions or Conditions(), self.positions)

    def pair_samples(self, values: Floats, terms: Sequence[Term]) -> dict[Term, PairSample]:
        """Return the inputs and conditioning variables of these terms, on these rows."""
        values, position = self.filled(self.in_plan_order(values)), self.plan.position
        slots = [m.slot for term in terms for m in (term.child_margin, term.parent_margin)]
        inputs, columns = iter(self.engine.margins(values, slots).T), values.T.copy()
        return {
            term: PairSample(next(inputs), next(inputs), [columns[position[x]] for x in term.given])
            for term in terms
        }
