"""Where paths go in the long run, and the bounds that keep them from exploding.

The likelihood is that of the next day. It weighs calm days most, so its drift is theirs; and it
says little of the level that volatility reverts to. Along a path both give way to the data's own.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.margins import defaults
from bnpcc.margins.volatility.process import CONSTANT, PHI, VolatilityProcess
from bnpcc.saving.values import State, floats, packed, require


@dataclass(frozen=True, eq=False)
class LongRun:
    """By asset: the far coefficients, the usual and highest volatility, and the largest shock.

    `usual` is the fitted rows' volatility, and `settled` is the one late in a path.
    """

    coefficients: Floats
    usual: Floats
    highest: Floats
    largest: Floats
    settled: Floats

    @classmethod
    def fit(
        cls,
        process: VolatilityProcess,
        returns: Floats,
        shocks: Floats,
        volatility: Floats,
        drifts: Floats,
        quantiles: Floats,
    ) -> Self:
        """Take it from the fitted rows; `shocks` is NaN where there is none.

        `quantiles` are those of each asset's innovations, at evenly spaced levels.
        """
        volatility = np.where(np.isnan(shocks), np.nan, volatility)
        table = process.long_run_coefficients(returns, shocks, volatility)
        table[:, CONSTANT] = drifts * (1 - table[:, PHI])
        usual = np.sqrt(np.nanmean(volatility**2, axis=0))
        return cls(
            coefficients=table,
            usual=usual,
            highest=np.nanmax(volatility, axis=0),
            largest=np.nanmax(np.abs(shocks), axis=0),
            settled=process.settled_volatility(table, usual, quantiles),
        )

    def process_after(self, process: VolatilityProcess, day: int) -> VolatilityProcess:
        """Return the process that takes in a path's `day`, counted from 0."""
        share = 1 - 0.5 ** (day * process.period / defaults.LONG_RUN_HALF_LIFE)
        near = process.coefficients
        return replace(process, coefficients=near + share * (self.coefficients - near))

    def bounded_shocks(self, shocks: Floats, volatility: Floats) -> Floats:
        """Bound the shocks of a day after the first."""
        bound = np.maximum(
            defaults.SHOCK_OVER_LARGEST * self.largest, defaults.SHOCK_OVER_VOLATILITY * volatility
        )
        return np.asarray(shocks.clip(-bound, bound))

    def ceiling(self, today: Floats) -> Floats:
        """Return the volatility that paths from today's do not rise past."""
        fitted = np.maximum(
            defaults.CEILING_OVER_HIGHEST * self.highest, defaults.CEILING_OVER_USUAL * self.usual
        )
        return np.asarray(np.maximum(fitted, defaults.CEILING_OVER_TODAY * today))

    def to_state(self) -> State:
        """Return plain values."""
        return {key: packed(value) for key, value in vars(self).items()}

    @classmethod
    def from_state(cls, state: State, process: VolatilityProcess) -> Self:
        """Rebuild and verify."""
        width = len(process.coefficients)
        far_state = process.to_state() | {"coefficients": state["coefficients"]}
        far = type(process).from_state(far_state, width)
        usual, highest, largest = (
            floats(state[key], width) for key in ("usual", "highest", "largest")
        )
        settled = floats(state.get("settled", state["usual"]), width)  # new in format 4
        require(np.min([usual, highest, largest, settled]) > 0, "a bound is not > 0")
        return cls(far.coefficients, usual, highest, largest, settled)
