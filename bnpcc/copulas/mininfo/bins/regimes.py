"""Bins that the conditional pairs of a network share.

When a market moves far, above all down, what is left of its assets moves together more. No single
pair shows that clearly, but the pairs of a depth together do. So one shift of the (1, 1)
multiplier per bin is estimated from them all, and each takes it in proportion to its correlation:

    lambda_11[pair, bin] = lambda_11[pair] + 0.3 tanh(rho[pair] / 0.3) shift[bin]

The shifts take one Newton step from 0, under a Gaussian prior.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc.copulas import defaults
from bnpcc.copulas.grids.ranks import grid_positions
from bnpcc.copulas.mininfo.bins.binning import Binning
from bnpcc.copulas.mininfo.solver.dual import Solution
from bnpcc.copulas.mininfo.solver.features import TensorFeatures
from bnpcc.copulas.mininfo.solver.pooling import shared_trend
from bnpcc.copulas.pair import Detail, PairSample

# On the first conditioning variable, which is the strongest stand-in for the market.
REGIMES = Binning((0,), defaults.SHARED_BIN_EDGES)
_SHARES = np.diff([0, *REGIMES.edges, 1])
_CENTRING = np.eye(REGIMES.count) - _SHARES  # shifts average to nothing over the rows
_PRIOR_VARIANCES = [np.full(REGIMES.count, size**2) for size in (0.1, 0.25, 0.6)]
_SATURATION = 0.3  # the correlation near which a pair's share of the shift stops growing


class Pooled(NamedTuple):
    """A pair fitted to all its rows."""

    sample: PairSample
    ranks: tuple[Ints, Ints]
    features: TensorFeatures
    solution: Solution
    rho: float


def takes_regimes(sample: PairSample) -> bool:
    """Say whether a pair may have the shared bins."""
    is_shallow = 0 < len(sample.given) <= defaults.SHARED_BIN_DEPTH
    return is_shallow and sample.detail is not Detail.LIGHT


class RegimeShifts:
    """Estimates the shifts batch by batch."""

    def __init__(self) -> None:
        self._information: Floats = np.zeros((REGIMES.count, REGIMES.count))
        self._score: Floats = np.zeros(REGIMES.count)

    def __call__(self, pairs: Sequence[Pooled]) -> tuple[list[Floats | None], float]:
        """Return each pair's shift by bin, or None, and the parameters that each one costs."""
        rows = np.array([len(pair.sample.u) for pair in pairs])
        loadings = _SATURATION * np.tanh(np.array([pair.rho for pair in pairs]) / _SATURATION)
        weights = rows * loadings**2 * [pair.solution.information[0, 0] for pair in pairs]
        by_row = _scores_by_row(pairs, loadings) @ _CENTRING
        information = weights.sum() * (_CENTRING.T * _SHARES) @ _CENTRING
        # Pairs see the same days, so their evidence overlaps; the rows' own scatter tells how far.
        overlap = max(1.0, (by_row**2).sum() / (np.trace(information) + 1e-12))
        self._information = defaults.DEPTH_DISCOUNT * self._information + information / overlap
        self._score = defaults.DEPTH_DISCOUNT * self._score + by_row.sum(axis=0) / overlap
        trend = shared_trend(self._information, self._score, _PRIOR_VARIANCES)
        shift = _CENTRING @ trend.coefficients
        has_evidence = trend.log_evidence > defaults.SHARED_BIN_EVIDENCE / len(pairs)
        expected_gains = weights * (_SHARES @ shift**2) / 2
        takes = has_evidence & (expected_gains > defaults.SHARED_BIN_GAIN)
        shifts = [x * shift if take else None for x, take in zip(loadings, takes, strict=True)]
        return shifts, trend.n_parameters / max(takes.sum(), 1)


def _scores_by_row(pairs: Sequence[Pooled], loadings: Floats) -> Floats:
    """Return, for each row of the table, the derivative of all pairs in each bin's shift."""
    table_rows = [
        np.arange(len(pair.sample.u)) if pair.sample.rows is None else pair.sample.rows
        for pair in pairs
    ]
    by_row = np.zeros((max(rows[-1] for rows in table_rows) + 1, REGIMES.count))
    flat = by_row.reshape(-1)
    for pair, rows, loading in zip(pairs, table_rows, loadings, strict=True):
        flat[rows * REGIMES.count + REGIMES.cells(pair.sample.given)] += loading * _row_scores(pair)
    return by_row


def _row_scores(pair: Pooled) -> Floats:
    """Return each row's derivative in the (1, 1) multiplier, with the margins kept uniform."""
    u, v = pair.ranks
    grid = pair.features.grid
    positions = grid_positions(grid, len(u))
    response = pair.solution.response[..., 0]
    of_u, of_v = (np.interp(positions, np.arange(grid.size), part) for part in response)
    first = pair.features.at_ranks(len(u))[:, 0]
    scores = first[u] * first[v] + of_u[u] + of_v[v]
    return np.asarray(scores - scores.mean())
