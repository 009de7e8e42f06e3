"""Draws from the conditional distribution, by importance resampling of the noises.

A row is a function of independent normal noises, and the conditions give it a weight. Tempering
with Metropolis moves finds where the weight lies. A proposal fitted there then feeds plain
importance sampling, whose effective size is an honest one, and moves part any repeated rows.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp, softmax

from bnpcc._core import progress
from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.errors import BnpccError
from bnpcc.network.stress.proposal import (
    Gaussian,
    Mixture,
    effective_size,
    log_standard,
    mixture_of_modes,
)

_PILOT = 4096
_BATCH, _BATCH_VALUES = 16_384, 2**23
_BLOCK = 20_000  # draws from one pool of proposals, which bounds memory
_MAX_BATCHES = 12
_MAX_STAGES = 60
_MODE_ROUNDS, _CAPPED = 3, 50
_SETTLING_MOVES = 10
_LEAST_SUPPORT = 20  # effective proposals below which no draw is returned
_IMPOSSIBLE = -600.0


class Target(Protocol):
    """The log weight of some conditions, for rows of independent normal noises."""

    width: int  # of a row
    shaped: int  # how many leading noises the proposal follows; the rest stay standard
    is_event: bool  # whether the conditions have a probability
    has_modes: bool  # whether they can be met in many unlike ways

    def __call__(self, z: Floats) -> Floats:
        """Return each row's log weight."""


class Stressed(NamedTuple):
    """Noises that meet the conditions, and how far they can be trusted."""

    noise: Floats
    effective_size: float
    probability: float | None
    notes: list[str]


def conditional_noise(target: Target, rows: int, rng: np.random.Generator) -> Stressed:
    """Draw normal noises in proportion to the target's weight."""
    noise, is_event = np.empty((rows, target.width)), target.is_event
    z: Floats = rng.standard_normal((_PILOT, target.width))
    log_weight = target(z)
    # Conditions on variables with no free ancestor weigh every row alike.
    if not target.width:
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
        z = _part_copies(
            target, z[chosen], log_weight[chosen], Gaussian.fit(z[:, : target.shaped], weights), rng
        )
        noise[start : start + block] = z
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
    target: Target, z: Floats, log_weight: Floats, rng: np.random.Generator
) -> Mixture:
    """Raise the weight's power from 0 to 1, in stages that each keep half the rows effective."""
    power = 0.0
    for _ in range(_MAX_STAGES):
        step = 1 - power
        while effective_size(weights := softmax(step * log_weight)) < len(z) / 2:
            step *= 0.8
        if (power := power + step) >= 1 - 1e-12:
            break
        chosen, shape = (
            _resample(weights, len(z), rng),
            Gaussian.fit(z[:, : target.shaped], weights),
        )
        z, log_weight, stride = z[chosen], log_weight[chosen], 0.7
        for _ in range(3):
            accepted = _move(target, z, log_weight, power, shape, stride, rng)
            stride = min(stride * np.exp(2 * (accepted - 0.3)), 1.0)
    if target.has_modes:
        return _follow_modes(target, z, weights, rng)
    proposal = Mixture.fit(z[:, : target.shaped], weights)
    # Fresh rows correct what the stages' repeated ones got wrong.
    z, _, log_ratio = _batch(target, proposal, rng)
    weights = softmax(log_ratio)
    is_enough = effective_size(weights) > 10 * target.shaped + 100
    return Mixture.fit(z[:, : target.shaped], weights) if is_enough else proposal


def _follow_modes(target: Target, z: Floats, weights: Floats, rng: np.random.Generator) -> Mixture:
    """Refit to fresh rows in turn; a few heavy ones must not draw every part to themselves."""
    for _ in range(_MODE_ROUNDS):
        z, _, log_ratio = _batch(target, mixture_of_modes(z[:, : target.shaped], weights, rng), rng)
        weights = softmax(log_ratio)
        is_good = effective_size(weights) > len(z) / 8
        weights = np.minimum(weights, np.sort(weights)[-_CAPPED] + 1e-300)
        if is_good:
            break
    return mixture_of_modes(z[:, : target.shaped], weights / weights.sum(), rng)


def _batch(
    target: Target, proposal: Mixture, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    rows = min(_BATCH, max(_PILOT, _BATCH_VALUES // target.width))
    shaped = proposal.draw(rows, rng)
    z = np.hstack([shaped, rng.standard_normal((rows, target.width - target.shaped))])
    log_weight = target(z)
    return z, log_weight, log_weight + log_standard(shaped) - proposal.logpdf(shaped)


def _pool(target: Target, proposal: Mixture, rows: int, rng: np.random.Generator) -> list[Floats]:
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
    target: Target,
    z: Floats,
    log_weight: Floats,
    power: float,
    shape: Gaussian,
    stride: float,
    rng: np.random.Generator,
) -> float:
    """Make one Crank-Nicolson Metropolis move in place; return the share accepted."""
    kick, head, keep = rng.standard_normal(z.shape), slice(target.shaped), np.sqrt(1 - stride**2)
    trial = keep * z + stride * kick
    trial[:, head] = (
        shape.mean + keep * (z[:, head] - shape.mean) + stride * shape.colour(kick[:, head])
    )
    trial_weight = target(trial)
    new, old = (log_standard(x[:, head]) - shape.logpdf(x[:, head]) for x in (trial, z))
    accepted = power * (trial_weight - log_weight) + new - old > -rng.exponential(size=len(z))
    z[accepted], log_weight[accepted] = trial[accepted], trial_weight[accepted]
    return float(accepted.mean())


def _part_copies(
    target: Target, z: Floats, log_weight: Floats, shape: Gaussian, rng: np.random.Generator
) -> Floats:
    """Move every row, until almost none is a copy of another."""
    stride = 0.7
    for _ in range(20):
        if len(np.unique(z[:, 0])) >= 0.99 * len(z):
            break
        accepted = _move(target, z, log_weight, 1.0, shape, stride, rng)
        stride = min(stride * np.exp(2 * (accepted - 0.5)), 1.0)
    return z


def settle(target: Target, z: Floats, rng: np.random.Generator) -> Floats:
    """Carry draws for a like target over to this one, whose weight may differ from row to row."""
    shape, log_weight, stride = Gaussian.fit(z[:, : target.shaped], np.ones(len(z))), target(z), 0.7
    for _ in range(_SETTLING_MOVES):
        accepted = _move(target, z, log_weight, 1.0, shape, stride, rng)
        stride = min(stride * np.exp(2 * (accepted - 0.4)), 1.0)
    return z
