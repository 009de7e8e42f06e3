"""Nodes on the unit interval, between which a density is linear.

Such a density is a sum of hat functions, each of which is 1 at its own node and 0 at the others.
The integral of a hat is its node's trapezoid weight.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from bnpcc._core.arrays import Floats, Ints

SPACINGS = ("normal", "uniform", "chebyshev")
# "normal" with further nodes in each tail, and the normal scores over which the default terms fade
# there. Hundreds of pairs that pool their evidence have a stronger tilt, which must fade sooner.
DEEP = {"deep": (3.4, 4.8), "deep-pooled": (2.5, 4.0)}
# Each further node's fall in log probability; the last but one lies near 4e-12.
_TAIL_STEPS = np.linspace(0.75, 1.45, 16)
TAIL_NODES = 2 * len(_TAIL_STEPS)
SCORE_RANGE = 3.9
_LOOKUP_SIZE = 4096
LOOKUP_BITS = 6  # of a position's fraction; the other ten count up to MAX_GRID_SIZE cells
_POINTS_PER_CELL = 5

# The nodes, the cells' inverse widths, and the position among the nodes of evenly spaced values.
Locator = tuple[Floats, Floats, Ints]


class NodeGrid:
    """Nodes from 0 to 1, with their trapezoid weights and a table that finds a value's cell."""

    def __init__(self, spacing: str, size: int) -> None:
        self.spacing = spacing
        self.size = size
        self.score_step = 0.0  # between nodes, where they are evenly spaced in normal score
        if spacing == "uniform":
            nodes = np.linspace(0, 1, size)
        elif spacing == "chebyshev":
            nodes = (1 - np.cos(np.pi * np.linspace(0, 1, size))) / 2
        else:
            count = size - TAIL_NODES if spacing in DEEP else size
            nodes = ndtr(SCORE_RANGE * (2 * np.linspace(0, 1, count) - 1))
            self.score_step = 2 * SCORE_RANGE / (count - 1)
        if spacing in DEEP:
            tail = nodes[0] * np.exp(-_TAIL_STEPS.cumsum())
            nodes = np.r_[tail[::-1], nodes, 1 - tail]
        # Where a reference density, which is infinite in the corners, is read for each node.
        self.inner: Floats = nodes.copy()
        if not self.score_step:
            self.inner[[0, -1]] = nodes[1] / 3, 1 - nodes[1] / 3
        nodes[[0, -1]] = 0, 1
        self.nodes: Floats = nodes
        self.widths: Floats = np.diff(nodes)
        self.weights: Floats = (np.r_[0, self.widths] + np.r_[self.widths, 0]) / 2
        self.cell_weights: Floats = np.outer(self.weights, self.weights)
        self.locator: Locator = (nodes, 1 / self.widths, self._lookup())

    def _lookup(self) -> Ints:
        """Return the position among the nodes of evenly spaced values, in fixed point."""
        values = np.arange(_LOOKUP_SIZE + 1) / _LOOKUP_SIZE
        cells = np.minimum(np.searchsorted(self.nodes, values, "right") - 1, self.size - 2)
        shares = (values - self.nodes[cells]) / self.widths[cells]
        steps = 2**LOOKUP_BITS
        return np.asarray(cells * steps + np.minimum(shares * steps, steps - 1), dtype=np.uint16)

    def gauss_points(self, per_cell: int) -> tuple[Floats, Floats]:
        """Return Gauss-Legendre points and weights, `per_cell` of them in each cell."""
        x, w = np.polynomial.legendre.leggauss(per_cell)
        widths = self.widths[:, None]
        return (self.nodes[:-1, None] + widths * (x + 1) / 2).ravel(), (widths * w / 2).ravel()

    @cached_property
    def _averaging(self) -> tuple[Floats, Floats]:
        points, weights = self.gauss_points(_POINTS_PER_CELL)
        hats = np.array([np.interp(points, self.nodes, unit) for unit in np.eye(self.size)])
        return points, hats * weights / self.weights[:, None]

    @cached_property
    def _scores(self) -> Floats:
        return self.average(ndtri) * self.weights

    @cached_property
    def _below(self) -> Floats:
        """For each two hats, the integral of the first's integral against the second."""
        points, matrix = self._averaging
        return self.hat_integrals(points).T @ matrix.T * self.weights

    def correlation(self, density: Floats) -> float:
        """Return the correlation of the normal scores, under a density at the nodes."""
        return float(self._scores @ density @ self._scores)

    def tau(self, density: Floats) -> float:
        """Return its Kendall's tau, as 4 E[C(U, V)] - 1."""
        return float(4 * (density * (self._below.T @ density @ self._below)).sum() - 1)

    def average(self, functions: Callable[[Floats], Floats]) -> Floats:
        """Average functions (one per row) over each node's hat.

        Sums of node masses times these averages are the exact moments of the interpolated density.
        """
        points, matrix = self._averaging
        return functions(points) @ matrix.T

    def average_pairwise(self, function: Callable[[Floats, Floats], Floats]) -> Floats:
        """Average a function of two variables over each pair of hats."""
        points, matrix = self._averaging
        u, v = np.meshgrid(points, points, indexing="ij")
        return matrix @ function(u.ravel(), v.ravel()).reshape(u.shape) @ matrix.T

    def hat_integrals(self, u: Floats) -> Floats:
        """Return the integral of each node's hat from 0 to each `u`."""
        covered = np.clip((u[:, None] - self.nodes[:-1]) / self.widths, 0, 1)
        rising = self.widths * covered**2 / 2
        falling = self.widths * covered - rising
        return np.pad(falling, ((0, 0), (0, 1))) + np.pad(rising, ((0, 0), (1, 0)))


@lru_cache(maxsize=32)
def grid_of(spacing: str, size: int) -> NodeGrid:
    """Return the shared grid of this spacing and size."""
    return NodeGrid(spacing, size)
