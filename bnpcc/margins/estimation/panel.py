"""What an estimator of a volatility process takes, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bnpcc._core.arrays import Bools, Floats
from bnpcc.margins.skewt import SkewT
from bnpcc.margins.volatility.process import Forecast, VolatilityProcess


@dataclass(frozen=True)
class Panel:
    """Factor residuals with a mean of 0 and a variance of 1, and how they are to be fitted."""

    returns: Floats  # NaN for gaps
    counted: Bools  # False also for a move that only moves the filter on
    market: Floats  # as in `GarchFamily`
    is_factor: Bools
    by_name: Sequence[int]  # the columns, in an order that the table's own does not change
    skewed: bool
    lags: bool
    threads: int
    period: float  # the trading days in a row


class ProcessFit(NamedTuple):
    """A process, its forecast for the first row, and by asset the innovations' skew-t."""

    process: VolatilityProcess
    first: Forecast
    shapes: list[SkewT]
    converged: list[bool]
