"""Named columns taken out of the others, with betas that move.

A beta is an exponentially weighted regression through the origin, drawn a little toward its
long-run value. Days count by the inverse of the first factor's variance, so that one crisis does
not decide it. The map from returns to what is left is triangular, so densities carry over exactly.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.checks import whole_number
from bnpcc._core.compiled import inlined, kernel
from bnpcc.saving.values import State, floats, require

MOST_FACTORS = 10
_MEMORY = 0.5 ** (1 / 60)
_VARIANCE_MEMORY = 0.94
_PULL = 1 / 6  # toward the long run


class Exposure(NamedTuple):
    """By path: the first factor's variance, and the fading products behind each asset's betas."""

    variance: Floats  # (paths, 1)
    moments: Floats  # (paths, assets, factors, factors + 1)


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors' columns, and each asset's long-run betas; a factor's own are 0."""

    columns: Ints
    long_run: Floats

    @classmethod
    def fit(cls, returns: Floats, columns: Ints) -> tuple[Self, Exposure]:
        """Return the factors, and the exposure that the first row starts from."""
        width, count = returns.shape[1], len(columns)
        if not count:
            return cls(columns, np.zeros((width, 0))), Exposure(
                np.ones((1, 1)), np.zeros((1, width, 0, 1))
            )
        rows = returns[~np.isnan(returns[:, columns]).any(axis=1)]
        first = float(np.mean(rows[:, columns[0]] ** 2))
        variance, weights = first, np.empty(len(rows))
        for row, value in enumerate(rows[:, columns[0]].tolist()):
            variance += (1 - _VARIANCE_MEMORY) * (value * value - variance)
            weights[row] = 1 / max(variance, 1e-300)
        seen, values = ~np.isnan(rows), rows[:, columns]
        shares = seen * weights[:, None] / seen.sum(axis=0).clip(1)
        among = np.einsum("ti,tj,tk->ijk", shares, values, values, optimize=True)
        with_asset = (shares * np.nan_to_num(rows)).T @ values
        with_asset[columns] = 0
        moments = np.concatenate([among, with_asset[:, :, None]], axis=2)
        betas = (np.linalg.pinv(among) @ with_asset[:, :, None])[:, :, 0]
        return cls(columns, betas), Exposure(np.full((1, 1), first), moments[None])

    def betas(self, exposure: Exposure) -> Floats:
        """Return the next row's, shaped (paths, assets, factors)."""
        if not len(self.columns):
            return np.zeros(exposure.moments.shape[:3])
        return _betas(np.ascontiguousarray(exposure.moments), self.long_run)

    def run(self, returns: Floats, exposure: Exposure) -> tuple[Floats, Exposure]:
        """Return the factors' part of (paths, days, assets) returns, and what follows."""
        if not len(self.columns):
            return np.zeros(returns.shape), exposure
        following = Exposure(
            *(
                np.array(np.broadcast_to(x, (len(returns), *x.shape[1:])), order="C")
                for x in exposure
            )
        )
        parts = _run(np.ascontiguousarray(returns), self.columns, self.long_run, *following)
        parts[:, :, self.columns] = 0
        return parts, following

    def to_state(self) -> State:
        """Return plain values."""
        return {"columns": self.columns.tolist(), "long_run": self.long_run.tolist()}

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        columns = [whole_number("factor", x, 0, width - 1) for x in state["columns"]]
        require(len(set(columns)) == len(columns) <= MOST_FACTORS, "the factors are invalid")
        return cls(
            np.array(columns, dtype=np.int64), floats(state["long_run"], width, len(columns))
        )


@inlined
def _solve(moments: Floats, long_run: Floats, work: Floats, out: Floats) -> None:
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
        out[i] = (1 - _PULL) * work[i, count] / work[i, i] + _PULL * long_run[i]


@kernel
def _betas(moments: Floats, long_run: Floats) -> Floats:
    paths, width, count, _ = moments.shape
    out, work = np.empty((paths, width, count)), np.empty((count, count + 1))
    for path in range(paths):
        for i in range(width):
            _solve(moments[path, i], long_run[i], work, out[path, i])
    return out


@kernel
def _run(
    returns: Floats, columns: Ints, long_run: Floats, variance: Floats, moments: Floats
) -> Floats:
    paths, days, width = returns.shape
    count, parts = len(columns), np.full(returns.shape, np.nan)
    row, beta, work = np.empty(count + 1), np.empty(count), np.empty((count, count + 1))
    for path in range(paths):
        for day in range(days):
            for k in range(count):
                row[k] = returns[path, day, columns[k]]
            if np.isnan(row[:count].sum()):
                continue
            variance[path, 0] += (1 - _VARIANCE_MEMORY) * (row[0] ** 2 - variance[path, 0])
            weight = (1 - _MEMORY) / max(variance[path, 0], 1e-300)
            for i in range(width):
                _solve(moments[path, i], long_run[i], work, beta)
                parts[path, day, i] = 0.0
                for k in range(count):
                    parts[path, day, i] += beta[k] * row[k]
                row[count] = returns[path, day, i]
                for k in columns:
                    row[count] = np.nan if k == i else row[count]
                if not np.isnan(row[count]):
                    for k in range(count):
                        for j in range(count + 1):
                            moments[path, i, k, j] = (
                                _MEMORY * moments[path, i, k, j] + weight * row[k] * row[j]
                            )
    return parts
