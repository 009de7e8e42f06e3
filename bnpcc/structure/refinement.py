"""Parents added and dropped along a fixed order, as far as held-out rows support them.

PC leaves out too much where a market factor hides behind the assets. Candidates run from a
heavy penalty per arc to every earlier variable as a parent. Each is scored under a Student-t
copula, so that an arc may also earn its place through dependence in magnitude alone. Given k
parents at a squared Mahalanobis distance q, a variable of a t with v degrees of freedom is again a
t, with v + k degrees of freedom and its squared scale multiplied by (v + q) / (v + k).
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import gammaln

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.notes import Note, held_notes, inform
from bnpcc.structure import defaults
from bnpcc.structure.dense import dense_arcs
from bnpcc.structure.elliptical import Sketch, fit_factors, scatter, sketch

Parents = tuple[int, ...]


def refine(z: Floats, order: Sequence[int], found: Bools, *, kept: Bools, allowed: Bools) -> Bools:
    """Return the refined arcs, which hold those `kept`, and note any bound that was reached."""
    rows, columns = z.shape
    position = np.argsort(order)
    allowed = allowed & (position[:, None] < position)
    model = sketch(z)
    # Sparse parents may need a vine of auxiliary pairs among them; shared ones need none.
    most = min(int(np.sqrt(2 * defaults.PAIR_BUDGET / columns)), rows // 5)
    stepwise = partial(_Stepwise, kept=kept, allowed=allowed, most=most)
    correlation = scatter(model.scores, model.weights)
    with held_notes() as dense_notes:
        dense = (allowed & dense_arcs(correlation, position)) | kept
    penalties = defaults.REFINEMENT_PENALTIES
    held_out = np.zeros((len(penalties) + 1, columns, len(defaults.FACTOR_BLENDS)))
    for fold in range(defaults.REFINEMENT_FOLDS):
        scorer = _FoldScorer(model, np.arange(rows) % defaults.REFINEMENT_FOLDS == fold)
        for node in range(columns):
            search = stepwise(scorer.correlation, scorer.rows, node)
            candidates = [search.settle(penalty) for penalty in penalties]
            candidates.append(tuple(np.flatnonzero(dense[:, node]).tolist()))
            scores = {parents: scorer(node, parents) for parents in set(candidates)}
            held_out[:, node] += [scores[parents] for parents in candidates]
    handicaps = np.array(defaults.REFINEMENT_HANDICAPS)
    if model.inverse_df > 1 / defaults.HEAVY_TAIL_DF:
        handicaps += defaults.HEAVY_TAIL_HANDICAP
    totals = np.array([_best_blend(scores) for scores in held_out])
    totals[:-1] -= handicaps
    choice = int(totals.argmax())
    if choice == len(penalties):
        dense_notes.pass_on()
        return dense
    arcs = np.zeros_like(found)
    for node in range(columns):
        search = stepwise(correlation, rows, node)
        search.start_from(np.flatnonzero(found[:, node]))
        arcs[list(search.settle(penalties[choice])), node] = True
    is_full = (arcs.sum(axis=0) >= most) & (allowed & ~arcs).any(axis=0)
    if full := int(is_full.sum()):
        text = f"{full} variables reached the bound of {most} parents."
        inform(Note(text, "graph.parent_bound", values={"variables": full, "bound": most}))
    return arcs


def _best_blend(scores: Floats) -> float:
    """Sum the nodes' scores under one blend; a node leaves it only for a clear gain."""
    with_own_blend = scores.max(axis=1, keepdims=True) - defaults.OWN_BLEND_GAIN
    return float(np.maximum(scores, with_own_blend).sum(axis=0).max())


class _Stepwise:
    """Stepwise regression of one node, by the sweep operator."""

    def __init__(
        self, correlation: Floats, rows: int, node: int, kept: Bools, allowed: Bools, most: int
    ) -> None:
        self._candidates = np.flatnonzero(allowed[:, node])
        local = np.append(self._candidates, node)
        self._matrix = correlation[np.ix_(local, local)]
        self._rows = rows
        self._most = most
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
            matrix = self._matrix
            is_in = self._is_in
            pivots = matrix.diagonal()[:-1]
            may_enter = (pivots > 1e-9) & (is_in.sum() < self._most)
            movable = (is_in | may_enter) & ~self._is_kept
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
        shares = np.array(defaults.FACTOR_BLENDS)[:, None, None]
        blends = self.correlation + shares * (implied - self.correlation)
        self._blends = blends + 1e-9 * np.eye(len(implied))
        self._scores = model.scores[is_held].T.copy()
        self._df = 1 / model.inverse_df

    def __call__(self, node: int, parents: Parents) -> Floats:
        local = np.array([*parents, node])
        whitening = np.linalg.inv(np.linalg.cholesky(self._blends[:, local[:, None], local]))
        squares = (whitening @ self._scores[local]) ** 2
        df = self._df + len(parents)
        spread = self._df + squares[:, :-1].sum(axis=1)
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) + np.log(whitening[:, -1, -1])
        varying = np.log(spread) + (df + 1) * np.log1p(squares[:, -1] / spread)
        return np.asarray(spread.shape[1] * constant - varying.sum(axis=1) / 2)
