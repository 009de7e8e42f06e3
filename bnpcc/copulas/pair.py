"""What a network needs of a fitted pair-copula: bare arrays in, bare arrays out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats, Ints

UNWANTED = np.empty(0)
Given = Sequence[Floats]  # an array per conditioning variable, on the copula scale


class Wanted(NamedTuple):
    """Which results an evaluation must give."""

    logpdf: bool = False
    h1: bool = False
    h2: bool = False


class Evaluation(NamedTuple):
    """The log density, P(V <= v | u) and P(U <= u | v); those not wanted are empty."""

    logpdf: Floats
    h1: Floats
    h2: Floats


class Hint(NamedTuple):
    """What a model of the whole table expects of one pair: a Student-t copula."""

    rho: float
    inverse_df: float
    n_parameters: float  # this pair's share of what that model cost


class Detail(Enum):
    """How much of a table a pair is worth."""

    LIGHT = auto()  # one of thousands of weak ones
    USUAL = auto()
    TAILS = auto()  # it carries a stress, however rare
    POOLED_TAILS = auto()  # the same, as one of very many that share their shape


@dataclass(frozen=True)
class PairSample:
    """The rows that one pair is fitted to."""

    u: Floats
    v: Floats
    given: Given = ()
    hint: Hint | None = None
    detail: Detail = Detail.USUAL
    swing: float = 0.0  # how far its dependence rises above the long run, in Fisher's z
    rows: Ints | None = None  # their places in the table, if they are not all of it


class Link(ABC):
    """A copula of (u, v), as programs run it. Inputs are trusted: the public fronts check them."""

    given_count = 0  # how many conditioning variables an evaluation reads

    @abstractmethod
    def evaluate(self, u: Floats, v: Floats, given: Given, wanted: Wanted) -> Evaluation:
        """Return the wanted ones of the log density and the h-functions."""

    @abstractmethod
    def invert(self, known: Floats, level: Floats, given: Given, known_is_u: bool) -> Floats:
        """Return the conditional quantile of one variable given the other."""

    def observe(self, u: Floats, v: Floats, given: Given) -> None:  # noqa: B027
        """See the rows' true inputs, once and before any `evaluate` of them; for moving pairs."""


class Pair(Link):
    """A fitted copula that can also describe itself."""

    grid_nodes = 0
    least_tail = 0.0  # the probability beyond which the copula stops telling values apart
    inverse_df = 0.0  # of the Student-t copula that it is near; 0 for light tails, or if unknown
    is_costly = False  # whether one evaluation is worth a thread

    @abstractmethod
    def cdf(self, u: Floats, v: Floats, given: Given) -> Floats:
        """Return the distribution function."""

    @abstractmethod
    def tau(self) -> float:
        """Return Kendall's tau."""

    @abstractmethod
    def describe(self) -> str:
        """Name the copula in a few words."""

    def correlation(self) -> float:
        """Return about the correlation of the normal scores."""
        return float(np.sin(np.pi / 2 * self.tau()))

    def complexity(self, sample: PairSample) -> float:
        """Return C1F of the parameters' sandwich covariance on the fitted rows, for CICOMP."""
        return np.nan
