"""What the searches read: normal scores and their correlations, with the factors taken out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, inform
from bnpcc.data.table import checking
from bnpcc.structure.search.market import without_market
from bnpcc.structure.search.ragged import ragged_correlation


def learnable_table(u: Any) -> pd.DataFrame:
    """Return a table on the copula scale, perhaps with gaps, that a graph can be learned from."""
    table = checking.as_uniforms(u, "u", allow_missing=True)
    if table.notna().all(axis=None):
        return checking.training_uniforms(table)
    checking.check_fittable(table, "u")
    if len(short := table.columns[table.count() < checking.MIN_ROWS]):
        raise BnpccError(
            f"Column {listing(short)} of u has fewer than {checking.MIN_ROWS} values. Drop it."
        )
    checking.refuse_collinear(checking.normal_scores(table.to_numpy()), table.columns)
    return table


@dataclass(frozen=True)
class NormalScores:
    """Scores, in which NaN is a gap, their correlations, and the rows that each pair shares."""

    scores: Floats
    correlation: Floats
    rows: Ints
    factors: int = 0  # how many were taken out; each costs a test one degree of freedom

    @classmethod
    def of(cls, z: Floats) -> "NormalScores":
        """Estimate the correlations of normal scores."""
        seen = ~np.isnan(z)
        if seen.all():
            correlation = np.asarray(np.corrcoef(z.T))
            return cls(z, correlation, np.full((z.shape[1], z.shape[1]), len(z)))
        share = 1 - seen.mean()
        text = (
            f"The table lacks {np.count_nonzero(~seen):,} of its {seen.size:,} values. Each test "
            "or score of the graph counts only the rows that its columns share."
        )
        inform(Note(text, "graph.gaps", values={"share": share}))
        rows = (seen.T.astype(float) @ seen).astype(np.int64)
        return cls(z, ragged_correlation(z), rows)

    @property
    def centrality(self) -> Floats:
        """How much each column shares with the rest; free arrows point away from the central."""
        return np.asarray((self.correlation**2).sum(axis=0).round(12))

    def given_columns(self, is_factor: Bools) -> "NormalScores":
        """Regress the factors out of the other columns; they themselves stay as they are."""
        correlation = self.correlation.copy()
        across = np.ix_(is_factor, ~is_factor)
        rest = np.ix_(~is_factor, ~is_factor)
        slopes = np.linalg.solve(correlation[np.ix_(is_factor, is_factor)], correlation[across])
        correlation[rest] -= correlation[across].T @ slopes
        correlation[across] = correlation.T[across] = 0
        scores = self._standardised()
        scores[:, ~is_factor] -= scores[:, is_factor] @ slopes
        with_factors = np.where(is_factor, len(scores), self.rows[is_factor].min(axis=0))
        rows = np.minimum(self.rows, np.minimum.outer(with_factors, with_factors))
        return NormalScores(scores, _rescaled(correlation), rows, factors=int(is_factor.sum()))

    def given_hidden(self, loadings: Floats) -> "NormalScores":
        """Take out a factor that is no column."""
        scores = without_market(self._standardised().T, self.correlation, loadings).T
        left = _rescaled(self.correlation - np.outer(loadings, loadings))
        return replace(self, scores=scores, correlation=left, factors=1)

    def _standardised(self) -> Floats:
        centred = self.scores - np.nanmean(self.scores, axis=0)
        return np.asarray(centred / np.nanstd(self.scores, axis=0))


def _rescaled(covariance: Floats) -> Floats:
    spread = np.sqrt(covariance.diagonal())
    return np.asarray(covariance / spread / spread[:, None])
