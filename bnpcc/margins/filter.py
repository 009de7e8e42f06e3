"""Each asset's next mean and volatility, from the rows before.

    mean  = constant + phi * return + volatility * (sum of lag * another's last move)
    level = omega + (up or down) * |shock|^p + beta * level + (market up or down) * |market|^p

The level is the variance (p = 2) or the volatility (p = 1). A move is a return's surprise in
volatilities. A missing return leaves its asset's mean and level as they were.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.checks import flag, whole_number
from bnpcc._core.compiled import kernel
from bnpcc.saving.values import State, floats, packed, require

CONSTANT, PHI, OMEGA, UP, DOWN, BETA, MARKET_UP, MARKET_DOWN = range(8)
COEFFICIENTS = 8
LARGEST_MOVE = 4.0  # that an arc from yesterday passes on
_LEAST_SHARE = 0.25  # a few assets that trade alone are not scaled up to a whole market


class Lags(NamedTuple):
    """Arcs from yesterday, by column."""

    parents: Ints
    children: Ints
    sizes: Floats


NO_LAGS = Lags(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))


class Forecast(NamedTuple):
    """What the filter carries from row to row; each has a row per path and a column per asset."""

    means: Floats  # without the arcs from yesterday
    levels: Floats
    pushes: Floats  # those arcs' sum, in volatilities


@dataclass(frozen=True, eq=False)
class Filter:
    """A row of coefficients per asset.

    The rows of `market` are each asset's weight in the market's move, its centre, and its share of
    that move's variance.
    """

    coefficients: Floats
    squared: bool
    market: Floats
    lags: Lags = NO_LAGS

    @property
    def power(self) -> int:
        """The power of the volatility that the level is."""
        return 2 if self.squared else 1

    def next(self, forecast: Forecast) -> tuple[Floats, Floats]:
        """Return the next row's means and volatilities."""
        volatility = np.sqrt(forecast.levels) if self.squared else forecast.levels
        return forecast.means + volatility * forecast.pushes, volatility

    def run(self, returns: Floats, forecast: Forecast) -> tuple[Floats, Floats, Forecast]:
        """Return the means and volatilities of (paths, days, assets) returns, and what follows."""
        shape = len(returns), returns.shape[2]
        following = Forecast(*(np.array(np.broadcast_to(x, shape), order="C") for x in forecast))
        arrays = self.coefficients, self.market, np.ascontiguousarray(returns, dtype=float)
        means, volatilities = _run(*arrays, self.squared, *self.lags, *following)
        return means, volatilities, following

    def rescaled(self, centres: Floats, scales: Floats) -> Self:
        """Turn a filter of standardised returns into that of `centres + scales * returns`."""
        table, (weights, middle, shares) = self.coefficients.copy(), self.market
        table[:, CONSTANT] = centres * (1 - table[:, PHI]) + scales * table[:, CONSTANT]
        table[:, [OMEGA, MARKET_UP, MARKET_DOWN]] *= scales[:, None] ** self.power
        market = np.array([weights / scales, centres + scales * middle, shares])
        return replace(self, coefficients=table, market=market)

    def to_state(self) -> State:
        """Return plain values."""
        return {
            "coefficients": self.coefficients.tolist(),
            "squared": self.squared,
            "market": packed(self.market),
            "lags": [x.tolist() for x in self.lags],
        }

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        table = floats(state["coefficients"], width, COEFFICIENTS)
        require(table[:, OMEGA].min() > 0 <= table[:, OMEGA:].min(), "a variance is not > 0")
        persistence = table[:, BETA] + 0.35 * (table[:, UP] + table[:, DOWN])
        require(
            persistence.max() < 1.01 and np.abs(table[:, PHI]).max() < 1, "a filter is explosive"
        )
        sizes = floats(state["lags"][2], None)
        parents, children = (
            np.array([whole_number("lag", x, 0, width - 1) for x in ends], dtype=np.int64)
            for ends in state["lags"][:2]
        )
        require(len(parents) == len(children) == len(sizes), "the lags do not match")
        market, squared = floats(state["market"], 3, width), flag("squared", state["squared"])
        return cls(table, squared, market, Lags(parents, children, sizes))


def market_moves(market: Floats, returns: Floats) -> Floats:
    """Return the market's move on each row, as the filter reads it."""
    weights, centres, shares = market
    seen = ~np.isnan(returns) @ shares
    return np.asarray(np.nansum((returns - centres) * weights, axis=1) / seen.clip(_LEAST_SHARE))


@kernel
def _run(
    table: Floats,
    market: Floats,
    returns: Floats,
    squared: bool,
    parents: Ints,
    children: Ints,
    sizes: Floats,
    means: Floats,
    levels: Floats,
    pushes: Floats,
) -> tuple[Floats, Floats]:
    paths, days, width = returns.shape
    centres, volatilities, moves = np.empty_like(returns), np.empty_like(returns), np.empty(width)
    for path in range(paths):
        for day in range(days):
            move, share = 0.0, 0.0
            for i in range(width):
                if not np.isnan(returns[path, day, i]):
                    move += market[0, i] * (returns[path, day, i] - market[1, i])
                    share += market[2, i]
            move /= max(share, _LEAST_SHARE)
            market_news, side = move * move if squared else abs(move), MARKET_UP + (move < 0)
            for i in range(width):
                value, level = returns[path, day, i], levels[path, i]
                volatility = volatilities[path, day, i] = np.sqrt(level) if squared else level
                centre = centres[path, day, i] = means[path, i] + volatility * pushes[path, i]
                moves[i] = pushes[path, i] = 0.0
                if np.isnan(value):
                    continue
                shock = value - centre
                news = table[i, UP + (shock < 0)] * (shock * shock if squared else abs(shock))
                moves[i] = (value - means[path, i]) / volatility
                means[path, i] = table[i, CONSTANT] + table[i, PHI] * value
                levels[path, i] = (
                    table[i, OMEGA] + news + table[i, BETA] * level + table[i, side] * market_news
                )
            for arc in range(len(sizes)):
                pushes[path, children[arc]] += sizes[arc] * min(
                    max(moves[parents[arc]], -LARGEST_MOVE), LARGEST_MOVE
                )
    return centres, volatilities
