"""The PC-stable skeleton (Colombo and Maathuis 2014) under Fisher's z test, compiled.

With r the partial correlation of x and y given a set S, over n rows,

    p = 2 Phi(-sqrt(n - |S| - 3) |artanh r|).

One walk over a node's conditioning sets tests all its neighbours at once, and each set extends
the Cholesky factor of the set before.
"""

import math
from bisect import bisect_right
from functools import partial

import numpy as np
from scipy.special import ndtr

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.compiled import kernel
from bnpcc._core.notes import Note, inform
from bnpcc.data.table.checking import MIN_ROWS
from bnpcc.structure.search.normal_scores import NormalScores
from bnpcc.structure.search.skeleton import Skeleton

MAX_TESTS = 400_000_000  # at one depth: a few seconds


def fisher_z_skeleton(
    data: NormalScores, alpha: float, max_depth: int | None, start: Bools, kept: Bools
) -> Skeleton:
    """Remove from `start` each adjacency, unless `kept`, that some set of neighbours explains.

    With gaps, a test counts the fewest rows that either of its two columns shares with the other
    or with a member of the set.
    """
    too_few = start & ~kept & (data.rows < MIN_ROWS)
    skeleton = Skeleton(start & ~too_few)
    if untested := int(too_few.sum()) // 2:
        text = f"{untested:,} pairs share fewer than {MIN_ROWS} rows, so no test joins them."
        inform(Note(text, "graph.untested_pairs", values={"pairs": untested}))
    most = data.rows.max()
    shares = np.where(data.rows < MIN_ROWS, 0, data.rows / most)
    is_ragged = (shares < 1).any()
    bound: Note | None = None
    for depth, neighbours in skeleton.depths(max_depth, math.inf):
        sizes = [len(near) for near in neighbours if len(near) > depth]
        pool = max(sizes)
        tests = partial(_tests, sizes, depth)
        # To stop at the bound would leave a wide table with a nearly complete graph.
        if depth and max_depth is not None and tests(pool) > MAX_TESTS:
            bound = bound or _bound_note(depth, tests(pool))
            pool = depth + bisect_right(range(depth + 1, pool), MAX_TESTS, key=tests)
        for x, listed in enumerate(neighbours):
            near = listed
            if len(near) > pool:
                near = near[np.argsort(-np.abs(data.correlation[x, near]), kind="stable")]
            if len(near) > depth:
                local = np.append(near, x)
                least, share, sets = _weakest(
                    data.correlation[local].take(local, axis=1),
                    shares[local].take(local, axis=1) if is_ragged else np.empty((0, 0)),
                    depth,
                    min(pool, len(near)),
                )
                scale = np.sqrt(np.maximum(most * share - depth - data.factors - 3, 1))
                weakest = np.sqrt(np.minimum(least / share, 1 - 1e-15))
                p_values = 2 * ndtr(-np.arctanh(weakest) * scale)
                gone = (p_values > alpha) & ~kept[x, near]
                skeleton.separate(x, near[gone], near[sets[gone]], p_values[gone])
    if bound:
        inform(bound)
    return skeleton


def _tests(sizes: list[int], depth: int, pool: int) -> int:
    """Count the tests of variables with so many neighbours, of which `pool` may enter a set."""
    return sum(math.comb(min(pool, size), depth) * (size - depth) for size in sizes)


def _bound_note(depth: int, tests: int) -> Note:
    text = (
        f"PC's conditioning sets of size {depth} need {tests:,} tests, past the bound of "
        f"{MAX_TESTS:,}. So it took them from each variable's most correlated neighbours. "
        "max_depth=None lifts the bound."
    )
    return Note(text, "graph.depth_bound", values={"depth": depth - 1, "tests": tests})


def _weakest(
    correlation: Floats, shares: Floats, depth: int, pool: int
) -> tuple[Floats, Floats, Ints]:
    """For each variable, its weakest test against the last, given a set of the first `pool`.

    Returns the squared partial correlation times the test's share of the rows, that share, and
    the set. Empty `shares` stands for a table without gaps.
    """
    # The arrays are made here, since each NumPy function in a kernel adds to its compilation.
    last = len(correlation) - 1
    least = np.full(last, np.inf)
    least_share = np.ones(last)
    sets = np.zeros((last, depth), dtype=np.int64)
    work = np.ones((4, depth + 1, last + 1))
    _walk_sets(correlation, shares, np.arange(depth), pool, work, least, least_share, sets)
    return least, least_share, sets


@kernel
def _walk_sets(
    correlation: Floats,
    shares: Floats,
    chosen: Ints,
    pool: int,
    work: Floats,
    least: Floats,
    least_share: Floats,
    sets: Ints,
) -> None:
    """Visit every set from `chosen` on, and keep the weakest tests in the last three arguments."""
    last = len(correlation) - 1
    depth = len(chosen)
    # These have a row per level: given none of the set, given its first member, and so on.
    share = work[0]
    cholesky = work[1]
    variance = work[2]
    covariance = work[3]
    for y in range(len(shares)):
        share[0, y] = shares[last, y]
    for y in range(last + 1):
        covariance[0, y] = correlation[last, y]
    changed = 0
    while changed >= 0:
        for level in range(changed, depth):
            pivot = chosen[level]
            column = cholesky[level]
            for y in range(last + 1):
                column[y] = correlation[pivot, y]
            for earlier in range(level):
                weight = cholesky[earlier, pivot]
                for y in range(last + 1):
                    column[y] -= weight * cholesky[earlier, y]
            scale = 1 / math.sqrt(variance[level, pivot])
            with_last = column[last] * scale
            for y in range(last + 1):
                column[y] *= scale
                variance[level + 1, y] = variance[level, y] - column[y] * column[y]
                covariance[level + 1, y] = covariance[level, y] - column[y] * with_last
            for y in range(len(shares)):
                share[level + 1, y] = min(share[level, y], shares[pivot, y], shares[pivot, last])
        for y in range(last):
            product = variance[depth, y] * variance[depth, last]
            square = covariance[depth, y] ** 2 * share[depth, y]
            # A member of the set has no variance left.
            if square < least[y] * product and variance[depth, y] > 1e-13 and share[depth, y] > 0:
                least[y] = square / product
                least_share[y] = share[depth, y]
                for level in range(depth):
                    sets[y, level] = chosen[level]
        # Step to the next set in lexicographic order.
        changed = depth - 1
        while changed >= 0 and chosen[changed] == pool - depth + changed:
            changed -= 1
        if changed >= 0:
            chosen[changed] += 1
            for level in range(changed + 1, depth):
                chosen[level] = chosen[level - 1] + 1
