"""Thin trading: an atom at zero, for the days on which an asset does not trade.

On a zero-return day the return tells nothing else. Thin assets have such days all together, as over
a holiday that was filled in, and else each at a rate that follows its recent days:

    P(zero) = together + (1 - together) rate
    rate   <- rate + gain ((1 - reversion) (is zero - rate) + reversion (long-run rate - rate))
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.checks import number, whole_number
from bnpcc.margins.defaults import (
    ROUNDING_PEAK,
    ZERO_RATE_EVIDENCE,
    ZERO_RATE_REVERSION,
    ZERO_RATE_WEIGHTS,
)
from bnpcc.saving.values import State, floats, require


@dataclass(frozen=True, eq=False)
class ZeroReturns:
    """The thin columns, with each one's long-run rate and the step in which its values move.

    An atom counts in a density as its mass over that step, so densities scale with the units.
    """

    columns: Ints
    rates: Floats
    steps: Floats
    together: float = 0.0
    gain: float = 0.0

    @classmethod
    def fit(cls, returns: Floats, allowed: Bools) -> Self:
        """Find the allowed columns with more zeros than rounding explains, and their pattern."""
        steps = {i: step for i in np.flatnonzero(allowed) if (step := _step_if_thin(returns[:, i]))}
        columns = np.array(list(steps), dtype=np.int64)
        thin = returns[:, columns]
        shares = (thin == 0).sum(axis=0) / (~np.isnan(thin)).sum(axis=0)
        best = cls(columns, shares, np.array(list(steps.values())))
        if not steps:
            return best

        def likeliest(options: list[Self]) -> Self:
            """Keep the first, which is the simplest, unless the evidence is against it."""
            logliks = np.array([x.run(returns, x.rates[None])[0].sum() for x in options])
            logliks[1:] -= ZERO_RATE_EVIDENCE
            return options[int(logliks.argmax())]

        if len(columns) > 1 and (all_zero := float(best.all_zero(thin).mean())):
            shared = np.linspace(0, min(all_zero, shares.min()), 6).tolist()
        else:
            shared = [0.0]
        best = likeliest(
            [replace(best, together=x, rates=((shares - x) / (1 - x)).clip(1e-4)) for x in shared]
        )
        return likeliest([replace(best, gain=gain) for gain in ZERO_RATE_WEIGHTS])

    def mask(self, returns: Floats) -> Bools:
        """Return which of the returns, with the assets on the last axis, are zero-return days."""
        is_zero = np.zeros(returns.shape, dtype=bool)
        is_zero[..., self.columns] = returns[..., self.columns] == 0
        return is_zero

    def traded(self, returns: Floats) -> Floats:
        """Return the returns with NaN on zero-return days."""
        return np.where(self.mask(returns), np.nan, returns) if len(self.columns) else returns

    def run(self, returns: Floats, rates: Floats) -> tuple[Floats, Floats]:
        """Return the log density of each row's pattern of zeros, and the rates after the last."""
        thin = returns[:, self.columns]
        daily = np.repeat(rates, len(thin), axis=0)
        if self.gain:
            for row in range(len(thin)):
                daily[row] = rates[0]
                rates = self.following(returns[row : row + 1], rates)
        by_asset = np.where(thin == 0, np.log(daily), np.log1p(-daily))
        logpdf = by_asset.sum(axis=1, where=~np.isnan(thin))
        if self.together:
            may_be_shared = self.all_zero(thin) | np.isnan(thin).all(axis=1)
            shared = np.where(may_be_shared, np.log(self.together), -np.inf)
            logpdf = np.logaddexp(shared, np.log1p(-self.together) + logpdf)
        return logpdf - (thin == 0) @ np.log(self.steps), rates

    def following(self, returns: Floats, rates: Floats) -> Floats:
        """Return the rates after one day, for a row per path."""
        if not self.gain:
            return rates
        thin = returns[:, self.columns]
        tells_nothing = np.isnan(thin)
        if self.together:
            tells_nothing |= self.all_zero(thin)[:, None]
        surprise = ((thin == 0) - rates) * (1 - ZERO_RATE_REVERSION)
        reversion = (self.rates - rates) * ZERO_RATE_REVERSION
        return np.where(tells_nothing, rates, rates + self.gain * (surprise + reversion))

    @property
    def width(self) -> int:
        """How many uniforms a day takes: one per thin asset, and one for all together."""
        return len(self.columns) + 1 if len(self.columns) else 0

    def draw(self, noise: Floats, rates: Floats) -> Bools:
        """Return which thin assets have a zero-return day, from a row of uniforms per path."""
        return np.asarray((noise[:, :-1] < rates) | (noise[:, -1:] < self.together))

    def shares(self, rates: Floats) -> Floats:
        """Return each thin asset's chance of a zero-return day."""
        return self.together + (1 - self.together) * rates

    def shares_by_column(self, rates: Floats, width: int) -> Floats:
        """Return the same for all of a table's columns, from one path's rates."""
        found = np.zeros(width)
        found[self.columns] = self.shares(rates[0])
        return found

    @staticmethod
    def all_zero(thin: Floats) -> Bools:
        """Say, by row, whether every thin asset that is seen has a return of 0."""
        return np.asarray((thin == 0).any(axis=1) & ~(np.abs(thin) > 0).any(axis=1))

    def to_state(self) -> State:
        """Return plain values."""
        return {key: np.asarray(value).tolist() for key, value in vars(self).items()}

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        columns = np.array(
            [whole_number("column", x, 0, width - 1) for x in state["columns"]], dtype=np.int64
        )
        rates, steps = (floats(state[key], len(columns)) for key in ("rates", "steps"))
        require(((rates > 0) & (rates < 1) & (steps > 0)).all(), "an atom is invalid")
        together, gain = (number(key, state[key], -1e-300, 1) for key in ("together", "gain"))
        return cls(columns, rates, steps, together, gain)


def _step_if_thin(returns: Floats) -> float | None:
    """Return the step of a column's values if it has more zeros than rounding explains."""
    zeros = int((returns == 0).sum())
    moves = np.abs(returns[np.abs(returns) > 0])
    if zeros < 10 or not len(moves):
        return None
    step = float(np.quantile(moves, 0.05))
    # Values rounded to this step have two of them on either side within 2.5 steps.
    by_rounding = ROUNDING_PEAK * (moves <= 2.5 * step).sum() / 4
    return step if zeros > by_rounding + 2 * np.sqrt(by_rounding) else None
