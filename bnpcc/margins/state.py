"""What the margins know between two rows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.margins.factors import Exposure
from bnpcc.margins.filter import Forecast
from bnpcc.saving.values import State, floats, packed, require


class MarginState(NamedTuple):
    """Every array's first axis runs over paths; one that all paths share has a single row."""

    forecast: Forecast
    exposure: Exposure
    zero_rates: Floats

    @property
    def arrays(self) -> list[Floats]:
        """All of them, in a fixed order."""
        return [*self.forecast, *self.exposure, self.zero_rates]

    def mapped(self, change: Callable[[Floats], Floats]) -> "MarginState":
        """Apply a change to each array that differs between paths."""
        return from_arrays([x if len(x) == 1 else change(x) for x in self.arrays])

    def to_state(self) -> State:
        """Return plain values."""
        return dict(zip(_KEYS, map(packed, self.arrays), strict=True))


_KEYS = (*Forecast._fields, *Exposure._fields, "idle_rates")


def from_arrays(arrays: Sequence[Floats]) -> MarginState:
    """Undo `MarginState.arrays`."""
    return MarginState(Forecast(*arrays[:3]), Exposure(*arrays[3:5]), arrays[5])


def restore_state(state: State, width: int, factors: int, thin: int) -> MarginState:
    """Rebuild and verify."""
    shapes = [(width,)] * 3 + [(1,), (width, factors, factors + 1), (thin,)]
    found = from_arrays(
        [floats(state[k], 1, *shape) for k, shape in zip(_KEYS, shapes, strict=True)]
    )
    require(
        found.forecast.levels.min() > 0 < found.exposure.variance.min(), "a variance is not > 0"
    )
    require((np.abs(found.zero_rates - 0.5) < 0.5).all(), "a rate is no probability")
    return found
