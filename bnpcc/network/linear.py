"""The Gaussian network with the same plan and the same correlation in each pair.

It is cheap, and near enough to guide an integration or to follow a correlation through time.
"""

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.compiled import kernel
from bnpcc.factorisation.plan import Plan

_STRONGEST = 1 - 1e-9


def implied_correlation(plan: Plan, correlations: Floats) -> Floats:
    """Return the matrix, in the plan's order, from a correlation for each of its pairs."""
    width, rho = len(plan.order), correlations.clip(-_STRONGEST, _STRONGEST)
    matrix = np.eye(width)
    for node, (chain, parents) in enumerate(plan.families):
        _add_variable(matrix, node, parents, rho[chain])
    return matrix


@kernel
def _add_variable(matrix: Floats, node: int, parents: Ints, partials: Floats) -> None:
    """Fill in a variable's correlations with the earlier ones, by its parents' Cholesky factor."""
    count = len(parents)
    root, slopes, left = np.zeros((count, count)), np.empty(count), 1.0
    for i in range(count):
        for j in range(i + 1):
            value = matrix[parents[i], parents[j]]
            for k in range(j):
                value -= root[i, k] * root[j, k]
            root[i, j] = value / root[j, j] if j < i else np.sqrt(max(value, 1e-12))
        slopes[i] = partials[i] * np.sqrt(left)
        left *= 1 - partials[i] ** 2
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            slopes[i] -= root[j, i] * slopes[j]
        slopes[i] /= root[i, i]
    for other in range(node):
        value = 0.0
        for i in range(count):
            value += slopes[i] * matrix[parents[i], other]
        matrix[node, other] = matrix[other, node] = value
