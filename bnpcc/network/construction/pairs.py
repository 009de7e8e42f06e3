"""Fitting a plan's pairs, depth by depth.

This is sequential estimation: each depth is fitted to the conditional margins that the fitted
depths above it give (Bauer and Czado 2016).
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_GRID_NODES
from bnpcc._core.notes import Note, inform
from bnpcc._core.threads import thread_map
from bnpcc.copulas.base import PairCopula, batch_fitter, pair_of
from bnpcc.copulas.moving.estimation import (
    DynamicsEstimate,
    DynamicsEstimator,
    time_varying_copula,
)
from bnpcc.copulas.moving.score_driven import TimeVaryingCopula
from bnpcc.copulas.pair import Detail, Evaluation, Link, Pair, PairSample, Wanted
from bnpcc.data.table.checking import MIN_ROWS, normal_scores
from bnpcc.factorisation.plan import Margin, Plan
from bnpcc.network.construction.settings import Settings
from bnpcc.network.defaults import LARGE_PLAN_TERMS, LIGHT_DEPTH, TAIL_DEPTHS
from bnpcc.network.fitted import FitContext, FittedPlan, shown_rows
from bnpcc.network.hidden.market import MARKET
from bnpcc.network.integration import Integrator
from bnpcc.network.linear import market_loadings
from bnpcc.structure.defaults import MAX_STATISTICAL_FACTORS
from bnpcc.structure.elliptical import sketch

_MOST_NOTES = 30


class PlanFit(NamedTuple):
    """The long-run pairs, those of them that move, and the noises that they leave."""

    fitted: FittedPlan
    varying_pairs: dict[int, TimeVaryingCopula]
    noises: Floats  # each variable's distribution function given its parents, a column each


def fit_plan(plan: Plan, values: Floats, settings: Settings, context: FitContext) -> PlanFit:
    """Fit to a column per variable. The values and the context are in the plan's order.

    A pair is fitted to the rows where both its variables are seen. If the pairs may move, the rows
    are in time order, and each depth is fitted to what the moving pairs above it leave.
    """
    return _PlanFitter(plan, values, settings, context).fit()


class _PlanFitter:
    def __init__(self, plan: Plan, values: Floats, settings: Settings, context: FitContext) -> None:
        self._plan = plan
        self._threads = settings.threads
        self._arc_templates = settings.arc_templates or {}
        self._seen = np.ones(values.shape, dtype=bool) if context.seen is None else context.seen
        self._copulas: dict[int, PairCopula] = {}
        self._pairs: dict[int, Pair] = {}
        self._varying_pairs: dict[int, TimeVaryingCopula] = {}
        self._logliks = [0.0] * len(plan.pairs)
        self._slots = dict(enumerate(values.T.copy()))
        self._integrator = Integrator(plan, self._pairs)
        self._levels = _levels(plan, self._integrator)
        self._last_read = {
            margin.slot: depth
            for depth, level in enumerate(self._levels)
            for index in level
            for margin in _inputs(plan, index)
        }
        self._noise_slots = [plan.top_slot(node) for node in range(len(plan.order))]
        self._last_read |= dict.fromkeys(self._noise_slots, len(self._levels))
        given_counts = [len(pair.given) for pair in plan.pairs]
        self._fit_batch = batch_fitter(settings.template, settings.threads, given_counts)
        scores = normal_scores(values)
        # Beside a hidden market, further factors are slow to fit and improve no forecast.
        most_factors = 1 if plan.order[0] == MARKET else MAX_STATISTICAL_FACTORS
        self._table_model = sketch(scores, most_factors) if len(plan.pairs) > 1 else None
        self._log_k = np.zeros(len(values)) if context.log_k is None else context.log_k
        self._estimator = DynamicsEstimator(self._log_k) if context.moving else None
        self._loadings: Floats = np.zeros(len(plan.pairs))
        if context.moving and context.market_weights is not None:
            self._loadings = market_loadings(plan, scores, context.market_weights)

    def fit(self) -> PlanFit:
        grid_nodes = 0
        for depth, level in enumerate(self._levels):
            self._fit_level(level)
            self._slots = {
                slot: values
                for slot, values in self._slots.items()
                if 0 <= slot < len(self._plan.order) or self._last_read.get(slot, 0) > depth
            }
            grid_nodes += sum(self._pairs[index].grid_nodes for index in level)
            if grid_nodes > MAX_GRID_NODES:
                raise BnpccError(
                    f"The pairs' grids pass the limit of {MAX_GRID_NODES:,} nodes in all. Use a "
                    "smaller grid_size, fewer bins or a sparser graph."
                )
            progress.advance("Fitting pair-copulas", len(self._copulas), len(self._logliks))
        copulas = [self._copulas[index] for index in range(len(self._logliks))]
        if note := self._integrator.take_note():
            inform(note)
        noises = np.array([self._slots[slot] for slot in self._noise_slots]).T
        return PlanFit(FittedPlan(self._plan, copulas, self._logliks), self._varying_pairs, noises)

    def _fit_level(self, level: list[int]) -> None:
        samples = {index: self._sample(index) for index in level}
        shown = [_on_rows(samples[index], self._shown(index)) for index in level]
        if self._estimator:
            estimates = self._estimator(shown, self._loadings[level])
        else:
            estimates = [DynamicsEstimate(None, sample) for sample in shown]
        copulas = self._fit_copulas(level, [estimate.sample for estimate in estimates])
        for index, copula, (dynamics, _) in zip(level, copulas, estimates, strict=True):
            self._copulas[index] = copula
            self._pairs[index] = pair_of(copula)
            if dynamics and (varying_pair := time_varying_copula(self._pairs[index], dynamics)):
                self._varying_pairs[index] = varying_pair
        threads = self._threads if self._pairs[level[0]].is_costly else 1
        results = thread_map(lambda index: self._evaluate(index, samples[index]), level, threads)
        for index, result in zip(level, results, strict=True):
            child_out, parent_out = self._plan.output_slots(index)
            self._slots[child_out] = result.h2
            self._slots[parent_out] = result.h1
            if self._plan.is_term[index]:
                self._logliks[index] = float(result.logpdf[self._shown(index)].sum())

    def _fit_copulas(self, level: list[int], samples: list[PairSample]) -> list[PairCopula]:
        """Fit a depth's pairs together, unless the arcs have families of their own."""
        if not self._arc_templates:
            return self._fit_batch(samples)
        copulas = []
        for index, sample in zip(level, samples, strict=True):
            term = self._plan.pairs[index]
            arc = term.parent, term.child
            fit = self._fit_batch
            if self._plan.is_term[index] and arc in self._arc_templates:
                fit = batch_fitter(self._arc_templates[arc], self._threads)
            copulas += fit([sample])
        return copulas

    def _shown(self, index: int) -> Bools:
        return shown_rows(self._plan, index, self._seen)

    def _sample(self, index: int) -> PairSample:
        """Return a pair's inputs on all rows."""
        plan = self._plan
        for margin in _inputs(plan, index):
            if margin.slot not in self._slots:
                self._slots[margin.slot] = self._integrator(margin, self._slots)
        term = plan.pairs[index]
        given = [plan.position[name] for name in term.given]
        hint = None
        if self._table_model:
            hint = self._table_model.hint(
                plan.position[term.child], plan.position[term.parent], given
            )
        return PairSample(
            u=self._slots[term.child_margin.slot],
            v=self._slots[term.parent_margin.slot],
            given=[self._slots[node] for node in given],
            hint=hint,
            detail=_detail(plan, len(given)),
        )

    def _evaluate(self, index: int, sample: PairSample) -> Evaluation:
        """Return a fitted pair's log density, and the h-functions that deeper pairs read."""
        child_out, parent_out = self._plan.output_slots(index)
        wanted = Wanted(
            logpdf=self._plan.is_term[index],
            h1=parent_out in self._last_read,
            h2=child_out in self._last_read,
        )
        link: Link = self._pairs[index]
        if pair := self._varying_pairs.get(index):
            history = np.zeros((2, len(sample.u) + 1))
            if pair.dynamics.uses_score:
                seen = self._shown(index)
                pair.filter(sample.u, sample.v, sample.given, seen, self._log_k, history)
            link = pair.at(history[:, :-1], self._log_k)
        return link.evaluate(sample.u, sample.v, sample.given, wanted)


def _on_rows(sample: PairSample, shown: Bools) -> PairSample:
    """Keep these rows; where they are too few, the filled-in ones must serve."""
    rows = np.flatnonzero(shown)
    if len(rows) == len(shown) or len(rows) < MIN_ROWS:
        return sample
    given = [column[rows] for column in sample.given]
    return replace(sample, u=sample.u[rows], v=sample.v[rows], given=given, rows=rows)


def report_pair_notes(plan: Plan, copulas: list[PairCopula]) -> None:
    """Pass on the first few of the pairs' notes, each with its pair's name; the terms go first."""
    notes = []
    for index in sorted(range(len(copulas)), key=lambda index: not plan.is_term[index]):
        pair = plan.pairs[index]
        name = str(pair) if plan.is_term[index] else f"auxiliary {pair}"
        for note in copulas[index].notes_:
            columns = (pair.child, pair.parent)
            notes.append(Note(f"{name}: {note}", note.code, columns=columns, values=note.values))
    for note in notes[:_MOST_NOTES]:
        inform(note)
    if (count := len(notes) - _MOST_NOTES) > 0:
        text = f"The pairs have {count:,} more notes; each pair's `notes_` has its own."
        inform(Note(text, "fit.more_pair_notes", values={"count": count}))


def _inputs(plan: Plan, index: int) -> tuple[Margin, Margin]:
    return plan.pairs[index].child_margin, plan.pairs[index].parent_margin


def _detail(plan: Plan, depth: int) -> Detail:
    """Give most to the first depths, which carry a stress, and least to a large plan's last."""
    if len(plan.terms) <= LARGE_PLAN_TERMS:
        return Detail.TAILS if depth < TAIL_DEPTHS else Detail.USUAL
    if depth == 0:
        return Detail.POOLED_TAILS
    return Detail.USUAL if depth < LIGHT_DEPTH else Detail.LIGHT


def _levels(plan: Plan, integrator: Integrator) -> list[list[int]]:
    """Group the pairs so that each comes after all those that its inputs need."""
    depths: list[int] = []
    levels = defaultdict(list)
    for index, term in enumerate(plan.pairs):
        earlier = []
        for margin in _inputs(plan, index):
            if margin.slot < 0:
                chains = integrator.integrals.of(margin).chains
                earlier += [pair for chain in chains.values() for pair in chain]
            elif (source := plan.source(margin.slot)) is not None:
                earlier.append(source)
        depth = max((depths[pair] + 1 for pair in earlier), default=0)
        depths.append(max(depth, len(term.given)))
        levels[depths[index]].append(index)
    return [levels[depth] for depth in sorted(levels)]
