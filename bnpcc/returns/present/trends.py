"""Where each column's level has been and how it has drifted, which long horizons are held against.

Levels are sums of moves, and so logarithms of prices, or the levels of a differenced column. They
are measured from the last fitted row, so a model that knows no prices has them too.
"""

from typing import NamedTuple, Self

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.saving.values import State, floats, packed, require


class Trends(NamedTuple):
    """By column. Only `level` changes after the fit, unless a view replaces an estimate."""

    level: Floats  # after the last row that the model has seen
    lowest: Floats
    highest: Floats
    walked: Floats  # the standard deviation of a random walk over as many such moves
    volatility: Floats  # the standard deviation of one period's move
    drift: Floats  # the mean move, as far as it is estimated and no view
    drift_error: Floats  # its standard error

    @classmethod
    def of(cls, moves: Floats, periods: Floats) -> Self:
        """Describe the fitted rows, marked to market."""
        levels = np.vstack([np.zeros_like(moves[:1]), moves.cumsum(axis=0)])
        levels -= levels[-1]
        counts = periods.sum(axis=0)
        drift = moves.sum(axis=0) / counts
        walked = np.sqrt(((moves - periods * drift) ** 2).sum(axis=0))
        return cls(
            level=np.zeros(len(drift)),
            lowest=levels.min(axis=0),
            highest=levels.max(axis=0),
            walked=walked,
            volatility=walked / np.sqrt(counts),
            drift=drift,
            drift_error=walked / counts,
        )

    def after(self, moves: Floats) -> Self:
        """Take in later rows; their negatives undo them."""
        return self._replace(level=self.level + moves.sum(axis=0))

    def to_state(self) -> State:
        """Return plain values."""
        return {key: packed(values) for key, values in self._asdict().items()}

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        trends = cls(*(floats(state[key], width) for key in cls._fields))
        require((trends.lowest <= trends.highest).all(), "a range of levels is empty")
        return trends
