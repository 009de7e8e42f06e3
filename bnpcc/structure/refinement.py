"""Parents added and dropped along a fixed order, as far as held-out rows support them.

PC leaves out too much where a market factor hides behind the assets. Candidates run from a
heavy penalty per arc to every earlier variable as a parent. Each is scored under a Student-t
copula, so that an arc may also earn its place through dependence in magnitude alone.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from bnpcc._core.arrays import Bools, Floats
from bnpcc.structure.dense import PAIR_BUDGET, dense_arcs
from bnpcc.structure.elliptical import Sketch, fit_factors, scatter, sketch

_PENALTIES = (16, 8, 4, 2)  # deviance that an arc must remove
# What each must win by, in held-out log-likelihood, against the dense graph. A clearly sparse one
# may tie; one merely thinned may not, since real pairs shrink weak arcs better than this score.
_HANDICAPS = np.array([-2, -1, 4, 5])
# Heavy joint tails betray a common volatility, which leaves no two variables quite independent.
_HEAVY_TAILS, _HEAVY_HANDICAP = 1 / 25, 8
_FOLDS = 4
_BLENDS = np.array([0, 0.5, 1])  # the factor model's share in the correlations
_OWN_BLEND = 2.0  # what a node must gain to take another blend than the rest

Parents = tuple[int, ...]


def refine(
    z: Floats, order: Sequence[int], found: Bools, kept: Bools, allowed: Bools
) -> tuple[Bools, list[str]]:
    """Return the refined arcs, which hold those `kept`, and notes on bounds that bit."""
    rows, columns = z.shape
    position = np.argsort(order)
    allowed = allowed & (position[:, None] < position)
    model = sketch(z)
    # Sparse parents may need a vine of auxiliary pairs among them; shared ones need none.
    most = min(int(np.sqrt(2 * PAIR_BUDGET / columns)), rows // 5)
    correlation = scatter(model.scores, model.weights)
    within_budget, dense_notes = dense_arcs(correlation, position)
    shared = allowed & within_budget | kept
    dense = [tuple(np.flatnonzero(parents).tolist()) for parents in shared.T]
    held_out = np.zeros((len(_PENALTIES) + 1, columns, len(_BLENDS)))
    for fold in range(_FOLDS):
        scorer = _FoldScorer(model, np.arange(rows) % _FOLDS == fold)
        for node in range(columns):
            search = _Search(scorer.correlation, scorer.rows, node, kept, allowed, most)
            candidates = [*map(search.settle, _PENALTIES), dense[node]]
            scores = {parents: scorer(node, parents) for parents in set(candidates)}
            held_out[:, node] += [scores[parents] for parents in candidates]
    totals = np.array([_best_blend(scores) for scores in held_out])
    totals[:-1] -= _HANDICAPS + _HEAVY_HANDICAP * (model.inverse_df > _HEAVY_TAILS)
    choice = int(totals.argmax())
    if choice == len(_PENALTIES):
        return shared, dense_notes
    arcs = np.zeros_like(found)
    for node in range(columns):
        search = _Search(correlation, rows, node, kept, allowed, most)
        search.start_from(np.flatnonzero(found[:, node]))
        arcs[list(search.settle(_PENALTIES[choice])), node] = True
    full = int(((arcs.sum(axis=0) >= most) & (allowed & ~arcs).any(axis=0)).sum())
    return arcs, [f"{full} variables reached the bound of {most} parents."] * bool(full)


def _best_blend(scores: Floats) -> float:
    """Sum the nodes' scores under one blend; a node leaves it only for a clear gain."""
    return float(
        np.maximum(scores, scores.max(axis=1, keepdims=True) - _OWN_BLEND).sum(axis=0).max()
    )


class _Search:
    """Stepwise regression of one node, by the sweep operator."""

    def __init__(
        self, correlation: Floats, rows: int, node: int, kept: Bools, allowed: Bools, most: int
    ) -> None:
        self._candidates = np.flatnonzero(allowed[:, node])
        local = np.append(self._candidates, node)
        self._matrix, self._rows, self._most = correlation[np.ix_(local, local)], rows, most
        self._is_in = np.zeros(len(self._candidates), dtype=bool)
        self._is_kept = kept[self._candidates, node]
        for index in np.flatnonzero(self._is_kept).tolist():
            self._sweep(index)

    def start_from(self, parents: Sequence[int] | np.ndarray) -> None:
        for index in np.flatnonzero(np.isin(self._candidates, parents) & ~self._is_in).tolist():
            if self._is_in.sum() < self._most:
                self._sweep(index)

    def settle(self, penalty: float) -> Parents:
        """Add or drop the parent that gains most, until none gains."""
        for _ in range(4 * len(self._candidates)):
            matrix, is_in = self._matrix, self._is_in
            pivots = matrix.diagonal()[:-1]
            movable = (is_in | (pivots > 1e-9) & (is_in.sum() < self._most)) & ~self._is_kept
            change = matrix[-1, :-1] ** 2 / np.where(movable, pivots, np.inf)
            left = np.maximum(1 - change / max(matrix[-1, -1], 1e-12), 1e-12)
            gain = -self._rows * np.log(left) - np.where(is_in, -penalty, penalty)
            best = int(np.where(movable, gain, -np.inf).argmax())
            if not (movable[best] and gain[best] > 1e-9):
                break
            self._sweep(best)
        return tuple(self._candidates[self._is_in].tolist())

    def _sweep(self, index: int) -> None:
        matrix = self._matrix
        column = matrix[index].copy()
        pivot = column[index] or 1e-12
        matrix -= np.outer(column, column / pivot)
        matrix[index] = matrix[:, index] = column / abs(pivot)
        matrix[index, index] = -1 / pivot
        self._is_in[index] ^= True


class _FoldScorer:
    """The held-out log density of a node given parents, under each blend."""

    def __init__(self, model: Sketch, is_held: Bools) -> None:
        self.rows = int((~is_held).sum())
        self.correlation = scatter(model.scores[~is_held], model.weights[~is_held])
        count = model.factors.loadings.shape[1]
        implied = fit_factors(self.correlation, count, model.factors.uniqueness).correlation
        blends = self.correlation + _BLENDS[:, None, None] * (implied - self.correlation)
        self._blends = blends + 1e-9 * np.eye(len(implied))
        self._scores, self._df = model.scores[is_held].T.copy(), 1 / model.inverse_df

    def __call__(self, node: int, parents: Parents) -> Floats:
        local = np.array([*parents, node])
        whitening = np.linalg.inv(np.linalg.cholesky(self._blends[:, local[:, None], local]))
        squares = (whitening @ self._scores[local]) ** 2
        df, spread = self._df + len(parents), self._df + squares[:, :-1].sum(axis=1)
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) + np.log(whitening[:, -1, -1])
        varying = np.log(spread) + (df + 1) * np.log1p(squares[:, -1] / spread)
        return np.asarray(spread.shape[1] * constant - varying.sum(axis=1) / 2)
