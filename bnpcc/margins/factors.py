"""Named columns taken out of the others, with betas that move.

    return = betas . factors' returns + factor residual

A beta is an exponentially weighted regression through the origin, drawn a little toward its
long-run value. Days count by the inverse of the first factor's variance, so that one crisis does
not decide it. A day with a wild factor residual counts by the weight of `wild_days.py`, and so does
a wild day of any factor but the first. The map from returns to factor residuals is triangular, so
densities carry over exactly.

Where a factor has no return, the row's factor residuals are unknown, and have no density. The row
still moves the volatilities on, through the factor's conditional mean given the rest of the row.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.checks import whole_number
from bnpcc._core.compiled import inlined, kernel
from bnpcc.margins.defaults import (
    BETA_MEMORY,
    BETA_SHRINKAGE,
    FACTOR_VARIANCE_MEMORY,
    LARGEST_MOVE,
    LEAST_EXPLAINED,
)
from bnpcc.margins.wild_days import hampel_weight
from bnpcc.saving.values import State, floats, require

MOST_FACTORS = 10
_PASSES = 4  # of the long-run regression, each of which weighs the rows by the last one's residuals


class Exposure(NamedTuple):
    """By path: the recent variances, and the fading products behind each asset's betas."""

    variance: Floats  # (paths, 1): the first factor's
    residual_variances: Floats  # (paths, assets), or with no factors (paths, 0)
    moments: Floats  # (paths, assets, factors, factors + 1)


class FactorResiduals(NamedTuple):
    """What the factors leave of some observed rows. A factor's residual is its own return."""

    values: Floats  # all that moves the volatilities on; NaN where there is nothing
    exact: Bools  # False for a move over several periods, or one that rests on an estimate
    following: Exposure


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors' columns, and each asset's long-run betas; a factor's own are 0.

    The factors' long-run `covariance` and the factor residuals' `variances` serve to estimate a
    missing factor. Files of format 2 lack them, and then such a row moves no other asset on.
    """

    columns: Ints
    long_run: Floats
    covariance: Floats | None = None
    variances: Floats | None = None

    @classmethod
    def fit(cls, returns: Floats, columns: Ints) -> tuple[Self, Exposure]:
        """Return the factors, and the exposure that the first row starts from."""
        width = returns.shape[1]
        if not len(columns):
            no_exposure = Exposure(np.ones((1, 1)), np.zeros((1, 0)), np.zeros((1, width, 0, 1)))
            return cls(columns, np.zeros((width, 0))), no_exposure
        rows = returns[~np.isnan(returns[:, columns]).any(axis=1)]
        values = rows[:, columns]
        first_variance = float(np.mean(values[:, 0] ** 2))
        variance = first_variance
        weights = np.empty(len(rows))
        for row, value in enumerate(values[:, 0].tolist()):
            variance += (1 - FACTOR_VARIANCE_MEMORY) * (value * value - variance)
            weights[row] = 1 / max(variance, 1e-300)
        seen = ~np.isnan(rows)
        rows = np.nan_to_num(rows)
        kept = seen.astype(float)
        for _ in range(_PASSES):
            counts = kept.sum(axis=0).clip(1)
            shares = kept * weights[:, None] / counts
            among = np.einsum("ti,tj,tk->ijk", shares, values, values, optimize=True)
            with_asset = (shares * rows).T @ values
            with_asset[columns] = 0
            betas = (np.linalg.pinv(among) @ with_asset[:, :, None])[:, :, 0]
            squares = (rows - values @ betas.T) ** 2
            variances = ((kept * squares).sum(axis=0) / counts).clip(1e-250)
            sizes = np.sqrt(seen * squares / variances)
            kept = seen * hampel_weight(sizes, LARGEST_MOVE)
            kept *= kept[:, columns[1:]].prod(axis=1, keepdims=True)
        moments = np.concatenate([among, with_asset[:, :, None]], axis=2)
        factors = cls(columns, betas, values.T @ values / len(values), variances)
        return factors, Exposure(np.full((1, 1), first_variance), variances[None], moments[None])

    def betas(self, exposure: Exposure) -> Floats:
        """Return the next row's, shaped (paths, assets, factors)."""
        if not len(self.columns):
            return np.zeros(exposure.moments.shape[:3])
        return _betas(np.ascontiguousarray(exposure.moments), self.long_run)

    def loadings(self, betas: Floats, volatility: Floats) -> Floats:
        """Return what one unit of each column's innovation adds to each row's return."""
        matrix = np.diag(volatility)
        matrix[:, self.columns] += betas * volatility[self.columns]
        return matrix

    def run(self, returns: Floats, exposure: Exposure) -> tuple[Floats, Exposure]:
        """Return the factors' part of (paths, days, assets) returns, and what follows."""
        if not len(self.columns):
            return np.zeros(returns.shape), exposure
        paths = len(returns)
        copies = (np.array(np.broadcast_to(x, (paths, *x.shape[1:])), order="C") for x in exposure)
        following = Exposure(*copies)
        parts = _run(np.ascontiguousarray(returns), self.columns, self.long_run, *following)
        parts[:, :, self.columns] = 0
        return parts, following

    def residuals(self, returns: Floats, spanning: Floats, exposure: Exposure) -> FactorResiduals:
        """Take the factors out of observed rows, whose moves over several periods stand apart."""
        parts, following = self.run(returns[None], exposure)
        moves = np.where(np.isnan(returns), spanning, returns)
        values = moves - parts[0]
        if self.covariance is not None:
            lacks_factor = np.isnan(returns[:, self.columns]).any(axis=1)
            for row in np.flatnonzero(lacks_factor & ~np.isnan(moves).all(axis=1)):
                values[row] = self._estimated_residuals(returns[row], moves[row])
        return FactorResiduals(values, ~np.isnan(returns - parts[0]), following)

    def _estimated_residuals(self, returns: Floats, moves: Floats) -> Floats:
        """Estimate the missing factors from the assets that have no wild news of their own."""
        assert self.variances is not None
        is_asset = ~np.isnan(moves)
        is_asset[self.columns] = False
        while True:
            residuals = self._residuals_given(returns, moves, is_asset)
            sizes = np.where(is_asset, np.abs(residuals) / np.sqrt(self.variances), 0.0)
            if hampel_weight(sizes.max(), LARGEST_MOVE) > 0 or not is_asset.any():
                return residuals
            is_asset[sizes.argmax()] = False

    def _residuals_given(self, returns: Floats, moves: Floats, is_asset: Bools) -> Floats:
        """Condition a Gaussian factor model, at its long-run values, on some assets of a row."""
        assert self.covariance is not None and self.variances is not None
        betas = self.long_run[is_asset]
        weighted = betas.T / self.variances[is_asset]
        precision = np.linalg.pinv(self.covariance, hermitian=True) + weighted @ betas
        factor_moves = returns[self.columns]
        missing = np.isnan(factor_moves)
        factor_moves[missing] = 0.0
        evidence = weighted @ moves[is_asset] - precision @ factor_moves
        uncertainty = np.linalg.pinv(precision[np.ix_(missing, missing)], hermitian=True)
        factor_moves[missing] = uncertainty @ evidence[missing]
        residuals = moves - self.long_run @ factor_moves
        # A conditional mean is shrunk toward 0, so it is scaled back to the factor's own variance.
        explained = 1 - np.diag(uncertainty) / np.diag(self.covariance)[missing]
        explained[explained < LEAST_EXPLAINED] = np.nan
        estimates = factor_moves[missing] / np.sqrt(explained)
        own = residuals[self.columns[missing]]
        residuals[self.columns[missing]] = np.where(np.isnan(own), estimates, own)
        return np.asarray(residuals)

    def to_state(self) -> State:
        """Return plain values."""
        return {key: value.tolist() for key, value in vars(self).items() if value is not None}

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        listed = [whole_number("factor", x, 0, width - 1) for x in state["columns"]]
        require(len(set(listed)) == len(listed) <= MOST_FACTORS, "the factors are invalid")
        columns = np.array(listed, dtype=np.int64)
        betas = floats(state["long_run"], width, len(columns))
        if "covariance" not in state:
            return cls(columns, betas)
        covariance = floats(state["covariance"], len(columns), len(columns))
        variances = floats(state["variances"], width)
        require(min(variances.min(), np.diag(covariance).min()) > 0, "a variance is not > 0")
        return cls(columns, betas, covariance, variances)


@inlined
def _solve(moments: Floats, long_run: Floats, work: Floats, out: Floats) -> None:
    """Solve one asset's normal equations by Gauss-Jordan elimination, and shrink the betas."""
    count = len(out)
    for i in range(count):
        for j in range(count + 1):
            work[i, j] = moments[i, j]
        work[i, i] = work[i, i] * (1 + 1e-9) + 1e-300
    for i in range(count):
        for other in range(count):
            if other != i:
                ratio = work[other, i] / work[i, i]
                for j in range(count + 1):
                    work[other, j] -= ratio * work[i, j]
    for i in range(count):
        out[i] = (1 - BETA_SHRINKAGE) * work[i, count] / work[i, i] + BETA_SHRINKAGE * long_run[i]


@kernel
def _betas(moments: Floats, long_run: Floats) -> Floats:
    paths, width, count, _ = moments.shape
    out = np.empty((paths, width, count))
    work = np.empty((count, count + 1))
    for path in range(paths):
        for i in range(width):
            _solve(moments[path, i], long_run[i], work, out[path, i])
    return out


@kernel
def _run(
    returns: Floats,
    columns: Ints,
    long_run: Floats,
    variance: Floats,
    residual_variances: Floats,
    moments: Floats,
) -> Floats:
    paths, days, width = returns.shape
    count = len(columns)
    parts = np.full(returns.shape, np.nan)
    row = np.empty(count + 1)  # the factors' returns, and then one asset's
    beta = np.empty(count)
    work = np.empty((count, count + 1))
    for path in range(paths):
        for day in range(days):
            for k in range(count):
                row[k] = returns[path, day, columns[k]]
            if np.isnan(row[:count].sum()):
                continue
            variance[path, 0] += (1 - FACTOR_VARIANCE_MEMORY) * (row[0] ** 2 - variance[path, 0])
            weight = (1 - BETA_MEMORY) / max(variance[path, 0], 1e-300)
            of_factors = 1.0
            for k in range(1, count):
                of_factors *= _weighed(row[k], residual_variances[path], columns[k])
            for i in range(width):
                _solve(moments[path, i], long_run[i], work, beta)
                parts[path, day, i] = 0.0
                for k in range(count):
                    parts[path, day, i] += beta[k] * row[k]
                row[count] = returns[path, day, i]
                for k in columns:
                    if k == i:
                        row[count] = np.nan  # a factor has no betas of its own
                if not np.isnan(row[count]):
                    residual = row[count] - parts[path, day, i]
                    kept = of_factors * _weighed(residual, residual_variances[path], i)
                    for k in range(count):
                        for j in range(count + 1):
                            faded = BETA_MEMORY * moments[path, i, k, j]
                            moments[path, i, k, j] = faded + kept * weight * row[k] * row[j]
    return parts


@inlined
def _weighed(residual: float, variances: Floats, column: int) -> float:
    """Return a factor residual's weight, and take it into its column's variance."""
    variance = variances[column]
    # Bounded, so that one wild day does not let the next one pass for ordinary.
    square = min(residual * residual, (2 * LARGEST_MOVE) ** 2 * variance)
    variances[column] = max(variance + (1 - FACTOR_VARIANCE_MEMORY) * (square - variance), 1e-250)
    return hampel_weight(math.sqrt(square / variance), LARGEST_MOVE)
