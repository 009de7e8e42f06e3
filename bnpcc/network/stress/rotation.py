"""A change of coordinates for one day's noises, which leaves them independent standard normals.

Under a t copula, a variable late in the order falls far in many ways: with its parents, against
them, or alone. Put first, it has just one. So the noises are read as those of a spherical t,
rotated so that chosen directions come first, and read back. For a Gaussian this is a rotation.

The reading is Rosenblatt's (1952): given the k coordinates before it, a coordinate of a spherical
t with v degrees of freedom is sqrt((v + their sum of squares) / (v + k)) times a t with v + k.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, stdtrit

from bnpcc._core.arrays import Floats

_SCORES = np.linspace(-8.5, 8.5, 3401)
_MOST_ROTATED = 10  # noises, beside those that a direction needs
_NEW_DIRECTION = 0.1  # the least part of a direction that the earlier ones leave


class Rotation:
    """The first `count` coordinates follow the directions, as far as those differ."""

    def __init__(self, directions: Sequence[Floats], width: int, inverse_df: float) -> None:
        sizes = np.abs(directions)
        strengths = sizes.max(axis=0)
        strongest = np.argsort(-strengths, kind="stable")[:_MOST_ROTATED]
        self._rotated = np.union1d(strongest[strengths[strongest] > 1e-9], sizes.argmax(axis=1))
        self._others = np.setdiff1d(np.arange(width), self._rotated)
        self._inverse_df = inverse_df
        basis: list[Floats] = []
        for direction in np.array(directions)[:, self._rotated]:
            unit = direction / np.linalg.norm(direction)
            new_part = unit - sum((axis @ unit) * axis for axis in basis)
            if np.linalg.norm(new_part) > _NEW_DIRECTION:
                basis.append(new_part / np.linalg.norm(new_part))
        self._matrix = np.linalg.qr(np.array(basis).T, "complete")[0].T
        self.count = len(basis)

    def __call__(self, z: Floats) -> Floats:
        """Return the network's noises, for a row of coordinates per path."""
        rotated = len(self._rotated)
        out = np.empty(z.shape)
        out[:, self._others] = z[:, rotated:]
        if not self._inverse_df or rotated == 1:
            out[:, self._rotated] = z[:, :rotated] @ self._matrix
        else:
            df = 1 / self._inverse_df
            spherical = _to_spherical_t(z[:, :rotated].T, df)
            out[:, self._rotated] = _from_spherical_t(self._matrix.T @ spherical, df).T
        return out


def _to_spherical_t(z: Floats, df: float) -> Floats:
    """Turn independent normals, a row per coordinate, into a spherical t."""
    x = np.empty(z.shape)
    squares = np.zeros(z.shape[1])
    for k in range(len(z)):
        standard = np.sinh(np.interp(z[k], _SCORES, _quantiles(df + k)))
        x[k] = standard * np.sqrt((df + squares) / (df + k))
        squares += x[k] ** 2
    return x


def _from_spherical_t(x: Floats, df: float) -> Floats:
    z = np.empty(x.shape)
    squares = np.zeros(x.shape[1])
    for k in range(len(x)):
        standard = x[k] * np.sqrt((df + k) / (df + squares))
        z[k] = np.interp(np.arcsinh(standard), _quantiles(df + k), _SCORES)
        squares += x[k] ** 2
    return z


@lru_cache(maxsize=32)
def _quantiles(df: float) -> Floats:
    """Return arcsinh of the t quantile at each of the scores."""
    half = np.arcsinh(stdtrit(df, ndtr(_SCORES[: len(_SCORES) // 2])))
    return np.asarray(np.r_[half, 0.0, -half[::-1]])
