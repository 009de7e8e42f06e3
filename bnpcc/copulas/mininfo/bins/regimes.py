"""Bins that the conditional pairs of a network share.

When a market moves far, above all down, what is left of its assets moves together more. No single
pair shows that clearly, but the pairs of a depth together do. So one shift of the (1, 1)
multiplier per bin is estimated from them all, and each takes it in proportion to its correlation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc.copulas.grids.ranks import grid_places
from bnpcc.copulas.mininfo.bins.binning import Binning
from bnpcc.copulas.mininfo.solver.dual import Solution
from bnpcc.copulas.mininfo.solver.features import TensorFeatures
from bnpcc.copulas.mininfo.solver.pooling import shared_trend
from bnpcc.copulas.pair import Detail, PairSample

# On the first conditioning variable, which is the strongest stand-in for the market.
REGIMES = Binning((0,), (0.04, 0.15, 0.88))
_MOST_GIVEN = 8  # deeper pairs are too weak to repay the extra tables
_SHARES = np.diff([0, *REGIMES.edges, 1])
_CENTRING = np.eye(REGIMES.count) - _SHARES  # shifts average to nothing over the rows
_VARIANCES = [np.full(REGIMES.count, size**2) for size in (0.1, 0.25, 0.6)]
_SATURATION = 0.3
_MEMORY = 0.7
# Log Bayes factor, for a lone pair. Many need less: the more there are, the more a miss costs.
_LEAST_EVIDENCE = 3.0
_LEAST_GAIN = 0.15  # log-likelihood that a pair must expect


class Pooled(NamedTuple):
    """A pair fitted to all its rows."""

    sample: PairSample
    ranks: tuple[Ints, Ints]
    features: TensorFeatures
    solution: Solution
    rho: float


def takes_regimes(sample: PairSample) -> bool:
    """Say whether a pair may have the shared bins."""
    return 0 < len(sample.given) <= _MOST_GIVEN and sample.detail is not Detail.LIGHT


class RegimeShifts:
    """Estimates the shifts batch by batch."""

    def __init__(self) -> None:
        self._information, self._score = np.zeros((REGIMES.count,) * 2), np.zeros(REGIMES.count)

    def __call__(self, pairs: Sequence[Pooled]) -> tuple[list[Floats | None], float]:
        """Return each pair's shift by bin, or None, and the parameters that each one costs."""
        rows = np.array([len(pair.sample.u) for pair in pairs])
        places = [
            np.arange(len(p.sample.u)) if p.sample.rows is None else p.sample.rows for p in pairs
        ]
        loadings = _SATURATION * np.tanh(np.array([p.rho for p in pairs]) / _SATURATION)
        weights = rows * loadings**2 * [p.solution.information[0, 0] for p in pairs]
        by_row = np.zeros((max(x[-1] for x in places) + 1, REGIMES.count))
        for pair, own, loading in zip(pairs, places, loadings, strict=True):
            by_row[own, REGIMES.cells(pair.sample.given)] += loading * _row_scores(pair)
        by_row = by_row @ _CENTRING
        information = weights.sum() * (_CENTRING.T * _SHARES) @ _CENTRING
        # Pairs see the same days, so their evidence overlaps; the rows' own scatter tells how far.
        overlap = max(1.0, (by_row**2).sum() / (np.trace(information) + 1e-12))
        self._information = _MEMORY * self._information + information / overlap
        self._score = _MEMORY * self._score + by_row.sum(axis=0) / overlap
        trend = shared_trend(self._information, self._score, _VARIANCES)
        shift = _CENTRING @ trend.coefficients
        takes = (weights * (_SHARES @ shift**2) / 2 > _LEAST_GAIN) & (
            trend.log_evidence > _LEAST_EVIDENCE / len(pairs)
        )
        shifts = [x * shift if take else None for x, take in zip(loadings, takes, strict=True)]
        return shifts, trend.n_parameters / max(takes.sum(), 1)


def _row_scores(pair: Pooled) -> Floats:
    """Return each row's derivative in the (1, 1) multiplier, with the margins kept uniform."""
    (u, v), place = pair.ranks, grid_places(pair.features.grid, len(pair.ranks[0]))
    response = pair.solution.response[..., 0]
    of_u, of_v = (np.interp(place, np.arange(len(part)), part) for part in response)
    first = pair.features.at_ranks(len(u))[:, 0]
    scores = first[u] * first[v] + of_u[u] + of_v[v]
    return np.asarray(scores - scores.mean())
