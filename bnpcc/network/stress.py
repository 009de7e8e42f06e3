"""Draws from the conditional distribution, by importance resampling of the noises.

A row is a function of independent normal noises, and the conditions give it a weight. Tempering
with Metropolis moves finds where the weight lies. A proposal fitted there then feeds plain
importance sampling, whose effective size is an honest one, and moves part any repeated rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from bnpcc._core import progress
from bnpcc._core.arrays import Floats, Ints, inside_unit
from bnpcc._core.errors import BnpccError
from bnpcc.network.conditions import Conditions
from bnpcc.network.engine import Engine, conditioned_chunk
from bnpcc.network.program import Role
from bnpcc.network.proposal import Gaussian, Mixture, effective_size, log_standard

_PILOT = 4096
_BATCH = 16_384
_BLOCK = 20_000  # draws from one pool of proposals, which bounds memory
_MAX_BATCHES = 12
_MAX_STAGES = 60
_LEAST_SUPPORT = 20  # effective proposals below which no draw is returned
_IMPOSSIBLE = -600.0


class Stressed(NamedTuple):
    """Noises whose rows meet the conditions, and how far they can be trusted."""

    noise: Floats
    effective_size: float
    probability: float | None
    notes: list[str]


class _Target:
    """The weight of the conditions, as a function of the noises that it depends on."""

    def __init__(self, engine: Engine, conditions: Conditions) -> None:
        plan, roles = engine.plan, {}
        parents = list(plan.parents.values())
        read: set[int] = set()
        for node in reversed(range(len(plan.order))):
            if node in conditions.values:
                roles[node] = Role.OBSERVE
            elif node in conditions.intervals:
                roles[node] = Role.BOUND if node in read else Role.WEIGH
            elif node in read and node not in conditions.interventions:
                roles[node] = Role.DRAW
            if node in roles:
                read.update(plan.position[parent] for parent in parents[node])
        self.axes = sorted(node for node, role in roles.items() if role in (Role.DRAW, Role.BOUND))
        self._engine, self._conditions, self._program = engine, conditions, engine.program(roles)

    def __call__(self, z: Floats) -> Floats:
        out = np.empty(len(z))

        def work(rows: slice) -> None:
            noise = dict(zip(self.axes, inside_unit(ndtr(z[rows].T.copy())), strict=True))
            chunk = conditioned_chunk(len(z[rows]), noise, self._conditions)
            out[rows] = self._program.run(chunk).log_weight

        self._engine.in_chunks(len(z), work)
        return out


def stress(engine: Engine, conditions: Conditions, rows: int, rng: np.random.Generator) -> Stressed:
    """Draw noises for `Engine.draw`."""
    noise, target = rng.random((rows, len(engine.plan.order))), _Target(engine, conditions)
    z: Floats = rng.standard_normal((_PILOT, len(target.axes)))
    log_weight = target(z)
    is_event = not conditions.values
    # Conditions on variables with no free ancestor weigh every row alike.
    if not target.axes:
        if is_event and log_weight[0] < _IMPOSSIBLE:
            raise _refusal()
        return Stressed(noise, rows, float(np.exp(log_weight[0])) if is_event else None, [])
    proposal = _find_proposal(target, z, log_weight, rng)
    size, supports, log_means = 0.0, 0.0, []
    for start in range(0, rows, _BLOCK):
        block = min(_BLOCK, rows - start)
        z, log_weight, log_ratio = _pool(target, proposal, block, rng)
        weights = softmax(log_ratio)
        log_means.append(logsumexp(log_ratio) - np.log(len(z)))
        if effective_size(weights) < _LEAST_SUPPORT or (is_event and log_means[-1] < _IMPOSSIBLE):
            raise _refusal()
        chosen = _resample(weights, block, rng)
        size += effective_size(np.bincount(chosen).astype(float))
        supports += effective_size(weights)
        z = _part_copies(target, z[chosen], log_weight[chosen], Gaussian.fit(z, weights), rng)
        noise[start : start + block, target.axes] = ndtr(z)
        progress.advance("Drawing under the conditions", start + block, rows)
    notes = []
    if size < rows / 10 or supports < 200:
        size = min(size, supports)
        notes.append(
            f"These {rows:,} draws carry the information of about {size:,.0f}: the conditions are "
            "hard to reach under the model. Do not trust their tails; use fewer or milder ones."
        )
    probability = min(float(np.exp(log_means).mean()), 1.0) if is_event else None
    return Stressed(noise, size, probability, notes)


def _refusal() -> BnpccError:
    return BnpccError(
        "The conditions in given are too unlikely under the model for any draw to be trusted. "
        "Use fewer or milder ones, or intervals in place of values."
    )


def _find_proposal(
    target: _Target, z: Floats, log_weight: Floats, rng: np.random.Generator
) -> Mixture:
    """Raise the weight's power from 0 to 1, in stages that each keep half the rows effective."""
    power = 0.0
    for _ in range(_MAX_STAGES):
        step = 1 - power
        while effective_size(weights := softmax(step * log_weight)) < len(z) / 2:
            step *= 0.8
        if (power := power + step) >= 1 - 1e-12:
            break
        chosen, shape = _resample(weights, len(z), rng), Gaussian.fit(z, weights)
        z, log_weight, stride = z[chosen], log_weight[chosen], 0.7
        for _ in range(3):
            accepted = _move(target, z, log_weight, power, shape, stride, rng)
            stride = min(stride * np.exp(2 * (accepted - 0.3)), 1.0)
    proposal = Mixture.fit(z, weights)
    # Fresh rows correct what the stages' repeated ones got wrong.
    z, _, log_ratio = _batch(target, proposal, rng)
    weights = softmax(log_ratio)
    return Mixture.fit(z, weights) if effective_size(weights) > 10 * z.shape[1] + 100 else proposal


def _batch(
    target: _Target, proposal: Mixture, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    z = proposal.draw(_BATCH, rng)
    log_weight = target(z)
    return z, log_weight, log_weight + log_standard(z) - proposal.logpdf(z)


def _pool(target: _Target, proposal: Mixture, rows: int, rng: np.random.Generator) -> list[Floats]:
    """Draw proposals until they can bear this many draws with few repeats."""
    batches: list[tuple[Floats, Floats, Floats]] = []
    while len(batches) < _MAX_BATCHES:
        batches.append(_batch(target, proposal, rng))
        if effective_size(softmax(np.concatenate([b[2] for b in batches]))) > max(2 * rows, 1000):
            break
    return [np.concatenate(parts) for parts in zip(*batches, strict=True)]


def _resample(weights: Floats, rows: int, rng: np.random.Generator) -> Ints:
    """Resample systematically, in random order."""
    points = (rng.random() + rng.permutation(rows)) / rows
    return np.searchsorted(np.cumsum(weights), points).clip(max=len(weights) - 1)


def _move(
    target: _Target,
    z: Floats,
    log_weight: Floats,
    power: float,
    shape: Gaussian,
    stride: float,
    rng: np.random.Generator,
) -> float:
    """Make one Crank-Nicolson Metropolis move in place; return the share accepted."""
    kick = shape.colour(rng.standard_normal(z.shape))
    trial = shape.mean + np.sqrt(1 - stride**2) * (z - shape.mean) + stride * kick
    trial_weight = target(trial)
    gain = power * (trial_weight - log_weight) + log_standard(trial) - log_standard(z)
    accepted = gain - shape.logpdf(trial) + shape.logpdf(z) > -rng.exponential(size=len(z))
    z[accepted], log_weight[accepted] = trial[accepted], trial_weight[accepted]
    return float(accepted.mean())


def _part_copies(
    target: _Target, z: Floats, log_weight: Floats, shape: Gaussian, rng: np.random.Generator
) -> Floats:
    """Move every row, until almost none is a copy of another."""
    stride = 0.7
    for _ in range(20):
        if len(np.unique(z[:, 0])) >= 0.99 * len(z):
            break
        accepted = _move(target, z, log_weight, 1.0, shape, stride, rng)
        stride = min(stride * np.exp(2 * (accepted - 0.5)), 1.0)
    return z
