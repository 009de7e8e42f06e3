"""The interface of a volatility process, and the mean that all of them share.

A process gives each asset's next mean and volatility from the rows before. The mean is a sparse
VAR(1):

    mean = constant + phi * last return + volatility * (sum of coefficient * a parent's last move)

A move is a return's surprise in volatilities. Because the cross-lag terms are in volatilities, a
process runs the mean's recursion together with its own. A missing return leaves its asset's own
state as it was. `wild_days.py` says how much of a wild return is passed on, and how a break sets a
floor under the volatility.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.checks import number, whole_number
from bnpcc._core.compiled import inlined
from bnpcc.margins.defaults import BREAK_DECAY, BREAK_SIZE, LARGEST_MOVE
from bnpcc.margins.wild_days import hampel_weight
from bnpcc.saving.values import State, floats, require

# The first two columns of every process's coefficients.
CONSTANT = 0
PHI = 1


class CrossLags(NamedTuple):
    """The cross-lag terms: the columns of each one's parent and child, and its coefficient."""

    parents: Ints
    children: Ints
    coefficients: Floats

    @classmethod
    def from_state(cls, state: list[list[float]], width: int) -> Self:
        """Rebuild and verify."""
        parents, children = (
            np.array([whole_number("lag", x, 0, width - 1) for x in ends], dtype=np.int64)
            for ends in state[:2]
        )
        coefficients = floats(state[2], None)
        require(len(parents) == len(children) == len(coefficients), "the lags do not match")
        return cls(parents, children, coefficients)


NO_LAGS = CrossLags(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))


class Forecast(NamedTuple):
    """What a process carries from row to row. Each array has a row per path."""

    means: Floats  # by asset, without the cross-lag terms
    levels: Floats  # by asset: the volatility, raised to the process's power
    cross_lags: Floats  # by asset: the sum of those terms, in volatilities
    components: Floats  # whatever else the process remembers
    floors: Floats  # by asset: the least volatility after a break, and otherwise 0

    def for_paths(self, paths: int) -> "Forecast":
        """Return a copy with a row for each path, which a kernel may write to."""
        copies = (np.array(np.broadcast_to(x, (paths, x.shape[1])), order="C") for x in self)
        return Forecast(*copies)


class ProcessRun(NamedTuple):
    """The forecasts of some rows, each from the rows before it, and the state after the last."""

    means: Floats  # (paths, days, assets)
    volatilities: Floats  # (paths, days, assets)
    unfloored: Floats  # the same, as the recursion gives them without the floors of breaks
    market_scales: Floats  # (paths, days): `VolatilityProcess.market_scale` after each row
    following: Forecast


@dataclass(frozen=True, eq=False)
class VolatilityProcess(ABC):
    """A fitted recursion, with a row of `coefficients` per asset."""

    name: ClassVar[str]  # as `ReturnsModel(volatility=...)` takes it
    title: ClassVar[str]  # as the summary prints it
    power: ClassVar[int] = 1  # 2 if `Forecast.levels` holds variances

    coefficients: Floats
    lags: CrossLags
    period: float = field(default=1.0, kw_only=True)  # the trading days in a row

    def next(self, forecast: Forecast) -> tuple[Floats, Floats]:
        """Return the next row's means and volatilities."""
        volatility = self.unfloored(forecast)
        means = forecast.means + volatility * forecast.cross_lags
        return means, np.maximum(volatility, forecast.floors)

    def unfloored(self, forecast: Forecast) -> Floats:
        """Return the next row's volatilities without the floors of breaks."""
        return np.sqrt(forecast.levels) if self.power == 2 else forecast.levels

    @property
    def floor_decay(self) -> float:
        """The share of a floor that is left a row later."""
        return float(BREAK_DECAY**self.period)

    def market_scale(self, forecast: Forecast) -> Floats:
        """Return, by path, the log of the scale that the market's direction has on the next row."""
        return np.zeros(len(forecast.levels))

    def market_direction(self) -> Floats | None:
        """Return the innovations' weights in that direction, if the process scales one."""
        return None

    def describe(self) -> list[str]:
        """Return lines for the summary, on what the table of assets does not show."""
        return []

    def verify(self, forecast: Forecast) -> None:
        """Refuse a saved forecast that this process cannot have made."""
        require(forecast.levels.min() > 0, "a variance is not > 0")
        require(forecast.floors.min() >= 0, "a floor of the volatility is negative")

    @property
    def n_components(self) -> int:
        """The width of `Forecast.components`."""
        return 0

    @abstractmethod
    def run(self, returns: Floats, forecast: Forecast) -> ProcessRun:
        """Filter returns shaped (paths, days, assets), with NaN for gaps."""

    @abstractmethod
    def rescaled(self, centres: Floats, scales: Floats) -> Self:
        """Turn a process of standardised returns into that of `centres + scales * returns`."""

    @abstractmethod
    def long_run_coefficients(self, returns: Floats, shocks: Floats, volatility: Floats) -> Floats:
        """Return coefficients under which paths revert to the volatility of the fitted rows."""

    def settled_volatility(self, far: Floats, usual: Floats, innovations: Floats) -> Floats:
        """Return the root mean square volatility late in a path, under the coefficients `far`.

        `usual` is that of the fitted rows. `innovations` has evenly spaced quantiles by asset.
        """
        return usual.copy()

    @abstractmethod
    def set_volatility(
        self, column: int, forecast: Forecast, far: Floats, today: float, later: float, usual: float
    ) -> None:
        """Multiply an asset's next volatility by `today`, and its long-run one by `later`.

        The long-run volatility is `usual` before the change, under the coefficients `far`. This
        changes the process, the forecast and `far` in place, so call it on copies.
        """

    @abstractmethod
    def reported(self, mean_news: float) -> dict[str, Floats]:
        """Return the columns of `ReturnsModel.margins_` that describe the volatility.

        They are omega, alpha, beta, gamma, market_up, market_down and persistence.
        """

    def to_state(self) -> State:
        """Return plain values."""
        return {
            "process": self.name,
            "coefficients": self.coefficients.tolist(),
            "lags": [x.tolist() for x in self.lags],
            "period": self.period,
        }

    @classmethod
    @abstractmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""


def saved_period(state: State) -> float:
    """Return a saved process's period. Formats 1 to 3 took every row for a day."""
    return number("period", state.get("period", 1.0), 0.5, 1e6)


def with_rescaled_mean(coefficients: Floats, centres: Floats, scales: Floats) -> Floats:
    """Return a copy whose mean is that of `centres + scales * returns`."""
    table = coefficients.copy()
    table[:, CONSTANT] = centres * (1 - table[:, PHI]) + scales * table[:, CONSTANT]
    return table


@inlined
def bounded_move(move: float) -> float:
    """Return a move in volatilities, as far as a mean reads it."""
    return min(max(move, -LARGEST_MOVE), LARGEST_MOVE)


@inlined
def add_cross_lags(
    parents: Ints,
    children: Ints,
    coefficients: Floats,
    moves: Floats,
    weights: Floats,
    sums: Floats,
) -> None:
    """Add the terms that one path's moves, with the weights of their row, pass on to the next."""
    for term in range(len(coefficients)):
        move = moves[parents[term]]
        # A market that closes last crashes alone on its row, so only a break is doubted here.
        weight = max(weights[parents[term]], hampel_weight(abs(move), BREAK_SIZE))
        sums[children[term]] += coefficients[term] * weight * bounded_move(move)
