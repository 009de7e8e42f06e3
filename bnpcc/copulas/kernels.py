"""Compiled evaluation of bilinear copula densities.

`table[layer, i, j]` holds the density at a pair of nodes, its integral over v up to node j,
and its integral over u up to node i. An empty array stands for one that is not wanted.
"""

from typing import Any

import numpy as np

from bnpcc._core.arrays import EDGE, Floats, Ints
from bnpcc._core.compiled import inlined, kernel

Locator = tuple[Floats, Floats, Any]

# Unsigned indices spare numba its test for negative ones.
_ZERO, _ONE = np.uint64(0), np.uint64(1)


@inlined
def _locate(x: float, nodes: Floats, inverse_widths: Floats, lookup: Ints) -> tuple[Any, float]:
    cell = np.uint64(lookup[np.uint64(np.int64(x * (len(lookup) - 1)))])
    while x > nodes[cell + _ONE]:
        cell += _ONE
    return cell, (x - nodes[cell]) * inverse_widths[cell]


@inlined
def _inside(x: float) -> float:
    # The comparisons also turn NaN into a value that is safe to index with.
    x = x if x > EDGE else EDGE
    return x if x < 1 - EDGE else 1 - EDGE


@inlined
def _mix(low: float, high: float, share: float) -> float:
    return low + share * (high - low)


@kernel
def evaluate(
    table: Floats,
    locator: Locator,
    layers: Ints,
    u: Floats,
    v: Floats,
    density: Floats,
    v_given_u: Floats,
    u_given_v: Floats,
) -> None:
    """Fill in the density and the two conditional distribution functions."""
    nodes, inverse_widths, lookup = locator
    for row in range(len(u)):
        layer = np.uint64(layers[row]) if len(layers) else _ZERO
        x, y = _inside(u[row]), _inside(v[row])
        i, a = _locate(x, nodes, inverse_widths, lookup)
        j, b = _locate(y, nodes, inverse_widths, lookup)
        c00, c01 = table[layer, i, j, 0], table[layer, i, j + _ONE, 0]
        c10, c11 = table[layer, i + _ONE, j, 0], table[layer, i + _ONE, j + _ONE, 0]
        at_v_node = c00 * (1 - a) + c10 * a
        here = at_v_node * (1 - b) + (c01 * (1 - a) + c11 * a) * b
        if len(density):
            density[row] = here
        if len(v_given_u):
            below = _mix(table[layer, i, j, 1], table[layer, i + _ONE, j, 1], a)
            v_given_u[row] = _inside(below + (y - nodes[j]) * 0.5 * (at_v_node + here))
        if len(u_given_v):
            below = _mix(table[layer, i, j, 2], table[layer, i, j + _ONE, 2], b)
            u_given_v[row] = _inside(below + (x - nodes[i]) * 0.5 * (_mix(c00, c01, b) + here))


@kernel
def invert(
    density: Floats,
    integral: Floats,
    locator: Locator,
    layers: Ints,
    known: Floats,
    level: Floats,
    out: Floats,
) -> None:
    """Find the quantile at `level` along the last axis, given `known` along the one before."""
    nodes, inverse_widths, lookup = locator
    last_cell = np.uint64(len(nodes) - 2)
    for row in range(len(known)):
        layer = np.uint64(layers[row]) if len(layers) else _ZERO
        p = _inside(level[row])
        i, a = _locate(_inside(known[row]), nodes, inverse_widths, lookup)
        # Start from the answer under independence: most pairs in a network are weak.
        j, _ = _locate(p, nodes, inverse_widths, lookup)
        while j < last_cell and p > _mix(
            integral[layer, i, j + _ONE], integral[layer, i + _ONE, j + _ONE], a
        ):
            j += _ONE
        below = _mix(integral[layer, i, j], integral[layer, i + _ONE, j], a)
        while below > p:
            j -= _ONE
            below = _mix(integral[layer, i, j], integral[layer, i + _ONE, j], a)
        left = density[layer, i, j] * (1 - a) + density[layer, i + _ONE, j] * a
        right = density[layer, i, j + _ONE] * (1 - a) + density[layer, i + _ONE, j + _ONE] * a
        mass = p - below
        root = np.sqrt(max(left * left + 2 * (right - left) * inverse_widths[j] * mass, 0.0))
        out[row] = _inside(min(nodes[j] + 2 * mass / (left + root), nodes[j + _ONE]))


@kernel
def tabulate(density: Floats, widths: Floats) -> Floats:
    """Put the two running integrals beside the density."""
    table = np.zeros((len(density), len(widths) + 1, len(widths) + 1, 3))
    for layer in range(len(density)):
        c, out = density[layer], table[layer]
        for i in range(len(c)):
            for j in range(len(c)):
                out[i, j, 0] = c[i, j]
                if j:
                    out[i, j, 1] = out[i, j - 1, 1] + widths[j - 1] * (c[i, j - 1] + c[i, j]) / 2
                if i:
                    out[i, j, 2] = out[i - 1, j, 2] + widths[i - 1] * (c[i - 1, j] + c[i, j]) / 2
    return table
