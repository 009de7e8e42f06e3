"""What a network needs of a fitted pair-copula: bare arrays in, bare arrays out.

In a network, u is the child's conditional margin and v is the parent's.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats, Ints

UNWANTED = np.empty(0)  # stands for a result that was not asked for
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


class ChildDraw(NamedTuple):
    """Values of u drawn given v, and P(V <= v | u) at them, which is empty unless wanted."""

    u: Floats
    h1: Floats


class Hint(NamedTuple):
    """What a model of the whole table expects of one pair: a Student-t copula."""

    rho: float
    inverse_df: float
    n_parameters: float  # this pair's share of the parameters of that model


class Detail(Enum):
    """How fine a grid a pair is worth."""

    LIGHT = auto()  # it is one of very many weak pairs
    USUAL = auto()
    TAILS = auto()  # it carries a stress, however rare
    POOLED_TAILS = auto()  # the same, as one of very many pairs that share their shape


@dataclass(frozen=True)
class PairSample:
    """The rows that one pair is fitted to."""

    u: Floats
    v: Floats
    given: Given = ()
    hint: Hint | None = None
    detail: Detail = Detail.USUAL
    swing: float = 0.0  # how far a moving correlation rises above its long run, in Fisher's z
    rows: Ints | None = None  # their positions in the table, if they are not all of it


class Link(ABC):
    """A copula of (u, v), as programs run it. Inputs are trusted: the public fronts check them."""

    given_count = 0  # how many conditioning variables an evaluation reads

    @abstractmethod
    def evaluate(self, u: Floats, v: Floats, given: Given, wanted: Wanted) -> Evaluation:
        """Return the wanted ones of the log density and the h-functions."""

    @abstractmethod
    def draw(self, v: Floats, level: Floats, given: Given, with_h1: bool) -> ChildDraw:
        """Return the u at which P(U <= u | v) is `level`.

        A grid has then found the cell of (u, v), so it gives the other h-function at little cost.
        """

    def observe(self, u: Floats, v: Floats, given: Given) -> None:  # noqa: B027
        """See rows that were not drawn, once and before `evaluate`. Only moving pairs use this."""


class Pair(Link):
    """A fitted static copula that can also describe itself."""

    grid_nodes = 0
    least_tail = 0.0  # the probability beyond which the copula stops telling values apart
    inverse_df = 0.0  # of the Student-t copula that it is near; 0 for light tails, or if unknown
    is_costly = False  # whether one evaluation is worth a thread

    def draw(self, v: Floats, level: Floats, given: Given, with_h1: bool) -> ChildDraw:  # noqa: D102
        u = self.invert(v, level, given, known_is_u=False)
        h1 = self.evaluate(u, v, given, Wanted(h1=True)).h1 if with_h1 else UNWANTED
        return ChildDraw(u, h1)

    @abstractmethod
    def invert(self, known: Floats, level: Floats, given: Given, known_is_u: bool) -> Floats:
        """Return the conditional quantile of one variable given the other."""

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
        """Return the approximate correlation of the normal scores."""
        return float(np.sin(np.pi / 2 * self.tau()))

    def search_cost(self) -> float:
        """Return what choosing its terms from the data costs, in parameters."""
        return 0.0

    def complexity(self, sample: PairSample) -> float:
        """Return C1F of the parameters' sandwich covariance on the fitted rows, for CICOMP."""
        return np.nan
