"""Fitting a plan's pairs, depth by depth."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_GRID_NODES
from bnpcc._core.threads import thread_map
from bnpcc.copulas.base import Evaluation, Hint, PairCopula, PairSample, Wanted
from bnpcc.data.table import normal_scores
from bnpcc.factorisation.plan import Factorisation, Margin
from bnpcc.network.engine import integration_note
from bnpcc.network.fitted import FittedPlan
from bnpcc.network.integration import Integrator
from bnpcc.structure.elliptical import sketch

Hinter = Callable[[int, int, list[int]], Hint]
_MOST_NOTES = 30


def fit_plan(
    plan: Factorisation, values: Floats, template: PairCopula, threads: int
) -> tuple[FittedPlan, list[str]]:
    """Fit to a column per variable, in the plan's order; also return notes on fallbacks."""
    copulas: dict[int, PairCopula] = {}
    logliks = [0.0] * len(plan._pairs)
    integrator = Integrator(plan, copulas)
    levels = _levels(plan, integrator)
    template._check_workload([len(pair.given) for pair in plan._pairs])
    fit_batch = template._fitter(threads)
    hinter = sketch(normal_scores(values)).hint if len(plan._pairs) > 1 else None
    columns, grid_nodes = values.T.copy(), 0
    slots = dict(enumerate(columns))
    last_read = {
        margin._slot: depth
        for depth, level in enumerate(levels)
        for index in level
        for margin in _inputs(plan, index)
    }

    def evaluate(job: tuple[int, PairSample]) -> Evaluation:
        index, sample = job
        child_out, parent_out = plan._output_slots(index)
        wanted = Wanted(plan._is_factor[index], parent_out in last_read, child_out in last_read)
        return copulas[index]._evaluate(sample.u, sample.v, sample.given, wanted)

    for depth, level in enumerate(levels):
        samples = [_sample(plan, index, slots, integrator, hinter) for index in level]
        copulas.update(zip(level, fit_batch(samples), strict=True))
        jobs = list(zip(level, samples, strict=True))
        results = thread_map(evaluate, jobs, threads if template._is_costly else 1)
        for index, (logpdf, h1, h2) in zip(level, results, strict=True):
            slots.update(zip(plan._output_slots(index), (h2, h1), strict=True))
            logliks[index] = float(logpdf.sum())
            grid_nodes += copulas[index]._grid_nodes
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
    return FittedPlan(plan, in_order, logliks), notes


def _pair_notes(plan: Factorisation, copulas: list[PairCopula]) -> list[str]:
    notes = [
        f"{'' if is_factor else 'auxiliary '}{pair}: {note}"
        for is_factor in (True, False)
        for pair, copula, kind in zip(plan._pairs, copulas, plan._is_factor, strict=True)
        for note in copula.notes_
        if kind == is_factor
    ]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"The pairs have {len(notes) - _MOST_NOTES:,} more notes."]
    return notes


def _inputs(plan: Factorisation, index: int) -> tuple[Margin, Margin]:
    return plan._pairs[index].child_margin, plan._pairs[index].parent_margin


def _sample(
    plan: Factorisation,
    index: int,
    slots: dict[int, Floats],
    integrator: Integrator,
    hinter: Hinter | None,
) -> PairSample:
    for margin in _inputs(plan, index):
        if margin._slot not in slots:
            slots[margin._slot] = integrator(margin, slots)
    term, position = plan._pairs[index], plan._position
    given = [position[name] for name in term.given]
    hint = hinter(position[term.child], position[term.parent], given) if hinter else None
    u, v = (slots[margin._slot] for margin in _inputs(plan, index))
    return PairSample(u, v, [slots[i] for i in given], hint)


def _levels(plan: Factorisation, integrator: Integrator) -> list[list[int]]:
    """Group the pairs so that each comes after all those that its inputs need."""
    depths = np.zeros(len(plan._pairs), dtype=int)
    levels = defaultdict(list)
    for index, term in enumerate(plan._pairs):
        earlier = []
        for margin in _inputs(plan, index):
            if margin._slot < 0:
                chains = integrator.integrals.of(margin).chains
                earlier += [pair for chain in chains.values() for pair in chain]
            elif (source := plan._source(margin._slot)) is not None:
                earlier.append(source)
        depths[index] = max([len(term.given), *(depths[earlier] + 1)])
        levels[depths[index]].append(index)
    return [levels[depth] for depth in sorted(levels)]
