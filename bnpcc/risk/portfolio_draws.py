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
from bnpcc.risk.measures import tail_size
from bnpcc.risk.valuation import Book

# Narrower models are quick anyway, and their risk then uses exactly the draws of `sample`.
_FEWEST_COLUMNS = 60
_PILOT_PER_COLUMN = 6  # draws, so that the regression's own error is small
_FEWEST_PILOT_DRAWS = 3_000
_LARGEST_PILOT_SHARE = 0.2  # of all draws; past it there is little to save
_FEWEST_TAIL_POINTS = 100  # of the pilot, to place the threshold by
# The share of tail scenarios that may fall in the thinned stratum. With these two values, the
# error at the lowest level grows by about a tenth, and that at higher levels hardly at all.
_MISSED_SHARE = 0.02
_THINNING = 10
_CHUNK_VALUES = 2**22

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
    pilot_size = max(_FEWEST_PILOT_DRAWS, _PILOT_PER_COLUMN * width)
    can_save = width >= _FEWEST_COLUMNS and pilot_size <= _LARGEST_PILOT_SHARE * n
    if simulation.is_stress or network_of(simulation.fitted) is None or not can_save:
        yield from every_draw(simulation, n, rng)
        return
    step = max(1, _CHUNK_VALUES // (width * simulation.horizon))
    features = []
    losses = []
    for start in range(0, pilot_size, step):
        noise = simulation.noise(min(step, pilot_size - start), rng)
        moves = simulation.totals(noise)
        yield moves, np.ones(len(moves), dtype=np.int64)
        features.append(_features(noise))
        losses.append(book.losses(moves, simulation.horizon))
    slopes, threshold = _screen(np.vstack(features), np.concatenate(losses), level)
    for start in range(pilot_size, n, step):
        noise = simulation.noise(min(step, n - start), rng)
        counts = _counts(_features(noise) @ slopes >= threshold)
        yield simulation.totals(noise[counts > 0]), counts[counts > 0]
        progress.advance("Drawing scenarios", start + len(noise), n)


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
    points = max(round(1.25 * tail_size(len(losses), level)), _FEWEST_TAIL_POINTS)
    worst = np.argsort(-losses)[:points]
    return slopes.astype(np.float32), float(np.quantile(predicted[worst], _MISSED_SHARE))


def _counts(is_kept: Bools) -> Ints:
    """Return 1 for each kept draw. Of the others, the first of each run stands for all of it."""
    counts = is_kept.astype(np.int64)
    others = np.flatnonzero(~is_kept)
    firsts = np.arange(0, len(others), _THINNING)
    counts[others[firsts]] = np.minimum(_THINNING, len(others) - firsts)
    return counts
