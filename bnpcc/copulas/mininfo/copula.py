"""The minimum-information pair-copula."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from bnpcc._core.checks import whole_number
from bnpcc._core.estimator import require_fit, unfitted
from bnpcc.copulas.base import PairCopula, batch_fitter, pair_of
from bnpcc.copulas.mininfo.fitted import GridFit
from bnpcc.copulas.mininfo.grid_pair import GridPair, bin_rows
from bnpcc.copulas.mininfo.pair_fit import Outcome
from bnpcc.copulas.mininfo.settings import Settings
from bnpcc.copulas.pair import PairSample
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.saving.encoding import fitted_state, restored
from bnpcc.saving.values import State, floats, texts


class MinInfoCopula(PairCopula):
    """The copula nearest a reference that meets moment constraints.

    Parameters
    ----------
    basis : {"tanh", "polynomial", "legendre", "fourier"}, or a list or dict of functions
        Terms are products phi_k(u) phi_l(v) of a named basis, or your functions of arrays (u, v).
    degree : int
        The highest k and l.
    terms : None, int, "aic", "bic", "all" or list of (k, l)
        None takes every term and shrinks the multipliers by evidence. The others meet moments
        exactly: of that many terms chosen stepwise, of as many as the criterion admits, of all,
        or of those listed.
    precision : float, optional
        Choose stepwise, and stop once a term adds less log-likelihood per row than this.
    reference : {"student", "uniform"}
        The copula to stay near.
    grid : {"normal", "uniform", "chebyshev"}
        How the nodes are spaced.
    grid_size : int, optional
        By default it grows with the dependence, and past |rho| = 0.996 the pair is a Student-t.
    bins : "auto" or int
        "auto" keeps quantile bins of the conditioning variables where evidence favours them.
        A number cuts each conditioning variable into that many bins of equal width.
    min_bin_rows : int
        A bin with fewer rows uses the copula of all rows.

    Attributes
    ----------
    moments_, multipliers_ : dict
        By term, for all rows pooled; `table` has them by bin.
    n_bins_ : int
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
        """Return the copula nearest independence that has these expectations.

        Parameters
        ----------
        moments : dict
            Expectations, keyed by a term (k, l) of the basis, by "spearman" for the rank
            correlation, or by a function of two arrays.
        margins : two distributions with a `ppf` method, optional
            With them, functions take their arguments on the original scale.
        """
        from bnpcc.copulas.mininfo import elicitation

        fit = elicitation.fit_moments(moments, basis, grid, grid_size, margins)
        copula = cls(basis, terms=len(moments), reference="uniform", grid=grid, grid_size=grid_size)
        return copula._adopt(fit, len(moments), [])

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
        """Return the bounds on a term's expectation given earlier moments; see `from_moments`."""
        from bnpcc.copulas.mininfo import elicitation

        return elicitation.feasible_range(term, moments or {}, basis, grid, grid_size, margins)

    def table(self) -> pd.DataFrame:
        """Return a row per bin: its rows, terms, moments, multipliers and log-likelihood."""
        require_fit(self, "n_parameters_")
        return bin_rows(self._pair, [f"given[{i}]" for i in range(self._pair.given_count)])

    def _adopt(
        self, fit: GridFit | ParametricCopula, count: float, notes: list[str], given_count: int = 0
    ) -> Self:
        self._fit, self.n_parameters_, self.notes_ = fit, float(count), notes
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
        from bnpcc.copulas.mininfo.batch_fit import BatchFitter

        fit_batch = BatchFitter(Settings(self.get_params()), threads)

        def finish(sample: PairSample, outcome: Outcome) -> Any:
            if outcome.fit is not None:
                count = len(sample.given)
                return unfitted(self)._adopt(
                    outcome.fit, outcome.n_parameters, outcome.notes, count
                )
            formula: Any = batch_fitter(ParametricCopula("student"), 1)([sample])[0]
            note = f"dependence too strong for a grid; {pair_of(formula).describe()} stands in"
            return unfitted(self)._adopt(formula, 2, [note])

        return lambda samples: list(map(finish, samples, fit_batch(samples)))

    def _to_state(self) -> State:
        on_grid = isinstance(self._fit, GridFit)
        return {
            "n_parameters": self.n_parameters_,
            "notes": self.notes_,
            "given_count": self._pair.given_count,
            "on_grid": on_grid,
            "fit": self._fit.to_state()
            if isinstance(self._fit, GridFit)
            else fitted_state(self._fit),
        }

    def _restore(self, state: State) -> Self:
        given_count = whole_number("given_count", state["given_count"], 0)
        fit: GridFit | ParametricCopula
        if state["on_grid"]:
            fit = GridFit.from_state(state["fit"], given_count)
        else:
            fit = restored(ParametricCopula("student"), state["fit"])
        return self._adopt(
            fit, float(floats(state["n_parameters"])), texts(state["notes"]), given_count
        )
