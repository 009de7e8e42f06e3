"""Draws given that a function of them reaches a threshold, by sequential Monte Carlo.

This is subset simulation (Au and Beck 2001), or adaptive multilevel splitting (Cerou et al. 2012).
For a measure S and rising levels L_1 < L_2 < ... < L_m = threshold,

    P(S >= threshold) = product over k of P(S >= L_k | S >= L_(k-1)).

Each level is passed by a fixed share of the particles. Those are resampled, and Metropolis moves
that stay above the level part the copies. A move is the preconditioned Crank-Nicolson step

    z' = sqrt(1 - s^2) z + s e,    e standard normal,

which leaves the noises' own law unchanged in any dimension (Cotter et al. 2013).

Draws that descend from one starting particle are dependent. The effective size therefore comes
from the variance between such families (Chan and Lai 2013).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import amount
from bnpcc.network.stress import defaults
from bnpcc.network.stress.sampler import Reliability, adapted_stride, resample

# Long paths get fewer particles, so that their noises fit in memory.
_MOST_NOISES = 2**24
_FEWEST_FOR_LONG_PATHS = 2_048
_ROUNDS_PER_LEVEL = 2  # of both kinds of move
_TARGET_ACCEPTANCE = 0.35

Evaluate = Callable[[Floats], tuple[Floats, Floats]]


def particle_count(rows: int, width: int) -> int:
    """Return how many particles to run for so many draws of `width` noises."""
    affordable = max(_MOST_NOISES // width, _FEWEST_FOR_LONG_PATHS)
    return min(max(rows, defaults.FEWEST_PARTICLES), defaults.MOST_PARTICLES, affordable)


@dataclass
class _Particles:
    """Arrays with a row per particle."""

    noise: Floats
    values: Floats
    log_weight: Floats
    measure: Floats

    def at(self, rows: Ints) -> "_Particles":
        return _Particles(
            self.noise[rows], self.values[rows], self.log_weight[rows], self.measure[rows]
        )


class RareEvent:
    """One run of the sampler.

    `evaluate` turns rows of normal noises into values, shaped (rows, periods, columns), and the
    log weight of any other conditions. `measure` turns those values into a number per row.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        measure: Callable[[Floats], Floats],
        threshold: float,
        description: str,
    ) -> None:
        self._evaluate = evaluate
        self._measure = measure
        self._threshold = threshold
        self._description = description
        self._probability = 1.0
        self._rows = 0
        self._effective_size = 0.0
        # Of the moves in all directions, and of those that leave out the event's own direction.
        self._strides = {False: 0.6, True: 0.8}

    def draws(self, noise: Floats, rows: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield `rows` values in the event, from noises that meet the other conditions."""
        particles, families = self._climb(self._particles(noise), rng)
        # Means are judged with their tails cut off, since a few far draws would blur the variances.
        low, centre, high = np.quantile(_statistics(particles), [0.02, 0.5, 0.98], axis=0)
        counts = np.zeros(len(noise))
        sums = np.zeros((len(noise), len(centre)))
        squares = np.zeros(len(centre))
        for done in range(0, rows, len(noise)):
            self._rejuvenate(particles, families, self._threshold, rng)
            kept = np.arange(min(len(noise), rows - done))
            deviations = _statistics(particles)[kept].clip(low, high) - centre
            np.add.at(counts, families[kept], 1)
            np.add.at(sums, families[kept], deviations)
            squares += (deviations**2).sum(axis=0)
            yield particles.values[kept]
        self._rows = rows
        self._effective_size = _effective_size(counts, sums, squares)

    def reliability(self, start: Reliability) -> Reliability:
        """Sum up the finished run, given how far its starting noises could be trusted."""
        probability = None if start.probability is None else start.probability * self._probability
        size = self._effective_size * start.effective_size / start.rows
        return Reliability(self._rows, size, probability, is_chain=True)

    def _particles(self, noise: Floats) -> _Particles:
        values, log_weight = self._evaluate(noise)
        measure = np.asarray(self._measure(values), dtype=float)
        return _Particles(noise, values, log_weight, np.where(np.isnan(measure), -np.inf, measure))

    def _climb(self, particles: _Particles, rng: np.random.Generator) -> tuple[_Particles, Ints]:
        """Raise the level to the threshold. Also return each particle's starting ancestor."""
        families: Ints = np.arange(len(particles.noise))
        while True:
            failing_share = 1 - defaults.PASSING_SHARE
            quantile = float(np.quantile(particles.measure, failing_share, method="lower"))
            # Strictly above the quantile, so that many equal measures cannot stall the climb.
            level = min(float(np.nextafter(quantile, np.inf)), self._threshold)
            if not (particles.measure >= level).any():
                level = quantile
            passes = particles.measure >= level
            self._probability *= float(passes.mean())
            is_stuck = level < self._threshold and passes.all()
            if is_stuck or self._probability < defaults.LEAST_PROBABILITY:
                # By the rule of three, what no particle passed has at most this probability.
                ceiling = max(3 * self._probability / len(passes), defaults.LEAST_PROBABILITY)
                raise BnpccError(
                    f"The model gives {self._description} a probability below {ceiling:.0e}, if "
                    "it is possible at all: the most that any draw reached was "
                    f"{amount(float(particles.measure.max()))}. Check its units, or ask for less."
                )
            chosen = resample(passes / passes.sum(), len(passes), rng)
            particles = particles.at(chosen)
            families = families[chosen]
            if level == self._threshold:
                return particles, families
            self._rejuvenate(particles, families, level, rng)

    def _rejuvenate(
        self, particles: _Particles, families: Ints, level: float, rng: np.random.Generator
    ) -> None:
        """Move the particles in place. The event allows only short steps along their mean."""
        directions = _mean_directions(particles.noise, families)
        for _ in range(_ROUNDS_PER_LEVEL):
            for is_sideways, stride in self._strides.items():
                noise = particles.noise
                step = (np.sqrt(1 - stride**2) - 1) * noise
                step += stride * rng.standard_normal(noise.shape)
                if is_sideways:
                    step -= (step * directions).sum(axis=1, keepdims=True) * directions
                trial = self._particles(noise + step)
                gain = trial.log_weight - particles.log_weight
                accepted = (trial.measure >= level) & (gain > -rng.exponential(size=len(noise)))
                for name, array in vars(particles).items():
                    array[accepted] = getattr(trial, name)[accepted]
                share = float(accepted.mean())
                self._strides[is_sideways] = adapted_stride(stride, share, _TARGET_ACCEPTANCE)


def _mean_directions(noise: Floats, families: Ints) -> Floats:
    """Return, for each particle, the direction of the mean noise in the other half of the families.

    Moves that spare a sample's own mean keep its chance errors, which then grow level by level.
    """
    halves = families % 2
    sums = np.array([noise[halves == 1].sum(axis=0), noise[halves == 0].sum(axis=0)])
    return np.asarray((sums / np.linalg.norm(sums, axis=1, keepdims=True).clip(1e-300))[halves])


def _statistics(particles: _Particles) -> Floats:
    """Return what users look at: the measure, and each column's sum over the periods."""
    return np.column_stack([particles.measure, particles.values.sum(axis=1)])


def _effective_size(counts: Floats, sums: Floats, squares: Floats) -> float:
    """Return the draws' worth for the least precise mean, from each family's count and sums."""
    rows = counts.sum()
    means = sums.sum(axis=0) / rows
    variance_by_family = ((sums - np.outer(counts, means)) ** 2).sum(axis=0)
    variance_if_independent = squares - rows * means**2
    varies = variance_if_independent > 0
    design_effect = (variance_by_family[varies] / variance_if_independent[varies]).max(initial=1.0)
    return float(rows / design_effect)
