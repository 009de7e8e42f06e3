"""The public front of every pair-copula: it checks its input, and calls a `Pair`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from bnpcc._core.arrays import Floats, Seed, inside_unit
from bnpcc._core.checks import draw_count, generator
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import Estimator, require_fit
from bnpcc._core.notes import Note
from bnpcc.copulas.pair import Detail, Evaluation, Given, Pair, PairSample, Wanted
from bnpcc.data.table.checking import as_uniforms, training_uniforms


class PairCopula(Estimator, ABC):
    """A copula of two variables, which may change with conditioning variables.

    Methods take `uv`, rows of two values in [0, 1]. A pair fitted in bins also takes `given`,
    the conditioning variables of each row.

    Attributes
    ----------
    n_parameters_ : float
        The number of parameters, which is the effective one where estimates are shrunk.
    notes_ : list of Note
        The fallbacks that the fit took.
    """

    n_parameters_: float
    notes_: list[Note]
    _pair: Pair

    def fit(self, uv: Any, given: Any = None) -> Self:
        """Fit the copula to rows of two uniforms.

        Parameters
        ----------
        uv : array-like of shape (n_rows, 2)
            Values in [0, 1], such as those from `to_uniforms`.
        given : array-like of shape (n_rows, n_given), optional
            Conditioning variables in [0, 1]. A `MinInfoCopula` may take bins of them, and a
            `ParametricCopula` ignores them.

        Returns
        -------
        self
            The fitted copula. A fit that fails leaves it as it was.
        """
        table = training_uniforms(uv, "uv")
        u, v = _two_columns(table)
        sample = PairSample(u, v, _given_columns(given, len(u)), detail=Detail.TAILS)
        return self._become(self._fitter(threads=1)([sample])[0])

    def logpdf(self, uv: Any, given: Any = None) -> Floats:
        """Return the log density of each row.

        Parameters
        ----------
        uv : array-like of shape (n_rows, 2)
            Values of (u, v) in [0, 1]. One row may be given as a plain pair.
        given : array-like of shape (n_rows, n_given) or (1, n_given), optional
            The conditioning variables, in [0, 1]. Only a pair that has bins needs them.

        Returns
        -------
        ndarray of shape (n_rows,)
            The log densities. Under independence each would be 0.
        """
        return self._evaluated(uv, given, Wanted(logpdf=True)).logpdf

    def pdf(self, uv: Any, given: Any = None) -> Floats:
        """Return the density of each row.

        Parameters
        ----------
        uv : array-like of shape (n_rows, 2)
            Values of (u, v) in [0, 1]. One row may be given as a plain pair.
        given : array-like of shape (n_rows, n_given) or (1, n_given), optional
            The conditioning variables, in [0, 1]. Only a pair that has bins needs them.

        Returns
        -------
        ndarray of shape (n_rows,)
            The densities. Under independence each would be 1.
        """
        return np.exp(self.logpdf(uv, given))

    def score(self, uv: Any, y: None = None) -> float:
        """Return the mean log density, as scikit-learn's model selection expects.

        Parameters
        ----------
        uv : array-like of shape (n_rows, 2)
            Values in [0, 1]. To compare copulas, use rows that they were not fitted to.
        y : None
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        float
            The log-likelihood per row. Larger is better.
        """
        return float(self.logpdf(uv).mean())

    def cdf(self, uv: Any, given: Any = None) -> Floats:
        """Return P(U <= u, V <= v).

        Parameters
        ----------
        uv : array-like of shape (n_rows, 2)
            Values of (u, v) in [0, 1]. One row may be given as a plain pair.
        given : array-like of shape (n_rows, n_given) or (1, n_given), optional
            The conditioning variables, in [0, 1]. Only a pair that has bins needs them.

        Returns
        -------
        ndarray of shape (n_rows,)
            The copula's distribution function at each row.
        """
        u, v, columns = self._checked(uv, given)
        return self._pair.cdf(u, v, columns)

    def hfunc1(self, uv: Any, given: Any = None) -> Floats:
        """Return P(V <= v | U = u).

        Parameters
        ----------
        uv : array-like of shape (n_rows, 2)
            Values of (u, v) in [0, 1]. One row may be given as a plain pair.
        given : array-like of shape (n_rows, n_given) or (1, n_given), optional
            The conditioning variables, in [0, 1]. Only a pair that has bins needs them.

        Returns
        -------
        ndarray of shape (n_rows,)
            The first h-function, which is the derivative of `cdf` in u.
        """
        return self._evaluated(uv, given, Wanted(h1=True)).h1

    def hfunc2(self, uv: Any, given: Any = None) -> Floats:
        """Return P(U <= u | V = v).

        Parameters
        ----------
        uv : array-like of shape (n_rows, 2)
            Values of (u, v) in [0, 1]. One row may be given as a plain pair.
        given : array-like of shape (n_rows, n_given) or (1, n_given), optional
            The conditioning variables, in [0, 1]. Only a pair that has bins needs them.

        Returns
        -------
        ndarray of shape (n_rows,)
            The second h-function, which is the derivative of `cdf` in v.
        """
        return self._evaluated(uv, given, Wanted(h2=True)).h2

    def hinv1(self, uv: Any, given: Any = None) -> Floats:
        """Return the v at which `hfunc1` is p, for rows (u, p).

        Parameters
        ----------
        uv : array-like of shape (n_rows, 2)
            The value u and the probability p, both in [0, 1].
        given : array-like of shape (n_rows, n_given) or (1, n_given), optional
            The conditioning variables, in [0, 1]. Only a pair that has bins needs them.

        Returns
        -------
        ndarray of shape (n_rows,)
            The quantiles of V given U = u.
        """
        u, level, columns = self._checked(uv, given)
        return self._pair.invert(u, level, columns, known_is_u=True)

    def hinv2(self, uv: Any, given: Any = None) -> Floats:
        """Return the u at which `hfunc2` is p, for rows (p, v).

        Parameters
        ----------
        uv : array-like of shape (n_rows, 2)
            The probability p and the value v, both in [0, 1].
        given : array-like of shape (n_rows, n_given) or (1, n_given), optional
            The conditioning variables, in [0, 1]. Only a pair that has bins needs them.

        Returns
        -------
        ndarray of shape (n_rows,)
            The quantiles of U given V = v.
        """
        level, v, columns = self._checked(uv, given)
        return self._pair.invert(v, level, columns, known_is_u=False)

    def sample(self, n: int, *, seed: Seed = None, given: Any = None) -> Floats:
        """Draw rows (u, v), by inverting the first h-function.

        Parameters
        ----------
        n : int
            The number of rows.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.
        given : array-like of shape (n, n_given) or (1, n_given), optional
            The conditioning variables, in [0, 1]. Only a pair that has bins needs them.

        Returns
        -------
        ndarray of shape (n, 2)
            Values strictly between 0 and 1.
        """
        draws = inside_unit(generator(seed).random((draw_count(n, 2), 2)))
        draws[:, 1] = self.hinv1(draws, given)
        return draws

    @property
    def tau(self) -> float:
        """Kendall's tau; for a pair fitted in bins, that of all bins pooled."""
        require_fit(self, "n_parameters_")
        return self._pair.tau()

    def _evaluated(self, uv: Any, given: Any, wanted: Wanted) -> Evaluation:
        u, v, columns = self._checked(uv, given)
        return self._pair.evaluate(u, v, columns, wanted)

    def _checked(self, uv: Any, given: Any) -> tuple[Floats, Floats, Given]:
        require_fit(self, "n_parameters_")
        one_row = not hasattr(uv, "columns") and np.shape(np.array(uv, dtype=object)) == (2,)
        u, v = _two_columns(as_uniforms([uv] if one_row else uv, "uv"))
        columns = _given_columns(given, len(u))
        if self._pair.given_count and len(columns) != self._pair.given_count:
            raise BnpccError(
                f"This pair changes with its conditioning variables: given must have "
                f"{self._pair.given_count} columns; got {len(columns)}."
            )
        return u, v, columns

    def _check_workload(self, given_counts: Sequence[int]) -> None:
        """Refuse, before any fit, pairs with these numbers of conditioning variables."""

    @abstractmethod
    def _fitter(self, threads: int) -> Callable[[Sequence[PairSample]], list[Self]]:
        """Check the settings; return what fits a copy to each sample of a batch.

        A network calls it with the pairs of each depth in turn, so it may pool what they show.
        """


def pair_of(copula: PairCopula) -> Pair:
    """Return the fitted copula behind a public one."""
    return copula._pair  # noqa: SLF001


def batch_fitter(
    template: PairCopula, threads: int, given_counts: Sequence[int] = ()
) -> Callable[[Sequence[PairSample]], list[PairCopula]]:
    """Check the settings, also for pairs with so many conditioning variables; return the fitter."""
    template._check_workload(given_counts)  # noqa: SLF001
    return template._fitter(threads)  # noqa: SLF001


def _two_columns(table: Any) -> tuple[Floats, Floats]:
    if table.shape[1] != 2:
        raise BnpccError(f"uv must have two columns; got {table.shape[1]}.")
    u, v = table.to_numpy().T.copy()
    return u, v


def _given_columns(given: Any, rows: int) -> Given:
    if given is None:
        return ()
    values = as_uniforms(given, "given").to_numpy()
    if len(values) not in (1, rows):
        raise BnpccError(f"given must have one row or {rows} rows; got {len(values)}.")
    return list(np.broadcast_to(values, (rows, values.shape[1])).T.copy())
