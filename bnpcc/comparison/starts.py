"""Starting points that are wider apart than the posterior, as R-hat needs (Gelman, Rubin 1992)."""

from collections.abc import Callable

import numpy as np

from bnpcc._core.arrays import Floats

_DEVIATIONS = (2.0, 4.0)
_SHORTEST, _LONGEST, _HALVINGS = 1e-7, 1e3, 12


def dispersed_starts(
    log_posterior: Callable[[Floats], float], peak: Floats, chains: int, rng: np.random.Generator
) -> Floats:
    """Return a row per chain, each parameter moved a few standard deviations, to either side."""
    starts = np.tile(peak, (chains, 1))
    for axis in np.eye(len(peak)):
        for start, side in zip(starts, rng.permutation(np.resize([1, -1], chains)), strict=True):
            fall = rng.uniform(*_DEVIATIONS) ** 2 / 2
            ahead, behind = (_reach(log_posterior, start, x * axis, fall) for x in (side, -side))
            # Against a bound there is room on one side alone.
            start += side * axis * (0.95 * ahead if ahead > behind / 10 else -behind * rng.random())
    return starts


def _reach(
    log_posterior: Callable[[Floats], float], point: Floats, direction: Floats, fall: float
) -> float:
    """Return how far one can go before the log posterior has fallen so much, or ends."""
    floor, near, far = log_posterior(point) - fall, _SHORTEST, _LONGEST
    for _ in range(_HALVINGS):
        middle = float(np.sqrt(near * far))
        is_inside = log_posterior(point + middle * direction) > floor
        near, far = (middle, far) if is_inside else (near, middle)
    return near if near > _SHORTEST else 0.0
