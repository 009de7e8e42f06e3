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
ZERO, ONE, TWO, THREE = (np.uint64(i) for i in range(4))
LEAST_DENSITY = 1e-100
BLOCK = 128


@inlined
def locate(
    x: float, nodes: Floats, inverse_widths: Floats, lookup: Ints
) -> tuple[Any, float, float]:
    """Return a value's cell, and how far into it the value lies: as a length and a share."""
    cell = np.uint64(lookup[np.uint64(np.int64(x * (len(lookup) - 1)))])
    while x > nodes[cell + ONE]:
        cell += ONE
    past = x - nodes[cell]
    return cell, past, past * inverse_widths[cell]


@inlined
def inside(x: float) -> float:
    """Keep a value within (0, 1); NaN too becomes one that is safe to index with."""
    x = x if x > EDGE else EDGE
    return x if x < 1 - EDGE else 1 - EDGE


@inlined
def mix(low: float, high: float, share: float) -> float:
    """Interpolate."""
    return low + share * (high - low)


@inlined
def within_cell(
    nodes: Floats, inverse_widths: Floats, cell: Any, left: float, right: float, mass: float
) -> float:
    """Return where a linear density has gathered this mass since the cell's start."""
    left = max(left, LEAST_DENSITY)
    root = np.sqrt(max(left * left + 2 * (right - left) * inverse_widths[cell] * mass, 0.0))
    return inside(min(nodes[cell] + 2 * mass / (left + root), nodes[cell + ONE]))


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
    flat, size = table.reshape(-1), np.uint64(len(nodes))
    for row in range(len(u)):
        i, past_u, a = locate(inside(u[row]), nodes, inverse_widths, lookup)
        j, past_v, b = locate(inside(v[row]), nodes, inverse_widths, lookup)
        if len(layers):
            i += np.uint64(layers[row]) * size
        corner = (i * size + j) * THREE
        next_u, next_v = corner + size * THREE, corner + THREE
        low, high = (
            mix(flat[corner], flat[next_v], b),
            mix(flat[next_u], flat[next_u + THREE], b),
        )
        here = mix(low, high, a)
        if len(density):
            density[row] = max(here, LEAST_DENSITY)
        if len(v_given_u):
            below = mix(flat[corner + ONE], flat[next_u + ONE], a)
            start = mix(flat[corner], flat[next_u], a)
            v_given_u[row] = inside(below + past_v * 0.5 * (start + here))
        if len(u_given_v):
            below = mix(flat[corner + TWO], flat[next_v + TWO], b)
            u_given_v[row] = inside(below + past_u * 0.5 * (low + here))


@kernel
def invert(
    table: Floats,
    locator: Locator,
    layers: Ints,
    known: Floats,
    level: Floats,
    known_is_u: bool,
    out: Floats,
) -> None:
    """Find the quantile at `level` of one variable, given the other."""
    nodes, inverse_widths, lookup = locator
    flat, size = table.reshape(-1), np.uint64(len(nodes))
    across, along, part = (size * THREE, THREE, ONE) if known_is_u else (THREE, size * THREE, TWO)
    firsts, found = np.empty(BLOCK, dtype=np.uint64), np.empty(BLOCK, dtype=np.uint64)
    shares, levels = np.empty(BLOCK), np.empty(BLOCK)
    # A block of rows bisects in step, so that the processor overlaps their look-ups.
    for block in range(0, len(known), BLOCK):
        start, count = np.uint64(block), np.uint64(min(BLOCK, len(known) - block))
        for k in range(count):
            i, _, shares[k] = locate(inside(known[start + k]), nodes, inverse_widths, lookup)
            layer = np.uint64(layers[start + k]) if len(layers) else ZERO
            firsts[k], found[k] = i * across + layer * size * size * THREE, ZERO
            levels[k] = inside(level[start + k])
        cells = size - ONE
        while cells > ONE:
            half = cells >> ONE
            cells -= half
            for k in range(count):
                at = firsts[k] + (found[k] + half) * along + part
                found[k] += half * np.uint64(
                    mix(flat[at], flat[at + across], shares[k]) <= levels[k]
                )
        for k in range(count):
            j, a = found[k], shares[k]
            at = firsts[k] + j * along
            mass = levels[k] - mix(flat[at + part], flat[at + across + part], a)
            left = mix(flat[at], flat[at + across], a)
            right = mix(flat[at + along], flat[at + across + along], a)
            out[start + k] = within_cell(nodes, inverse_widths, j, left, right, mass)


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
