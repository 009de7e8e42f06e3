"""What a row does not show: likely values for it, and the density with it integrated out.

Both start from a Gaussian approximation of the copula. With P the inverse correlation of the normal
scores z, the gaps g given the seen values s are

    z_g | z_s ~ N(-inv(P_gg) P_gs z_s, scale^2 inv(P_gg))

where `scale` grows with the row's Mahalanobis distance, as it does under a Student-t copula. For
the density this is only the proposal of an importance sampler on fixed points, so the copula itself
need not be Gaussian.
"""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, softmax

from bnpcc._core.arrays import Bools, Floats, Ints, inside_unit
from bnpcc.network.hidden.market import Market
from bnpcc.network.hidden.quadrature import GapRule, gap_rule, quick_rule

_MARKET_WIDENING = 1.6  # the pairs read the market a little otherwise than a weighted mean does
_SCALE_DF = 8.0  # of the Student-t copula whose conditional scale is taken
# If a quick rule's two outermost points hold more of a row's density than this, it misses too much
# beyond them.
_OUTER_SHARE = 0.004
_POINTS_AT_ONCE = 16_384
_GIBBS_SWEEPS = 30

# From points, the row that each belongs to and the variables that count in each row: log densities.
Density = Callable[[Floats, Ints, Bools], Floats]


class _Points(NamedTuple):
    """Copies of some rows with their gaps filled, shaped (rows, points, ...), and their weights."""

    rows: Ints
    needed: Bools  # the gaps that are integrated; any others hold 0.5
    u: Floats
    log_weights: Floats


class GaussianImputer:
    """Works on rows of uniforms with NaN for gaps; a market is column 0, and is always a gap.

    `reaches` says whether each variable is an ancestor of each other. A gap that no seen variable
    descends from integrates to 1 and is left out. Without `reaches`, every gap matters.
    """

    def __init__(
        self, correlation: Floats, reaches: Bools | None, market: Market | None = None
    ) -> None:
        self._correlation = correlation
        self._reaches = reaches
        self._market = market

    @cached_property
    def precision(self) -> Floats:
        """The inverse of the correlation matrix."""
        return np.linalg.inv(self._correlation + 1e-9 * np.eye(len(self._correlation)))

    def filled(self, u: Floats) -> Floats:
        """Put one draw from the Gaussian approximation in each gap. A row always gets the same."""
        out = u.copy()
        for gaps, rows in alike_rows(np.isnan(u)):
            if not gaps.any():
                continue
            shape = (1, int(gaps.sum()))
            noise = np.array([rng.standard_normal(shape) for rng in _generators(u[rows])])
            scores, _ = self._scores(ndtri(u[rows]), gaps, noise, widening=1.0)
            out[np.ix_(rows, gaps)] = ndtr(scores[:, 0])
        return inside_unit(out)

    def logpdf(self, u: Floats, density: Density) -> Floats:
        """Return the log density of what each row shows."""
        out = np.zeros(len(u))
        for points in self._weighted_points(u, density):
            out[points.rows] = logsumexp(points.log_weights, axis=1)
        return out

    def resampled(self, u: Floats, density: Density) -> Floats:
        """Put one draw from the copula itself in each gap that a seen variable descends from.

        It is one of the density's points, taken in proportion to its weight. The other gaps are as
        in `filled`. A row always gets the same.
        """
        out = self.filled(u)
        for points in self._weighted_points(u, density):
            levels = np.array([[rng.random()] for rng in _generators(u[points.rows])])
            below = softmax(points.log_weights, axis=1).cumsum(axis=1)[:, :-1] < levels
            chosen = points.u[np.arange(len(levels)), below.sum(axis=1)]
            out[np.ix_(points.rows, points.needed)] = chosen[:, points.needed]
        return out

    def _weighted_points(self, u: Floats, density: Density) -> Iterator[_Points]:
        """Yield the points of each row that shows anything; their weights sum to its density.

        A row that comes twice has better points the second time.
        """
        doubtful = []
        quick_count = len(quick_rule(is_market=False).points)
        for points in self._sweep(u, np.arange(len(u)), density, is_quick=True):
            yield points
            if points.log_weights.shape[1] == quick_count:
                outer_share = softmax(points.log_weights, axis=1)[:, [0, -1]].sum(axis=1)
                doubtful += points.rows[outer_share > _OUTER_SHARE].tolist()
        yield from self._sweep(u, np.array(doubtful, dtype=int), density, is_quick=False)

    def _sweep(self, u: Floats, rows: Ints, density: Density, is_quick: bool) -> Iterator[_Points]:
        counted = np.ones(u.shape, dtype=bool)
        batch: list[_Points] = []
        for gaps, alike in alike_rows(np.isnan(u[rows])):
            if gaps.all():
                continue
            needed = gaps
            if self._reaches is not None:
                needed = gaps & (self._reaches & ~gaps).any(axis=1)
            counted[rows[alike]] = needed | ~gaps
            if is_quick and needed.sum() == 1:
                rule = quick_rule(is_market=self._market is not None)
            else:
                rule = gap_rule(int(needed.sum()))
            step = max(_POINTS_AT_ONCE // len(rule.points), 1)
            for start in range(0, len(alike), step):
                batch.append(self._points(u, rows[alike[start : start + step]], needed, rule))
                if sum(points.log_weights.size for points in batch) >= _POINTS_AT_ONCE // 2:
                    yield from _with_density(batch, density, counted)
                    batch = []
        if batch:
            yield from _with_density(batch, density, counted)

    def _points(self, u: Floats, rows: Ints, needed: Bools, rule: GapRule) -> _Points:
        """Place a rule's points in the needed gaps of rows that have the same gaps."""
        noise, log_weights = rule
        points = np.repeat(np.nan_to_num(u[rows, None], nan=0.5), len(noise), axis=1)
        if not needed.any():
            return _Points(rows, needed, points, np.zeros((len(rows), 1)))
        z, log_jacobian = self._scores(ndtri(u[rows]), needed, noise[None], _MARKET_WIDENING)
        points[:, :, needed] = inside_unit(ndtr(z))
        log_normal = -((z**2).sum(axis=2) + needed.sum() * np.log(2 * np.pi)) / 2
        return _Points(rows, needed, points, log_normal + log_jacobian + log_weights)

    def _scores(
        self, z: Floats, wanted: Bools, noise: Floats, widening: float
    ) -> tuple[Floats, Floats]:
        """Turn noises into normal scores of the wanted gaps; also return the map's log Jacobian.

        All rows of `z` have the same gaps. The noise is shaped (rows or 1, points, wanted gaps).
        """
        gaps = np.isnan(z[0])
        known = np.nan_to_num(z)
        if self._market is None:
            return self._gaussian_scores(known, gaps, wanted, noise)
        centre, spread = self._market.read(z[:, 1:])
        width = widening * spread[:, None]
        market, slopes = self._market.scores(centre[:, None] + width * noise[..., 0])
        log_jacobian = np.log(width * slopes)
        if noise.shape[2] == 1:
            return market[..., None], log_jacobian
        gaps[0] = False
        known[:, 0], _ = self._market.scores(centre)
        others, log_volume = self._gaussian_scores(known, gaps, wanted, noise[..., 1:])
        precision = self.precision
        on_market = -np.linalg.solve(precision[np.ix_(gaps, gaps)], precision[gaps, 0])
        others += (market - known[:, :1])[..., None] * on_market[wanted[gaps]]
        return np.concatenate([market[..., None], others], axis=2), log_jacobian + log_volume

    def _gaussian_scores(
        self, known: Floats, gaps: Bools, wanted: Bools, noise: Floats
    ) -> tuple[Floats, Floats]:
        """Apply the module's equation to rows of scores with 0 in their gaps."""
        chosen = wanted[gaps]
        covariance = np.linalg.inv(self.precision[np.ix_(gaps, gaps)])
        # Not a matrix product, whose rounding would depend on the other rows.
        pull = np.einsum("ri,ij->rj", known, self.precision)
        means = -np.einsum("ri,ij->rj", pull[:, gaps], covariance)
        distance = (known * pull).sum(axis=1) + (means * pull[:, gaps]).sum(axis=1)
        scale = np.sqrt((_SCALE_DF + distance) / (_SCALE_DF + (~gaps).sum()))
        root = np.linalg.cholesky(covariance[np.ix_(chosen, chosen)])
        scores = means[:, None, chosen] + scale[:, None, None] * (noise @ root.T)
        log_volume = len(root) * np.log(scale) + np.log(np.diag(root)).sum()
        return scores, log_volume[:, None]


def alike_rows(kinds: Any) -> Iterator[tuple[Any, Ints]]:
    """Yield each distinct row of a matrix, and the positions of the rows like it."""
    positions = defaultdict(list)
    for position, row in enumerate(kinds):
        positions[row.tobytes()].append(position)
    for _, rows in sorted(positions.items()):
        yield kinds[rows[0]], np.array(rows)


def _with_density(batch: list[_Points], density: Density, counted: Bools) -> Iterator[_Points]:
    """Multiply the weights by the copula's density, which is evaluated once for the batch."""
    u = np.concatenate([points.u.reshape(-1, counted.shape[1]) for points in batch])
    rows = np.concatenate([np.repeat(points.rows, points.u.shape[1]) for points in batch])
    ends = np.cumsum([points.log_weights.size for points in batch])
    for points, logpdf in zip(batch, np.split(density(u, rows, counted), ends[:-1]), strict=True):
        yield points._replace(log_weights=points.log_weights + logpdf.reshape(len(points.rows), -1))


def _generators(rows: Floats) -> Iterator[np.random.Generator]:
    """Yield, for each row, random numbers that its own values seed."""
    for digits in np.nan_to_num(rows * 1e4, nan=-1).astype("<i8"):
        yield np.random.default_rng(zlib.crc32(digits.tobytes()))


def filled_for_fitting(u: Floats) -> Floats:
    """Fill the gaps of training rows with draws given the rest, by stochastic EM on normal scores.

    The draws only stand in where a gap conditions other variables, and for choosing the graph.
    """
    gaps = np.isnan(u)
    if not gaps.any():
        return u
    # The columns take their turns in an order that their values decide, and their positions do not.
    order = np.lexsort(np.nan_to_num(u))
    z = np.empty(u.shape)
    z[:, order] = _stochastic_em(ndtri(u[:, order]))
    return np.where(gaps, inside_unit(ndtr(z)), u)


def _stochastic_em(scores: Floats) -> Floats:
    """Alternate Gibbs draws of the gaps with estimates of the covariance."""
    gaps = np.isnan(scores)
    z = np.asfortranarray(np.nan_to_num(scores))
    rng = np.random.default_rng(0)
    seen = (~gaps).astype(float)
    shared_rows = seen.T @ seen
    squares = (z * z).T @ seen
    pairwise = (z.T @ z) / np.sqrt(squares * squares.T + 1e-12) * shared_rows / (shared_rows + 2)
    values, vectors = np.linalg.eigh(pairwise)
    covariance = (vectors * values.clip(max(0.01, -values[0]))) @ vectors.T
    for _ in range(_GIBBS_SWEEPS):
        precision = np.linalg.inv(covariance)
        for column in np.flatnonzero(gaps.any(axis=0)):
            rows = gaps[:, column]
            own = precision[column, column]
            z[rows, column] -= (z @ precision[column])[rows] / own
            z[rows, column] += rng.standard_normal(int(rows.sum())) / np.sqrt(own)
        # A row of pure noise keeps a short history from being an exact function of the others.
        covariance = (z.T @ z + np.eye(len(covariance))) / (len(z) + 1)
    return z
