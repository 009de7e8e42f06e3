"""A score-driven multivariate t, the strongest peer for the density of daily returns.

No library has it, so it is written here, and shares no code with bnpcc. The mean is a ridge VAR(1).
The scales are two-component Beta-t-EGARCH (Harvey and Lange 2018), with a component that is common
to all assets. With z a residual over its scale, q the day's squared Mahalanobis distance, d the
number of assets and m the first principal component of z:

    log scale_i^2 = level + short_i + long_i + common
    u(z)     = (nu + 1) z^2 / (nu + z^2)
    short_i <- p_short short_i + k_short (u(z_i) - 1) - leverage u(z_i) sign(z_i)
    long_i  <- p_long long_i + k_long (u(z_i) - 1)
    common  <- p_common common + k_common (w q / d - 1) - market_leverage u(m) sign(m)

Here w = (df + d) / (df + q) is the t's weight of the day. The correlations follow DCC (Engle 2002)
on the products of sign(z) sqrt(w u(z)), around a target that drifts slowly. All assets share all
parameters, which are fitted by the joint likelihood.
"""

import math

import numba
import numpy as np
import pandas as pd
from scipy.optimize import minimize

# Each parameter's starting value and bounds, in the order that `_log_densities` reads them.
_PARAMETERS = {
    "level": (0.0, -2.0, 2.0),
    "1 / nu": (0.07, 0.005, 0.4),
    "1 / df": (0.08, 0.005, 0.4),
    "k_short": (0.02, 0.0, 0.3),
    "p_short": (0.87, 0.3, 0.99),
    "leverage": (0.005, -0.1, 0.1),
    "k_long": (0.02, 0.0, 0.1),
    "p_long": (0.994, 0.95, 1.0),
    "k_common": (0.1, 0.0, 0.6),
    "p_common": (0.95, 0.3, 0.999),
    "market_leverage": (0.01, -0.1, 0.1),
    "dcc_a": (0.01, 0.0, 0.1),
    "dcc_persistence": (0.98, 0.5, 0.9995),
    "shrinkage": (0.02, 0.0, 0.5),
}
_TARGET_DRIFT = 0.002  # not fitted: the target is itself an estimate from the fitted rows
_RIDGES = (0.03, 0.3, 1.0, 3.0, 10.0, 1e6)
_BLOCKS = 5


def held_out_score(returns: pd.DataFrame, cut: int) -> float:
    """Fit to the rows before `cut`, and return the mean log density of each later row."""
    values = returns.to_numpy()
    spread = np.abs(values[:cut] - values[:cut].mean(axis=0)).mean(axis=0)
    residuals = _var_residuals((values - values[:cut].mean(axis=0)) / spread, cut)
    target = np.corrcoef(np.tanh(residuals[:cut] / 2), rowvar=False)
    eigenvalues, eigenvectors = np.linalg.eigh(target)
    market = eigenvectors[:, -1] * np.sign(eigenvectors[:, -1].sum()) / np.sqrt(eigenvalues[-1])

    start, low, high = np.array(list(_PARAMETERS.values())).T
    width = high - low

    def loss(unit: np.ndarray) -> float:
        return -_log_densities(low + width * unit, residuals[:cut], target, market).mean()

    best = minimize(loss, (start - low) / width, bounds=[(0, 1)] * len(start), tol=1e-7)
    densities = _log_densities(low + width * best.x, residuals, target, market)
    return float(densities[cut:].mean() - np.log(spread).sum())


def _var_residuals(scaled: np.ndarray, cut: int) -> np.ndarray:
    """Remove a ridge VAR(1) mean, whose penalty is cross-validated in blocks of the fitted rows."""
    lagged = np.vstack([np.zeros(scaled.shape[1]), scaled[:-1]])
    # Turbulent days count for less, as they do in the likelihood.
    variance = pd.Series((lagged**2).mean(axis=1)).ewm(halflife=15).mean().clip(lower=0.2)
    weights = variance.to_numpy()[:cut, None] ** -0.5
    x = lagged[:cut] * weights
    y = scaled[:cut] * weights
    precision = np.linalg.inv(np.cov(y, rowvar=False))

    def slopes(rows: np.ndarray, ridge: float) -> np.ndarray:
        penalty = ridge * len(rows) * np.eye(x.shape[1])
        return np.linalg.solve(x[rows].T @ x[rows] + penalty, x[rows].T @ y[rows])

    def error(ridge: float) -> float:
        total = 0.0
        for block in np.array_split(np.arange(cut), _BLOCKS):
            misses = y[block] - x[block] @ slopes(np.setdiff1d(np.arange(cut), block), ridge)
            total += np.sum(misses @ precision * misses)
        return total

    return scaled - lagged @ slopes(np.arange(cut), min(_RIDGES, key=error))


@numba.njit
def _log_densities(parameters, residuals, sample_target, market):
    level, inverse_nu, inverse_df, k_short, p_short, leverage, k_long, p_long = parameters[:8]
    k_common, p_common, market_leverage, dcc_a, dcc_persistence, shrinkage = parameters[8:]
    nu = 1 / inverse_nu
    df = 1 / inverse_df
    days, d = residuals.shape
    constant = math.lgamma((df + d) / 2) - math.lgamma(df / 2) - d / 2 * math.log(df * math.pi)

    target = (1 - shrinkage) * sample_target + shrinkage * np.eye(d)
    dcc = target.copy()
    short = np.zeros(d)
    long = np.zeros(d)
    common = 0.0
    densities = np.empty(days)
    for day in range(days):
        log_scale = (level + short + long + common) / 2
        z = residuals[day] / np.exp(log_scale)
        root = np.sqrt(np.diag(dcc))
        cholesky = np.linalg.cholesky(dcc / np.outer(root, root))
        white = z.copy()
        for i in range(d):
            white[i] = (z[i] - (cholesky[i, :i] * white[:i]).sum()) / cholesky[i, i]
        q = (white**2).sum()
        log_determinant = np.log(np.diag(cholesky)).sum() + log_scale.sum()
        densities[day] = constant - log_determinant - (df + d) / 2 * math.log1p(q / df)

        u = (nu + 1) * z**2 / (nu + z**2)
        short = p_short * short + k_short * (u - 1) - leverage * u * np.sign(z)
        long = p_long * long + k_long * (u - 1)
        weight = (df + d) / (df + q)
        m = (market * z).sum()
        signed_market = (nu + 1) * m * abs(m) / (nu + m**2)
        common_score = (weight * q / d - 1) * (df + d + 2) / df
        common = p_common * common + k_common * common_score - market_leverage * signed_market
        bounded = np.sign(z) * np.sqrt(u) * root
        products = weight * np.outer(bounded, bounded)
        dcc = target + dcc_persistence * (dcc - target) + dcc_a * (products - dcc)
        target = target + _TARGET_DRIFT * (products - target)
    return densities
