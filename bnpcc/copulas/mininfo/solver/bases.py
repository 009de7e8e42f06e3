"""Families of functions on the unit interval, whose products are a copula's terms."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy.special import ndtri

from bnpcc._core.arrays import Floats

MAX_DEGREE = 10


def _polynomial(u: Floats, degree: int) -> Floats:
    return u ** np.arange(1, degree + 1)[:, None]


def _legendre(u: Floats, degree: int) -> Floats:
    norms = np.sqrt(2 * np.arange(degree + 1) + 1)
    return (legendre.legvander(2 * u - 1, degree) * norms).T[1:]


def _fourier(u: Floats, degree: int) -> Floats:
    """Cosine, then sine, of each frequency."""
    k = np.arange(degree)[:, None]
    angle = 2 * np.pi * (k // 2 + 1) * u
    return np.asarray(np.sqrt(2) * np.where(k % 2 == 0, np.cos(angle), np.sin(angle)))


@cache
def _tanh_coefficients(degree: int) -> Floats:
    z, weights = hermite_e.hermegauss(120)
    powers = legendre.legvander(np.tanh(z / 2), degree)
    gram = powers.T @ (powers * (weights / weights.sum())[:, None])
    return np.linalg.inv(np.linalg.cholesky(gram))[1:]


def _tanh(u: Floats, degree: int) -> Floats:
    """Orthonormal polynomials in tanh(z/2): they resolve the tails, yet stay bounded."""
    return _tanh_coefficients(degree) @ legendre.legvander(np.tanh(ndtri(u) / 2), degree).T


# Each gives the functions 1 to `degree` as rows.
BASES: dict[str, Callable[[Floats, int], Floats]] = {
    "tanh": _tanh,
    "polynomial": _polynomial,
    "legendre": _legendre,
    "fourier": _fourier,
}


@cache
def fading(start: float, end: float) -> Callable[[Floats, int], Floats]:
    """Return the "tanh" basis, faded to 0 between two normal scores.

    Polynomials swing widest past the data. On a grid that reaches far, that would turn a crash of
    one asset into a rally of the other; with them gone, the reference's tails carry on.
    """

    def functions(u: Floats, degree: int) -> Floats:
        past = ((np.abs(ndtri(u)) - start) / (end - start)).clip(0, 1)
        return np.asarray(_tanh(u, degree) * (1 - past**2 * (3 - 2 * past)))

    return functions
