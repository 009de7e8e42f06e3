"""The Student-t reference: a quick profile likelihood from ranks, and its density on a grid.

With x and y the t quantiles of u and v, the copula's log density is, up to a constant,

    - log(1 - rho^2) / 2 - (df + 2) / 2 log(1 + (x^2 + y^2 - 2 rho x y) / (df (1 - rho^2)))
    + (df + 1) / 2 (log(1 + x^2 / df) + log(1 + y^2 / df))
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, stdtrit

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.compiled import kernel
from bnpcc.copulas.grids.kernels import clipped
from bnpcc.copulas.grids.nodes import NodeGrid
from bnpcc.copulas.grids.ranks import midpoints

# The likelihood is nearly quadratic in 1/df, so that is the scale of the search.
INVERSE_DFS = np.array([0.001, 0.035, 0.075, 0.125, 0.19, 0.27, 0.37, 0.5])
# T quantiles are tabulated at this many levels, evenly spaced in normal score over this range.
_LEVELS = 4097
_LEVEL_RANGE = 5.2
_MAX_RHO = 1 - 1e-7
_LOG_FLOOR = -40.0


class Profile(NamedTuple):
    """Unshrunk estimates of a Student-t copula."""

    rhos: Floats  # the best correlation at each of INVERSE_DFS
    inverse_df: float  # may be negative: tails lighter than the Gaussian's
    inverse_df_variance: float

    def rho_at(self, inverse_df: float) -> float:
        """Return the best correlation for these tails."""
        return float(np.interp(inverse_df, INVERSE_DFS, self.rhos))


def profile(u_ranks: Ints, v_ranks: Ints) -> Profile:
    """Estimate the correlation and the tail weight."""
    rows = len(u_ranks)
    levels, constants = _rank_levels(rows)
    rhos = np.empty(len(INVERSE_DFS))
    loglik = np.empty(len(INVERSE_DFS))
    _profile(levels[u_ranks], levels[v_ranks], _scores(), 1 / INVERSE_DFS, rhos, loglik)
    return Profile(rhos, *peak(loglik + constants, least_information=0.3 * rows))


def peak(loglik: Floats, least_information: float) -> tuple[float, float]:
    """Return the best 1/df and its variance, from a parabola through a profile's top.

    A pair's expected information is about 1 per row; a flat sample must not claim much less.
    """
    middle = min(max(int(loglik.argmax()), 1), len(INVERSE_DFS) - 2)
    x0, x1, x2 = INVERSE_DFS[middle - 1 : middle + 2].tolist()
    y0, y1, y2 = loglik[middle - 1 : middle + 2].tolist()
    left = (y1 - y0) / (x1 - x0)
    right = (y2 - y1) / (x2 - x1)
    information = max(2 * (left - right) / (x2 - x0), least_information)
    top = (x0 + x1) / 2 + left / information
    return min(max(top, -0.3), 0.7), 1 / information


def t_scores(z: Floats, inverse_df: float) -> Floats:
    """Turn normal scores into t scores, to about four digits."""
    knots = np.linspace(-_LEVEL_RANGE, _LEVEL_RANGE, 417)
    values = stdtrit(1 / inverse_df, ndtr(knots))
    position = ((z + _LEVEL_RANGE) / (knots[1] - knots[0])).clip(0, len(knots) - 1.000001)
    cell = position.astype(np.int64)
    return np.asarray(values[cell] + (position - cell) * np.diff(values)[cell])


def log_norming(df: float | Floats, columns: int | Ints) -> Floats:
    """Return the log of a t copula's constant, apart from its correlations' determinant."""
    joint = gammaln((df + columns) / 2) + (columns - 1) * gammaln(df / 2)
    return np.asarray(joint - columns * gammaln((df + 1) / 2))


def row_scores(u_ranks: Ints, v_ranks: Ints, rho: float) -> Floats:
    """Return two standardised measures of each row's dependence: in direction, and in size.

    Both are bounded, so that a few extreme days cannot call for bins.
    """
    z, sizes = _rank_features(len(u_ranks))
    x = z[u_ranks]
    y = z[v_ranks]
    along = (x + y) ** 2 / (1 + rho)
    across = (x - y) ** 2 / (1 - rho)
    direction = (1 - rho) * along / (12 + along) - (1 + rho) * across / (12 + across)
    scores = np.empty((len(x), 2))
    for column, values in enumerate((direction, sizes[u_ranks] * sizes[v_ranks])):
        values -= values.sum() / len(values)
        scores[:, column] = values / (np.sqrt(values @ values / len(values)) + 1e-300)
    return scores


@lru_cache(maxsize=64)
def _rank_features(rows: int) -> tuple[Floats, Floats]:
    """Return each rank's normal score, and a bounded measure of its size with a mean near 0."""
    levels, _ = _rank_levels(rows)
    z = levels * (_LEVEL_RANGE / (_LEVELS // 2)) - _LEVEL_RANGE
    return z, z * z / (3 + z * z) - 0.19


def rank_scores(ranks: Ints, which: int) -> Floats:
    """Return the t score of each rank, for one of `INVERSE_DFS`."""
    levels, _ = _rank_levels(len(ranks))
    return np.asarray(_scores()[levels[ranks], which])


def log_reference(grid: NodeGrid, rho: float, inverse_df: float) -> Floats:
    """Return the log density at the nodes, up to what balancing the margins supplies."""
    df = 1 / inverse_df
    x = _node_scores(grid, df)
    squares = x * x / df
    margins = (df + 1) / 2 * np.log1p(squares)
    # A wide model builds thousands of these on opening, so one matrix is changed in place.
    halves = 0.5 + squares / (1 - rho * rho)
    values = x[:, None] * (x * (-2 * rho / (df * (1 - rho * rho))))
    values += halves
    values += halves[:, None]
    np.log(values, out=values)
    values *= -(df + 2) / 2
    values += margins
    values += margins[:, None]
    return np.asarray(np.maximum(values, _LOG_FLOOR, out=values))


def sharpened(grid: NodeGrid, rho: float) -> float:
    """Return the correlation at the nodes that interpolation blurs into `rho`."""
    blur = grid.score_step**2 / 6
    return rho * (1 + min(blur, (1 - abs(rho)) / 2))


@lru_cache(maxsize=8)
def _node_scores(grid: NodeGrid, df: float) -> Floats:
    return np.asarray(stdtrit(df, grid.inner))


@cache
def _scores() -> Floats:
    """T quantiles at evenly spaced normal scores, a column per degree of freedom."""
    lower = ndtr(np.linspace(-_LEVEL_RANGE, 0, _LEVELS // 2 + 1))
    half = stdtrit(1 / INVERSE_DFS, lower[:, None])
    return np.vstack([half, -half[-2::-1]])


@lru_cache(maxsize=64)
def _rank_levels(rows: int) -> tuple[Ints, Floats]:
    """Each rank's row of `_scores`, and the part of the likelihood that ranks alone fix."""
    z = ndtri(midpoints(rows))
    levels = np.rint((z / _LEVEL_RANGE + 1) * (_LEVELS // 2)).astype(np.uint16)
    df = 1 / INVERSE_DFS
    margins = np.bincount(levels, minlength=_LEVELS) @ _log_kernels()
    return levels, rows * log_norming(df, 2) + (df + 1) * margins


@cache
def _log_kernels() -> Floats:
    return np.asarray(np.log1p(_scores() ** 2 * INVERSE_DFS))


@kernel
def _profile(u: Ints, v: Ints, scores: Floats, dfs: Floats, rhos: Floats, loglik: Floats) -> None:
    """Fill in the best correlation at each df, and the likelihood's part that depends on it."""
    rows = np.uint64(len(u))
    squares = np.empty(len(u))
    products = np.empty(len(u))
    rho = 0.0
    for k in range(len(dfs)):
        df = dfs[k]
        for row in range(rows):
            x = scores[u[row], k]
            y = scores[v[row], k]
            squares[row] = x * x + y * y
            products[row] = 2 * x * y
        # Two steps of reweighted scatter, from the estimate at the df before.
        for _ in range(2):
            offset = df * (1 - rho * rho)
            cross = own = 0.0
            for row in range(rows):
                weight = 1 / (offset + squares[row] - rho * products[row])
                cross += weight * products[row]
                own += weight * squares[row]
            rho = clipped(cross / own, -_MAX_RHO, _MAX_RHO)
        scale = 1 / (df * (1 - rho * rho))
        total = 0.0
        running = 1.0
        for row in range(rows):
            running *= 1 + (squares[row] - rho * products[row]) * scale
            if running > 1e250:  # one logarithm for many rows
                total += np.log(running)
                running = 1.0
        rhos[k] = rho
        loglik[k] = -len(u) / 2 * np.log(1 - rho * rho) - (df + 2) / 2 * (total + np.log(running))


@kernel
def best_rho(squares: Floats, products: Floats, df: float) -> float:
    """Return the correlation of greatest likelihood, from t scores' x² + y² and 2xy."""
    rho = 0.0
    for _ in range(40):
        determinant = 1 - rho * rho
        cross = own = 0.0
        for row in range(len(squares)):
            weight = (df + 2) / (df + (squares[row] - rho * products[row]) / determinant)
            cross += weight * products[row] / (2 * len(squares))
            own += weight * squares[row] / len(squares)
        # With the weights fixed this is the Gaussian's cubic; bisect for its root of cross's sign.
        low = 0.0
        high = _MAX_RHO
        for _ in range(40):
            x = (low + high) / 2
            if x * (1 - x * x) + (1 + x * x) * abs(cross) > x * own:
                low = x
            else:
                high = x
        previous = rho
        rho = np.sign(cross) * low
        if abs(rho - previous) < 1e-5 * (1 - rho * rho):
            break
    return rho
