"""The copula test of conditional independence, in the form that pgmpy's PC calls."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from bnpcc._core.checks import known_names, number
from bnpcc._core.errors import BnpccError
from bnpcc.data.table.checking import (
    as_table,
    check_fittable,
    name_order,
    to_uniforms,
    training_uniforms,
)
from bnpcc.integrations.columns import column_positions
from bnpcc.structure.search.copula_test import IndependenceResult, RosenblattTest


class CopulaTest:
    """A test of conditional independence that finds dependence of any shape, for pgmpy's PC.

    Pass it as ``PC(ci_test=CopulaTest(data))``. Unlike a partial correlation, it finds links such
    as y = x² + noise, and it gives the same answer for any increasing transform of a column.

    Parameters
    ----------
    data : DataFrame or array
        The rows that PC is fitted to, in any units and with no gaps. The rows are taken to be
        independent, so filter returns first, as `ReturnsModel.uniforms` does. An array's columns
        go by their positions, or by pgmpy's names x0, x1 and so on.

    Attributes
    ----------
    statistic_ : float
        The Cramér-von Mises statistic of the last test.
    p_value_ : float
        The p-value of the last test.
    effect_size_ : float
        The root of that statistic per row, which is on the scale of a correlation.

    See Also
    --------
    register_causal_learn : The same test for causal-learn.

    Notes
    -----
    X and Y are independent given Z if the conditional distribution functions :math:`F(X | Z)` and
    :math:`F(Y | Z)` are. Those come from a vine of minimum-information pair-copulas, and their
    independence is tested by the Cramér-von Mises distance of their empirical copula.

    References
    ----------
    - Bauer and Czado (2016). Pair-copula Bayesian networks. Journal of Computational and Graphical
      Statistics 25.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from bnpcc.integrations import CopulaTest
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 500))
    >>> test = CopulaTest(pd.DataFrame({"x": x, "y": x**2 + noise, "z": noise}))
    >>> test("x", "y"), test("x", "z")
    (False, True)
    """

    def __init__(self, data: Any) -> None:
        table = as_table(data, "data")
        check_fittable(table, "data")
        columns = list(table.columns)
        table = table.iloc[:, name_order(columns)]
        uniforms = training_uniforms(to_uniforms(table), "data")
        self._positions = column_positions(data, columns, list(table.columns))
        self._rows = len(table)
        self._test = RosenblattTest(uniforms.to_numpy())
        self._results: dict[tuple[int, ...], IndependenceResult] = {}

    def __call__(
        self,
        X: Hashable,
        Y: Hashable,
        Z: Iterable[Hashable] = (),
        significance_level: float = 0.05,
        *,
        data: Any = None,
        boolean: bool = True,
        **unused: Any,
    ) -> bool | tuple[float, float]:
        """Run the test as pgmpy's searches call it.

        Parameters
        ----------
        X, Y : name
            The columns to test.
        Z : list of names, optional
            The columns to condition on.
        significance_level : float, default 0.05
            The level of the test.
        data : DataFrame, optional
            The rows that ``pgmpy.estimators`` passes along. The test always uses its own, and
            refuses another number of rows.
        boolean : bool, default True
            Whether to answer as `is_independent` does, or else as `run_test`.
        **unused : dict
            What ``pgmpy.estimators`` passes for the sake of other tests.

        Returns
        -------
        bool or tuple of float
            The answer of `is_independent` or of `run_test`.
        """
        if data is not None and len(data) != self._rows:
            raise BnpccError(
                f"The search has {len(data):,} rows, and this CopulaTest was made from "
                f"{self._rows:,}. Give both the same data."
            )
        if boolean:
            return self.is_independent(X, Y, Z, significance_level)
        return self.run_test(X, Y, Z)

    def run_test(self, X: Hashable, Y: Hashable, Z: Iterable[Hashable] = ()) -> tuple[float, float]:
        """Return the effect size and the p-value of two columns' dependence given others.

        Parameters
        ----------
        X, Y : name
            The columns to test.
        Z : list of names, optional
            The columns to condition on.

        Returns
        -------
        effect_size : float
            It stands in place of the statistic, since pgmpy's ``ExpertInLoop`` compares this
            number with a threshold on the scale of a correlation.
        p_value : float
            A small one is evidence of dependence.
        """
        p_value = self.p_value(X, Y, Z)
        return self.effect_size_, p_value

    def is_independent(
        self, X: Hashable, Y: Hashable, Z: Iterable[Hashable] = (), significance_level: float = 0.05
    ) -> bool:
        """Tell whether two columns pass as independent given others.

        Parameters
        ----------
        X, Y : name
            The columns to test.
        Z : list of names, optional
            The columns to condition on.
        significance_level : float, default 0.05
            The level of the test.

        Returns
        -------
        bool
            True if the p-value is at least the level.
        """
        level = number("significance_level", significance_level, 0, 1)
        return self.p_value(X, Y, Z) >= level

    def p_value(self, X: Hashable, Y: Hashable, Z: Iterable[Hashable] = ()) -> float:
        """Return the p-value for the independence of two columns given others.

        Parameters
        ----------
        X, Y : name
            The columns to test.
        Z : list of names, optional
            The columns to condition on. Their order plays no part.

        Returns
        -------
        float
            The p-value. A small one is evidence of dependence.
        """
        names = [X, Y, Z] if isinstance(Z, str) else [X, Y, *Z]
        known_names("The test", names, self._positions)
        if len({self._positions[name] for name in names}) < len(names):
            raise BnpccError(f"X, Y and Z must name different columns; got {names!r}.")
        x, y = sorted(self._positions[name] for name in names[:2])
        given = tuple(sorted(self._positions[name] for name in names[2:]))
        key = (x, y, *given)
        if key not in self._results:
            self._results[key] = self._test(x, y, given)
        result = self._results[key]
        self.statistic_ = result.statistic
        self.p_value_ = result.p_value
        self.effect_size_ = float(np.sqrt(result.statistic / self._rows))
        return result.p_value
