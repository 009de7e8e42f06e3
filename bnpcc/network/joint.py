"""What every model of a whole table on the copula scale offers."""

import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import draw_count, generator, printable, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import Estimator, require_fit, unfitted
from bnpcc._core.notes import Note, recorded_notes, warn
from bnpcc._core.threads import single_blas_thread
from bnpcc.data.table.checking import as_uniforms, training_uniforms
from bnpcc.saving.encoding import decode, encode, to_saved
from bnpcc.saving.model_file import write_model
from bnpcc.saving.notes import notes_from_state, notes_to_state
from bnpcc.saving.values import State, floats, require


class JointCopula(Estimator, ABC):
    """A copula of named columns.

    Attributes
    ----------
    names_ : list
        The columns.
    n_rows_ : int
        The number of rows fitted.
    loglik_ : float
        Their log-likelihood.
    n_parameters_ : float
        The number of parameters, which is the effective one where estimates are shrunk.
    notes_ : list of Note
        The fallbacks that the fit took, and the bounds that it met.
    """

    names_: list[Hashable]
    n_rows_: int
    loglik_: float
    n_parameters_: float
    notes_: list[str]

    def fit(self, u: Any, y: None = None) -> Self:
        """Fit the copula to rows on the copula scale.

        Parameters
        ----------
        u : DataFrame or array of shape (n_rows, n_columns)
            Values in [0, 1], such as those from `to_uniforms` or `ReturnsModel.uniforms`.
        y : None
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        self
            The fitted copula. A fit that fails leaves it as it was.
        """
        with fitting_copy(self, u) as (fitted, table):
            fitted._fit(table)  # noqa: SLF001
        return self._become(fitted)

    def logpdf(self, u: Any) -> Floats:
        """Return the log of the copula's density at each row.

        Parameters
        ----------
        u : DataFrame or array of shape (n_rows, n_columns)
            Values in [0, 1]. A DataFrame's columns are matched by name, an array's by position.

        Returns
        -------
        ndarray of shape (n_rows,)
            The log densities. Under independence each would be 0.
        """
        return self._logpdf(checked_rows(self, u).to_numpy())

    def score(self, u: Any, y: None = None) -> float:
        """Return the mean log density, as scikit-learn's model selection expects.

        Parameters
        ----------
        u : DataFrame or array of shape (n_rows, n_columns)
            Values in [0, 1]. To compare models, use rows that they were not fitted to.
        y : None
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        float
            The log-likelihood per row. Larger is better.
        """
        return float(self.logpdf(u).mean())

    def sample(self, n: int, *, seed: Seed = None) -> pd.DataFrame:
        """Draw rows on the copula scale.

        Parameters
        ----------
        n : int
            The number of rows.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        DataFrame of shape (n, n_columns)
            Values strictly between 0 and 1.
        """
        require_fit(self, "names_")
        draws = self._draw(draw_count(n, len(self.names_)), generator(seed))
        return pd.DataFrame(draws, columns=self.names_, copy=False)

    def rosenblatt(self, u: Any) -> pd.DataFrame:
        """Return each variable's distribution function given the variables before it.

        If the model is right, the results are independent uniforms, so they serve to test it.

        Parameters
        ----------
        u : DataFrame or array of shape (n_rows, n_columns)
            Values in [0, 1].

        Returns
        -------
        DataFrame
            The transformed values, with the rows and columns of `u`.

        Notes
        -----
        A network takes its variables in the order of its graph. A hidden market comes first, and
        gets a draw from its distribution given the row. The row's own values seed that draw.
        """
        table = checked_rows(self, u)
        return pd.DataFrame(self._rosenblatt(table.to_numpy()), table.index, table.columns)

    def summary(self) -> str:
        """Describe the fit in words and a table.

        Returns
        -------
        str
            The kind of model, its log-likelihood, its parameters and its notes.
        """
        require_fit(self, "names_")
        title, *details = self._describe()
        notes = (f"Note: {note}" for note in self.notes_)
        return printable("\n".join([title, *fit_lines(self), *details, *notes]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model as JSON, for `bnpcc.load`.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing one is replaced only once the new one is complete.
        """
        require_fit(self, "names_")
        write_model(path, to_saved(self))

    def _to_state(self) -> State:
        """Return the shared attributes; a subclass adds its own."""
        return {
            "names": encode(self.names_),
            "n_rows": self.n_rows_,
            "loglik": float(self.loglik_),
            "n_parameters": float(self.n_parameters_),
            "notes": notes_to_state(self.notes_),
        }

    def _restore(self, state: State) -> Self:
        self.names_ = list(decode(state["names"]))
        require(self.names_ and pd.Index(self.names_).is_unique, "names are missing or repeated")
        self.n_rows_ = whole_number("n_rows", state["n_rows"], 0)
        self.loglik_ = float(floats(state["loglik"]))
        self.n_parameters_ = float(floats(state["n_parameters"]))
        self.notes_ = list(notes_from_state(state["notes"]))
        return self

    def _complexity(self, table: pd.DataFrame) -> float:
        """Return C1F of the parameters' sandwich covariance on the fitted rows, for CICOMP."""
        return np.nan

    def _search_cost(self) -> float:
        """Return what the criteria charge for a stepwise choice of terms, in parameters."""
        return 0.0

    def _rosenblatt(self, values: Floats) -> Floats:
        raise BnpccError(f"A {type(self).__name__} has no Rosenblatt transform.")

    @abstractmethod
    def _describe(self) -> list[str]:
        """Return a title, and lines of detail."""

    @abstractmethod
    def _fit(self, table: pd.DataFrame) -> None:
        """Fit to checked uniforms, setting `loglik_` and `n_parameters_`."""

    @abstractmethod
    def _logpdf(self, values: Floats) -> Floats:
        """Score rows whose columns are in the order of `names_`."""

    @abstractmethod
    def _draw(self, rows: int, rng: np.random.Generator) -> Floats:
        """Draw rows strictly inside (0, 1), with columns in the order of `names_`."""


Copula = TypeVar("Copula", bound=JointCopula)


@contextmanager
def fitting_copy(template: Copula, u: Any) -> Iterator[tuple[Copula, pd.DataFrame]]:
    """Yield an unfitted copy and the checked rows; the block's notes become the copy's."""
    copy = unfitted(template)
    with single_blas_thread(), recorded_notes() as notes:
        table = training_uniforms(u)
        if getattr(template, "n_rows_", None) == 0:
            text = (
                "This network was built by hand, and the fit replaces its pair-copulas: only its "
                "graph and its parents' order are kept. To use the pairs as they are, with "
                "margins, build it with BayesianNetwork.from_arcs."
            )
            warn(Note(text, "settings.pairs_replaced"))
        copy.names_ = list(table.columns)
        copy.n_rows_ = len(table)
        copy.notes_ = []
        yield copy, table
    copy.notes_ = list(dict.fromkeys([*copy.notes_, *notes]))


def fit_lines(model: JointCopula) -> list[str]:
    """Say how well the model fits its own rows, if it had any."""
    if not model.n_rows_:
        return []
    aic = 2 * (model.n_parameters_ + search_cost_of(model) - model.loglik_)
    return [
        f"Fitted to {model.n_rows_:,} rows: log-likelihood {model.loglik_:,.1f}, "
        f"{model.n_parameters_:,.1f} effective parameters, AIC {aic:,.1f}"
    ]


def complexity_of(model: JointCopula, table: pd.DataFrame) -> float:
    """Return C1F of the parameters' sandwich covariance on the fitted rows, for CICOMP."""
    return model._complexity(table)  # noqa: SLF001


def search_cost_of(model: JointCopula) -> float:
    """Return what the criteria charge for a stepwise choice of terms, in parameters."""
    return model._search_cost()  # noqa: SLF001


def checked_rows(model: JointCopula, u: Any) -> pd.DataFrame:
    """Return rows on the copula scale, with a fitted model's columns."""
    require_fit(model, "names_")
    return as_uniforms(u, "u", model.names_)
