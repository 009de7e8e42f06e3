"""The pair-copula protocol: checked public methods over a few bare ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bnpcc._core.arrays import Floats, Seed, inside_unit
from bnpcc._core.checks import draw_count, generator
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import Estimator
from bnpcc.data.table import as_uniforms, training_uniforms

Given = Sequence[Floats]  # an array per conditioning variable, on the copula scale


class Wanted(NamedTuple):
    """Which results an evaluation must give."""

    logpdf: bool = False
    h1: bool = False
    h2: bool = False


class Evaluation(NamedTuple):
    """The log density, P(V <= v | u) and P(U <= u | v); those not wanted are empty."""

    logpdf: Floats
    h1: Floats
    h2: Floats


class Hint(NamedTuple):
    """What a model of the whole table expects of one pair: a Student-t copula."""

    rho: float
    inverse_df: float
    n_parameters: float  # this pair's share of what that model cost


@dataclass(frozen=True)
class PairSample:
    """The rows that one pair is fitted to."""

    u: Floats
    v: Floats
    given: Given = ()
    hint: Hint | None = None


class PairCopula(Estimator, ABC):
    """A copula of two variables, which may change with conditioning variables.

    Methods take `uv`, rows of two values in [0, 1]. A pair fitted in bins also takes `given`,
    the conditioning variables of each row.

    Attributes
    ----------
    n_parameters_ : float
        Parameter count; the effective one where estimates are shrunk.
    notes_ : list of str
        Fallbacks taken by the fit.
    """

    n_parameters_: float
    notes_: list[str]
    _given_count = 0  # how many conditioning variables an evaluation reads
    _grid_nodes = 0
    _least_tail = 0.0  # the probability beyond which the copula stops telling values apart
    _is_costly = False  # whether one evaluation is worth a thread

    def fit(self, uv: Any, given: Any = None) -> Self:
        """Fit to rows of two uniforms, and optionally their conditioning variables."""
        table = training_uniforms(uv, "uv")
        u, v = _two_columns(table)
        sample = PairSample(u, v, _given_columns(given, len(u)))
        return self._become(self._fitter(threads=1)([sample])[0])

    def logpdf(self, uv: Any, given: Any = None) -> Floats:
        """Return the log density of each row."""
        return self._evaluate(*self._checked(uv, given), Wanted(logpdf=True)).logpdf

    def pdf(self, uv: Any, given: Any = None) -> Floats:
        """Return the density of each row."""
        return np.exp(self.logpdf(uv, given))

    def score(self, uv: Any, y: None = None) -> float:
        """Return the mean log density, as scikit-learn's model selection expects."""
        return float(self.logpdf(uv).mean())

    def cdf(self, uv: Any, given: Any = None) -> Floats:
        """Return P(U <= u, V <= v)."""
        return self._cdf(*self._checked(uv, given))

    def hfunc1(self, uv: Any, given: Any = None) -> Floats:
        """Return P(V <= v | U = u)."""
        return self._evaluate(*self._checked(uv, given), Wanted(h1=True)).h1

    def hfunc2(self, uv: Any, given: Any = None) -> Floats:
        """Return P(U <= u | V = v)."""
        return self._evaluate(*self._checked(uv, given), Wanted(h2=True)).h2

    def hinv1(self, uv: Any, given: Any = None) -> Floats:
        """Return the v at which `hfunc1` is p, for rows (u, p)."""
        u, level, columns = self._checked(uv, given)
        return self._invert(u, level, columns, known_is_u=True)

    def hinv2(self, uv: Any, given: Any = None) -> Floats:
        """Return the u at which `hfunc2` is p, for rows (p, v)."""
        level, v, columns = self._checked(uv, given)
        return self._invert(v, level, columns, known_is_u=False)

    def sample(self, n: int, *, seed: Seed = None, given: Any = None) -> Floats:
        """Draw `n` rows (u, v)."""
        draws = inside_unit(generator(seed).random((draw_count(n, 2), 2)))
        draws[:, 1] = self.hinv1(draws, given)
        return draws

    @property
    def tau(self) -> float:
        """Kendall's tau; for a pair fitted in bins, that of all bins pooled."""
        self._require("n_parameters_")
        return self._tau()

    def _checked(self, uv: Any, given: Any) -> tuple[Floats, Floats, Given]:
        self._require("n_parameters_")
        one_row = not hasattr(uv, "columns") and np.shape(np.array(uv, dtype=object)) == (2,)
        u, v = _two_columns(as_uniforms([uv] if one_row else uv, "uv"))
        columns = _given_columns(given, len(u))
        if self._given_count and len(columns) != self._given_count:
            raise BnpccError(
                f"This pair changes with its conditioning variables: given must have "
                f"{self._given_count} columns; got {len(columns)}."
            )
        return u, v, columns

    def _check_workload(self, given_counts: Sequence[int]) -> None:
        """Refuse, before any fit, pairs with these numbers of conditioning variables."""

    @abstractmethod
    def _fitter(self, threads: int) -> Callable[[Sequence[PairSample]], list[Self]]:
        """Check the settings; return what fits a copy to each sample of a batch.

        A network calls it with the pairs of each depth in turn, so it may pool what they show.
        """

    @abstractmethod
    def _evaluate(self, u: Floats, v: Floats, given: Given, wanted: Wanted) -> Evaluation: ...

    @abstractmethod
    def _invert(self, known: Floats, level: Floats, given: Given, known_is_u: bool) -> Floats: ...

    @abstractmethod
    def _cdf(self, u: Floats, v: Floats, given: Given) -> Floats: ...

    def _complexity(self, sample: PairSample) -> float:
        """Return C1F of the parameters' sandwich covariance on the fitted rows, for CICOMP."""
        return np.nan

    @abstractmethod
    def _tau(self) -> float: ...

    @abstractmethod
    def _describe(self) -> str: ...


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
