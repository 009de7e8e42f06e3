"""The public front of the DCC t copula."""

from typing import Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.estimator import require_fit
from bnpcc._core.notes import recorded_notes
from bnpcc.network.joint import JointCopula
from bnpcc.rivals.dcc import Dcc, positive_definite
from bnpcc.rivals.dcc_fitting import fit_dcc
from bnpcc.saving.values import State, floats


class DccCopula(JointCopula):
    r"""A t copula with dynamic conditional correlation (DCC), for rows in time order.

    Its methods continue from the end of the fitted rows. `logpdf` and `rosenblatt` take their rows
    as the days that follow, each given those before it. `sample` draws the next day `n` times.

    Attributes
    ----------
    a_ : float
        The weight of the last row in the next correlations.
    b_ : float
        The weight of the last correlations in the next ones.
    df_ : float
        The degrees of freedom.
    correlation_ : DataFrame
        The correlations on the day after the fitted rows.
    long_run_correlation_ : DataFrame
        The correlations that they revert to.

    Notes
    -----
    With :math:`x_t` a row's t scores at unit variance,

    .. math::

        Q_{t+1} = (1 - a - b)\,\bar Q + a\,x_t x_t^\top + b\,Q_t,

    and the next row's correlations are :math:`Q_{t+1}` scaled to a unit diagonal. :math:`\bar Q`
    is the mean of :math:`x_t x_t^\top`, and the other parameters maximise the likelihood.

    References
    ----------
    - Engle (2002), "Dynamic conditional correlation".

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.comparison import DccCopula
    >>> model = bnpcc.ReturnsModel(DccCopula()).fit(bnpcc.demo_returns()[-300:])
    >>> model.network_.correlation_.shape
    (4, 4)
    >>> model.network_.a_ + model.network_.b_ < 1
    True
    """

    def __init__(self) -> None:
        pass

    def _fit(self, table: pd.DataFrame) -> None:
        dcc = fit_dcc(table.to_numpy())
        logpdf, following = dcc.filter(table.to_numpy(), dcc.start)
        self.loglik_ = float(logpdf.sum())
        self.n_parameters_ = dcc.n_parameters
        self._adopt(dcc, following)

    def _adopt(self, dcc: Dcc, following: Floats) -> None:
        self._dcc = dcc
        self._following = following
        self.a_ = dcc.a
        self.b_ = dcc.b
        self.df_ = dcc.df
        names = self.names_
        self.correlation_ = pd.DataFrame(dcc.correlation(following), names, names)
        self.long_run_correlation_ = pd.DataFrame(dcc.correlation(dcc.start), names, names)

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
    copula.names_ = list(u.columns)
    copula.n_rows_ = len(u)
    with recorded_notes() as notes:
        copula._fit(u)  # noqa: SLF001
    copula.notes_ = list(notes)
    return copula
