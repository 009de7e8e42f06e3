"""The mean weight of independent normal noises, for many rows at once, with its error.

    E[w(z)] = mean of w(z) phi(z) / q(z), over points z drawn from q

Newton's method finds the mode of w(z) phi(z) for each row. The proposal q is a defensive mixture:
the Laplace approximation at that mode, a wider copy of it, and phi itself. Independently shifted
Sobol points give several estimates, whose spread is the error.
"""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.notes import Note, warn
from bnpcc.network.noise import sobol_source

# From the row that each point belongs to, and the points' noises: log weights.
Weigher = Callable[[Ints, Floats], Floats]

_REPLICATES = 16
_GRAIN = 2**40  # Sobol points are multiples of its inverse
_PILOT = 32  # points in each replicate
_ROUNDS = (64, 256, 2048)
_TOLERANCE = 0.005  # the error of a log density that is aimed at
_DOUBTFUL = 0.1
_STEP = 0.7  # of the finite differences: long, to pass over a grid's kinks
_STEP_LENGTHS = np.array([0, 0.003, 0.02, 0.1, 0.3, 0.6, 1, 1.6])  # of the line search
_VALUES_AT_ONCE = 2**21
_NEWTON_STEPS = 4
_CURVED_ROWS = 4  # whose mean curvature serves all rows


def log_mean_weight(weigh: Weigher, count: int, width: int, rng: np.random.Generator) -> Floats:
    """Return, for each of `count` rows, the log of its mean weight and its standard error."""
    rows = np.arange(count)
    out = np.zeros((count, 2))
    if not width:
        out[:, 0] = weigh(rows, np.zeros((count, 0)))
        return out
    root = _root_of_spread(weigh, rows[:: math.ceil(count / _CURVED_ROWS)], width)
    modes = np.vstack([_modes(weigh, part, root) for part in _parts(rows, 2 * width**2)])
    needed = np.zeros(count)  # points in each replicate; infinite once a row is finished
    for points in (_PILOT, *_ROUNDS):
        due = rows[np.isfinite(needed) if points == _ROUNDS[-1] else needed <= points]
        if not len(due):
            continue
        noise = _replicates(width, points, rng)
        for part in _parts(due, noise.size):
            out[part] = _estimates(weigh, part, modes[part], root, noise)
        # The pilot is never kept: stopping at a small error would keep those that are too small.
        needed[due] = points * (out[due, 1] / _TOLERANCE) ** 2
        if points != _PILOT:
            needed[due[out[due, 1] < 2 * _TOLERANCE]] = np.inf
    return out


def density_table(found: Floats, index: pd.Index) -> pd.DataFrame:
    """Label the log densities and errors, and warn of those that the points did not settle."""
    doubtful = index[found[:, 1] > _DOUBTFUL]
    if len(doubtful):
        text = (
            f"On {len(doubtful):,} rows the error of the log density is above {_DOUBTFUL}, and is "
            "itself uncertain: the model finds their values very unlikely together."
        )
        warn(Note(text, "precision.marginal_density", dates=doubtful))
    return pd.DataFrame(found, index, ["logpdf", "error"])


def _replicates(width: int, points: int, rng: np.random.Generator) -> Floats:
    """Return copies of one Sobol sequence, each with its own random digits flipped, as normals."""
    digits = (sobol_source(width, rng)(points) * _GRAIN).astype(np.int64)
    flipped = digits ^ rng.integers(_GRAIN, size=(_REPLICATES, 1, width))
    return np.asarray(ndtri((flipped.reshape(-1, width) + 0.5) / _GRAIN))


def _parts(rows: Ints, values: int) -> list[Ints]:
    return np.array_split(rows, min(len(rows), math.ceil(len(rows) * values / _VALUES_AT_ONCE)))


def _weights(weigh: Weigher, rows: Ints, z: Floats) -> Floats:
    """Return log weights times the normal density, for noises shaped (rows, points, width)."""
    found = weigh(np.repeat(rows, z.shape[1]), z.reshape(-1, z.shape[2]))
    return np.asarray(found.reshape(z.shape[:2]) - (z * z).sum(axis=2) / 2)


def _gradients(weigh: Weigher, rows: Ints, z: Floats, axes: Floats) -> Floats:
    found = _weights(weigh, rows, z[:, None] + _STEP * np.vstack([axes, -axes]))
    return np.asarray((found[:, : len(axes)] - found[:, len(axes) :]) / (2 * _STEP))


def _root_of_spread(weigh: Weigher, rows: Ints, width: int) -> Floats:
    """Return axes, as rows, along which the weighted noises have about unit variance."""
    axes = np.eye(width)
    for _ in range(2):  # the second time near the modes, and on their own scale
        curvature = np.zeros((width, width))
        for row, mode in zip(rows, _modes(weigh, rows, axes), strict=True):
            for part in _parts(np.arange(width), 2 * width**2):
                same = np.full(len(part), row)
                down = _gradients(weigh, same, mode - _STEP * axes[part], axes)
                up = _gradients(weigh, same, mode + _STEP * axes[part], axes)
                curvature[part] += (down - up) / (2 * _STEP * len(rows))
        inverse = np.linalg.inv(axes)
        values, vectors = np.linalg.eigh(inverse @ (curvature + curvature.T) @ inverse.T / 2)
        axes = (vectors / np.sqrt(values.clip(0.7, 1e8))).T[::-1]
    return axes


def _modes(weigh: Weigher, rows: Ints, root: Floats) -> Floats:
    z = np.zeros((len(rows), len(root)))
    for _ in range(_NEWTON_STEPS):
        step = _gradients(weigh, rows, z, root) @ root
        trials = (z[:, None] + _STEP_LENGTHS[:, None] * step[:, None]).clip(-7, 7)
        z = trials[np.arange(len(z)), _weights(weigh, rows, trials).argmax(axis=1)]
    return z


def _estimates(weigh: Weigher, rows: Ints, modes: Floats, root: Floats, noise: Floats) -> Floats:
    """Draw half near the mode, a quarter wider, and a quarter as if nothing were known."""
    width = len(root)
    wider = 1 + 1.5 / np.sqrt(width)
    # Runs of a Sobol sequence are balanced; every fourth point is not.
    quarter = np.arange(len(noise)) * 4 * _REPLICATES // len(noise) % 4
    z = modes[:, None] + (noise * np.where(quarter == 2, wider, 1)[:, None]) @ root
    z[:, quarter == 3] = noise[quarter == 3]
    distance = (((z - modes[:, None]) @ np.linalg.inv(root)) ** 2).sum(axis=2) / 2
    log_volume = np.linalg.slogdet(root)[1]
    near = np.log(1 / 2) - distance - log_volume
    far = np.log(1 / 4) - distance / wider**2 - log_volume - width * np.log(wider)
    proposal = np.logaddexp(np.logaddexp(near, far), np.log(1 / 4) - (z * z).sum(axis=2) / 2)
    terms = (_weights(weigh, rows, z) - proposal).reshape(len(rows), _REPLICATES, -1)
    each = logsumexp(terms, axis=2) - np.log(terms.shape[2])
    mean = logsumexp(each, axis=1) - np.log(_REPLICATES)
    error = np.exp(each - mean[:, None]).std(axis=1, ddof=1) / np.sqrt(_REPLICATES)
    return np.column_stack([mean, error])
