"""What the margins know between two rows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.margins.factors import Exposure
from bnpcc.margins.volatility.process import Forecast, VolatilityProcess
from bnpcc.saving.values import State, floats, packed, require

# The names in the model file, in the order of `MarginState.arrays`.
_KEYS = (
    *("means", "levels", "pushes", "components", "floors"),
    *("variance", "residual_variances", "moments"),
    "idle_rates",
)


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


def from_arrays(arrays: Sequence[Floats]) -> MarginState:
    """Undo `MarginState.arrays`."""
    cut = len(Forecast._fields)
    return MarginState(Forecast(*arrays[:cut]), Exposure(*arrays[cut:-1]), arrays[-1])


def restore_state(
    state: State, process: VolatilityProcess, n_factors: int, n_thin: int
) -> MarginState:
    """Rebuild and verify."""
    width = len(process.coefficients)
    shapes = {
        "means": (width,),
        "levels": (width,),
        "pushes": (width,),
        "components": (process.n_components,),
        "floors": (width,),
        "variance": (1,),
        "residual_variances": (width if n_factors else 0,),
        "moments": (width, n_factors, n_factors + 1),
        "idle_rates": (n_thin,),
    }
    # Formats 1 and 2 have no components, and formats 1 to 3 lack the other two.
    variances = floats(state["levels"], 1, width).clip(1e-150, 1e150) ** (2 / process.power)
    saved = {
        "components": "",
        "floors": np.zeros((1, width)),
        "residual_variances": variances if n_factors else "",
    } | state
    found = from_arrays([floats(saved[key], 1, *shapes[key]) for key in _KEYS])
    process.verify(found.forecast)
    exposure = found.exposure
    is_positive = exposure.variance.min() > 0 and (exposure.residual_variances > 0).all()
    require(is_positive, "a variance is not > 0")
    require((np.abs(found.zero_rates - 0.5) < 0.5).all(), "a rate is no probability")
    return found
