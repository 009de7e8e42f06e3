"""Fitting a plan's pairs, depth by depth."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Floats
from bnpcc.copulas.base import Hint, PairCopula, PairSample, Wanted
from bnpcc.factorisation.plan import Factorisation, Margin
from bnpcc.network.integration import Integrator

Hinter = Callable[[int, int, list[int]], Hint]


class FittedPairs(NamedTuple):
    """A copula and its log-likelihood for each pair of the plan."""

    copulas: list[PairCopula]
    logliks: list[float]
    integration_error: float


def fit_pairs(
    plan: Factorisation, columns: Floats, template: PairCopula, hinter: Hinter | None, threads: int
) -> FittedPairs:
    """Fit to `columns`, which has a row per variable in the plan's order."""
    copulas: dict[int, PairCopula] = {}
    logliks = [0.0] * len(plan._pairs)
    integrator = Integrator(plan, copulas)
    levels = _levels(plan, integrator)
    template._check_workload([len(pair.given) for pair in plan._pairs])
    fit_batch = template._fitter(threads)
    slots = dict(enumerate(columns))
    last_read = {
        margin._slot: depth
        for depth, level in enumerate(levels)
        for index in level
        for margin in _inputs(plan, index)
    }
    for depth, level in enumerate(levels):
        samples = [_sample(plan, index, slots, integrator, hinter) for index in level]
        for index, sample, copula in zip(level, samples, fit_batch(samples), strict=True):
            child_out, parent_out = plan._output_slots(index)
            wanted = Wanted(True, parent_out in last_read, child_out in last_read)
            logpdf, slots[parent_out], slots[child_out] = copula._evaluate(
                sample.u, sample.v, sample.given, wanted
            )
            copulas[index], logliks[index] = copula, float(logpdf.sum())
        slots = {
            s: x for s, x in slots.items() if 0 <= s < len(columns) or last_read.get(s, 0) > depth
        }
        progress.advance("Fitting pair-copulas", len(copulas), len(logliks))
    in_order = [copulas[index] for index in range(len(logliks))]
    return FittedPairs(in_order, logliks, max(integrator.unsettled, default=0.0))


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
    hint = hinter and hinter(position[term.child], position[term.parent], given)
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
