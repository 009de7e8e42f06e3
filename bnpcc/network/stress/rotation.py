"""A change of coordinates for one day's noises, which leaves them independent standard normals.

Under a t copula, a variable late in the order falls far in many ways: with its parents, against
them, or alone. Put first, it has just one. So the noises are read as those of a spherical t,
rotated so that chosen directions come first, and read back. For a Gaussian this is a rotation.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, stdtrit

from bnpcc._core.arrays import Floats

_SCORES = np.linspace(-8.5, 8.5, 3401)
_MOST_TURNED = 10  # noises, beside those that a direction needs
_NEW_DIRECTION = 0.1


class Rotation:
    """The first `count` coordinates follow the directions, as far as those differ."""

    def __init__(self, directions: Sequence[Floats], width: int, inverse_df: float) -> None:
        sizes = np.abs(directions)
        strongest = np.argsort(-sizes.max(axis=0), kind="stable")[:_MOST_TURNED]
        self._turned = np.union1d(
            strongest[sizes.max(axis=0)[strongest] > 1e-9], sizes.argmax(axis=1)
        )
        self._others, self._inverse_df = np.setdiff1d(np.arange(width), self._turned), inverse_df
        basis: list[Floats] = []
        for direction in np.array(directions)[:, self._turned]:
            rest = direction / np.linalg.norm(direction)
            rest = rest - sum((x @ rest) * x for x in basis)
            basis += [rest / np.linalg.norm(rest)] if np.linalg.norm(rest) > _NEW_DIRECTION else []
        self._rotation, self.count = np.linalg.qr(np.array(basis).T, "complete")[0].T, len(basis)

    def __call__(self, z: Floats) -> Floats:
        """Return the network's noises, for a row of coordinates per path."""
        out, turned = np.empty(z.shape), len(self._turned)
        out[:, self._others] = z[:, turned:]
        if not self._inverse_df or turned == 1:
            out[:, self._turned] = z[:, :turned] @ self._rotation
            return out
        df, x, squares = 1 / self._inverse_df, np.empty((turned, len(z))), np.zeros(len(z))
        for k in range(turned):
            x[k] = np.sinh(np.interp(z[:, k], _SCORES, _quantiles(df + k))) * np.sqrt(
                (df + squares) / (df + k)
            )
            squares += x[k] ** 2
        squares[:] = 0
        for k, (column, y) in enumerate(zip(self._turned, self._rotation.T @ x, strict=True)):
            out[:, column] = np.interp(
                np.arcsinh(y * np.sqrt((df + k) / (df + squares))), _quantiles(df + k), _SCORES
            )
            squares += y**2
        return out


@lru_cache(maxsize=32)
def _quantiles(df: float) -> Floats:
    """Return arcsinh of the t quantile at each of the scores."""
    half = np.arcsinh(stdtrit(df, ndtr(_SCORES[: len(_SCORES) // 2])))
    return np.asarray(np.r_[half, 0.0, -half[::-1]])
