"""The public front of the DCC t copula."""

from typing import Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.estimator import require_fit
from bnpcc.network.joint import JointCopula
from bnpcc.rivals.dcc import Dcc, positive_definite
from bnpcc.rivals.dcc_fitting import fit_dcc
from bnpcc.saving.values import State, floats


class DccCopula(JointCopula):
    """A t copula with dynamic conditional correlation (Engle 2002), for rows in time order.

    Its methods continue from the end of the fitted rows. `logpdf` and `rosenblatt` take their rows
    as the days that follow, each given those before it; `sample` draws the next day `n` times.

    Attributes
    ----------
    a_, b_ : float
        The weights of the last row and of the last correlations in the next ones.
    df_ : float
    correlation_, long_run_correlation_ : DataFrame
        On the day after the fitted rows, and the target that they revert to.
    """

    def __init__(self) -> None:
        pass

    def _fit(self, table: pd.DataFrame) -> None:
        dcc = fit_dcc(table.to_numpy())
        logpdf, following = dcc.filter(table.to_numpy(), dcc.start)
        self.loglik_, self.n_parameters_ = float(logpdf.sum()), dcc.n_parameters
        self.notes_ += dcc.notes
        self._adopt(dcc, following)

    def _adopt(self, dcc: Dcc, following: Floats) -> None:
        self._dcc, self._following = dcc, following
        self.a_, self.b_, self.df_ = dcc.a, dcc.b, dcc.df
        self.correlation_, self.long_run_correlation_ = (
            pd.DataFrame(dcc.correlation(state), self.names_, self.names_)
            for state in (following, dcc.start)
        )

    def _logpdf(self, values: Floats) -> Floats:
        return self._dcc.filter(values, self._following)[0]

    def _rosenblatt(self, values: Floats) -> Floats:
        return self._dcc.rosenblatt(values, self._following)

    def _draw(self, rows: int, rng: np.random.Generator) -> Floats:
        return self._dcc.draw(self._following, rows, 1, rng)[:, 0]

    def _describe(self) -> list[str]:
        return [
            f"DCC t copula of {len(self.names_)} variables: a {self.a_:.4f}, b {self.b_:.4f}, "
            f"{self.df_:.1f} degrees of freedom"
        ]

    def _to_state(self) -> State:
        own = {"dcc": self._dcc.to_state(), "following": self._following.tolist()}
        return super()._to_state() | own

    def _restore(self, state: State) -> Self:
        super()._restore(state)
        columns = len(self.names_)
        following = floats(state["following"], columns**2)
        positive_definite(following.reshape(columns, columns))
        self._adopt(Dcc.from_state(state["dcc"], columns), following)
        return self


def dcc_of(copula: DccCopula) -> Dcc:
    """Return the model on bare arrays behind a fitted copula."""
    require_fit(copula, "names_")
    return copula._dcc  # noqa: SLF001


def dcc_with_gaps(u: pd.DataFrame) -> DccCopula:
    """Fit to uniforms that may hold NaN."""
    copula = DccCopula()
    copula.names_, copula.n_rows_, copula.notes_ = list(u.columns), len(u), []
    copula._fit(u)  # noqa: SLF001
    return copula
