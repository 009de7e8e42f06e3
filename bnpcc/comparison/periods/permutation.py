"""A permutation test of whether the correlations of normal scores differ between periods.

Two statistics are used. Box's (1949) M sees a small change in many pairs:

    M = n log det R - sum_k n_k log det R_k,

where R_k holds the correlations of period k, and R is their weighted mean. The largest over the
pairs of

    T = sum_k n_k (z_k - mean z)^2,    z_k = artanh of the pair's partial correlation in period k,

sees a large change in one. The p-value is that of the more extreme of the two. Each pair's own is
Westfall and Young's (1993) step-down, which allows for all the pairs that were looked at.

Dependence wanders even while its law stays, for instance with the ratio of a factor's volatility to
an asset's own. So it is long blocks of rows that are dealt out anew among the periods.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Floats, Ints
from bnpcc.comparison.defaults import BLOCKS_IN_ALL, FEWEST_BLOCKS_IN_A_PERIOD


class ChangeTest(NamedTuple):
    """What the test found. Pairs are in the order of `numpy.triu_indices`."""

    partial_correlations: Floats  # by period and pair, given all the other columns
    p_value: float
    pair_p_values: Floats


def change_test(periods: Sequence[Floats], n: int, rng: np.random.Generator) -> ChangeTest:
    """Test the periods' complete tables of scores by `n` permutations."""
    blocks = _Blocks(periods)
    box, observed, partials = blocks.statistics(blocks.periods)
    rising = np.argsort(observed, kind="stable")
    overall = [(box, observed.max())]
    exceeded = np.ones(len(observed))
    for done in range(1, n + 1):
        box, by_pair, _ = blocks.statistics(rng.permutation(blocks.periods))
        overall.append((box, by_pair.max()))
        exceeded += np.maximum.accumulate(by_pair[rising]) >= observed[rising]
        progress.advance("Permuting the periods", done, n)
    pair_p_values = np.empty(len(observed))
    pair_p_values[rising] = np.maximum.accumulate(exceeded[::-1])[::-1] / (n + 1)
    statistics = np.array(overall).T
    as_large = np.min([n + 1 - np.searchsorted(np.sort(x), x) for x in statistics], axis=0)
    return ChangeTest(partials, float(np.mean(as_large <= as_large[0])), pair_p_values)


class _Blocks:
    """The periods, cut into blocks of nearly one length, of which only the moments are kept."""

    def __init__(self, periods: Sequence[Floats]) -> None:
        sizes = [len(scores) for scores in periods]
        length = min(sum(sizes) / BLOCKS_IN_ALL, min(sizes) / FEWEST_BLOCKS_IN_A_PERIOD)
        counts = [round(size / length) for size in sizes]
        blocks = [
            block
            for scores, count in zip(periods, counts, strict=True)
            for block in np.array_split(scores, count)
        ]
        self.periods: Ints = np.repeat(np.arange(len(periods)), counts)
        self._rows = np.array([len(block) for block in blocks])
        self._sums = np.array([block.sum(axis=0) for block in blocks])
        self._products = np.array([block.T @ block for block in blocks])
        self._pairs = np.triu_indices(self._sums.shape[1], 1)

    def statistics(self, periods: Ints) -> tuple[float, Floats, Floats]:
        """Return M, each pair's T and the partial correlations, if the blocks had these periods."""
        members = (periods == np.arange(periods.max() + 1)[:, None]).astype(float)
        rows = members @ self._rows
        sums = members @ self._sums
        products = np.tensordot(members, self._products, 1)
        correlations = _rescaled(products - sums[:, :, None] * sums[:, None] / rows[:, None, None])
        pooled = np.average(correlations, axis=0, weights=rows)
        box = rows @ (np.linalg.slogdet(pooled)[1] - np.linalg.slogdet(correlations)[1])
        partials = -_rescaled(np.linalg.inv(correlations))[:, *self._pairs]
        z = np.arctanh(partials)
        by_pair = rows @ (z - np.average(z, axis=0, weights=rows)) ** 2
        # Periods that merely swap their blocks must tie, whatever the order of the sums.
        return round(float(box), 6), by_pair.round(6), partials


def _rescaled(matrices: Floats) -> Floats:
    roots = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    return np.asarray(matrices / roots[:, :, None] / roots[:, None])
