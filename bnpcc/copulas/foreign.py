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
    """What ``CopulaNetwork(pair=...)`` needs of a pair-copula of your own.

    Any object with these six methods will do; it need not subclass anything. `fit` may set
    ``n_parameters_``, which is otherwise taken as 1. A network with such pairs is static, and is
    kept with pickle, since a model file cannot hold your code.

    See Also
    --------
    MinInfoCopula : The default pair-copula, which follows this protocol.

    Examples
    --------
    The Farlie-Gumbel-Morgenstern copula, fitted by its rank correlation:

    >>> import numpy as np
    >>> import bnpcc
    >>> class Fgm:
    ...     def fit(self, uv):
    ...         self.theta = np.clip(3 * np.corrcoef(uv.T)[0, 1], -1, 1)
    ...
    ...     def logpdf(self, uv):
    ...         return np.log1p(self.theta * (1 - 2 * uv).prod(axis=1))
    ...
    ...     def hfunc1(self, uv):
    ...         u, v = uv.T
    ...         return v + self.theta * (1 - 2 * u) * v * (1 - v)
    ...
    ...     def hinv1(self, uv):
    ...         u, p = uv.T
    ...         a = self.theta * (1 - 2 * u)
    ...         return 2 * p / (1 + a + np.sqrt((1 + a) ** 2 - 4 * a * p))
    ...
    ...     def hfunc2(self, uv):
    ...         return self.hfunc1(uv[:, ::-1])
    ...
    ...     def hinv2(self, uv):
    ...         return self.hinv1(uv[:, ::-1])
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns()[["SPX", "WTI"]])
    >>> network = bnpcc.CopulaNetwork([("SPX", "WTI")], pair=Fgm()).fit(u)
    >>> network.table()["copula"].tolist()
    ['Fgm']
    """

    def __init__(self) -> None:
        """Take no arguments, where a protocol would show ``*args``; your class may take any."""

    def fit(self, uv: Floats) -> Any:
        """Fit in place. A network calls this on a deep copy for each of its pairs.

        Parameters
        ----------
        uv : ndarray of shape (n_rows, 2)
            The child's and the parent's values, strictly between 0 and 1.

        Returns
        -------
        object
            Anything; it is not used.
        """

    def logpdf(self, uv: Floats) -> Floats:
        """Return the log density.

        Parameters
        ----------
        uv : ndarray of shape (n_rows, 2)
            Rows (u, v), strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n_rows,)
            A number for each row.
        """

    def hfunc1(self, uv: Floats) -> Floats:
        """Return P(V <= v | U = u).

        Parameters
        ----------
        uv : ndarray of shape (n_rows, 2)
            Rows (u, v), strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n_rows,)
            A probability for each row.
        """

    def hfunc2(self, uv: Floats) -> Floats:
        """Return P(U <= u | V = v).

        Parameters
        ----------
        uv : ndarray of shape (n_rows, 2)
            Rows (u, v), strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n_rows,)
            A probability for each row.
        """

    def hinv1(self, uv: Floats) -> Floats:
        """Return the v at which `hfunc1` is p.

        Parameters
        ----------
        uv : ndarray of shape (n_rows, 2)
            Rows (u, p), strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n_rows,)
            A value in [0, 1] for each row.
        """

    def hinv2(self, uv: Floats) -> Floats:
        """Return the u at which `hfunc2` is p.

        Parameters
        ----------
        uv : ndarray of shape (n_rows, 2)
            Rows (p, v), strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n_rows,)
            A value in [0, 1] for each row.
        """


class ForeignCopula(PairCopula):
    """The front of an object that follows `PairProtocol`; `copula` is that object."""

    def __init__(self, copula: Any = None) -> None:
        self.copula = copula

    @classmethod
    def ready(cls, copula: PairProtocol) -> Self:
        """Wrap an object that needs no fit."""
        front = cls(copula)
        front._pair = _ForeignPair(copula)
        front.notes_ = []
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
        return Evaluation(
            logpdf=self._call("logpdf", u, v) if wanted.logpdf else UNWANTED,
            h1=self._call("hfunc1", u, v) if wanted.h1 else UNWANTED,
            h2=self._call("hfunc2", u, v) if wanted.h2 else UNWANTED,
        )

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
        u = np.repeat(points, len(points))
        v = np.tile(points, len(points))
        product = self._call("hfunc1", u, v) * self._call("hfunc2", u, v)
        return float(1 - 4 * weights @ product.reshape(len(points), -1) @ weights)

    def describe(self) -> str:
        return type(self._copula).__name__
