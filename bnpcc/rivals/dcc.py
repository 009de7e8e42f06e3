"""The t copula with dynamic conditional correlation (Engle 2002), on bare arrays.

With x a row's t scores at unit variance, Q moves to (1 - a - b) target + a xx' + b Q, and the next
row's correlations are Q scaled to a unit diagonal. A state is Q, flattened.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import betaln, stdtr, stdtrit

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.checks import number
from bnpcc.copulas.grids.student import log_norming
from bnpcc.rivals.dcc_kernels import colour_paths, interpolate, whiten
from bnpcc.saving.values import State, floats, require

_TABLE_REACH = 8.0
_TABLE_KNOTS = 4097


@dataclass(frozen=True, eq=False)
class Dcc:
    """Fixed parameters. Methods take a state, and never change it."""

    target: Floats
    a: float
    b: float
    df: float

    @property
    def start(self) -> Floats:
        """The state before the first fitted row."""
        return self.target.flatten()

    @property
    def n_parameters(self) -> int:
        """The long-run correlations, a, b and the degrees of freedom."""
        columns = len(self.target)
        return columns * (columns - 1) // 2 + 3 if columns > 1 else 0

    def filter(self, u: Floats, state: Floats) -> tuple[Floats, Floats]:
        """Return each row's log density given earlier rows, and the next state; NaN is unseen."""
        return self.filter_scores(self._scores(u), state)

    def filter_scores(self, scores: Floats, state: Floats) -> tuple[Floats, Floats]:
        """Do as `filter`, from t scores at unit variance."""
        q = self._matrix(state)
        df = self.df
        white, log_roots = whiten(scores, q, self.target, self.a, self.b, df)
        seen = (~np.isnan(scores)).sum(axis=1)
        norming = np.array([log_norming(df, count) for count in range(len(q) + 1)])[seen]
        joint = (df + seen) / 2 * np.log1p(np.nansum(white**2, axis=1) / (df - 2))
        margins = (df + 1) / 2 * np.nansum(np.log1p(scores**2 / (df - 2)), axis=1)
        following = np.triu(q) + np.triu(q, 1).T
        return norming - log_roots - joint + margins, following.ravel()

    def rosenblatt(self, u: Floats, state: Floats) -> Floats:
        """Return each F(value | earlier rows, and the seen values to its left); NaN stays NaN."""
        q = self._matrix(state)
        white, _ = whiten(self._scores(u), q, self.target, self.a, self.b, self.df)
        seen = ~np.isnan(white)
        squares = np.nan_to_num(white**2)
        dfs = self.df + seen.cumsum(axis=1) - seen
        earlier = squares.cumsum(axis=1) - squares
        return inside_unit(stdtr(dfs, white * np.sqrt(dfs / (self.df - 2 + earlier))))

    def draw(self, state: Floats, paths: int, days: int, rng: np.random.Generator) -> Floats:
        """Draw paths of uniforms, shaped (paths, days, columns), each with its own correlations."""
        return self.uniforms(state, self.noise(paths, days, rng))

    def noise(self, paths: int, days: int, rng: np.random.Generator) -> Floats:
        """Draw spherical t noise of unit variance, shaped (paths, days, columns)."""
        noise = rng.standard_normal((paths, days, len(self.target)))
        noise *= np.sqrt((self.df - 2) / rng.chisquare(self.df, (paths, days, 1)))
        return noise

    def uniforms(self, state: Floats, noise: Floats) -> Floats:
        """Turn such noise into paths of uniforms that start from a state."""
        if noise.shape[1] == 1:
            root = np.linalg.cholesky(self.correlation(state))
            x = (noise[:, 0] @ root.T)[:, None]
        else:
            x = np.array(noise, order="C")
            colour_paths(x, self._matrix(state), self.target, self.a, self.b)
        x /= unit_scale(self.df)
        values, slopes = self._cdf_table
        u = interpolate(x.ravel(), _TABLE_REACH, values, slopes).reshape(x.shape)
        beyond = np.isnan(u)
        u[beyond] = stdtr(self.df, x[beyond])
        return inside_unit(u)

    def correlation(self, state: Floats) -> Floats:
        """Return the correlations of the next row."""
        q = self._matrix(state)
        spread = np.sqrt(np.diag(q))
        return np.asarray(q / spread / spread[:, None])

    def to_state(self) -> State:
        """Return the parameters as plain JSON values."""
        return {"target": self.target.tolist(), "a": self.a, "b": self.b, "df": self.df}

    @classmethod
    def from_state(cls, saved: State, columns: int) -> Self:
        """Undo `to_state`, checking each value."""
        a, b = floats([saved["a"], saved["b"]], 2).tolist()
        require(min(a, b) >= 0 and a + b < 1, "a and b must be at least 0, and sum to under 1")
        target = positive_definite(floats(saved["target"], columns, columns))
        return cls(target, a, b, number("df", saved["df"], 2, 1e4))

    @cached_property
    def _cdf_table(self) -> tuple[Floats, Floats]:
        """The t distribution and density at knots: scipy's own would take most of a draw's time."""
        x = np.linspace(-_TABLE_REACH, _TABLE_REACH, _TABLE_KNOTS)
        df = self.df
        log_density = -(df + 1) / 2 * np.log1p(x * x / df) - betaln(df / 2, 0.5)
        return stdtr(df, x), np.exp(log_density) / np.sqrt(df)

    def _matrix(self, state: Floats) -> Floats:
        return np.array(state, dtype=float).reshape(self.target.shape)

    def _scores(self, u: Floats) -> Floats:
        # The kernel checks no bounds, so a table of another width must fail here.
        values = np.asarray(u, dtype=float).reshape(len(u), len(self.target))
        return np.ascontiguousarray(stdtrit(self.df, inside_unit(values)) * unit_scale(self.df))


def unit_scale(df: float) -> float:
    """Return the multiplier that gives t scores a variance of 1."""
    return float(np.sqrt((df - 2) / df))


def positive_definite(matrix: Floats) -> Floats:
    """Return a saved matrix, if it could be a covariance."""
    valid = np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0
    require(valid, "the matrix holds no covariances")
    return matrix
