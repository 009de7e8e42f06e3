"""What a moving pair is.

Its *place* is how far its correlation stands from the long run, in Fisher's z. After each row the
place takes a step up the slope of that row's log density, and fades toward 0 (Creal et al. 2013).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.compiled import inlined
from bnpcc.copulas.pair import Given, Link, Pair

FURTHEST = 1.6  # place
_STEEPEST = 5.0  # slope; one wild row must not move a pair far


@inlined
def next_place(place: float, slope: float, gain: float, memory: float) -> float:
    """Take one step."""
    step = gain * min(max(slope, -_STEEPEST), _STEEPEST)
    return min(max(memory * place + step, -FURTHEST), FURTHEST)


class ScoreParameters(NamedTuple):
    """How much a row moves a place, and how much of a place is left a row later."""

    gain: float
    memory: float

    def step(self, places: Floats, slopes: Floats) -> Floats:
        """Take one step on each of many paths."""
        moved = self.memory * places + self.gain * slopes.clip(-_STEEPEST, _STEEPEST)
        return np.asarray(moved.clip(-FURTHEST, FURTHEST))


class TimeVaryingCopula(ABC):
    """A family of exact copulas, one for each place."""

    def __init__(self, pair: Pair, pace: ScoreParameters) -> None:
        self.pair, self.pace = pair, pace

    @abstractmethod
    def at(self, places: Floats) -> "Placed":
        """Return the copula at one place for all rows, or at a place per row."""

    @abstractmethod
    def follow(self, u: Floats, v: Floats, given: Given, seen: Bools, place: float) -> Floats:
        """Return the place before each row and after the last; only rows `seen` move it."""


class Placed(Link):
    """A mover at given places."""

    @abstractmethod
    def slopes(self, u: Floats, v: Floats, given: Given) -> Floats:
        """Return the derivative of each row's log density in the place."""
