"""Copula densities kept at grid nodes and interpolated bilinearly, a layer per bin."""

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc.copulas.grids import kernels
from bnpcc.copulas.grids.nodes import Grid
from bnpcc.copulas.pair import UNWANTED, Evaluation, Wanted

_FIRST_LAYER = np.empty(0, dtype=np.int64)
_CDF_CHUNK = 4096


class Surface:
    """Exact copulas: with trapezoid-balanced nodes both margins are uniform everywhere."""

    def __init__(self, grid: Grid, table: Floats) -> None:
        self.grid, self.table = grid, table

    @classmethod
    def of(cls, grid: Grid, density: Floats) -> "Surface":
        """Tabulate densities at the nodes."""
        return cls(grid, kernels.tabulate(density, grid.widths))

    @property
    def density(self) -> Floats:
        """The density at the nodes, by layer."""
        return self.table[..., 0]

    def margin_error(self) -> float:
        """Return the largest distance of a margin's density from 1."""
        totals = np.r_[self.table[:, :, -1, 1], self.table[:, -1, :, 2]]
        return float(np.abs(totals - 1).max())

    def evaluate(self, u: Floats, v: Floats, layers: Ints | None, wanted: Wanted) -> Evaluation:
        """Return the wanted ones of the log density and the h-functions."""
        density, h1, h2 = (np.empty(len(u)) if flag else UNWANTED for flag in wanted)
        layers = _FIRST_LAYER if layers is None else layers
        kernels.evaluate(self.table, self.grid.locator, layers, u, v, density, h1, h2)
        return Evaluation(np.log(density, out=density) if wanted.logpdf else density, h1, h2)

    def invert(self, known: Floats, level: Floats, layers: Ints | None, known_is_u: bool) -> Floats:
        """Return the conditional quantile of one variable given the other."""
        layers = _FIRST_LAYER if layers is None else layers
        out = np.empty(len(known))
        kernels.invert(self.table, self.grid.locator, layers, known, level, known_is_u, out)
        return out

    def cdf(self, u: Floats, v: Floats, layers: Ints | None) -> Floats:
        """Return the distribution function."""
        layers = np.zeros(len(u), dtype=np.int64) if layers is None else layers
        out = np.empty(len(u))
        for layer in np.unique(layers):
            members = np.flatnonzero(layers == layer)
            for rows in np.array_split(members, 1 + len(members) // _CDF_CHUNK):
                along_v = self.grid.hat_integrals(u[rows]) @ self.density[layer]
                out[rows] = (along_v * self.grid.hat_integrals(v[rows])).sum(axis=1)
        return out
