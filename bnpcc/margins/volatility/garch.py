"""The GARCH family: each form restricts the coefficients of one recursion.

    level <- omega + (up or down) * |shock|^p + beta * level + (market up or down) * |market|^p

The level is the variance (p = 2) or the volatility (p = 1). "Down" applies after a fall. The market
is the first factor, or else the first principal component, at unit variance. See Bollerslev (1986),
Glosten, Jagannathan and Runkle (1993) and Zakoian (1994).

An asset's own news counts in the market's move by the weight of `wild_days.py`. The mean is the
textbook's up to a break, which it passes on less and less.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.compiled import inlined, kernel
from bnpcc.margins.defaults import BREAK_SIZE, MOST_PERSISTENT
from bnpcc.margins.volatility.process import (
    CONSTANT,
    PHI,
    CrossLags,
    Forecast,
    ProcessRun,
    VolatilityProcess,
    add_cross_lags,
    saved_period,
    with_rescaled_mean,
)
from bnpcc.margins.wild_days import hampel_weight, next_floor, weigh_row
from bnpcc.saving.values import State, floats, packed, require

OMEGA, UP, DOWN, BETA, MARKET_UP, MARKET_DOWN = range(2, 8)
COEFFICIENTS = 8
_IN_LEVEL_UNITS = [OMEGA, MARKET_UP, MARKET_DOWN]
_LEAST_SHARE = 0.25  # a few assets that trade alone are not scaled up to a whole market


@dataclass(frozen=True, eq=False)
class GarchFamily(VolatilityProcess):
    """The recursion. A subclass is a form: it says which coefficients are estimated.

    The rows of `market` are each asset's weight in the market's move, its centre, and its share of
    that move's variance.
    """

    # Groups of coefficients, each estimated as one value. So are the constant, phi and omega,
    # unless they are fixed. All others are 0.
    estimated: ClassVar[tuple[tuple[int, ...], ...]] = ()
    # Coefficients with a set value, for returns with a variance of 1.
    fixed: ClassVar[Mapping[int, float]] = {}
    # The mean of |innovation|^p in the condition for stationarity. arch takes 1 for either power.
    mean_news: ClassVar[float] = 1.0

    market: Floats

    def run(self, returns: Floats, forecast: Forecast) -> ProcessRun:  # noqa: D102
        following = forecast.for_paths(len(returns))
        means, volatilities, unfloored = _run(
            np.ascontiguousarray(returns, dtype=float),
            self.coefficients,
            self.market,
            self.power == 2,
            # Rows that are no time series leave no trace on the next, however wild they are.
            bool(self.coefficients[:, [PHI, BETA]].any()),
            self.floor_decay,
            *self.lags,
            following.means,
            following.levels,
            following.cross_lags,
            following.floors,
        )
        return ProcessRun(means, volatilities, unfloored, np.zeros(returns.shape[:2]), following)

    def rescaled(self, centres: Floats, scales: Floats) -> Self:  # noqa: D102
        table = with_rescaled_mean(self.coefficients, centres, scales)
        table[:, _IN_LEVEL_UNITS] *= scales[:, None] ** self.power
        weights, middle, shares = self.market
        market = np.array([weights / scales, centres + scales * middle, shares])
        return replace(self, coefficients=table, market=market)

    def long_run_coefficients(self, returns: Floats, shocks: Floats, volatility: Floats) -> Floats:
        """Target the data's mean level, and lower beta where paths would hardly revert to it."""
        table = self.coefficients.copy()
        level = np.nanmean(volatility**self.power, axis=0)
        if self.power == 2:
            # Draws have a variance of 1, which the residuals of heavy tails may fall far short of.
            own_reaction = (table[:, UP] + table[:, DOWN]) / 2
        else:
            slopes = np.where(shocks < 0, table[:, DOWN], table[:, UP])
            own_reaction = np.nanmean(slopes * np.abs(shocks / volatility), axis=0)
        moves = market_moves(self.market, returns)[:, None]
        market_slopes = np.where(moves < 0, table[:, MARKET_DOWN], table[:, MARKET_UP])
        market_news = market_slopes * np.abs(moves) ** self.power
        market_reaction = market_news.mean(axis=0, where=~np.isnan(shocks)) / level
        persistence = table[:, BETA] + own_reaction + market_reaction
        most_persistent = MOST_PERSISTENT**self.period
        highest = np.minimum(most_persistent, 1 - table[:, OMEGA] / level)
        allowed = np.minimum(persistence, highest).clip(0)
        lowered = np.minimum(persistence - allowed, table[:, BETA])
        table[:, BETA] -= lowered
        table[:, OMEGA] = level * (1 - persistence + lowered).clip(1 - most_persistent)
        return table

    def set_volatility(  # noqa: D102
        self, column: int, forecast: Forecast, far: Floats, today: float, later: float, usual: float
    ) -> None:
        forecast.levels[0, column] *= today**self.power
        far[column, _IN_LEVEL_UNITS] *= later**self.power
        self.coefficients[column, OMEGA:] = far[column, OMEGA:]
        self.market[0, column] /= later  # the market's move, which all assets answer, stays

    def hold_level(self, column: int, forecast: Forecast, today: float) -> None:
        """Do as `set_volatility` for a model that has no long run: revert to the new level."""
        forecast.levels[0, column] *= today**self.power
        own = self.coefficients[column]
        own[OMEGA] = forecast.levels[0, column] * max(1 - own[UP] - own[BETA], 1e-4)

    def reported(self, mean_news: float) -> dict[str, Floats]:  # noqa: D102
        table = self.coefficients.T
        return {
            "omega": table[OMEGA],
            "alpha": table[UP],
            "beta": table[BETA],
            "gamma": table[DOWN] - table[UP],
            "market_up": table[MARKET_UP],
            "market_down": table[MARKET_DOWN],
            "persistence": table[BETA] + mean_news * (table[UP] + table[DOWN]) / 2,
        }

    def to_state(self) -> State:  # noqa: D102
        return super().to_state() | {"market": packed(self.market)}

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:  # noqa: D102
        table = floats(state["coefficients"], width, COEFFICIENTS)
        require(table[:, OMEGA].min() > 0 <= table[:, OMEGA:].min(), "a variance is not > 0")
        persistence = table[:, BETA] + 0.35 * (table[:, UP] + table[:, DOWN])
        is_stable = persistence.max() < 1.01 and np.abs(table[:, PHI]).max() < 1
        require(is_stable, "a filter is explosive")
        lags = CrossLags.from_state(state["lags"], width)
        return cls(table, lags, floats(state["market"], 3, width), period=saved_period(state))


class Garch(GarchFamily):
    """The variance answers rises and falls alike."""

    name = "garch"
    title = "GARCH(1,1)"
    power = 2
    estimated = ((BETA,), (UP, DOWN))


class GjrGarch(GarchFamily):
    """The variance answers a fall more than a rise."""

    name = "gjr"
    title = "GJR-GARCH(1,1)"
    power = 2
    estimated = ((BETA,), (UP,), (DOWN,))


class ThresholdGarch(GarchFamily):
    """The volatility answers the size of a shock, and a fall more than a rise."""

    name = "threshold"
    title = "threshold GARCH(1,1)"
    estimated = ((BETA,), (UP,), (DOWN,))


class MarketGarch(GarchFamily):
    """Threshold GARCH whose volatility also answers the market's move."""

    name = "market"
    title = "threshold GARCH(1,1) that answers the market"
    estimated = ((BETA,), (UP,), (DOWN,), (MARKET_UP,), (MARKET_DOWN,))
    mean_news = 0.8  # the mean size of a normal innovation; heavier tails have less


class ConstantVariance(GarchFamily):
    """A constant mean and variance, for `filter=False`. It is saved as the GARCH that it is."""

    name = Garch.name
    title = "Constant mean and variance"
    power = 2
    fixed: ClassVar[Mapping[int, float]] = {PHI: 0.0}


def market_moves(market: Floats, returns: Floats) -> Floats:
    """Return the market's move on each row, as the recursion reads an ordinary one."""
    weights, centres, shares = market
    seen = ~np.isnan(returns) @ shares
    return np.asarray(np.nansum((returns - centres) * weights, axis=1) / seen.clip(_LEAST_SHARE))


@inlined
def news(shock: float, squared: bool) -> float:
    """Return |shock|^p."""
    return shock * shock if squared else abs(shock)


@inlined
def next_level(values: Floats, level: float, shock: float, market: float, squared: bool) -> float:
    """Take one step of the recursion. The filter and the likelihood both call this."""
    own_part = values[UP + (shock < 0)] * news(shock, squared)
    market_part = values[MARKET_UP + (market < 0)] * news(market, squared)
    return float(values[OMEGA] + own_part + values[BETA] * level + market_part)


@kernel
def _run(
    returns: Floats,
    table: Floats,
    market: Floats,
    squared: bool,
    has_breaks: bool,
    floor_decay: float,
    parents: Ints,
    children: Ints,
    lag_coefficients: Floats,
    means: Floats,
    levels: Floats,
    cross_lags: Floats,
    floors: Floats,
) -> tuple[Floats, Floats, Floats]:
    paths, days, width = returns.shape
    centres = np.empty_like(returns)
    volatilities = np.empty_like(returns)
    unfloored = np.empty_like(returns)
    moves = np.empty(width)
    sizes = np.empty(width)
    weights = np.empty(width)
    stakes = np.abs(market[2])
    for path in range(paths):
        for day in range(days):
            for i in range(width):
                own = np.sqrt(levels[path, i]) if squared else levels[path, i]
                centres[path, day, i] = means[path, i] + own * cross_lags[path, i]
                unfloored[path, day, i] = own
                volatilities[path, day, i] = max(own, floors[path, i])
                shock = returns[path, day, i] - centres[path, day, i]
                sizes[i] = abs(shock) / volatilities[path, day, i]
            weigh_row(sizes, stakes, weights)
            market_move = 0.0
            share = 0.0
            for i in range(width):
                if not np.isnan(returns[path, day, i]):
                    deviation = returns[path, day, i] - market[1, i]
                    explained = unfloored[path, day, i] / volatilities[path, day, i]
                    counts_for = weights[i] * explained * explained
                    market_move += counts_for * market[0, i] * deviation
                    share += counts_for * market[2, i]
            market_move /= max(share, _LEAST_SHARE)
            for i in range(width):
                value = returns[path, day, i]
                moves[i] = 0.0
                cross_lags[path, i] = 0.0
                if np.isnan(value):
                    continue
                shock = value - centres[path, day, i]
                moves[i] = (value - means[path, i]) / volatilities[path, day, i]
                held_back = (1 - hampel_weight(sizes[i], BREAK_SIZE)) * shock
                means[path, i] = table[i, CONSTANT] + table[i, PHI] * (value - held_back)
                levels[path, i] = next_level(table[i], levels[path, i], shock, market_move, squared)
                if has_breaks:
                    own = unfloored[path, day, i]
                    floors[path, i] = next_floor(floors[path, i], shock, own, floor_decay)
            add_cross_lags(parents, children, lag_coefficients, moves, weights, cross_lags[path])
    return centres, volatilities, unfloored
