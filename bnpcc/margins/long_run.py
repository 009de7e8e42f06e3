"""Where paths go in the long run, and the bounds that keep them from exploding.

The likelihood is that of the next day. It weighs calm days most, so its drift is theirs; and it
says little of the level that volatility reverts to. Along a path both give way to the data's own.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.margins.filter import (
    BETA,
    CONSTANT,
    DOWN,
    MARKET_DOWN,
    MARKET_UP,
    OMEGA,
    PHI,
    UP,
    Filter,
    market_moves,
)
from bnpcc.saving.values import State, floats, packed, require

_HALF_LIFE = 10  # days, of the next day's drift and level
_MOST_PERSISTENT = 0.995
_CEILING = 1.25, 3.0, 2.0  # times the highest fitted volatility, the usual one, and today's
_LARGEST_SHOCK = 1.5, 6.0  # times the largest fitted one, and the day's volatility


@dataclass(frozen=True, eq=False)
class LongRun:
    """By asset: the far coefficients, the usual and highest volatility, and the largest shock."""

    coefficients: Floats
    usual: Floats
    highest: Floats
    largest: Floats

    @classmethod
    def fit(
        cls, near: Filter, returns: Floats, shocks: Floats, volatility: Floats, drifts: Floats
    ) -> Self:
        """Take it from the fitted rows; `shocks` is NaN where there is none."""
        table, power, seen = near.coefficients.copy(), near.power, ~np.isnan(shocks)
        volatility, moves = (
            np.where(seen, volatility, np.nan),
            market_moves(near.market, returns)[:, None],
        )
        level = np.nanmean(volatility**power, axis=0)
        own = (
            np.where(shocks < 0, table[:, DOWN], table[:, UP])
            * np.abs(shocks / volatility) ** power
        )
        shared = (
            np.where(moves < 0, table[:, MARKET_DOWN], table[:, MARKET_UP]) * np.abs(moves) ** power
        )
        # Draws have a variance of 1, which the residuals of heavy tails may fall far short of.
        reaction = (table[:, UP] + table[:, DOWN]) / 2 if near.squared else np.nanmean(own, axis=0)
        persistence = table[:, BETA] + reaction + shared.mean(axis=0, where=seen) / level
        allowed = np.minimum(
            persistence, np.minimum(_MOST_PERSISTENT, 1 - table[:, OMEGA] / level)
        ).clip(0)
        lowered = np.minimum(persistence - allowed, table[:, BETA])
        table[:, BETA] -= lowered
        table[:, OMEGA] = level * (1 - persistence + lowered).clip(1 - _MOST_PERSISTENT)
        table[:, CONSTANT] = drifts * (1 - table[:, PHI])
        usual = np.sqrt(np.nanmean(volatility**2, axis=0))
        return cls(table, usual, np.nanmax(volatility, axis=0), np.nanmax(np.abs(shocks), axis=0))

    def filter_after(self, near: Filter, day: int) -> Filter:
        """Return the filter that takes in a path's `day`, counted from 0."""
        share = 1 - 0.5 ** (day / _HALF_LIFE)
        return replace(
            near, coefficients=near.coefficients + share * (self.coefficients - near.coefficients)
        )

    def bounded_shocks(self, shocks: Floats, volatility: Floats) -> Floats:
        """Bound the shocks of a day after the first."""
        bound = np.maximum(_LARGEST_SHOCK[0] * self.largest, _LARGEST_SHOCK[1] * volatility)
        return np.asarray(shocks.clip(-bound, bound))

    def ceiling(self, today: Floats) -> Floats:
        """Return the volatility that paths from today's do not rise past."""
        fitted = np.maximum(_CEILING[0] * self.highest, _CEILING[1] * self.usual)
        return np.asarray(np.maximum(fitted, _CEILING[2] * today))

    def to_state(self) -> State:
        """Return plain values."""
        return {key: packed(value) for key, value in vars(self).items()}

    @classmethod
    def from_state(cls, state: State, near: Filter) -> Self:
        """Rebuild and verify."""
        width = len(near.coefficients)
        far = Filter.from_state(near.to_state() | {"coefficients": state["coefficients"]}, width)
        sizes = [floats(state[key], width) for key in ("usual", "highest", "largest")]
        require(np.min(sizes) > 0, "a bound is not > 0")
        return cls(far.coefficients, *sizes)
