"""Thin trading: an atom at zero, for the days on which an asset does not trade.

On an idle day the return is 0 and tells nothing else. Thin assets are idle all together on some
days, as over a holiday that was filled in, and else each at a rate that follows its recent days.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.checks import number, whole_number
from bnpcc.saving.values import State, floats, require

_GAINS = (0.0, 0.01, 0.04)
_REVERSION = 0.05  # of the gain
_EVIDENCE = 4.0
_PEAK = 1.5  # how much likelier rounding may make 0 than the values beside it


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
        shares = (returns[:, columns] == 0).sum(axis=0) / (~np.isnan(returns[:, columns])).sum(
            axis=0
        )
        best = cls(columns, shares, np.array(list(steps.values())))
        if not steps:
            return best

        def better(options: list[Self]) -> Self:
            scores = [
                x.run(returns, x.rates[None])[0].sum() - _EVIDENCE * bool(i)
                for i, x in enumerate(options)
            ]
            return options[int(np.argmax(scores))]

        closed = float(best.all_idle(returns[:, columns]).mean()) * (len(columns) > 1)
        shared = np.linspace(0, min(closed, shares.min()), 6 if closed else 1).tolist()
        best = better(
            [replace(best, together=x, rates=((shares - x) / (1 - x)).clip(1e-4)) for x in shared]
        )
        return better([replace(best, gain=gain) for gain in _GAINS])

    def mask(self, returns: Floats) -> Bools:
        """Return which of the returns, with the assets on the last axis, are idle."""
        idle = np.zeros(returns.shape, dtype=bool)
        idle[..., self.columns] = returns[..., self.columns] == 0
        return idle

    def run(self, returns: Floats, rates: Floats) -> tuple[Floats, Floats]:
        """Return the log density of each row's pattern of zeros, and the rates after the last."""
        own = returns[:, self.columns]
        daily = np.repeat(rates, len(own), axis=0)
        for row in range(len(own) if self.gain else 0):
            daily[row], rates = rates[0], self.following(returns[row : row + 1], rates)
        logpdf = np.where(own == 0, np.log(daily), np.log1p(-daily)).sum(
            axis=1, where=~np.isnan(own)
        )
        if self.together:
            closed = np.where(
                self.all_idle(own) | np.isnan(own).all(axis=1), np.log(self.together), -np.inf
            )
            logpdf = np.logaddexp(closed, np.log1p(-self.together) + logpdf)
        return logpdf - (own == 0) @ np.log(self.steps), rates

    def following(self, returns: Floats, rates: Floats) -> Floats:
        """Return the rates after one day, for a row per path."""
        if not self.gain:
            return rates
        own = returns[:, self.columns]
        silent = np.isnan(own) | (self.all_idle(own)[:, None] & (self.together > 0))
        change = ((own == 0) - rates) * (1 - _REVERSION) + (self.rates - rates) * _REVERSION
        return np.asarray(rates + self.gain * change * ~silent)

    @property
    def width(self) -> int:
        """How many noises a day takes."""
        return len(self.columns) + bool(len(self.columns))

    def draw(self, noise: Floats, rates: Floats) -> Bools:
        """Return which thin assets are idle, from a row of uniforms per path."""
        return np.asarray((noise[:, :-1] < rates) | (noise[:, -1:] < self.together))

    def shares(self, rates: Floats) -> Floats:
        """Return each thin asset's chance of being idle."""
        return self.together + (1 - self.together) * rates

    @staticmethod
    def all_idle(own: Floats) -> Bools:
        """Say, by row, whether every thin asset that is seen is idle."""
        return np.asarray((own == 0).any(axis=1) & ~(np.abs(own) > 0).any(axis=1))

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
    zeros, moves = int((returns == 0).sum()), np.abs(returns[np.abs(returns) > 0])
    if zeros < 10 or not len(moves):
        return None
    step = float(np.quantile(moves, 0.05))
    # Values rounded to this step have two of them on either side within 2.5 steps.
    by_rounding = _PEAK * (moves <= 2.5 * step).sum() / 4
    return step if zeros > by_rounding + 2 * np.sqrt(by_rounding) else None
