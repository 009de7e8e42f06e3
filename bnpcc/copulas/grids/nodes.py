"""Nodes on the unit interval, between which a density is linear."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtr

from bnpcc._core.arrays import Floats

SPACINGS = ("normal", "uniform", "chebyshev")
SCORE_RANGE = 3.9
_LOOKUP_SIZE = 4096
_POINTS_PER_CELL = 5


class Grid:
    """Nodes from 0 to 1, with their trapezoid weights and a table that finds a value's cell."""

    def __init__(self, spacing: str, size: int) -> None:
        self.spacing, self.size = spacing, size
        steps = np.linspace(0, 1, size)
        if spacing == "normal":
            nodes = ndtr(SCORE_RANGE * (2 * steps - 1))
        elif spacing == "chebyshev":
            nodes = (1 - np.cos(np.pi * steps)) / 2
        else:
            nodes = steps
        # Where a reference density, infinite in the corners, is read for each node.
        self.inner: Floats = nodes.copy()
        if spacing != "normal":
            self.inner[[0, -1]] = nodes[1] / 3, 1 - nodes[1] / 3
        nodes[[0, -1]] = 0, 1
        self.nodes: Floats = nodes
        self.widths: Floats = np.diff(nodes)
        self.weights: Floats = (np.r_[0, self.widths] + np.r_[self.widths, 0]) / 2
        self.cell_weights: Floats = np.outer(self.weights, self.weights)
        cells = np.searchsorted(nodes, np.arange(_LOOKUP_SIZE + 1) / _LOOKUP_SIZE, "right") - 1
        lookup = np.minimum(cells, size - 2).astype(np.uint16)
        self.locator = (nodes, 1 / self.widths, lookup)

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
def grid_of(spacing: str, size: int) -> Grid:
    """Return the shared grid of this spacing and size."""
    return Grid(spacing, size)
