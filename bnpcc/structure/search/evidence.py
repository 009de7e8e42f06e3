"""What the searches read: normal scores and their correlations, with the factors taken out."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc.data.table import checking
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
class Evidence:
    """Scores, in which NaN is a gap, and how many rows each pair of columns shares."""

    scores: Floats
    correlation: Floats
    rows: Ints
    given: int = 0  # factors taken out; each costs a test one degree of freedom
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, z: Floats) -> "Evidence":
        """Measure normal scores."""
        seen = ~np.isnan(z)
        if seen.all():
            return cls(z, np.asarray(np.corrcoef(z.T)), np.full((z.shape[1],) * 2, len(z)))
        rows = (seen.T.astype(float) @ seen).astype(np.int64)
        note = (
            f"{1 - seen.mean():.1%} of the cells are empty: each test of the graph counts only "
            "the rows that its columns share."
        )
        return cls(z, ragged_correlation(z), rows, notes=[note])

    @property
    def centrality(self) -> Floats:
        """How much each column shares with the rest; free arrows point away from the central."""
        return np.asarray((self.correlation**2).sum(axis=0).round(12))

    def given_columns(self, is_factor: Bools) -> "Evidence":
        """Regress the factors out of the other columns; they themselves stay as they are."""
        correlation, scores = self.correlation.copy(), self.scores.copy()
        across, rest = np.ix_(is_factor, ~is_factor), np.ix_(~is_factor, ~is_factor)
        slopes = np.linalg.solve(correlation[np.ix_(is_factor, is_factor)], correlation[across])
        correlation[rest] -= correlation[across].T @ slopes
        correlation[across] = correlation.T[across] = 0
        scores = (scores - np.nanmean(scores, axis=0)) / np.nanstd(scores, axis=0)
        scores[:, ~is_factor] -= scores[:, is_factor] @ slopes
        with_factors = np.where(is_factor, len(scores), self.rows[is_factor].min(axis=0))
        rows = np.minimum(self.rows, np.minimum.outer(with_factors, with_factors))
        return Evidence(scores, _rescaled(correlation), rows, int(is_factor.sum()), self.notes)

    def given_hidden(self, loadings: Floats) -> "Evidence":
        """Take out a factor that is no column."""
        weights = np.linalg.solve(self.correlation, loadings)
        # Removing its whole estimate would leave the columns collinear, and falsely opposed.
        share = 1 / (1 + np.sqrt(1 - weights @ loadings))
        scores = (self.scores - np.nanmean(self.scores, axis=0)) / np.nanstd(self.scores, axis=0)
        scores -= share * np.outer(scores @ weights, loadings)
        left = _rescaled(self.correlation - np.outer(loadings, loadings))
        return replace(self, scores=scores, correlation=left, given=1)


def partial_correlations(correlation: Floats, arcs: Bools) -> Floats:
    """Return, at [parent, child], their correlation given the child's other parents."""
    result = np.zeros(arcs.shape)
    for child in np.flatnonzero(arcs.any(axis=0)):
        local = np.append(np.flatnonzero(arcs[:, child]), child)
        precision = _rescaled(np.linalg.inv(correlation[np.ix_(local, local)]))
        result[local[:-1], child] = -precision[-1, :-1]
    return result


def _rescaled(covariance: Floats) -> Floats:
    spread = np.sqrt(covariance.diagonal())
    return np.asarray(covariance / spread / spread[:, None])
