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
from bnpcc.network.hidden.imputer import Density, GaussianImputer
from bnpcc.network.hidden.market import Market
from bnpcc.network.linear import implied_correlation
from bnpcc.network.program import Role

# From the positions of some rows: the moving pairs at those rows' states.
MovingPairs = Callable[[Ints], Mapping[int, Link]]


def _static(rows: Ints) -> Mapping[int, Link]:
    return {}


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
        """Each name's position in the plan."""
        return [self.plan.position[name] for name in self.names]

    @cached_property
    def top_slots(self) -> list[int]:
        """The slot of each name's distribution given all its parents."""
        return [self.plan.top_slot(node) for node in self.positions]

    @property
    def width(self) -> int:
        """How many noises a draw takes."""
        return len(self.plan.order)

    @cached_property
    def correlations(self) -> Floats:
        """Each pair's correlation, in normal scores."""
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
        if np.isnan(ordered).any():
            return self.partial_logpdf(ordered)
        return self.engine.logpdf(ordered)

    def partial_logpdf(self, ordered: Floats, moving: MovingPairs = _static) -> Floats:
        """Return the log density of rows in the plan's order, with their gaps integrated out."""
        logpdf = self.imputer.logpdf(ordered, self._density(moving))
        self.engine.report_integration()
        return logpdf

    def rosenblatt(self, values: Floats, moving: MovingPairs = _static) -> Floats:
        """Return F(variable | its parents), with draws for unseen parents; NaN stays NaN."""
        ordered = self.in_plan_order(values)
        if self.market:
            # Every column shares an error in the market's draw, so it must be an exact one.
            ordered = self.imputer.resampled(ordered, self._density(moving))
        ordered = self.filled(ordered)
        program = self.engine.program({}, self.top_slots)
        found = np.empty(values.shape)

        def work(rows: slice) -> None:
            chunk = chunk_of(ordered[rows])
            chunk.moving = moving(np.arange(rows.start, rows.stop))
            slots = program.run(chunk).slots
            found[rows] = np.array([slots[slot] for slot in self.top_slots]).T

        if len(values):
            self.engine.in_chunks(len(values), work)
        self.engine.report_integration()
        return np.where(np.isnan(values), np.nan, found)

    def _density(self, moving: MovingPairs) -> Density:
        program = self.engine.program(dict.fromkeys(range(self.width), Role.OBSERVE))

        def density(points: Floats, rows: Ints, counted: Bools) -> Floats:
            out = np.empty(len(points))

            def work(part: slice) -> None:
                chunk = chunk_of(points[part])
                chunk.moving = moving(rows[part])
                by_node = enumerate(counted[rows[part]].T)
                chunk.counted = {node: counts for node, counts in by_node if not counts.all()}
                out[part] = program.run(chunk).log_weight

            self.engine.in_chunks(len(points), work)
            return out

        return density

    def draw(self, noise: Floats, conditions: Conditions | None = None) -> Floats:
        """Turn independent uniforms, in the plan's order, into draws; in place."""
        return self.engine.draw(noise, conditions or Conditions(), self.positions)

    def pair_samples(self, values: Floats, terms: Sequence[Term]) -> dict[Term, PairSample]:
        """Return the inputs and conditioning variables of these terms, on these rows."""
        ordered = self.filled(self.in_plan_order(values))
        columns = dict(zip(self.plan.order, ordered.T.copy(), strict=True))
        slots = [m.slot for term in terms for m in (term.child_margin, term.parent_margin)]
        inputs = self.engine.margins(ordered, slots).T
        return {
            term: PairSample(u, v, [columns[name] for name in term.given])
            for term, u, v in zip(terms, inputs[::2], inputs[1::2], strict=True)
        }
