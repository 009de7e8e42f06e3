"""Fitting a plan's pairs, depth by depth."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_GRID_NODES
from bnpcc._core.threads import thread_map
from bnpcc.copulas.base import PairCopula, batch_fitter, pair_of
from bnpcc.copulas.moving.estimation import Stiller, time_varying_copula
from bnpcc.copulas.moving.score_driven import TimeVaryingCopula
from bnpcc.copulas.pair import Detail, Evaluation, Hint, Link, Pair, PairSample, Wanted
from bnpcc.data.table.checking import MIN_ROWS, normal_scores
from bnpcc.factorisation.plan import Margin, Plan
from bnpcc.network.engine import integration_note
from bnpcc.network.fitted import FittedPlan, shown_rows
from bnpcc.network.integration import Integrator
from bnpcc.structure.elliptical import sketch

Hinter = Callable[[int, int, list[int]], Hint]
_MOST_NOTES = 30
_LARGE_PLAN = 750  # terms


class Fit(NamedTuple):
    """The long-run pairs, those of them that move, and notes on fallbacks."""

    fitted: FittedPlan
    varying_pairs: dict[int, TimeVaryingCopula]
    notes: list[str]


def fit_plan(
    plan: Plan,
    values: Floats,
    template: PairCopula,
    threads: int,
    seen: Bools | None = None,
    moving: bool = False,
) -> Fit:
    """Fit to a column per variable, in the plan's order.

    A pair is fitted to the rows where both its variables are `seen`. If `moving`, the rows are in
    time order, and each depth is fitted to what the moving pairs above it leave.
    """
    varying_pairs: dict[int, TimeVaryingCopula] = {}
    still = Stiller() if moving else None
    copulas: dict[int, PairCopula] = {}
    pairs: dict[int, Pair] = {}
    logliks = [0.0] * len(plan.pairs)
    integrator = Integrator(plan, pairs)
    levels = _levels(plan, integrator)
    fit_batch = batch_fitter(template, threads, [len(pair.given) for pair in plan.pairs])
    hinter = sketch(normal_scores(values)).hint if len(plan.pairs) > 1 else None
    columns, grid_nodes = values.T.copy(), 0
    slots = dict(enumerate(columns))
    last_read = {
        margin.slot: depth
        for depth, level in enumerate(levels)
        for index in level
        for margin in _inputs(plan, index)
    }

    def evaluate(job: tuple[int, PairSample, Bools]) -> Evaluation:
        index, sample, shown = job
        child_out, parent_out = plan.output_slots(index)
        wanted = Wanted(plan.is_factor[index], parent_out in last_read, child_out in last_read)
        link: Link = pairs[index]
        if varying_pair := varying_pairs.get(index):
            link = varying_pair.at(
                varying_pair.follow(sample.u, sample.v, sample.given, shown, 0.0)[:-1]
            )
        result = link.evaluate(sample.u, sample.v, sample.given, wanted)
        return result._replace(logpdf=result.logpdf[shown]) if wanted.logpdf else result

    for depth, level in enumerate(levels):
        samples = [_sample(plan, index, slots, integrator, hinter) for index in level]
        shown = [shown_rows(plan, index, seen, len(values)) for index in level]
        own = list(map(_on_rows, samples, shown))
        pace, stilled = still(own) if still else (None, own)
        for index, copula in zip(level, fit_batch(stilled), strict=True):
            copulas[index], pairs[index] = copula, pair_of(copula)
            if pace and (varying_pair := time_varying_copula(pairs[index], pace)):
                varying_pairs[index] = varying_pair
        jobs = list(zip(level, samples, shown, strict=True))
        results = thread_map(evaluate, jobs, threads if pairs[level[0]].is_costly else 1)
        for index, (logpdf, h1, h2) in zip(level, results, strict=True):
            slots.update(zip(plan.output_slots(index), (h2, h1), strict=True))
            logliks[index] = float(logpdf.sum())
            grid_nodes += pairs[index].grid_nodes
        slots = {
            s: x for s, x in slots.items() if 0 <= s < len(columns) or last_read.get(s, 0) > depth
        }
        if grid_nodes > MAX_GRID_NODES:
            raise BnpccError(
                f"The pairs' grids pass the limit of {MAX_GRID_NODES:,} nodes in all. Use a "
                "smaller grid_size, fewer bins or a sparser graph."
            )
        progress.advance("Fitting pair-copulas", len(copulas), len(logliks))
    in_order = [copulas[index] for index in range(len(logliks))]
    notes = _pair_notes(plan, in_order)
    if note := integration_note(max(integrator.unsettled, default=0.0)):
        notes.append(note)
    return Fit(FittedPlan(plan, in_order, logliks), varying_pairs, notes)


def _on_rows(sample: PairSample, shown: Bools) -> PairSample:
    """Keep these rows; where they are too few, the filled-in ones must serve."""
    rows = np.flatnonzero(shown)
    if len(rows) == len(shown) or len(rows) < MIN_ROWS:
        return sample
    given = [column[rows] for column in sample.given]
    return replace(sample, u=sample.u[rows], v=sample.v[rows], given=given, rows=rows)


def _pair_notes(plan: Plan, copulas: list[PairCopula]) -> list[str]:
    notes = [
        f"{'' if is_factor else 'auxiliary '}{pair}: {note}"
        for is_factor in (True, False)
        for pair, copula, kind in zip(plan.pairs, copulas, plan.is_factor, strict=True)
        for note in copula.notes_
        if kind == is_factor
    ]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"The pairs have {len(notes) - _MOST_NOTES:,} more notes."]
    return notes


def _inputs(plan: Plan, index: int) -> tuple[Margin, Margin]:
    return plan.pairs[index].child_margin, plan.pairs[index].parent_margin


def _sample(
    plan: Plan,
    index: int,
    slots: dict[int, Floats],
    integrator: Integrator,
    hinter: Hinter | None,
) -> PairSample:
    for margin in _inputs(plan, index):
        if margin.slot not in slots:
            slots[margin.slot] = integrator(margin, slots)
    term, position = plan.pairs[index], plan.position
    given = [position[name] for name in term.given]
    hint = hinter(position[term.child], position[term.parent], given) if hinter else None
    u, v = (slots[margin.slot] for margin in _inputs(plan, index))
    return PairSample(u, v, [slots[i] for i in given], hint, _detail(plan, len(given)))


def _detail(plan: Plan, depth: int) -> Detail:
    """Give most to the first depths, which carry a stress, and least to a large plan's last."""
    is_large = len(plan.terms) > _LARGE_PLAN
    if depth < (1 if is_large else 2):
        return Detail.POOLED_TAILS if is_large else Detail.TAILS
    return Detail.LIGHT if is_large and depth > 2 else Detail.USUAL


def _levels(plan: Plan, integrator: Integrator) -> list[list[int]]:
    """Group the pairs so that each comes after all those that its inputs need."""
    depths = np.zeros(len(plan.pairs), dtype=int)
    levels = defaultdict(list)
    for index, term in enumerate(plan.pairs):
        earlier = []
        for margin in _inputs(plan, index):
            if margin.slot < 0:
                chains = integrator.integrals.of(margin).chains
                earlier += [pair for chain in chains.values() for pair in chain]
            elif (source := plan.source(margin.slot)) is not None:
                earlier.append(source)
        depths[index] = max([len(term.given), *(depths[earlier] + 1)])
        levels[depths[index]].append(index)
    return [levels[depth] for depth in sorted(levels)]
