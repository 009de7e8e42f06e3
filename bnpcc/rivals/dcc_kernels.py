"""The DCC recursion, on t scores of unit variance.

Matrices are symmetric, and only their upper triangles are read or written. Inner loops count in
unsigned integers, which lets the compiler vectorise them.
"""

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.compiled import kernel

_LEAST_PIVOT = 1e-14


@kernel
def whiten(
    scores: Floats, q: Floats, target: Floats, a: float, b: float, df: float
) -> tuple[Floats, Floats]:
    """Return each row decorrelated, and half its correlations' log determinant; `q` moves on.

    A missing score stays NaN, and moves `q` by what the rest of its row leads one to expect.
    """
    rows, columns = scores.shape
    white = np.full((rows, columns), np.nan)
    log_roots = np.zeros(rows)
    root = np.zeros((columns, columns))
    order = np.arange(columns)
    x = np.empty(columns)
    rest = np.empty(columns)
    scale = np.empty(columns)
    for row in range(rows):
        seen = 0
        for i in range(columns):
            x[i] = scores[row, i]
            scale[i] = 1 / np.sqrt(q[i, i])
            if not np.isnan(x[i]):
                order[seen] = i
                rest[seen] = x[i]
                seen += 1
        if seen == columns:
            _correlate(q, scale, root)
        else:
            position = seen
            for i in range(columns):
                if np.isnan(x[i]):
                    order[position] = i
                    rest[position] = 0.0
                    position += 1
            for i in range(columns):
                for j in range(i, columns):
                    low = min(order[i], order[j])
                    high = max(order[i], order[j])
                    root[i, j] = q[low, high] * scale[low] * scale[high]
        _factorise(root, seen)
        distance = 0.0
        for i in range(seen):
            value = rest[i] / root[i, i]
            for k in range(np.uint64(i + 1), np.uint64(columns)):
                rest[k] -= root[i, k] * value
            white[row, order[i]] = value
            distance += value * value
            log_roots[row] += np.log(root[i, i])
        for i in range(seen, columns):
            x[order[i]] = -rest[i]
        _advance(q, target, x, a, b)
        spread = (df - 2 + distance) / (df - 2 + seen)
        for i in range(seen, columns):
            for j in range(i, columns):
                q[order[i], order[j]] += a * spread * root[i, j]
    return white, log_roots


@kernel
def colour_paths(noise: Floats, start: Floats, target: Floats, a: float, b: float) -> None:
    """Correlate spherical noise, shaped (paths, days, columns), in place."""
    paths, days, columns = noise.shape
    root = np.zeros((columns, columns))
    x = np.empty(columns)
    scale = np.empty(columns)
    for path in range(paths):
        q = start.copy()
        for day in range(days):
            for i in range(columns):
                x[i] = 0.0
                scale[i] = 1 / np.sqrt(q[i, i])
            _correlate(q, scale, root)
            _factorise(root, columns)
            for i in range(columns):
                value = noise[path, day, i]
                for k in range(np.uint64(i), np.uint64(columns)):
                    x[k] += root[i, k] * value
            for i in range(columns):
                noise[path, day, i] = x[i]
            _advance(q, target, x, a, b)


@kernel
def interpolate(x: Floats, reach: float, values: Floats, slopes: Floats) -> Floats:
    """Evaluate the cubic through values and slopes at even steps within the reach; NaN beyond."""
    result = np.full(len(x), np.nan)
    step = 2 * reach / (len(values) - 1)
    for i in range(len(x)):
        if abs(x[i]) < reach - step:
            position = (x[i] + reach) / step
            cell = int(position)
            t = position - cell
            rise = values[cell + 1] - values[cell]
            bend = (1 - t) * (slopes[cell] * step - rise) + t * (rise - slopes[cell + 1] * step)
            result[i] = values[cell] + t * (rise + (1 - t) * bend)
    return result


@kernel
def _correlate(q: Floats, scale: Floats, out: Floats) -> None:
    for i in range(len(q)):
        own = scale[i]
        for k in range(np.uint64(i), np.uint64(len(q))):
            out[i, k] = q[i, k] * own * scale[k]


@kernel
def _factorise(matrix: Floats, count: int) -> None:
    """Turn the first rows into Cholesky's; the rest become the covariance given those."""
    size = np.uint64(len(matrix))
    for i in range(count):
        pivot = np.sqrt(max(matrix[i, i], _LEAST_PIVOT))
        above = matrix[i]
        inverse = 1 / pivot
        for k in range(np.uint64(i), size):
            above[k] *= inverse
        above[i] = pivot
        for j in range(i + 1, len(matrix)):
            below = matrix[j]
            multiple = above[j]
            for k in range(np.uint64(j), size):
                below[k] -= multiple * above[k]


@kernel
def _advance(q: Floats, target: Floats, x: Floats, a: float, b: float) -> None:
    for i in range(len(q)):
        shock = a * x[i]
        for k in range(np.uint64(i), np.uint64(len(q))):
            q[i, k] = (1 - a - b) * target[i, k] + shock * x[k] + b * q[i, k]
