"""Random-walk Metropolis for any log posterior, and the diagnostics of its chains.

A step from x to y = x + L e, with e standard normal, is taken with probability min(1, p(y) / p(x)).
While tuning, L L' is the covariance of the draws so far times 2.38^2 / d, for d parameters. Chains
start wider apart than the posterior, as R-hat needs (Gelman and Rubin 1992).

With W the mean variance within half chains of n draws, and B / n the variance of their means
(Gelman et al. 2013):

    pooled variance  V = (1 - 1 / n) W + B / n
    split R-hat      sqrt(V / W)
    effective draws  all draws / (1 + 2 * sum of the autocorrelations)
"""

from collections.abc import Callable

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Floats
from bnpcc.comparison.defaults import TARGET_ACCEPTANCE

LogPosterior = Callable[[Floats], float]

_TUNING_ROUNDS = 8
_START_DEVIATIONS = (2.0, 4.0)
# The bisection that finds how far a start may be moved.
_SHORTEST = 1e-7
_LONGEST = 1e3
_HALVINGS = 12


def sample_chains(
    log_posterior: LogPosterior, peak: Floats, chains: int, draws: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Return draws shaped (chains, draws, parameters), and the share of steps that were taken."""
    states = dispersed_starts(log_posterior, peak, chains, rng)
    size = len(peak)
    shape = np.diag(0.02 * np.abs(peak) + 0.005)
    scale = 1.0
    draws_per_round = draws // 2 // _TUNING_ROUNDS
    rounds = []
    for _ in range(_TUNING_ROUNDS):
        kept, acceptance = _walk(log_posterior, states, scale * shape, draws_per_round, rng)
        states = kept[:, -1]
        scale *= float(np.exp(3 * (acceptance - TARGET_ACCEPTANCE)))
        rounds.append(kept.reshape(-1, size))
        recent = np.vstack(rounds[len(rounds) // 2 :])
        if len(np.unique(recent[:, 0])) > 10 * size:
            shape = np.linalg.cholesky(np.atleast_2d(np.cov(recent.T)))
            scale = 2.38 / np.sqrt(size)
    return _walk(log_posterior, states, scale * shape, draws, rng)


def _walk(
    log_posterior: LogPosterior, states: Floats, root: Floats, draws: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Run each chain on from its state, with steps whose covariance has this Cholesky root."""
    kept = np.empty((len(states), draws, len(root)))
    accepted = 0
    for chain, state in enumerate(states):
        height = log_posterior(state)
        noise = rng.standard_normal((draws, len(root)))
        allowed_falls = rng.exponential(size=draws)
        for draw in range(draws):
            trial = state + root @ noise[draw]
            trial_height = log_posterior(trial)
            if trial_height > height - allowed_falls[draw]:
                state = trial
                height = trial_height
                accepted += 1
            kept[chain, draw] = state
        progress.advance("Metropolis chains", chain + 1, len(states))
    return kept, accepted / (len(states) * draws)


def dispersed_starts(
    log_posterior: LogPosterior, peak: Floats, chains: int, rng: np.random.Generator
) -> Floats:
    """Return a row per chain, each parameter moved a few standard deviations, to either side."""
    starts = np.tile(peak, (chains, 1))
    for axis in np.eye(len(peak)):
        sides = rng.permutation(np.resize([1, -1], chains))
        for start, side in zip(starts, sides, strict=True):
            fall = rng.uniform(*_START_DEVIATIONS) ** 2 / 2
            ahead = _reach(log_posterior, start, side * axis, fall)
            behind = _reach(log_posterior, start, -side * axis, fall)
            # Against a bound there is room on one side alone.
            distance = 0.95 * ahead if ahead > behind / 10 else -behind * rng.random()
            start += side * axis * distance
    return starts


def _reach(log_posterior: LogPosterior, point: Floats, direction: Floats, fall: float) -> float:
    """Return how far one can go before the log posterior has fallen so much, or ends."""
    floor = log_posterior(point) - fall
    near = _SHORTEST
    far = _LONGEST
    for _ in range(_HALVINGS):
        middle = float(np.sqrt(near * far))
        if log_posterior(point + middle * direction) > floor:
            near = middle
        else:
            far = middle
    return near if near > _SHORTEST else 0.0


def split_r_hat(chains: Floats) -> float:
    """Compare the spread between half chains with that within them; near 1 is good."""
    within, pooled = _variances(_halves(chains))
    return float(np.sqrt(pooled / within)) if within > 0 else np.inf


def effective_draws(chains: Floats) -> float:
    """Return how many independent draws would pin the mean as well."""
    halves = _halves(chains)
    within, pooled = _variances(halves)
    if not within > 0:
        return 0.0
    length = halves.shape[1]
    centred = halves - halves.mean(axis=1, keepdims=True)
    spectrum = np.abs(np.fft.rfft(centred, 2 * length)) ** 2
    autocovariances = np.fft.irfft(spectrum.mean(axis=0))[: length // 2 * 2] / length
    autocorrelations = 1 - (within - autocovariances) / pooled
    # Geyer's (1992) rule: sum the lags in pairs, up to the first pair that is not positive.
    pair_sums = autocorrelations.reshape(-1, 2).sum(axis=1)
    initial = pair_sums[np.logical_and.accumulate(pair_sums > 0)]
    return float(halves.size / max(2 * initial.sum() - 1, 1))


def _halves(chains: Floats) -> Floats:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _variances(chains: Floats) -> tuple[float, float]:
    """Return the variance within the chains, and the pooled estimate of the posterior's."""
    within = float(chains.var(axis=1, ddof=1).mean())
    between = float(chains.mean(axis=1).var(ddof=1))
    return within, within * (1 - 1 / chains.shape[1]) + between
