"""The Student-t pair's likelihood from tabulated quantiles, for speed."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from bnpcc._core.arrays import Floats
from bnpcc.copulas.grids.student import best_rho, log_norming, t_scores

INVERSE_DF_RANGE = (1 / 50, 1 / 2)  # pyvinecopulib's bounds


class StudentLikelihood:
    """The log-likelihood of some rows, by correlation and 1/df."""

    def __init__(self, u: Floats, v: Floats) -> None:
        self._normal_scores = ndtri(np.array([u, v]))

    def at(self, inverse_df: float) -> tuple[Callable[[float], float], float]:
        """Return the log-likelihood as a function of the correlation, and where it peaks."""
        df = 1 / inverse_df
        x, y = t_scores(self._normal_scores, inverse_df)
        squares = x * x + y * y
        products = 2 * x * y
        rows = len(x)
        margins = np.log((1 + x * x / df) * (1 + y * y / df)).sum()
        constant = rows * log_norming(df, 2) + (df + 1) / 2 * margins

        def loglik(rho: float) -> float:
            determinant = 1 - rho * rho
            kernel = np.log(1 + (squares - rho * products) / (df * determinant)).sum()
            return float(constant - rows / 2 * np.log(determinant) - (df + 2) / 2 * kernel)

        return loglik, best_rho(squares, products, df)

    def maximum(self) -> list[float]:
        """Return the best correlation and degrees of freedom."""
        from scipy.optimize import minimize_scalar

        def loss(inverse_df: float) -> float:
            loglik, rho = self.at(inverse_df)
            return -loglik(rho)

        best = minimize_scalar(loss, bounds=INVERSE_DF_RANGE, options={"xatol": 1e-3}).x
        best = next((end for end in INVERSE_DF_RANGE if abs(best - end) < 1.5e-3), best)
        return [self.at(best)[1], 1 / best]
