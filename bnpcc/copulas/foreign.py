"""Pair-copulas written by others: the protocol, and its adapter."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.errors import BnpccError
from bnpcc.copulas.base import PairCopula
from bnpcc.copulas.grids.nodes import grid_of
from bnpcc.copulas.pair import UNWANTED, Evaluation, Given, Pair, PairSample, Wanted


@runtime_checkable
class PairProtocol(Protocol):
    """What `CopulaNetwork(pair=...)` needs of a pair-copula of your own.

    Each method takes an array with two columns of values inside (0, 1); all but `fit` return a
    value per row. `fit` may set `n_parameters_`, which is otherwise taken as 1.
    """

    def fit(self, uv: Floats) -> Any:
        """Fit in place. A network calls this on a deep copy for each of its pairs."""

    def logpdf(self, uv: Floats) -> Floats:
        """Return the log density."""

    def hfunc1(self, uv: Floats) -> Floats:
        """Return P(V <= v | U = u)."""

    def hfunc2(self, uv: Floats) -> Floats:
        """Return P(U <= u | V = v)."""

    def hinv1(self, uv: Floats) -> Floats:
        """Return the v at which `hfunc1` is p, for rows (u, p)."""

    def hinv2(self, uv: Floats) -> Floats:
        """Return the u at which `hfunc2` is p, for rows (p, v)."""


class ForeignCopula(PairCopula):
    """The front of an object that follows `PairProtocol`; `copula` is that object."""

    def __init__(self, copula: Any = None) -> None:
        self.copula = copula

    @classmethod
    def ready(cls, copula: PairProtocol) -> Self:
        """Wrap an object that needs no fit."""
        front = cls(copula)
        front._pair, front.notes_ = _ForeignPair(copula), []
        front.n_parameters_ = float(getattr(copula, "n_parameters_", 1))
        return front

    def _fitter(self, threads: int) -> Callable[[Sequence[PairSample]], list[Any]]:
        def fit(sample: PairSample) -> ForeignCopula:
            copula = deepcopy(self.copula)
            copula.fit(np.c_[sample.u, sample.v])
            return self.ready(copula)

        return lambda samples: list(map(fit, samples))


class _ForeignPair(Pair):
    def __init__(self, copula: PairProtocol) -> None:
        self._copula = copula

    def _call(self, method: str, first: Floats, second: Floats) -> Floats:
        values = np.asarray(getattr(self._copula, method)(np.c_[first, second]), dtype=float)
        is_level = method != "logpdf"
        valid = (np.abs(values - 0.5) <= 0.5 + 1e-9) if is_level else ~np.isnan(values)
        if values.shape != first.shape or not valid.all():
            wanted = "a probability" if is_level else "a number"
            raise BnpccError(f"{self.describe()}.{method} must return {wanted} per row. Mend it.")
        return inside_unit(values) if is_level else values

    def evaluate(self, u: Floats, v: Floats, given: Given, wanted: Wanted) -> Evaluation:
        asked = zip(("logpdf", "hfunc1", "hfunc2"), wanted, strict=True)
        return Evaluation(*(self._call(name, u, v) if flag else UNWANTED for name, flag in asked))

    def invert(self, known: Floats, level: Floats, given: Given, known_is_u: bool) -> Floats:
        if known_is_u:
            return self._call("hinv1", known, level)
        return self._call("hinv2", level, known)

    def cdf(self, u: Floats, v: Floats, given: Given) -> Floats:
        points, weights = grid_of("normal", 48).gauss_points(2)
        parts = (self._call("hfunc1", inside_unit(u * x), v) for x in points)
        return np.asarray(u * sum(w * part for w, part in zip(weights, parts, strict=True)))

    def tau(self) -> float:
        points, weights = grid_of("normal", 48).gauss_points(3)
        u, v = np.repeat(points, len(points)), np.tile(points, len(points))
        product = self._call("hfunc1", u, v) * self._call("hfunc2", u, v)
        return float(1 - 4 * weights @ product.reshape(len(points), -1) @ weights)

    def describe(self) -> str:
        return type(self._copula).__name__
