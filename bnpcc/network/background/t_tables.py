"""Student's t distribution function and its inverse, from tables.

Every draw passes through both, and SciPy's take thirty times as long. A table holds a cubic for
each cell (Hermite's interpolation), and is exact to about one part in a million. Each octave of the
argument has the same number of cells, so the leading bits of a float are the number of its cell.
"""

from functools import lru_cache

import numpy as np
from scipy.special import betaln, stdtr, stdtrit

from bnpcc._core.arrays import EDGE, Floats
from bnpcc._core.compiled import inlined, kernel
from bnpcc._core.limits import MAX_COLUMNS
from bnpcc.copulas.grids.kernels import clipped

_MANTISSA_BITS = 52
# The quantile is tabulated in the smaller tail's probability, with 2^3 cells to an octave.
_LEAST_TAIL, _MOST_TAIL, _QUANTILE_BITS = 2.0**-50, 0.5, 3
# The lower tail is tabulated in |x| + 2, with 2^7 cells to an octave.
_LEAST_SIZE, _MOST_SIZE, _TAIL_BITS = 2.0, 64.0, 7


@lru_cache(maxsize=MAX_COLUMNS)
def quantile_table(df: float) -> Floats:
    """Return the table of the quantile function."""
    tails = _knots(_LEAST_TAIL, _MOST_TAIL, _QUANTILE_BITS)
    quantiles = stdtrit(df, tails)
    return _cubics(tails, quantiles, 1 / _density(df, quantiles))


@lru_cache(maxsize=MAX_COLUMNS)
def tail_table(df: float) -> Floats:
    """Return the table of the distribution function."""
    sizes = _knots(_LEAST_SIZE, _MOST_SIZE, _TAIL_BITS)
    x = _LEAST_SIZE - sizes
    return _cubics(sizes, stdtr(df, x), -_density(df, x))


@kernel
def to_quantiles(values: Floats, table: Floats) -> None:
    """Replace each probability by its t quantile."""
    for i in range(np.uint64(len(values))):
        level = values[i]
        tail = clipped(min(level, 1 - level), _LEAST_TAIL, _MOST_TAIL)
        values[i] = np.copysign(_read(table, tail, _LEAST_TAIL, _QUANTILE_BITS), level - 0.5)


@kernel
def to_levels(values: Floats, table: Floats) -> None:
    """Replace each t quantile by its probability."""
    for i in range(np.uint64(len(values))):
        x = values[i]
        size = clipped(abs(x) + _LEAST_SIZE, _LEAST_SIZE, _MOST_SIZE)
        tail = max(_read(table, size, _LEAST_SIZE, _TAIL_BITS), EDGE)
        values[i] = (x > 0) - np.copysign(tail, 1.0 if x > 0 else -1.0)


@inlined
def _read(table: Floats, x: float, least: float, bits: int) -> float:
    steps = np.float64(x).view(np.int64) - np.float64(least).view(np.int64)
    shift = _MANTISSA_BITS - bits
    cell = np.uint64(steps >> shift)
    share = (steps & ((1 << shift) - 1)) * (1 / (1 << shift))
    value: float = table[cell, 3]
    for power in (2, 1, 0):
        value = value * share + table[cell, power]
    return value


def _knots(least: float, most: float, bits: int) -> Floats:
    """Return the edges of the cells. One more cell lies past `most`, which it starts at."""
    first, last = np.array([least, most]).view(np.int64)
    step = 1 << (_MANTISSA_BITS - bits)
    return np.arange(first, last + 2 * step, step).view(np.float64)


def _cubics(knots: Floats, values: Floats, slopes: Floats) -> Floats:
    """Return each cell's coefficients, for powers of the share of the cell that is covered."""
    widths = np.diff(knots)
    rise = np.diff(values)
    left = slopes[:-1] * widths
    right = slopes[1:] * widths
    powers = [values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    return np.stack(powers, axis=-1)


def _density(df: float, x: Floats) -> Floats:
    log_norming = betaln(df / 2, 0.5) + np.log(df) / 2
    return np.asarray(np.exp(-(df + 1) / 2 * np.log1p(x * x / df) - log_norming))
