"""The Student-t reference: a quick profile likelihood from ranks, and its density on a grid."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, stdtrit

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.compiled import kernel
from bnpcc.copulas.grids.nodes import NodeGrid
from bnpcc.copulas.grids.ranks import midpoints

# The likelihood is nearly quadratic in 1/df, so that is the scale of the search.
INVERSE_DFS = np.array([0.001, 0.035, 0.075, 0.125, 0.19, 0.27, 0.37, 0.5])
_LEVELS, _LEVEL_RANGE = 4097, 5.2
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
    rhos, loglik = _profile(levels[u_ranks], levels[v_ranks], _scores(), 1 / INVERSE_DFS)
    return Profile(rhos, *peak(loglik + constants, least_information=0.3 * rows))


def peak(loglik: Floats, least_information: float) -> tuple[float, float]:
    """Return the best 1/df and its variance, from a parabola through a profile's top.

    A pair's expected information is about 1 per row; a flat sample must not claim much less.
    """
    middle = min(max(int(loglik.argmax()), 1), len(INVERSE_DFS) - 2)
    (x0, x1, x2), (y0, y1, y2) = (
        a[middle - 1 : middle + 2].tolist() for a in (INVERSE_DFS, loglik)
    )
    left, right = (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1)
    information = max(2 * (left - right) / (x2 - x0), least_information)
    return min(max((x0 + x1) / 2 + left / information, -0.3), 0.7), 1 / information


def t_scores(z: Floats, inverse_df: float) -> Floats:
    """Turn normal scores into t scores, to about four digits."""
    knots = np.linspace(-_LEVEL_RANGE, _LEVEL_RANGE, 417)
    values = stdtrit(1 / inverse_df, ndtr(knots))
    place = ((z + _LEVEL_RANGE) / (knots[1] - knots[0])).clip(0, len(knots) - 1.000001)
    cell = place.astype(np.int64)
    return np.asarray(values[cell] + (place - cell) * np.diff(values)[cell])


def log_norming(df: float | Floats, columns: int) -> Floats:
    """Return the log of a t copula's constant, apart from its correlations' determinant."""
    joint = gammaln((df + columns) / 2) + (columns - 1) * gammaln(df / 2)
    return np.asarray(joint - columns * gammaln((df + 1) / 2))


def row_scores(u_ranks: Ints, v_ranks: Ints, rho: float) -> Floats:
    """Return two standardised signs of each row's dependence: in direction, and in magnitude."""
    levels, _ = _rank_levels(len(u_ranks))
    return _row_scores(levels[u_ranks], levels[v_ranks], rho)


def rank_scores(ranks: Ints, which: int) -> Floats:
    """Return the t score of each rank, for one of `INVERSE_DFS`."""
    return np.asarray(_scores()[_rank_levels(len(ranks))[0][ranks], which])


def log_reference(grid: NodeGrid, rho: float, inverse_df: float) -> Floats:
    """Return the log density at the nodes, up to what balancing the margins supplies."""
    df = 1 / inverse_df
    x = _node_scores(grid, df)
    squares = x * x / df
    form = (np.add.outer(squares, squares) - np.outer(x * (2 * rho / df), x)) / (1 - rho * rho)
    margins = (df + 1) / 2 * np.log1p(squares)
    log_density = np.add.outer(margins, margins) - (df + 2) / 2 * np.log(1 + form)
    return np.asarray(np.maximum(log_density, _LOG_FLOOR))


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
def _profile(u: Ints, v: Ints, scores: Floats, dfs: Floats) -> tuple[Floats, Floats]:
    rhos, loglik = np.zeros(len(dfs)), np.zeros(len(dfs))
    squares, products = np.empty(len(u)), np.empty(len(u))
    rho = 0.0
    for k, df in enumerate(dfs):
        for row in range(len(u)):
            x, y = scores[u[row], k], scores[v[row], k]
            squares[row], products[row] = x * x + y * y, 2 * x * y
        # Reweighted scatter, from the estimate at the df before.
        for _ in range(2):
            rho = min(max(_reweighted(squares, products, rho, df), -_MAX_RHO), _MAX_RHO)
        scale = 1 / (df * (1 - rho * rho))
        total, running = 0.0, 1.0
        for row in range(len(u)):
            running *= 1 + (squares[row] - rho * products[row]) * scale
            if running > 1e250:  # one logarithm for many rows
                total, running = total + np.log(running), 1.0
        rhos[k] = rho
        loglik[k] = -len(u) / 2 * np.log(1 - rho * rho) - (df + 2) / 2 * (total + np.log(running))
    return rhos, loglik


@kernel
def best_rho(squares: Floats, products: Floats, df: float) -> float:
    """Return the correlation of greatest likelihood, from t scores' x² + y² and 2xy."""
    rho = 0.0
    for _ in range(40):
        rest, cross, own = 1 - rho * rho, 0.0, 0.0
        for row in range(len(squares)):
            weight = (df + 2) / (df + (squares[row] - rho * products[row]) / rest)
            cross += weight * products[row] / (2 * len(squares))
            own += weight * squares[row] / len(squares)
        # With the weights fixed this is the Gaussian's cubic; bisect for its root of cross's sign.
        low, high = 0.0, _MAX_RHO
        for _ in range(40):
            x = (low + high) / 2
            if x * (1 - x * x) + (1 + x * x) * abs(cross) > x * own:
                low = x
            else:
                high = x
        previous, rho = rho, np.sign(cross) * low
        if abs(rho - previous) < 1e-5 * (1 - rho * rho):
            break
    return rho


@kernel
def _reweighted(squares: Floats, products: Floats, rho: float, df: float) -> float:
    offset, cross, own = df * (1 - rho * rho), 0.0, 0.0
    for row in range(len(squares)):
        weight = 1 / (offset + squares[row] - rho * products[row])
        cross += weight * products[row]
        own += weight * squares[row]
    return cross / own


@kernel
def _row_scores(u: Ints, v: Ints, rho: float) -> Floats:
    scores = np.empty((len(u), 2))
    step = _LEVEL_RANGE / (_LEVELS // 2)
    for row in range(len(u)):
        x, y = u[row] * step - _LEVEL_RANGE, v[row] * step - _LEVEL_RANGE
        along, across = (x + y) ** 2 / (1 + rho), (x - y) ** 2 / (1 - rho)
        # Bounded, so that a few extreme days cannot call for bins.
        scores[row, 0] = (1 - rho) * along / (12 + along) - (1 + rho) * across / (12 + across)
        scores[row, 1] = (x * x / (3 + x * x) - 0.19) * (y * y / (3 + y * y) - 0.19)
    for k in range(2):
        mean, spread = scores[:, k].mean(), scores[:, k].std() + 1e-300
        for row in range(len(u)):
            scores[row, k] = (scores[row, k] - mean) / spread
    return scores
