"""The scenarios behind a book's risk. A wide model skips most of those far from the tail.

A path costs far more than its random numbers. So a pilot sample regresses the book's loss on
those numbers, and the regression sorts all later draws into two strata. Every draw that may reach
the tail is evaluated. Of the others one in ten is, and counts ten times. This is two-phase
stratified sampling (Neyman 1938). It is unbiased however poor the regression is, and the Monte
Carlo errors allow for the counts.
"""

from collections.abc import Iterator

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc.returns.scenarios.paths import network_of
from bnpcc.returns.scenarios.simulation import Simulation
from bnpcc.risk import defaults
from bnpcc.risk.measures import tail_size
from bnpcc.risk.valuation import Book

# Of noise. A network pays for each pair once per call, so it gets as many paths as memory allows.
_BATCH_VALUES = 2**23
_SCREENED_VALUES = 2**20  # at once, so that they stay in the processor's cache

Draws = Iterator[tuple[Floats, Ints]]


def every_draw(simulation: Simulation, n: int, rng: np.random.Generator) -> Draws:
    """Yield chunks of moves over the horizon, each scenario with a count of 1."""
    for paths in simulation.chunks(n, rng):
        yield paths.sum(axis=1), np.ones(len(paths), dtype=np.int64)


def tail_draws(
    simulation: Simulation, book: Book, n: int, level: float, rng: np.random.Generator
) -> Draws:
    """Yield chunks of moves, with counts that sum to `n`, for the risk at this level and above."""
    width = len(book.columns.names)
    pilot_size = max(defaults.FEWEST_PILOT_DRAWS, defaults.PILOT_PER_COLUMN * width)
    is_wide = width >= defaults.FEWEST_THINNED_COLUMNS
    can_save = is_wide and pilot_size <= defaults.LARGEST_PILOT_SHARE * n
    if simulation.is_stress or network_of(simulation.fitted) is None or not can_save:
        yield from every_draw(simulation, n, rng)
        return
    values_per_path = width * simulation.horizon
    batch = max(1, _BATCH_VALUES // values_per_path)
    features = []
    losses = []
    for start in range(0, pilot_size, batch):
        noise = simulation.noise(min(batch, pilot_size - start), rng)
        moves = simulation.totals(noise)
        yield moves, np.ones(len(moves), dtype=np.int64)
        features.append(_features(noise))
        losses.append(book.losses(moves, simulation.horizon))
    slopes, threshold = _screen(np.vstack(features), np.concatenate(losses), level)

    step = max(10 * defaults.THINNING, _SCREENED_VALUES // values_per_path)
    kept_noise = []
    kept_counts = []
    for start in range(pilot_size, n, step):
        stop = min(start + step, n)
        noise = simulation.noise(stop - start, rng)
        counts = _counts(_features(noise) @ slopes >= threshold)
        kept_noise.append(noise[counts > 0])
        kept_counts.append(counts[counts > 0])
        if stop == n or sum(map(len, kept_counts)) >= batch:
            yield simulation.totals(np.concatenate(kept_noise)), np.concatenate(kept_counts)
            progress.advance("Drawing scenarios", stop, n)
            kept_noise.clear()
            kept_counts.clear()


def _features(noise: Floats) -> Floats:
    """Return the logits of the uniforms, summed over the periods. They are cheap, and centred."""
    u = noise.astype(np.float32).clip(1e-7, 1 - 1e-7)
    return np.asarray(np.log(u / (1 - u)).sum(axis=1))


def _screen(features: Floats, losses: Floats, level: float) -> tuple[Floats, float]:
    """Return a regression's slopes, and the prediction that nearly all of the tail exceeds."""
    features = features.astype(float)
    centred = losses - losses.mean()
    projection = np.linalg.solve(features.T @ features, features.T)
    slopes = projection @ centred
    # The threshold is for new draws, so each pilot draw is predicted from the others alone.
    leverage = np.einsum("ij,ji->i", features, projection)
    predicted = centred - (centred - features @ slopes) / (1 - leverage)
    # The draws just short of the VaR count too: they give its contributions.
    points = max(round(1.25 * tail_size(len(losses), level)), defaults.FEWEST_TAIL_POINTS)
    worst = np.argsort(-losses)[:points]
    return slopes.astype(np.float32), float(np.quantile(predicted[worst], defaults.MISSED_SHARE))


def _counts(is_kept: Bools) -> Ints:
    """Return 1 for each kept draw. Of the others, the first of each run stands for all of it."""
    counts = is_kept.astype(np.int64)
    others = np.flatnonzero(~is_kept)
    firsts = np.arange(0, len(others), defaults.THINNING)
    counts[others[firsts]] = np.minimum(defaults.THINNING, len(others) - firsts)
    return counts
