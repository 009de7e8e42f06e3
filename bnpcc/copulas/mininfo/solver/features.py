"""The functions whose expectations constrain a copula, laid out on a grid."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.errors import BnpccError
from bnpcc.copulas.grids.nodes import DEEP, NodeGrid
from bnpcc.copulas.grids.ranks import midpoints
from bnpcc.copulas.mininfo.solver.bases import BASES, fading

Function = Callable[[Floats, Floats], Any]


class Features(ABC):
    """Named terms on a grid."""

    grid: NodeGrid
    keys: tuple[Hashable, ...]

    @abstractmethod
    def tilt(self, multipliers: Floats) -> Floats:
        """Return the weighted sum of the terms at each pair of nodes."""

    @abstractmethod
    def sums(self, mass: Floats) -> tuple[Floats, Floats]:
        """Return each term times the node masses, summed along v and along u."""

    @abstractmethod
    def products(self, mass: Floats) -> Floats:
        """Return the expected product of each two terms."""

    @abstractmethod
    def moments(self, u_ranks: Ints, v_ranks: Ints) -> Floats:
        """Return each term's mean over ranked rows."""

    @abstractmethod
    def at(self, u: Floats, v: Floats) -> Floats:
        """Return the terms at some points, a column each."""

    @abstractmethod
    def subset(self, chosen: Sequence[int]) -> "Features":
        """Return the terms at these positions."""

    @cached_property
    def spread(self) -> Floats:
        """Each term's variance under independence, once the margins have taken their part."""
        weights = self.grid.weights
        mass = self.grid.cell_weights
        by_u, by_v = self.sums(mass)
        explained = (by_u**2 + by_v**2) @ (1 / weights) - by_u.sum(axis=1) ** 2
        return np.asarray(np.diag(self.products(mass)) - explained)

    def check_joint(self) -> None:
        """Refuse a term whose expectation the uniform margins already fix."""
        size = np.diag(self.products(self.grid.cell_weights))
        for key, spread, square in zip(self.keys, self.spread, size, strict=True):
            if not spread > 1e-12 * square:
                raise BnpccError(
                    f"The term {key!r} is a sum of a function of u and one of v, so every copula "
                    "gives it the same expectation. Leave it out."
                )


class TensorFeatures(Features):
    """Terms phi_k(u) phi_l(v), for which every sum is a product of small matrices."""

    def __init__(self, grid: NodeGrid, basis: str, keys: Sequence[tuple[int, int]]) -> None:
        self.grid = grid
        self.basis = basis
        self.keys = tuple(keys)
        self._pairs = tuple(keys)
        self._k, self._l = np.array(keys, dtype=np.int64).reshape(-1, 2).T - 1
        self._degree = degree = max((max(key) for key in keys), default=1)
        self._phi, self._phi_products = _averaged(grid, basis, degree)
        self._of_u = self._phi[self._k]
        self._of_v = self._phi[self._l]
        in_u, in_v = (np.add.outer(index * degree, index) for index in (self._k, self._l))
        self._product_index = in_u * degree**2 + in_v

    def tilt(self, multipliers: Floats) -> Floats:  # noqa: D102
        return (self._of_u.T * multipliers) @ self._of_v

    def sums(self, mass: Floats) -> tuple[Floats, Floats]:  # noqa: D102
        by_u = (self._phi @ mass.T).take(self._l, axis=0) * self._of_u
        return by_u, (self._phi @ mass).take(self._k, axis=0) * self._of_v

    def products(self, mass: Floats) -> Floats:  # noqa: D102
        products = self._phi_products @ mass @ self._phi_products.T
        return np.asarray(products.take(self._product_index))

    def moments(self, u_ranks: Ints, v_ranks: Ints) -> Floats:  # noqa: D102
        phi = self.at_ranks(len(u_ranks))
        means = phi.take(u_ranks, axis=0).T @ phi.take(v_ranks, axis=0) / len(u_ranks)
        return np.asarray(means[self._k, self._l])

    def at(self, u: Floats, v: Floats) -> Floats:  # noqa: D102
        phi = _functions(self.grid, self.basis)
        return np.asarray(phi(u, self._degree)[self._k] * phi(v, self._degree)[self._l]).T

    def at_ranks(self, rows: int) -> Floats:
        """Return the basis functions, a column each, at every rank."""
        return _at_ranks(_functions(self.grid, self.basis), self._degree, rows)

    def subset(self, chosen: Sequence[int]) -> Features:  # noqa: D102
        return tensor_features(self.grid, self.basis, tuple(self._pairs[i] for i in chosen))


class FunctionFeatures(Features):
    """Terms that are any functions of (u, v)."""

    def __init__(
        self, grid: NodeGrid, functions: dict[Hashable, Function], values: Floats | None = None
    ) -> None:
        self.grid = grid
        self.keys = tuple(functions)
        self._functions = functions
        if values is None:
            values = np.array([grid.average_pairwise(self._guarded(key)) for key in functions])
        self._values = values.reshape(len(functions), grid.size, grid.size)

    def _guarded(self, key: Hashable) -> Callable[[Floats, Floats], Floats]:
        def guarded(u: Floats, v: Floats) -> Floats:
            values = np.asarray(self._functions[key](u, v), dtype=float)
            if values.shape != u.shape or not np.isfinite(values).all():
                raise BnpccError(
                    f"The function {key!r} must take two arrays and give a finite value for "
                    "each of their elements, everywhere inside the unit square."
                )
            return values

        return guarded

    def tilt(self, multipliers: Floats) -> Floats:  # noqa: D102
        return np.tensordot(multipliers, self._values, 1)

    def sums(self, mass: Floats) -> tuple[Floats, Floats]:  # noqa: D102
        weighted = self._values * mass
        return weighted.sum(axis=2), weighted.sum(axis=1)

    def products(self, mass: Floats) -> Floats:  # noqa: D102
        return np.tensordot(self._values * mass, self._values, ((1, 2), (1, 2)))

    def moments(self, u_ranks: Ints, v_ranks: Ints) -> Floats:  # noqa: D102
        points = midpoints(len(u_ranks))
        u = points[u_ranks]
        v = points[v_ranks]
        return np.array([self._guarded(key)(u, v).mean() for key in self.keys])

    def at(self, u: Floats, v: Floats) -> Floats:  # noqa: D102
        return np.array([self._guarded(key)(u, v) for key in self.keys]).T

    def subset(self, chosen: Sequence[int]) -> Features:  # noqa: D102
        functions = {self.keys[i]: self._functions[self.keys[i]] for i in chosen}
        return FunctionFeatures(self.grid, functions, self._values[list(chosen)])


@lru_cache(maxsize=32)
def all_terms(degree: int) -> tuple[tuple[int, int], ...]:
    """Return every (k, l) up to the degree."""
    return tuple(product(range(1, degree + 1), range(1, degree + 1)))


@lru_cache(maxsize=256)
def tensor_features(
    grid: NodeGrid, basis: str, keys: tuple[tuple[int, int], ...]
) -> TensorFeatures:
    """Return the shared layout of these terms."""
    return TensorFeatures(grid, basis, keys)


def _functions(grid: NodeGrid, basis: str) -> Callable[[Floats, int], Floats]:
    if grid.spacing in DEEP and basis == "tanh":
        return fading(*DEEP[grid.spacing])
    return BASES[basis]


@lru_cache(maxsize=64)
def _averaged(grid: NodeGrid, basis: str, degree: int) -> tuple[Floats, Floats]:
    phi = grid.average(lambda u: _functions(grid, basis)(u, degree))
    return phi, (phi[:, None] * phi).reshape(degree**2, -1)


@lru_cache(maxsize=16)
def _at_ranks(functions: Callable[[Floats, int], Floats], degree: int, rows: int) -> Floats:
    return np.ascontiguousarray(functions(midpoints(rows), degree).T)
