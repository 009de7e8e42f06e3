"""The Student-t reference of each pair: its own estimate, drawn toward what the table expects.

    estimate = expected + kept * (own - expected)

This holds for the correlation in Fisher's z, and for 1/df. The expected values come from a
Student-t model of the whole table, and `kept` is each pair's empirical Bayes weight: see
`solver.pooling`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc.copulas.grids.student import INVERSE_DFS, Profile
from bnpcc.copulas.mininfo.solver.pooling import ScaleMixture, shared_trend
from bnpcc.copulas.pair import Hint

_TREND_VARIANCES = [np.array([a, b]) ** 2 for a in (0, 0.01, 0.04) for b in (0, 0.05, 0.2)]


class Reference(NamedTuple):
    """A Student-t copula, and how many parameters it cost."""

    rho: float
    inverse_df: float
    n_parameters: float


class ReferenceChooser:
    """Chooses references batch by batch."""

    def __init__(self) -> None:
        self._correlations = ScaleMixture()
        self._tails = ScaleMixture()

    def choose(
        self, profiles: Sequence[Profile], hints: Sequence[Hint | None], rows: Ints
    ) -> list[Reference]:
        """Return a reference for each profile; without hints, its own estimate."""
        known = [hint for hint in hints if hint is not None]
        if len(known) < len(hints):
            tails = _within_range(np.array([p.inverse_df for p in profiles])).tolist()
            return [Reference(p.rho_at(t), t, 2.0) for p, t in zip(profiles, tails, strict=True)]
        expected_rho, expected_tail, hint_cost = np.array(known).T
        tail, tail_cost = self._shrink_tails(profiles, expected_tail)
        own = np.arctanh([p.rho_at(t) for p, t in zip(profiles, tail, strict=True)])
        departure = own - np.arctanh(expected_rho)
        kept = self._correlations.kept_share(departure * np.sqrt(rows / (1 + tail)))
        rho = np.tanh(own - (1 - kept) * departure)
        cost = kept + (1 - kept) * hint_cost + tail_cost
        return [Reference(*row) for row in np.c_[rho, tail, cost].tolist()]

    def _shrink_tails(self, profiles: Sequence[Profile], expected: Floats) -> tuple[Floats, Floats]:
        own = np.array([p.inverse_df for p in profiles])
        variance = np.array([p.inverse_df_variance for p in profiles])
        # Strongly dependent pairs tend to have the heavier joint tails.
        design = np.array([[1, abs(p.rho_at(p.inverse_df))] for p in profiles])
        weighted = design.T / np.maximum(variance, np.var(own - expected))
        trend = shared_trend(weighted @ design, weighted @ (own - expected), _TREND_VARIANCES)
        departure = own - expected - design @ trend.coefficients
        kept = self._tails.kept_share(departure / np.sqrt(variance))
        tail = _within_range(own - (1 - kept) * departure)
        return tail, kept + (1 - kept) * trend.n_parameters / len(own)


def _within_range(inverse_df: Floats) -> Floats:
    return np.clip(inverse_df, INVERSE_DFS[0], INVERSE_DFS[-1])
