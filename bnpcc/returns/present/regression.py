"""A plain regression on recent rows, which a stress is held against."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.saving.values import State, floats, packed, require

HALF_LIFE = 250  # rows


@dataclass(frozen=True, eq=False)
class Regression:
    """Fading sums of products about the fitted means, and of the weights of the rows in each."""

    centres: Floats
    products: Floats
    weights: Floats
    memory: float

    @classmethod
    def before(cls, returns: Floats, in_time: bool) -> Self:
        """Return the regression that has yet to take in these rows."""
        empty = np.zeros((returns.shape[1],) * 2)
        return cls(np.nanmean(returns, axis=0), empty, empty, 0.5 ** (in_time / HALF_LIFE))

    def after(self, returns: Floats) -> Self:
        """Take in rows."""
        products, weights = self._sums(returns)
        fade = self.memory ** len(returns)
        return replace(
            self, products=fade * self.products + products, weights=fade * self.weights + weights
        )

    def without_last(self, row: Floats) -> Self:
        """Undo the last row."""
        products, weights = self._sums(row[None])
        sums = (
            (self.products - products) / self.memory,
            (self.weights - weights).clip(0) / self.memory,
        )
        return replace(self, products=sums[0], weights=sums[1])

    def _sums(self, returns: Floats) -> tuple[Floats, Floats]:
        ages = self.memory ** np.arange(len(returns))[::-1]
        centred, seen = np.nan_to_num(returns - self.centres), ~np.isnan(returns)
        return (centred.T * ages) @ centred, (seen.T * ages) @ seen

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
        sums = {"products": packed(self.products[upper]), "weights": packed(self.weights[upper])}
        return sums | {"centres": packed(self.centres), "memory": self.memory}

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        upper, (products, weights) = np.triu_indices(width), np.zeros((2, width, width))
        for matrix, key in ((products, "products"), (weights, "weights")):
            matrix[upper] = matrix.T[upper] = floats(state[key], len(upper[0]))
        memory = float(floats(state["memory"]))
        require(
            0 < memory <= 1 and min(np.diag(products).min(), weights.min()) >= 0,
            "the regression is invalid",
        )
        return cls(floats(state["centres"], width), products, weights, memory)
