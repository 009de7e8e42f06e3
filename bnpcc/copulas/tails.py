"""How often a pair is in a tail together: its tail dependence at a level q.

    lower = P(U <= q | V <= q) = C(q, q) / q
    upper = P(U > 1 - q | V > 1 - q) = (2 q - 1 + C(1 - q, 1 - q)) / q

The usual coefficients are their limits as q falls to 0. A copula on a grid has a bounded density,
so its limits are always 0, and only a stated level tells such copulas apart.
"""

import numpy as np

from bnpcc.copulas.mininfo.grid_pair import GridPair
from bnpcc.copulas.pair import Pair, Wanted

_NODES = 100


def tail_dependence(pair: Pair, level: float) -> tuple[float, float]:
    """Return the lower and the upper one. Bins count by their shares of the fitted rows."""
    if isinstance(pair, GridPair):
        return _on_grid(pair, level)
    # pyvinecopulib's Student-t cdf interpolates between whole degrees of freedom. Its h-function
    # is exact, so that is integrated over the tail.
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    u = level * (nodes + 1) / 2
    v = np.full(_NODES, level)
    below = pair.evaluate(u, v, (), Wanted(h1=True)).h1
    above = 1 - pair.evaluate(1 - u, 1 - v, (), Wanted(h1=True)).h1
    return float(weights @ below / 2), float(weights @ above / 2)


def _on_grid(pair: GridPair, level: float) -> tuple[float, float]:
    fit = pair.fit
    layers = np.arange(len(fit.layers))
    rows = None if fit.binning is None else [layer.rows for layer in fit.layers]

    def diagonal(q: float) -> float:
        points = np.full(len(layers), q)
        return float(np.average(fit.surface.cdf(points, points, layers), weights=rows))

    return diagonal(level) / level, max(2 * level - 1 + diagonal(1 - level), 0.0) / level
