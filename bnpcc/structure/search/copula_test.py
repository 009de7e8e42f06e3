"""PC with Bauer and Czado's (2016) test of conditional independence.

x and y are independent given a set S if their Rosenblatt transforms F(x | S) and F(y | S) are.
The statistic is the Cramer-von Mises distance of the transforms' empirical copula from
independence. In a cosine series it is

    n sum_jk r_jk^2 / (j k)^2,

where r_jk is the correlation of cos(j pi u) and cos(k pi v). Under independence that is a weighted
sum of chi-squares (Blum, Kiefer and Rosenblatt 1961), whose tail is taken from the gamma law with
the same three moments.
"""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from bnpcc._core import progress
from bnpcc._core.arrays import Bools, Floats
from bnpcc.copulas.base import batch_fitter, pair_of
from bnpcc.copulas.grids.ranks import midpoints, rank_pair
from bnpcc.copulas.mininfo.copula import MinInfoCopula
from bnpcc.copulas.mininfo.solver.bases import BASES
from bnpcc.copulas.pair import Given, PairSample, Wanted
from bnpcc.structure.search.skeleton import Skeleton

MAX_TESTS = 20_000  # at one depth; each may fit a pair-copula
_CACHED_VALUES = 50_000_000
_DEGREE = 4
_FREQUENCIES = np.arange(1, 9)
_WEIGHTS = 1.0 / np.outer(_FREQUENCIES, _FREQUENCIES) ** 2


class IndependenceResult(NamedTuple):
    """The Cramer-von Mises statistic, and its p-value."""

    statistic: float
    p_value: float


def independence_test(u: Floats, v: Floats, given: Given) -> IndependenceResult:
    """Test whether two Rosenblatt transforms are independent."""
    waves = np.sqrt(2) * np.cos(np.pi * np.outer(midpoints(len(u)), _FREQUENCIES))
    first, second = (waves[ranks] for ranks in rank_pair(u, v))
    # What both transforms still owe to the set would read as dependence, so it is regressed out.
    degree = min(_DEGREE, len(u) // (20 * max(len(given), 1)))
    trends: list[Floats] = [np.ones((1, len(u)))]
    if degree:
        trends += [BASES["tanh"](x, degree) for x in given]
    span = np.linalg.qr(np.vstack(trends).T)[0]
    first, second = (x - span @ (span.T @ x) for x in (first, second))
    first, second = (x / np.linalg.norm(x, axis=0) for x in (first, second))
    statistic = (_WEIGHTS * (first.T @ second) ** 2).sum() * (len(u) - span.shape[1])
    mean = _WEIGHTS.sum()
    variance = 2 * (_WEIGHTS**2).sum()
    third_moment = 8 * (_WEIGHTS**3).sum()
    shape = 4 * variance**3 / third_moment**2
    standardised = max(shape + (statistic - mean) * np.sqrt(shape / variance), 0)
    return IndependenceResult(float(statistic), float(gammaincc(shape, standardised)))


class RosenblattTest:
    """Conditional distributions come from a C-vine of minimum-information pairs on the set."""

    def __init__(self, uniforms: Floats) -> None:
        self._columns = uniforms.T.copy()
        self._known: dict[tuple[int, tuple[int, ...]], Floats] = {}

    def __call__(self, x: int, y: int, given: tuple[int, ...]) -> IndependenceResult:
        """Test two columns given others."""
        if len(self._known) * self._columns.shape[1] > _CACHED_VALUES:
            self._known.clear()
        u = self._margin(x, given)
        v = self._margin(y, given)
        return independence_test(u, v, [self._columns[i] for i in given])

    def _margin(self, variable: int, given: tuple[int, ...]) -> Floats:
        if not given:
            return np.asarray(self._columns[variable])
        if (variable, given) not in self._known:
            earlier = given[:-1]
            u = self._margin(variable, earlier)
            v = self._margin(given[-1], earlier)
            sample = PairSample(u, v, [self._columns[i] for i in earlier])
            copula = pair_of(batch_fitter(MinInfoCopula(), 1)([sample])[0])
            self._known[variable, given] = copula.evaluate(u, v, sample.given, Wanted(h2=True)).h2
        return self._known[variable, given]


def copula_skeleton(
    uniforms: Floats,
    alpha: float,
    max_depth: int | None,
    start: Bools,
    kept: Bools,
    is_factor: Bools,
) -> Skeleton:
    """Run PC-stable; see `fisher_z_skeleton`. Every test of other columns is given the factors."""
    test = RosenblattTest(uniforms)
    skeleton = Skeleton(start)
    factors = tuple(np.flatnonzero(is_factor).tolist())
    for depth, neighbours in skeleton.depths(max_depth, MAX_TESTS):
        for x, near in enumerate(neighbours):
            always = () if is_factor[x] else factors
            for y, given in product(near.tolist(), combinations(near.tolist(), depth)):
                if y in given or kept[x, y] or not skeleton.adjacent[x, y]:
                    continue
                p_value = test(min(x, y), max(x, y), always + given).p_value
                if p_value > alpha:
                    skeleton.separate(x, np.array([y]), np.array([given], int), np.array([p_value]))
            progress.advance(f"Testing given sets of {depth}", x + 1, len(neighbours))
    return skeleton
