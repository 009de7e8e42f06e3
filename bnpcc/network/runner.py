"""A fitted network on bare arrays, whose columns are in the order of its names."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.threads import single_blas_thread
from bnpcc.copulas.pair import Pair, PairSample
from bnpcc.factorisation.plan import Plan, Term
from bnpcc.network.background.margins import with_uniform_margins
from bnpcc.network.background.matrix import Background
from bnpcc.network.background.noises import NoiseCopula
from bnpcc.network.conditions import Conditions
from bnpcc.network.engine import Engine, SetStates, chunk_of
from bnpcc.network.hidden.imputer import Density, GaussianImputer
from bnpcc.network.hidden.market import Market
from bnpcc.network.linear import implied_correlation
from bnpcc.network.market_integral import market_logpdf
from bnpcc.network.program import Chunk, Role


def _static(chunk: Chunk, rows: Ints) -> None:
    """Leave the long-run network in place."""


def _of_rows(moving: SetStates, chosen: Ints) -> SetStates:
    return lambda chunk, rows: moving(chunk, chosen[rows])


@dataclass(frozen=True)
class Runner:
    """A plan with a pair for each of its terms, under the table's names."""

    names: Sequence[Hashable]
    plan: Plan
    pairs: Sequence[Pair]
    n_jobs: int
    market: Market | None = None  # hidden, and first in the plan
    background: Background | None = None

    @cached_property
    def engine(self) -> Engine:
        """What runs the plan, with columns in the plan's order."""
        background = None
        if self.background:
            background = self.noise_copula(self.background.long_run.roots, self.correlations[None])
        return Engine(self.plan, self.pairs, self.n_jobs, background)

    def noise_copula(self, roots: Floats, correlations: Floats) -> NoiseCopula:
        """Return the background at some Cholesky factors, each with its pairs' correlations."""
        assert self.background is not None
        adjusted, _ = with_uniform_margins(self.plan, correlations, roots)
        return NoiseCopula(self.background.df, self.width - len(self.names), adjusted)

    def plan_correlation(self, correlations: Floats, root: Floats | None = None) -> Floats:
        """Return the approximate correlations of the normal scores, in the plan's order.

        They follow from each pair's correlation, and from a Cholesky factor of the background.
        """
        if self.background is None:
            return implied_correlation(self.plan, correlations)
        roots = self.background.long_run.roots if root is None else root[None]
        _, loadings = with_uniform_margins(self.plan, correlations[None], roots)
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        with single_blas_thread():
            return np.asarray(loadings @ loadings.T)

    @cached_property
    def positions(self) -> list[int]:
        """Each name's position in the plan."""
        return [self.plan.position[name] for name in self.names]

    @cached_property
    def noise_slots(self) -> list[int]:
        """The slot of each column's distribution given all its parents, in the plan's order."""
        return [self.plan.top_slot(node) for node in sorted(self.positions)]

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
        correlation = self.plan_correlation(self.correlations)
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

    def partial_logpdf(self, ordered: Floats, moving: SetStates = _static) -> Floats:
        """Return the log density of rows in the plan's order, with their gaps integrated out."""
        logpdf = np.full(len(ordered), np.nan)
        if self.market and self.background:  # older files keep the rule that they had
            complete = np.flatnonzero(~np.isnan(ordered[:, 1:]).any(axis=1))
            precision = self.imputer.precision[0]
            logpdf[complete] = market_logpdf(
                self.engine, precision, ordered[complete], _of_rows(moving, complete)
            )
        if len(left := np.flatnonzero(np.isnan(logpdf))):
            logpdf[left] = self.imputer.logpdf(ordered[left], self._density(_of_rows(moving, left)))
        self.engine.report_integration()
        return logpdf

    def rosenblatt(self, values: Floats, moving: SetStates = _static) -> Floats:
        """Return F(variable | the earlier ones), with draws for those unseen; NaN stays NaN."""
        ordered = self.in_plan_order(values)
        if self.market:
            # Every column shares an error in the market's draw, so it must be an exact one.
            ordered = self.imputer.resampled(ordered, self._density(moving))
        ordered = self.filled(ordered)
        nodes = sorted(self.positions)
        program = self.engine.program({}, self.noise_slots)
        found = np.empty(ordered.shape)

        def work(rows: slice) -> None:
            chunk = chunk_of(ordered[rows])
            moving(chunk, np.arange(rows.start, rows.stop))
            slots = program.run(chunk).slots
            levels = [slots[slot] for slot in self.noise_slots]
            if background := chunk.background or self.engine.background:
                levels = background.in_order(nodes, chunk.rows, {}).rosenblatt(levels)
            found[rows, nodes] = np.array(levels).T

        if len(values):
            self.engine.in_chunks(len(values), work)
        self.engine.report_integration()
        return np.where(np.isnan(values), np.nan, found[:, self.positions])

    def _density(self, moving: SetStates) -> Density:
        program = self.engine.program(dict.fromkeys(range(self.width), Role.OBSERVE))

        def density(points: Floats, rows: Ints, counted: Bools) -> Floats:
            out = np.empty(len(points))

            def work(part: slice) -> None:
                chunk = chunk_of(points[part])
                moving(chunk, rows[part])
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
