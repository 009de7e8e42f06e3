"""The minimum-information pair-copula."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from bnpcc._core.checks import whole_number
from bnpcc._core.estimator import require_fit, unfitted
from bnpcc._core.notes import Note
from bnpcc.copulas.base import PairCopula, batch_fitter, pair_of
from bnpcc.copulas.mininfo.fitted import GridFit
from bnpcc.copulas.mininfo.grid_pair import GridPair, bin_rows
from bnpcc.copulas.mininfo.settings import Settings
from bnpcc.copulas.pair import PairSample
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.saving.encoding import fitted_state, restored
from bnpcc.saving.notes import notes_from_state, notes_to_state
from bnpcc.saving.values import State, floats


class MinInfoCopula(PairCopula):
    r"""The copula nearest a reference that meets moment constraints.

    By default the reference is a fitted Student-t copula, and the data bend it only as far as their
    evidence goes. So a pair can have a heavier lower tail, or another shape that no family has.

    Parameters
    ----------
    basis : {"tanh", "polynomial", "legendre", "fourier"}, list or dict, default "tanh"
        The terms. A name takes the products ``phi_k(u) * phi_l(v)`` of that basis. A list or a dict
        holds your own functions of two arrays (u, v).
    degree : int, default 5
        The highest k and l.
    terms : None, int, "aic", "bic", "all" or list of (k, l), optional
        None takes every term, and shrinks the multipliers by their evidence. The others meet
        moments exactly: of that many terms chosen stepwise, of as many as the criterion admits, of
        all, or of those listed.
    precision : float, optional
        Choose terms stepwise, and stop once one adds less log-likelihood per row than this.
    reference : {"student", "uniform"}, default "student"
        The copula to stay near. The published methods use ``"uniform"``, which is independence.
    grid : {"normal", "uniform", "chebyshev"}, default "normal"
        How the nodes are spaced. ``"normal"`` is even in normal score, which resolves the tails.
    grid_size : int, optional
        The number of nodes along each axis. By default it grows with the dependence, and past a
        correlation of 0.996 a Student-t copula stands in.
    bins : "auto" or int, default "auto"
        ``"auto"`` keeps quantile bins of the conditioning variables where evidence favours them.
        A number cuts each conditioning variable into that many bins of equal width.
    min_bin_rows : int, default 30
        A bin with fewer rows uses the copula of all rows.

    Attributes
    ----------
    moments_ : dict
        Each term's mean over all rows. `table` has them by bin.
    multipliers_ : dict
        Each term's Lagrange multiplier, for all rows.
    n_bins_ : int
        The number of bins, which is 1 where there are none.
    n_parameters_ : float
        The number of parameters, which is the effective one where multipliers are shrunk.
    notes_ : list of Note
        The fallbacks that the fit took.

    See Also
    --------
    ParametricCopula : The best of some parametric families.
    CopulaNetwork : A DAG of such pairs.

    Notes
    -----
    Among the copulas with given expectations of the terms, the one with the least Kullback-Leibler
    divergence from the reference :math:`r` has the density

    .. math::

        c(u, v) = r(u, v) \, d_1(u) \, d_2(v)
        \exp\Bigl(\sum_{k, l} \lambda_{kl} \, \phi_k(u) \, \phi_l(v)\Bigr),

    where :math:`d_1` and :math:`d_2` make the margins uniform. It is kept at the grid's nodes, and
    is bilinear between them.

    References
    ----------
    - Bedford and Daneshkhah (2010), "Approximating multivariate distributions with vines".
    - Chatrabgoun et al. (2018), "Approximating non-Gaussian Bayesian networks using minimum
      information vine model with applications in financial modelling".

    Examples
    --------
    >>> import bnpcc
    >>> uv = bnpcc.to_uniforms(bnpcc.demo_returns()[["SPX", "NASDAQ"]])
    >>> copula = bnpcc.MinInfoCopula().fit(uv)
    >>> round(copula.tau, 1)
    0.8
    >>> copula.sample(3, seed=1).shape
    (3, 2)
    """

    def __init__(
        self,
        basis: Any = "tanh",
        *,
        degree: int = 5,
        terms: Any = None,
        precision: float | None = None,
        reference: str = "student",
        grid: str = "normal",
        grid_size: int | None = None,
        bins: int | str = "auto",
        min_bin_rows: int = 30,
    ) -> None:
        self.basis = basis
        self.degree = degree
        self.terms = terms
        self.precision = precision
        self.reference = reference
        self.grid = grid
        self.grid_size = grid_size
        self.bins = bins
        self.min_bin_rows = min_bin_rows

    @classmethod
    def from_moments(
        cls,
        moments: Mapping[Any, float],
        *,
        basis: str = "legendre",
        grid: str = "normal",
        grid_size: int = 200,
        margins: Sequence[Any] | None = None,
    ) -> Self:
        """Return the copula nearest independence that has these expectations, with no data.

        An expectation that no copula can have is refused, with its feasible range.

        Parameters
        ----------
        moments : dict
            The expectations. A key is a term (k, l) of the basis, ``"spearman"`` for the rank
            correlation, or a function of two arrays.
        basis : {"legendre", "tanh", "polynomial", "fourier"}, default "legendre"
            The basis that a term (k, l) refers to.
        grid : {"normal", "uniform", "chebyshev"}, default "normal"
            How the nodes are spaced.
        grid_size : int, default 200
            The number of nodes along each axis.
        margins : pair of distributions, optional
            Two objects with a ``ppf`` method, such as those of `scipy.stats`. With them, functions
            take their arguments on the original scale.

        Returns
        -------
        MinInfoCopula
            A copula that needs no fit.

        Examples
        --------
        >>> import bnpcc
        >>> copula = bnpcc.MinInfoCopula.from_moments({"spearman": 0.6}, grid_size=50)
        >>> round(copula.tau, 1)
        0.4
        """
        from bnpcc.copulas.mininfo.elicitation import Elicitation

        fit = Elicitation(basis, grid, grid_size, margins).fit(moments)
        copula = cls(basis, terms=len(moments), reference="uniform", grid=grid, grid_size=grid_size)
        return copula._adopt(fit, len(moments))

    @staticmethod
    def feasible_range(
        term: Any,
        moments: Mapping[Any, float] | None = None,
        *,
        basis: str = "legendre",
        grid: str = "normal",
        grid_size: int = 200,
        margins: Sequence[Any] | None = None,
    ) -> tuple[float, float]:
        """Return the least and the greatest expectation that a term can have.

        Parameters
        ----------
        term : (k, l), "spearman" or callable
            The term, as a key of `from_moments`.
        moments : dict, optional
            Expectations that are already fixed, as for `from_moments`.
        basis : {"legendre", "tanh", "polynomial", "fourier"}, default "legendre"
            The basis that a term (k, l) refers to.
        grid : {"normal", "uniform", "chebyshev"}, default "normal"
            How the nodes are spaced.
        grid_size : int, default 200
            The number of nodes along each axis.
        margins : pair of distributions, optional
            Two objects with a ``ppf`` method, such as those of `scipy.stats`. With them, functions
            take their arguments on the original scale.

        Returns
        -------
        tuple of float
            The two bounds, over the copulas on the grid that have those `moments`.

        Examples
        --------
        >>> import bnpcc
        >>> low, high = bnpcc.MinInfoCopula.feasible_range("spearman", grid_size=40)
        >>> round(low, 1), round(high, 1)
        (-1.0, 1.0)
        """
        from bnpcc.copulas.mininfo.elicitation import Elicitation

        return Elicitation(basis, grid, grid_size, margins).feasible_range(term, moments or {})

    def table(self) -> pd.DataFrame:
        """Return a row for each bin, or one for all rows.

        Returns
        -------
        DataFrame
            The ``bin`` and its ``rows``; its ``terms`` with their ``moments`` and ``multipliers``;
            and its ``loglik``.
        """
        require_fit(self, "n_parameters_")
        return bin_rows(self._pair, [f"given[{i}]" for i in range(self._pair.given_count)])

    def _adopt(
        self,
        fit: GridFit | ParametricCopula,
        n_parameters: float,
        notes: Iterable[Note] = (),
        given_count: int = 0,
    ) -> Self:
        self._fit = fit
        self.n_parameters_ = float(n_parameters)
        self.notes_ = list(notes)
        self.n_bins_ = 1
        self.moments_: dict[Hashable, float] = {}
        self.multipliers_: dict[Hashable, float] = {}
        if isinstance(fit, ParametricCopula):
            self._pair = pair_of(fit)
            return self
        self._pair = GridPair(fit, given_count, self.get_params(), self.n_parameters_)
        pooled = fit.layers[0]
        self.moments_ = dict(zip(pooled.keys, pooled.moments.tolist(), strict=True))
        self.multipliers_ = dict(zip(pooled.keys, pooled.point.multipliers.tolist(), strict=True))
        self.n_bins_ = 1 if fit.binning is None else fit.binning.count
        return self

    def _check_workload(self, given_counts: Sequence[int]) -> None:
        Settings(self.get_params()).check_bins(given_counts)

    def _fitter(self, threads: int) -> Callable[[Sequence[PairSample]], list[Self]]:
        from bnpcc.copulas.mininfo.batch_fit import BatchFitter, PairResult

        fit_batch = BatchFitter(Settings(self.get_params()), threads)

        def finish(sample: PairSample, result: PairResult | None) -> Any:
            if result is not None:
                fit, n_parameters, notes = result
                return unfitted(self)._adopt(fit, n_parameters, notes, len(sample.given))
            formula: Any = batch_fitter(ParametricCopula("student"), threads=1)([sample])[0]
            name = pair_of(formula).describe()
            text = f"The dependence is too strong for a grid, so {name} stands in."
            note = Note(text, "fit.too_strong_for_grid")
            return unfitted(self)._adopt(formula, formula.n_parameters_, [note])

        return lambda samples: list(map(finish, samples, fit_batch(samples)))

    def _to_state(self) -> State:
        fit = self._fit
        return {
            "n_parameters": self.n_parameters_,
            "notes": notes_to_state(self.notes_),
            "given_count": self._pair.given_count,
            "on_grid": isinstance(fit, GridFit),
            "fit": fit.to_state() if isinstance(fit, GridFit) else fitted_state(fit),
        }

    def _restore(self, state: State) -> Self:
        given_count = whole_number("given_count", state["given_count"], 0)
        fit: GridFit | ParametricCopula
        if state["on_grid"]:
            fit = GridFit.from_state(state["fit"], given_count)
        else:
            fit = restored(ParametricCopula("student"), state["fit"])
        n_parameters = float(floats(state["n_parameters"]))
        return self._adopt(fit, n_parameters, notes_from_state(state["notes"]), given_count)
