"""Likely values for what a row does not show, from a Gaussian sketch of the copula."""

import zlib
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, stdtrit

from bnpcc._core.arrays import Bools, Floats, Ints, inside_unit
from bnpcc.network.hidden.market import Market

_MARKET_POINTS, _GAP_POINTS = 24, 128
_MARKET_WIDENING = 1.6  # the pairs read the market a little otherwise than a weighted mean does
_STEADINESS = 8.0  # how little a wild row widens its gaps: a t's degrees of freedom
_POINTS_AT_ONCE = 16_384
_SWEEPS = 30

# From points, the row that each belongs to and the variables that count in each row: log densities.
Density = Callable[[Floats, Ints, Bools], Floats]


class GaussianImputer:
    """Works on rows of uniforms with NaN for gaps; a market is column 0, and is always a gap.

    Parameters
    ----------
    reaches
        Whether each variable is an ancestor of each other. A gap that no seen variable descends
        from integrates to 1 and is left out; None takes every gap to matter.
    """

    def __init__(
        self, correlation: Floats, reaches: Bools | None, market: Market | None = None
    ) -> None:
        self._correlation, self._reaches, self._market = correlation, reaches, market

    @cached_property
    def _precision(self) -> Floats:
        return np.linalg.inv(self._correlation + 1e-9 * np.eye(len(self._correlation)))

    def filled(self, u: Floats) -> Floats:
        """Put one draw in each gap. The row's own values seed it, so a row always gets the same."""
        out = u.copy()
        for row in np.flatnonzero(np.isnan(u).any(axis=1)):
            gaps = np.isnan(u[row])
            seed = zlib.crc32(np.nan_to_num(u[row] * 1e4, nan=-1).astype("<i8").tobytes())
            noise = np.random.default_rng(seed).standard_normal((1, int(gaps.sum())))
            out[row, gaps] = ndtr(self._scores(ndtri(u[row]), gaps, noise, 1.0)[0][0])
        return inside_unit(out)

    def logpdf(self, u: Floats, density: Density) -> Floats:
        """Return the log density of what each row shows, integrating its gaps at fixed points."""
        out, counted = np.zeros(len(u)), np.ones(u.shape, dtype=bool)
        batch: list[tuple[int, Floats, Floats]] = []
        size, shown = 0, np.flatnonzero(~np.isnan(u).all(axis=1)).tolist()
        for row in shown:
            gaps = np.isnan(u[row])
            if self._reaches is not None:
                counted[row, gaps] = (self._reaches[gaps] & ~gaps).any(axis=1)
            batch.append((row, *self._points(u[row], gaps & counted[row])))
            size += len(batch[-1][1])
            if size >= _POINTS_AT_ONCE or row == shown[-1]:
                rows, points, weights = zip(*batch, strict=True)
                counts = np.array([len(x) for x in weights])
                terms = density(np.vstack(points), np.repeat(rows, counts), counted)
                out[list(rows)] = np.logaddexp.reduceat(
                    terms + np.concatenate(weights), counts.cumsum() - counts
                )
                batch, size = [], 0
        return out

    def _points(self, u: Floats, needed: Bools) -> tuple[Floats, Floats]:
        """Return copies of the row with the needed gaps filled, and their log weights."""
        count = int(needed.sum())
        if not count:
            return np.nan_to_num(u, nan=0.5)[None], np.zeros(1)
        noise, log_noise = _rule(
            _MARKET_POINTS if self._market and count == 1 else _GAP_POINTS, count
        )
        z, log_stretch = self._scores(ndtri(u), needed, noise, _MARKET_WIDENING)
        points = np.tile(np.nan_to_num(u, nan=0.5), (len(z), 1))
        points[:, needed] = inside_unit(ndtr(z))
        log_normal = -((z**2).sum(axis=1) + count * np.log(2 * np.pi)) / 2
        return points, log_normal + log_stretch - log_noise - np.log(len(z))

    def _scores(
        self, z: Floats, wanted: Bools, noise: Floats, widening: float
    ) -> tuple[Floats, Floats]:
        """Turn noises into scores of the wanted gaps; also return the map's log Jacobian."""
        gaps, known = np.isnan(z), np.nan_to_num(z)
        drawn: Floats = np.zeros((len(noise), 0))
        log_stretch = np.zeros(len(noise))
        if self._market:
            centre, spread = self._market.read(z[None, 1:])
            scores, slopes = self._market.scores(centre + widening * spread * noise[:, 0])
            drawn, log_stretch = scores[:, None], np.log(widening * spread * slopes)
            gaps[0], known[0], noise = False, self._market.scores(centre)[0][0], noise[:, 1:]
        if not noise.shape[1]:
            return drawn, log_stretch
        precision, chosen = self._precision, wanted[gaps]
        covariance = np.linalg.inv(precision[np.ix_(gaps, gaps)])
        pull = precision @ known
        means = -covariance @ pull[gaps]
        distance = known @ pull + means @ pull[gaps]
        scale = np.sqrt((_STEADINESS + distance) / (_STEADINESS + (~gaps).sum()))
        root = scale * np.linalg.cholesky(covariance[np.ix_(chosen, chosen)])
        rest = means[chosen] + noise @ root.T
        if self._market:
            rest -= (drawn - known[0]) * (covariance @ precision[gaps, 0])[chosen]
        return np.hstack([drawn, rest]), log_stretch + np.log(np.diag(root)).sum()


@lru_cache(maxsize=256)
def _rule(points: int, dimension: int) -> tuple[Floats, Floats]:
    """Return a mirrored Latin hypercube of t variates, and each point's log density."""
    df, half, rng = 4.0 + dimension, points // 2, np.random.default_rng(0)
    sizes = stdtrit(df, (np.arange(half) + 0.5) / points)
    first = np.array(
        [rng.permutation(sizes) * rng.choice([-1, 1], half) for _ in range(dimension)]
    ).T
    noise = np.vstack([first, -first])
    norming = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(df * np.pi) / 2
    return noise, (norming - (df + 1) / 2 * np.log1p(noise**2 / df)).sum(axis=1)


def filled_for_fitting(u: Floats) -> Floats:
    """Fill the gaps of training rows with draws given the rest, by stochastic EM on normal scores.

    The draws only stand in where a gap conditions other variables, and for choosing the graph.
    """
    gaps = np.isnan(u)
    if not gaps.any():
        return u
    z, rng = np.asfortranarray(np.nan_to_num(ndtri(u))), np.random.default_rng(0)
    seen = (~gaps).astype(float)
    shared, squares = seen.T @ seen, (z * z).T @ seen
    pairwise = (z.T @ z) / np.sqrt(squares * squares.T + 1e-12) * shared / (shared + 2)
    values, vectors = np.linalg.eigh(pairwise)
    matrix = (vectors * values.clip(max(0.01, -values[0]))) @ vectors.T
    for _ in range(_SWEEPS):
        precision = np.linalg.inv(matrix)
        for column in np.flatnonzero(gaps.any(axis=0)):
            rows, own = gaps[:, column], precision[column, column]
            z[rows, column] -= (z @ precision[column])[rows] / own
            z[rows, column] += rng.standard_normal(int(rows.sum())) / np.sqrt(own)
        # A row of pure noise keeps a short history from being an exact function of the others.
        matrix = (z.T @ z + np.eye(len(matrix))) / (len(z) + 1)
    return np.where(gaps, inside_unit(ndtr(z)), u)
