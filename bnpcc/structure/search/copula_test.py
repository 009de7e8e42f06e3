"""PC with Bauer and Czado's (2016) test of whether F(x | S) and F(y | S) are independent."""

from itertools import combinations, product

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


def independence_p_value(u: Floats, v: Floats, given: Given) -> float:
    """Test by the Cramer-von Mises distance of the empirical copula from independence.

    In a cosine series it is a weighted sum of chi-squares (Blum, Kiefer and Rosenblatt 1961),
    whose tail is taken from the gamma law with the same three moments.
    """
    waves = np.sqrt(2) * np.cos(np.pi * np.outer(midpoints(len(u)), _FREQUENCIES))
    first, second = (waves[ranks] for ranks in rank_pair(u, v))
    # What both transforms still owe to the set would read as dependence; regress it out.
    degree = min(_DEGREE, len(u) // (20 * max(len(given), 1)))
    trends = [np.ones((1, len(u))), *(BASES["tanh"](x, degree) for x in given if degree)]
    span = np.linalg.qr(np.vstack(trends).T)[0]
    first, second = (x - span @ (span.T @ x) for x in (first, second))
    first, second = (x / np.linalg.norm(x, axis=0) for x in (first, second))
    statistic = (_WEIGHTS * (first.T @ second) ** 2).sum() * (len(u) - span.shape[1])
    mean, variance, third = (factor * (_WEIGHTS**k).sum() for k, factor in ((1, 1), (2, 2), (3, 8)))
    shape = 4 * variance**3 / third**2
    return float(gammaincc(shape, max(shape + (statistic - mean) * np.sqrt(shape / variance), 0)))


class CopulaTest:
    """Conditional distributions come from a C-vine of minimum-information pairs on the set."""

    def __init__(self, uniforms: Floats) -> None:
        self._columns = uniforms.T.copy()
        self._known: dict[tuple[int, tuple[int, ...]], Floats] = {}

    def __call__(self, x: int, y: int, given: tuple[int, ...]) -> float:
        """Return the p-value."""
        if len(self._known) * self._columns.shape[1] > _CACHED_VALUES:
            self._known.clear()
        u, v = self._margin(x, given), self._margin(y, given)
        return independence_p_value(u, v, [self._columns[i] for i in given])

    def _margin(self, variable: int, given: tuple[int, ...]) -> Floats:
        if not given:
            return np.asarray(self._columns[variable])
        if (variable, given) not in self._known:
            earlier = given[:-1]
            u, v = self._margin(variable, earlier), self._margin(given[-1], earlier)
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
    test, skeleton = CopulaTest(uniforms), Skeleton(start)
    factors = tuple(np.flatnonzero(is_factor).tolist())
    for depth, neighbours in skeleton.depths(max_depth, MAX_TESTS):
        for x, near in enumerate(neighbours):
            always = () if is_factor[x] else factors
            for y, given in product(near.tolist(), combinations(near.tolist(), depth)):
                is_due = skeleton.adjacent[x, y] and not kept[x, y] and y not in given
                if is_due and (p_value := test(min(x, y), max(x, y), always + given)) > alpha:
                    skeleton.separate(x, np.array([y]), np.array([given], int), np.array([p_value]))
            progress.advance(f"Testing given sets of {depth}", x + 1, len(neighbours))
    return skeleton
