"""Second moments of a table with gaps, by expectation and maximisation (Dempster et al. 1977)."""

import numpy as np

from bnpcc._core.arrays import Floats

_MOST_ROUNDS, _TOLERANCE = 500, 1e-5


class SecondMoments:
    """Learns from standardised scores how to fill their gaps, for any scores with those gaps."""

    def __init__(self, z: Floats) -> None:
        missing = np.isnan(z)
        patterns, which = np.unique(missing, axis=0, return_inverse=True)
        self._groups = [
            (np.flatnonzero(which.ravel() == i), np.flatnonzero(pattern))
            for i, pattern in enumerate(patterns if missing.any() else ())
            if pattern.any()
        ]
        # One row of pure noise, so that a short history is no exact function of the others.
        self._ridge = np.diag(missing.any(axis=0).astype(float))
        matrix: Floats = np.eye(z.shape[1])
        for _ in range(_MOST_ROUNDS):
            self._regress(matrix)
            previous, matrix = matrix, self(z)
            if np.abs(matrix - previous).max() < _TOLERANCE:
                break

    def __call__(self, scores: Floats) -> Floats:
        """Return the mean of each row's expected outer product."""
        filled = np.nan_to_num(scores)
        for (rows, gaps), slopes in zip(self._groups, self._slopes, strict=True):
            filled[rows[:, None], gaps] = filled[rows] @ slopes
        return np.asarray((filled.T @ filled + self._unexplained) / len(filled))

    def _regress(self, matrix: Floats) -> None:
        precision = np.linalg.inv(matrix)
        self._slopes, self._unexplained = [], self._ridge.copy()
        for rows, gaps in self._groups:
            covariance = np.linalg.inv(precision[gaps[:, None], gaps])
            self._slopes.append(-precision[:, gaps] @ covariance)
            self._unexplained[gaps[:, None], gaps] += len(rows) * covariance
