"""Draws from a conditional distribution, by importance resampling of the noises.

A row is a function of independent normal noises z, and the conditions give it a weight w(z), so

    p(z | conditions) is proportional to phi(z) w(z).

Sequential Monte Carlo (Del Moral et al. 2006) finds where the weight lies: it raises the power
of w from 0 to 1, with resampling and Metropolis moves between the stages. A Gaussian mixture q
fitted there then feeds plain importance sampling with the ratios phi w / q, whose effective size
is an honest one, and whose mean is the conditions' probability. Further moves part repeated rows.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp, softmax

from bnpcc._core import progress
from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note
from bnpcc.network.stress import defaults
from bnpcc.network.stress.proposal import (
    Gaussian,
    ProposalMixture,
    effective_size,
    log_standard,
    mixture_of_modes,
)

# Stands for the log weight of what cannot happen; minus infinity would leave nothing to temper.
LOG_ZERO = -690.0
_IMPOSSIBLE = -600.0

_PILOT = 4096
_BATCH = 16_384
_BATCH_VALUES = 2**23
_BLOCK = 20_000  # draws from one pool of proposals, which bounds memory
_MAX_BATCHES = 12
_MAX_STAGES = 60
_MOVES_PER_STAGE = 3
_MODE_ROUNDS = 3
_CAPPED_WEIGHTS = 50  # the heaviest rows, which are cut down to one weight while modes are sought
_SETTLING_MOVES = 10
_MOST_PARTING_MOVES = 20
_FIRST_STRIDE = 0.7


class Target(Protocol):
    """The log weight of some conditions, for rows of independent normal noises."""

    width: int  # of a row
    shaped: int  # how many leading noises the proposal follows; the rest stay standard
    is_event: bool  # whether the conditions have a probability
    has_modes: bool  # whether they can be met in many unlike ways

    def __call__(self, z: Floats) -> Floats:
        """Return each row's log weight."""


class Reliability(NamedTuple):
    """How far some draws under conditions can be trusted."""

    rows: int
    effective_size: float
    probability: float | None  # of the conditions, if they have one
    support: float = np.inf  # the effective number of proposals that the draws were chosen from
    is_chain: bool = False  # whether the draws follow one another by design

    @classmethod
    def pooled(cls, blocks: Sequence["Reliability"]) -> "Reliability":
        """Join blocks of draws under the same conditions."""
        rows = sum(block.rows for block in blocks)
        probability = None
        if blocks[0].probability is not None:
            probability = sum((block.probability or 0.0) * block.rows for block in blocks) / rows
        size = sum(block.effective_size for block in blocks)
        support = sum(block.support for block in blocks)
        return cls(rows, size, probability, support, blocks[0].is_chain)

    @property
    def note(self) -> Note | None:
        """The warning, if the draws are worth much less than their number."""
        wanted = defaults.WEAK_SHARE * self.rows
        if self.is_chain:
            wanted = min(wanted, defaults.WEAK_SUPPORT)
        if self.effective_size >= wanted and self.support >= defaults.WEAK_SUPPORT:
            return None
        text = (
            f"These {self.rows:,} draws carry the information of about {self.effective_size:,.0f} "
            "independent ones, since the conditions are hard to reach under the model. Do not "
            "trust their tails; use fewer or milder conditions."
        )
        values = {"draws": self.rows, "effective_size": self.effective_size}
        return Note(text, "precision.few_effective_draws", values=values)


class Stressed(NamedTuple):
    """Noises that meet the conditions, and how far they can be trusted."""

    noise: Floats
    reliability: Reliability


class _Proposals(NamedTuple):
    """Rows of noises, with the conditions' log weight and the log importance ratio."""

    z: Floats
    log_weight: Floats
    log_ratio: Floats


def conditional_noise(target: Target, rows: int, rng: np.random.Generator) -> Stressed:
    """Draw normal noises in proportion to the target's weight."""
    noise = np.empty((rows, target.width))
    pilot: Floats = rng.standard_normal((_PILOT, target.width))
    if not target.width:
        # Conditions on variables with no free ancestor weigh every row alike.
        log_probability = float(target(pilot[:1])[0]) if target.is_event else None
        if log_probability is not None and log_probability < _IMPOSSIBLE:
            raise _refusal()
        certain = None if log_probability is None else float(np.exp(log_probability))
        return Stressed(noise, Reliability(rows, rows, certain))

    proposal = _find_proposal(target, pilot, target(pilot), rng)
    size = 0.0
    support = 0.0
    log_means = []
    for start in range(0, rows, _BLOCK):
        block = min(_BLOCK, rows - start)
        z, log_weight, log_ratio = _pool(target, proposal, block, rng)
        weights = softmax(log_ratio)
        log_means.append(logsumexp(log_ratio) - np.log(len(z)))
        is_impossible = target.is_event and log_means[-1] < _IMPOSSIBLE
        if is_impossible or effective_size(weights) < defaults.LEAST_SUPPORT:
            raise _refusal()
        chosen = resample(weights, block, rng)
        size += effective_size(np.bincount(chosen).astype(float))
        support += effective_size(weights)
        shape = Gaussian.fit(z[:, : target.shaped], weights)
        parted = _part_copies(target, z[chosen], log_weight[chosen], shape, rng)
        noise[start : start + block] = parted
        progress.advance("Drawing under the conditions", start + block, rows)
    probability = min(float(np.exp(log_means).mean()), 1.0) if target.is_event else None
    reliability = Reliability(rows, size, probability, support)
    if reliability.note:
        reliability = reliability._replace(effective_size=min(size, support))
    return Stressed(noise, reliability)


def settle(target: Target, z: Floats, rng: np.random.Generator) -> Floats:
    """Carry draws for a like target over to this one, whose weight may differ from row to row."""
    shape = Gaussian.fit(z[:, : target.shaped], np.ones(len(z)))
    log_weight = target(z)
    stride = _FIRST_STRIDE
    for _ in range(_SETTLING_MOVES):
        accepted = _move(target, z, log_weight, shape, rng, power=1.0, stride=stride)
        stride = adapted_stride(stride, accepted, 0.4)
    return z


def resample(weights: Floats, rows: int, rng: np.random.Generator) -> Ints:
    """Resample systematically, in random order."""
    points = (rng.random() + rng.permutation(rows)) / rows
    return np.searchsorted(np.cumsum(weights), points).clip(max=np.flatnonzero(weights)[-1])


def adapted_stride(stride: float, accepted: float, wanted: float) -> float:
    """Lengthen the moves if more than the `wanted` share of them was accepted, or shorten them."""
    return float(min(stride * np.exp(2 * (accepted - wanted)), 1.0))


def _refusal() -> BnpccError:
    return BnpccError(
        "The conditions in given are too unlikely under the model for any draw to be trusted. "
        "Use fewer or milder ones, or intervals in place of values."
    )


def _find_proposal(
    target: Target, z: Floats, log_weight: Floats, rng: np.random.Generator
) -> ProposalMixture:
    """Raise the weight's power from 0 to 1, in stages that each keep half the rows effective."""
    power = 0.0
    for _ in range(_MAX_STAGES):
        step = 1 - power
        while effective_size(weights := softmax(step * log_weight)) < len(z) / 2:
            step *= 0.8
        power += step
        if power >= 1 - 1e-12:
            break
        chosen = resample(weights, len(z), rng)
        shape = Gaussian.fit(z[:, : target.shaped], weights)
        z = z[chosen]
        log_weight = log_weight[chosen]
        stride = _FIRST_STRIDE
        for _ in range(_MOVES_PER_STAGE):
            accepted = _move(target, z, log_weight, shape, rng, power=power, stride=stride)
            stride = adapted_stride(stride, accepted, 0.3)
    if target.has_modes:
        return _follow_modes(target, z, weights, rng)
    proposal = ProposalMixture.fit(z[:, : target.shaped], weights)
    # Fresh rows correct what the stages' repeated ones got wrong.
    fresh = _batch(target, proposal, rng)
    weights = softmax(fresh.log_ratio)
    if effective_size(weights) > 10 * target.shaped + 100:
        return ProposalMixture.fit(fresh.z[:, : target.shaped], weights)
    return proposal


def _follow_modes(
    target: Target, z: Floats, weights: Floats, rng: np.random.Generator
) -> ProposalMixture:
    """Refit to fresh rows in turn; a few heavy ones must not draw every part to themselves."""
    for _ in range(_MODE_ROUNDS):
        proposal = mixture_of_modes(z[:, : target.shaped], weights, rng)
        z, _, log_ratio = _batch(target, proposal, rng)
        weights = softmax(log_ratio)
        is_good = effective_size(weights) > len(z) / 8
        weights = np.minimum(weights, np.sort(weights)[-_CAPPED_WEIGHTS] + 1e-300)
        if is_good:
            break
    return mixture_of_modes(z[:, : target.shaped], weights / weights.sum(), rng)


def _batch(target: Target, proposal: ProposalMixture, rng: np.random.Generator) -> _Proposals:
    rows = min(_BATCH, max(_PILOT, _BATCH_VALUES // target.width))
    shaped = proposal.draw(rows, rng)
    z = np.hstack([shaped, rng.standard_normal((rows, target.width - target.shaped))])
    log_weight = target(z)
    return _Proposals(z, log_weight, log_weight + log_standard(shaped) - proposal.logpdf(shaped))


def _pool(
    target: Target, proposal: ProposalMixture, rows: int, rng: np.random.Generator
) -> _Proposals:
    """Draw proposals until they can bear this many draws with few repeats."""
    batches: list[_Proposals] = []
    while len(batches) < _MAX_BATCHES:
        batches.append(_batch(target, proposal, rng))
        log_ratio = np.concatenate([batch.log_ratio for batch in batches])
        if effective_size(softmax(log_ratio)) > max(2 * rows, 1000):
            break
    z = np.concatenate([batch.z for batch in batches])
    return _Proposals(z, np.concatenate([batch.log_weight for batch in batches]), log_ratio)


def _move(
    target: Target,
    z: Floats,
    log_weight: Floats,
    shape: Gaussian,
    rng: np.random.Generator,
    *,
    power: float,
    stride: float,
) -> float:
    """Make one Crank-Nicolson Metropolis move about `shape`; return the share accepted.

    `z` and `log_weight` change in place.
    """
    kick = rng.standard_normal(z.shape)
    shaped = slice(target.shaped)
    memory = np.sqrt(1 - stride**2)
    trial = memory * z + stride * kick
    kept = shape.mean + memory * (z[:, shaped] - shape.mean)
    trial[:, shaped] = kept + stride * shape.colour(kick[:, shaped])
    trial_weight = target(trial)
    new = log_standard(trial[:, shaped]) - shape.logpdf(trial[:, shaped])
    old = log_standard(z[:, shaped]) - shape.logpdf(z[:, shaped])
    accepted = power * (trial_weight - log_weight) + new - old > -rng.exponential(size=len(z))
    z[accepted] = trial[accepted]
    log_weight[accepted] = trial_weight[accepted]
    return float(accepted.mean())


def _part_copies(
    target: Target, z: Floats, log_weight: Floats, shape: Gaussian, rng: np.random.Generator
) -> Floats:
    """Move every row, until almost none is a copy of another."""
    stride = _FIRST_STRIDE
    for _ in range(_MOST_PARTING_MOVES):
        if len(np.unique(z[:, 0])) >= 0.99 * len(z):
            break
        accepted = _move(target, z, log_weight, shape, rng, power=1.0, stride=stride)
        stride = adapted_stride(stride, accepted, 0.5)
    return z
