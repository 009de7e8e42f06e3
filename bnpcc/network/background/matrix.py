"""The background's correlation matrix, and how it moves.

The matrix of a row is Q, scaled to a unit diagonal. It follows the recursion of Engle's (2002)
dynamic conditional correlation. After a row whose noises have the t quantiles x,

    Q <- (1 - alpha - beta) R + alpha w x x' + beta Q
    w  = (df + d) / (df + x' inv(R) x)

R is the long-run matrix. The weight w is that of the t's likelihood, and keeps a wild day from
moving the matrix far. The *state* is the lower triangle of Q - R, so it starts at 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.compiled import kernel
from bnpcc._core.errors import BnpccError
from bnpcc._core.threads import single_blas_thread
from bnpcc.network.background.noises import NoiseCopula
from bnpcc.network.defaults import BACKGROUND_DFS, MAX_BACKGROUND_SCORE
from bnpcc.saving.values import State, floats, packed, require


class BackgroundDynamics(NamedTuple):
    """The parameters of the recursion."""

    alpha: float
    beta: float


@dataclass(frozen=True, eq=False)
class Background:
    """The long-run copula of the columns' noises, in the plan's order."""

    correlation: Floats
    df: float
    n_parameters: float  # the effective number, since the matrix is shrunk
    dynamics: BackgroundDynamics | None = None

    @property
    def state_size(self) -> int:
        """The length of a state; 0 if the matrix does not move."""
        return math.comb(len(self.correlation) + 1, 2) if self.dynamics else 0

    @cached_property
    def long_run(self) -> NoiseCopula:
        """The copula at the long-run matrix, with the columns numbered from 0."""
        return NoiseCopula(self.df, 0, self.roots(np.zeros((1, self.state_size))))

    def roots(self, states: Floats, rows_ahead: int = 0) -> Floats:
        """Return the Cholesky factor of the matrix that is expected some rows after each state."""
        width = len(self.correlation)
        matrices = np.repeat(self.correlation[None], len(states), axis=0)
        if self.dynamics:
            _add_states(matrices, states, sum(self.dynamics) ** rows_ahead)
        with single_blas_thread():
            roots = np.linalg.cholesky(matrices)
        roots /= np.sqrt(matrices[:, range(width), range(width), None])
        return roots

    def filter(
        self, noises: Sequence[Floats], shown: Bools, state: Floats, history: Floats
    ) -> Floats:
        """Return the state after some rows in time order, of which only those `shown` move it.

        The state before each row is written to `history`, unless that is empty.
        """
        assert self.dynamics is not None
        sequence = self.long_run.in_order(range(len(noises)), len(shown), {})
        weighted = sequence.weighted_quantiles(noises, MAX_BACKGROUND_SCORE).T.copy()
        following = state.copy()
        _filter(weighted, shown, self.correlation, *self.dynamics, following, history)
        return following

    def check(self, state: Floats) -> None:
        """Refuse a saved state whose matrix is not positive definite."""
        try:
            self.roots(state[None])
        except np.linalg.LinAlgError:
            raise BnpccError("the background is not positive definite") from None

    def to_state(self) -> State:
        """Return plain values."""
        below_diagonal = self.correlation[np.tril_indices(len(self.correlation), -1)]
        return {
            "correlations": packed(below_diagonal),
            "df": self.df,
            "n_parameters": self.n_parameters,
            "dynamics": self.dynamics and list(self.dynamics),
        }

    @classmethod
    def from_state(cls, state: State, columns: int) -> Self:
        """Rebuild and verify."""
        lower = np.zeros((columns, columns))
        below = np.tril_indices(columns, -1)
        lower[below] = floats(state["correlations"], len(below[0]))
        df, n_parameters = floats([state["df"], state["n_parameters"]], 2).tolist()
        require(df >= min(BACKGROUND_DFS), "the background's tails are too heavy")
        dynamics = None
        if state["dynamics"] is not None:
            dynamics = BackgroundDynamics(*floats(state["dynamics"], 2).tolist())
            is_valid = min(dynamics) >= 0 and sum(dynamics) < 1
            require(is_valid, "the background's dynamics are not stationary")
        background = cls(lower + lower.T + np.eye(columns), df, n_parameters, dynamics)
        background.check(np.zeros(background.state_size))
        return background


@kernel
def _add_states(matrices: Floats, states: Floats, share: float) -> None:
    """Add a share of each state to its matrix's lower triangle; Cholesky reads no other."""
    for n in range(len(states)):
        start = 0
        for i in range(matrices.shape[1]):
            for j in range(i + 1):
                matrices[n, i, j] += share * states[n, start + j]
            start += i + 1


@kernel
def _filter(
    weighted: Floats,
    shown: Bools,
    long_run: Floats,
    alpha: float,
    beta: float,
    state: Floats,
    history: Floats,
) -> None:
    """Run the recursion in place, on rows of x times the root of w."""
    for row in range(len(weighted)):
        if len(history):
            for i in range(np.uint64(len(state))):
                history[row, i] = state[i]
        if not shown[row]:
            continue
        x = weighted[row]
        start = 0
        for i in range(len(x)):
            deviations, usual, own = state[start:], long_run[i], x[i]
            for j in range(np.uint64(i + 1)):
                # Single precision is ample, and halves what a file must hold.
                deviations[j] = np.float32(beta * deviations[j] + alpha * (own * x[j] - usual[j]))
            start += i + 1
