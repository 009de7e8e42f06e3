"""A plain regression on recent rows, which a stress is held against.

The covariance of columns i and j is sum_t w_t x_ti x_tj / sum_t w_t over the rows that show both.
Here x is a return less its fitted mean, and w falls by the factor `decay` with each later row.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.returns.present.defaults import REGRESSION_HALF_LIFE
from bnpcc.saving.values import State, floats, packed, require


@dataclass(frozen=True, eq=False)
class Regression:
    """Fading sums of products about the fitted means, and of the weights of the rows in each."""

    centres: Floats
    products: Floats
    weights: Floats
    decay: float

    @classmethod
    def before(cls, returns: Floats, in_time: bool) -> Self:
        """Return the regression that has yet to take in these rows."""
        empty = np.zeros((returns.shape[1],) * 2)
        decay = 0.5 ** (1 / REGRESSION_HALF_LIFE) if in_time else 1.0
        return cls(np.nanmean(returns, axis=0), empty, empty, decay)

    def after(self, returns: Floats) -> Self:
        """Take in rows."""
        products, weights = self._sums(returns)
        fade = self.decay ** len(returns)
        return replace(
            self, products=fade * self.products + products, weights=fade * self.weights + weights
        )

    def without(self, returns: Floats) -> Self:
        """Undo the last rows, which are these."""
        products, weights = self._sums(returns)
        fade = self.decay ** len(returns)
        return replace(
            self,
            products=(self.products - products) / fade,
            weights=(self.weights - weights).clip(0) / fade,
        )

    def _sums(self, returns: Floats) -> tuple[Floats, Floats]:
        weights = self.decay ** np.arange(len(returns))[::-1]
        centred = np.nan_to_num(returns - self.centres)
        seen = ~np.isnan(returns)
        return (centred.T * weights) @ centred, (seen.T * weights) @ seen

    @property
    def covariance(self) -> Floats:
        """Of each two columns, on the rows that they share."""
        return np.asarray(self.products / self.weights.clip(1e-300))

    def predict(self, columns: list[int], excess: Floats) -> Floats:
        """Return every column's move beyond its mean, given those of some."""
        spreads = np.sqrt(np.diag(self.covariance)).clip(1e-300)
        correlation = self.covariance[:, columns] / spreads[:, None] / spreads[columns]
        # Pairs measured on different rows need not fit together.
        inverse = np.linalg.pinv(correlation[columns], 1e-5, hermitian=True)
        return np.asarray(spreads * (correlation @ inverse @ (excess / spreads[columns])))

    def to_state(self) -> State:
        """Return plain values."""
        upper = np.triu_indices(len(self.centres))
        return {
            "products": packed(self.products[upper]),
            "weights": packed(self.weights[upper]),
            "centres": packed(self.centres),
            "memory": self.decay,
        }

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        products = _symmetric(state["products"], width)
        weights = _symmetric(state["weights"], width)
        decay = float(floats(state["memory"]))
        is_valid = 0 < decay <= 1 and np.diag(products).min() >= 0 and weights.min() >= 0
        require(is_valid, "the regression is invalid")
        return cls(floats(state["centres"], width), products, weights, decay)


def _symmetric(saved: object, width: int) -> Floats:
    upper = np.triu_indices(width)
    matrix = np.zeros((width, width))
    matrix[upper] = matrix.T[upper] = floats(saved, len(upper[0]))
    return matrix
