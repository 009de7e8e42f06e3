"""The multivariate Gaussian and t copulas.

With x the normal or t scores of d uniforms, R their correlations and q = x' R^-1 x, the log density
is -log|R| / 2 plus a constant, plus

    Gaussian  (x'x - q) / 2
    t         (df + 1) / 2 * sum of log(1 + x^2 / df) - (df + d) / 2 * log(1 + q / df)

See Demarta and McNeil (2005).
"""

from functools import cache
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.checks import number
from bnpcc.copulas.criteria import derivatives, sandwich_complexity
from bnpcc.copulas.grids.student import log_norming, t_scores
from bnpcc.network.joint import JointCopula
from bnpcc.saving.values import State, floats, require
from bnpcc.structure.elliptical import reweight, scatter

_INVERSE_DF_RANGE = (1 / 500, 1 / 2)
_MOST_SANDWICH_COLUMNS = 50  # the covariance has columns⁴ / 4 entries


class _EllipticalCopula(JointCopula):
    """A correlation matrix, with degrees of freedom or, for the Gaussian, None."""

    correlation_: pd.DataFrame

    def __init__(self) -> None:
        pass

    @property
    def _df(self) -> float | None:
        return getattr(self, "df_", None)

    def _adopt(self, correlation: Floats, table: pd.DataFrame, n_parameters: int) -> None:
        self._set_correlation(correlation)
        self.loglik_ = float(self._logpdf(table.to_numpy()).sum())
        self.n_parameters_ = n_parameters

    def _set_correlation(self, correlation: Floats) -> None:
        self.correlation_ = pd.DataFrame(correlation, self.names_, self.names_)
        self._root = np.linalg.cholesky(correlation)

    def _logpdf(self, values: Floats) -> Floats:
        return _log_density(_quantiles(values, self._df), self._root, self._df)

    def _draw(self, rows: int, rng: np.random.Generator) -> Floats:
        x = rng.standard_normal((rows, len(self.names_))) @ self._root.T
        if (df := self._df) is None:
            return inside_unit(ndtr(x))
        return inside_unit(stdtr(df, x * np.sqrt(df / rng.chisquare(df, (rows, 1)))))

    def _rosenblatt(self, values: Floats) -> Floats:
        white = solve_triangular(self._root, _quantiles(values, self._df).T, lower=True).T
        if self._df is None:
            return inside_unit(ndtr(white))
        dfs = self._df + np.arange(white.shape[1])
        earlier = (white**2).cumsum(axis=1) - white**2
        return inside_unit(stdtr(dfs, white * np.sqrt(dfs / (self._df + earlier))))

    def _complexity(self, table: pd.DataFrame) -> float:
        columns = len(self.names_)
        has_df = self._df is not None
        if not 1 < columns <= _MOST_SANDWICH_COLUMNS:
            return 0.0 if columns == 1 else np.nan
        upper = np.triu_indices(columns, 1)
        quantiles = cache(lambda df: _quantiles(table.to_numpy(), df))

        def scores(at: Floats, by_row: bool = False) -> Floats:
            """Return the scores of each correlation and of 1/df, by row or as their mean."""
            df = 1 / at[-1] if has_df else None
            matrix = np.eye(columns)
            matrix[upper] = matrix[upper[::-1]] = at[: len(upper[0])]
            x = quantiles(df)
            precision = np.linalg.inv(matrix)
            y = x @ precision
            weighted = y if df is None else y * (df + columns) / (df + (x * y).sum(1)[:, None])
            if by_row:
                products = weighted[:, upper[0]] * y[:, upper[1]]
            else:
                products = (y.T @ weighted / len(y))[upper][None]
            found = products - precision[upper]
            if df is None:
                return np.asarray(found)
            root = np.linalg.cholesky(matrix)
            by_df = derivatives(
                lambda p: _log_density(quantiles(1 / p[0]), root, 1 / p[0]), at[-1:], np.r_[5e-4]
            )
            return np.hstack([found, by_df if by_row else by_df.mean(axis=0, keepdims=True)])

        at = np.r_[self.correlation_.to_numpy()[upper], [1 / self._df] if self._df else []]
        steps = np.full(len(at), 1e-4 * np.linalg.eigvalsh(self.correlation_)[0])
        steps[len(upper[0]) :] = 5e-4
        hessian = derivatives(scores, at, steps)[0]
        rows = scores(at, by_row=True)
        return sandwich_complexity((hessian + hessian.T) / 2, rows.T @ rows / len(rows))

    def _to_state(self) -> State:
        return super()._to_state() | {"correlation": self.correlation_.to_numpy().tolist()}

    def _restore(self, state: State) -> Self:
        super()._restore(state)
        matrix = floats(state["correlation"], len(self.names_), len(self.names_))
        valid = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
        require(valid, "the matrix holds no correlations")
        self._set_correlation(matrix)
        return self


class GaussianCopula(_EllipticalCopula):
    r"""The multivariate Gaussian copula.

    It has no tail dependence, so it is the baseline that the other models should beat.

    Attributes
    ----------
    correlation_ : DataFrame
        The correlations of the normal scores.

    Notes
    -----
    With :math:`x_i = \Phi^{-1}(u_i)` and correlations :math:`R`,

    .. math::

        c(u) = |R|^{-1/2} \exp\left(-\tfrac{1}{2} x^\top (R^{-1} - I)\,x\right).

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.comparison import GaussianCopula
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns()[-300:])
    >>> copula = GaussianCopula().fit(u)
    >>> print(copula.correlation_.loc["SPX", "VIX"] < -0.5)
    True
    >>> copula.sample(5, seed=0).shape
    (5, 4)
    """

    def _fit(self, table: pd.DataFrame) -> None:
        rows, columns = table.shape
        correlation = scatter(ndtri(table.to_numpy()), np.ones(rows))
        self._adopt(correlation, table, columns * (columns - 1) // 2)

    def _describe(self) -> list[str]:
        return [f"Gaussian copula of {len(self.names_)} variables"]


class StudentCopula(_EllipticalCopula):
    r"""The multivariate t copula.

    Its degrees of freedom are found by profile likelihood. At each value, the correlations are
    those of the t scores, with the far rows weighted down as the likelihood asks.

    Attributes
    ----------
    correlation_ : DataFrame
        The correlations of the t scores.
    df_ : float
        The degrees of freedom, between 2 and 500. The fewer, the stronger the tail dependence,
        which is the same in both tails.

    Notes
    -----
    With :math:`x_i = T_\nu^{-1}(u_i)`, and :math:`t` the densities of Student's t,

    .. math::

        c(u) = \frac{t_{\nu, R}(x)}{\prod_i t_\nu(x_i)}.

    References
    ----------
    - Demarta and McNeil (2005), "The t copula and related copulas".

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.comparison import StudentCopula
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns()[-300:])
    >>> copula = StudentCopula().fit(u)
    >>> copula.n_parameters_
    7
    >>> copula.logpdf(u).shape
    (300,)
    """

    def _fit(self, table: pd.DataFrame) -> None:
        z = ndtri(table.to_numpy())
        rows, columns = table.shape

        def fit_at(inverse_df: float) -> tuple[Floats, float]:
            scores = t_scores(z, inverse_df)
            weights, loglik = reweight(scores, 1 / inverse_df, np.ones(rows), rounds=6)
            return scatter(scores, weights), loglik

        best = minimize_scalar(
            lambda x: -fit_at(x)[1], bounds=_INVERSE_DF_RANGE, options={"xatol": 3e-4}
        ).x
        self.df_ = float(1 / best)
        n_parameters = columns * (columns - 1) // 2 + 1 if columns > 1 else 0
        self._adopt(fit_at(best)[0], table, n_parameters)

    def _describe(self) -> list[str]:
        return [f"t copula of {len(self.names_)} variables, {self.df_:.1f} degrees of freedom"]

    def _to_state(self) -> State:
        return super()._to_state() | {"df": self.df_}

    def _restore(self, state: State) -> Self:
        self.df_ = number("df", state["df"], 1, 1e4)
        return super()._restore(state)


def _quantiles(values: Floats, df: float | None) -> Floats:
    return np.asarray(ndtri(values) if df is None else stdtrit(df, values))


def _log_density(x: Floats, root: Floats, df: float | None) -> Floats:
    distance = (solve_triangular(root, x.T, lower=True) ** 2).sum(axis=0)
    log_root = np.log(np.diag(root)).sum()
    columns = x.shape[1]
    if df is None:
        return np.asarray(((x**2).sum(axis=1) - distance) / 2 - log_root)
    norming = log_norming(df, columns) - log_root
    margins = (df + 1) / 2 * np.log1p(x**2 / df).sum(axis=1)
    return np.asarray(norming - (df + columns) / 2 * np.log1p(distance / df) + margins)
