"""The PC-stable skeleton under Fisher's z test, compiled.

One walk over a node's conditioning sets tests all its neighbours at once, and each set extends
the Cholesky factor of the set before.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.compiled import kernel
from bnpcc.structure.skeleton import Skeleton

MAX_TESTS = 400_000_000  # at one depth: a few seconds


def fisher_z_skeleton(
    correlation: Floats, rows: int, alpha: float, max_depth: int | None, start: Bools, kept: Bools
) -> Skeleton:
    """Remove from `start` each adjacency, unless `kept`, that some set of neighbours explains."""
    skeleton = Skeleton(start.copy())
    for depth, neighbours in skeleton.depths(max_depth, MAX_TESTS):
        scale = np.sqrt(rows - depth - 3)
        threshold = np.tanh(-ndtri(alpha / 2) / scale) ** 2
        for x, near in enumerate(neighbours):
            if len(near) > depth:
                local = np.append(near, x)
                least, sets = _weakest(correlation[np.ix_(local, local)], depth)
                for i in np.flatnonzero((least < threshold) & ~kept[x, near]):
                    p_value = 2 * ndtr(-np.arctanh(np.sqrt(least[i])) * scale)
                    skeleton.separate(x, int(near[i]), frozenset(near[sets[i]].tolist()), p_value)
    return skeleton


@kernel
def _weakest(correlation: Floats, depth: int) -> tuple[Floats, Ints]:
    """For each variable, its least squared partial correlation with the last, and the set."""
    last = len(correlation) - 1
    least, sets = np.full(last, np.inf), np.zeros((last, depth), dtype=np.int64)
    factor = np.zeros((depth, last + 1))
    variance, covariance = np.ones((depth + 1, last + 1)), np.zeros((depth + 1, last + 1))
    for y in range(last + 1):
        covariance[0, y] = correlation[last, y]
    chosen = np.arange(depth)
    changed = 0
    while changed >= 0:
        for level in range(changed, depth):
            pivot, column = chosen[level], factor[level]
            for y in range(last + 1):
                column[y] = correlation[pivot, y]
            for earlier in range(level):
                weight = factor[earlier, pivot]
                for y in range(last + 1):
                    column[y] -= weight * factor[earlier, y]
            scale = 1 / np.sqrt(variance[level, pivot])
            with_last = column[last] * scale
            for y in range(last + 1):
                column[y] *= scale
                variance[level + 1, y] = variance[level, y] - column[y] * column[y]
                covariance[level + 1, y] = covariance[level, y] - column[y] * with_last
        for y in range(last):
            product = variance[depth, y] * variance[depth, last]
            # A member of the set has no variance left.
            if variance[depth, y] > 1e-13 and covariance[depth, y] ** 2 < least[y] * product:
                least[y] = covariance[depth, y] ** 2 / product
                for level in range(depth):
                    sets[y, level] = chosen[level]
        changed = depth - 1
        while changed >= 0 and chosen[changed] == last - depth + changed:
            changed -= 1
        if changed >= 0:
            chosen[changed] += 1
            for level in range(changed + 1, depth):
                chosen[level] = chosen[level - 1] + 1
    return least, sets
