"""Arcs from yesterday, admitted by evidence.

They are chosen together, by generalised least squares: an arc that shifts one asset and not its
close neighbours must explain the spread between them too. An arc must also hold on the latest
rows, since a lag from stale prices ends when an asset becomes liquid.
"""

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.margins.filter import LARGEST_MOVE, Lags

_FIRST_ARC, _FURTHER_ARC = 8.0, 2.0  # squared t-values, beyond the charge for the search
_MOST_ARCS = 300
_RECENT_SHARE = 1 / 3  # of the rows
_WIDE, _RIDGE = 10, 0.002  # per column, against the noise of many correlations

Arcs = list[tuple[int, int]]  # (child, parent)


def find_lags(z: Floats, moves: Floats) -> Lags:
    """Regress residuals' normal scores on the moves of the row before; both have NaN for gaps."""
    width, recent = z.shape[1], int(len(z) * (1 - _RECENT_SHARE))
    whole, arcs = _Regression(z, moves), list[tuple[int, int]]()
    first_needs, strong = 4 * np.log(width) + _FIRST_ARC, set()
    needed = np.full(width, first_needs)  # by parent
    while len(arcs) < min(_MOST_ARCS, len(z) // 10):
        evidence = whole.evidence(arcs) / needed
        child, parent = map(int, np.unravel_index(evidence.argmax(), evidence.shape))
        if evidence[child, parent] < 1:
            break
        arcs.append((child, parent))
        if evidence[child, parent] * needed[parent] >= first_needs:
            strong.add(arcs[-1])
        needed[parent] = 2 * np.log(width) + _FURTHER_ARC
    if arcs:
        early, late = (_Regression(z[x], moves[x]) for x in (slice(recent), slice(recent, None)))
        while (kept := _lasting(arcs, strong, early, late)) != arcs:
            arcs = kept
    children, parents = np.array(arcs, dtype=np.int64).reshape(-1, 2).T.copy()
    return Lags(parents, children, whole.sizes(arcs)[width:])


def _lasting(
    arcs: Arcs, strong: set[tuple[int, int]], early: "_Regression", late: "_Regression"
) -> Arcs:
    """Keep an arc if, sized on the early rows, it does better on the late ones than none."""
    before, after = (x.sizes(arcs)[x.width :] for x in (early, late))
    kept = [arc for arc, gain in zip(arcs, before * (2 * after - before), strict=True) if gain >= 0]
    founded = {parent for _, parent in strong.intersection(kept)}
    return [arc for arc in kept if arc[1] in founded]


class _Regression:
    """Every asset's own lag stays in it, since another's may stand in for that."""

    def __init__(self, z: Floats, moves: Floats) -> None:
        width, seen = z.shape[1], ~np.isnan(z[1:])
        self.width = width
        self._seen, self._today = seen, np.nan_to_num(z[1:]).clip(-5, 5)
        self._before = np.nan_to_num(moves[:-1]).clip(-LARGEST_MOVE, LARGEST_MOVE)
        # Gaps count as 0, so each column's variance is put back to that of its own rows.
        products = self._today.T @ self._today / len(seen)
        variances = (self._today**2).sum(axis=0) / seen.sum(axis=0).clip(1) + 1e-6
        np.fill_diagonal(products, variances + min(_RIDGE * width, 0.2) * (width > _WIDE))
        self._precision = np.linalg.inv(products)
        self._weights = self._precision * (seen.T.astype(float) @ seen / len(seen))
        self._among, self._own = self._before.T @ self._before, seen.T @ self._before**2
        whitened = self._today @ self._precision * seen
        self._scores = whitened.T @ self._before
        self._scatter = (whitened**2).T @ self._before**2 + 1e-12

    def _ends(self, arcs: Arcs) -> tuple[list[int], list[int]]:
        own = list(range(self.width))
        return own + [child for child, _ in arcs], own + [parent for _, parent in arcs]

    def sizes(self, arcs: Arcs) -> Floats:
        """Return the own lags' coefficients, and then these arcs'."""
        children, parents = self._ends(arcs)
        information = (
            self._weights[np.ix_(children, children)] * self._among[np.ix_(parents, parents)]
        )
        information += np.eye(len(children))
        # The rows that a child lacks may be just those on which its parent is still.
        exact = self._precision[children, children] * self._own[children, parents] + 1
        scale = np.sqrt(exact / np.diag(information))
        return np.linalg.solve(
            information * scale * scale[:, None], self._scores[children, parents]
        )

    def evidence(self, arcs: Arcs) -> Floats:
        """Return the robust squared t-value of each further arc, by child and parent."""
        ends, matrix = self._ends(arcs), np.zeros(self._precision.shape)
        matrix[ends] = self.sizes(arcs)
        left = (self._today - self._before @ matrix.T * self._seen) @ self._precision * self._seen
        evidence = (left.T @ self._before) ** 2 / self._scatter
        evidence[ends] = 0
        return np.asarray(evidence)
