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
_ZERO, _ONE, _TWO, _THREE = (np.uint64(i) for i in range(4))
_LEAST_DENSITY = 1e-100
_BLOCK = 128


@inlined
def _locate(
    x: float, nodes: Floats, inverse_widths: Floats, lookup: Ints
) -> tuple[Any, float, float]:
    cell = np.uint64(lookup[np.uint64(np.int64(x * (len(lookup) - 1)))])
    while x > nodes[cell + _ONE]:
        cell += _ONE
    past = x - nodes[cell]
    return cell, past, past * inverse_widths[cell]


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
    flat, size = table.reshape(-1), np.uint64(len(nodes))
    for row in range(len(u)):
        i, past_u, a = _locate(_inside(u[row]), nodes, inverse_widths, lookup)
        j, past_v, b = _locate(_inside(v[row]), nodes, inverse_widths, lookup)
        if len(layers):
            i += np.uint64(layers[row]) * size
        corner = (i * size + j) * _THREE
        next_u, next_v = corner + size * _THREE, corner + _THREE
        low, high = (
            _mix(flat[corner], flat[next_v], b),
            _mix(flat[next_u], flat[next_u + _THREE], b),
        )
        here = _mix(low, high, a)
        if len(density):
            density[row] = max(here, _LEAST_DENSITY)
        if len(v_given_u):
            below = _mix(flat[corner + _ONE], flat[next_u + _ONE], a)
            start = _mix(flat[corner], flat[next_u], a)
            v_given_u[row] = _inside(below + past_v * 0.5 * (start + here))
        if len(u_given_v):
            below = _mix(flat[corner + _TWO], flat[next_v + _TWO], b)
            u_given_v[row] = _inside(below + past_u * 0.5 * (low + here))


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
    across, along, part = (
        (size * _THREE, _THREE, _ONE) if known_is_u else (_THREE, size * _THREE, _TWO)
    )
    firsts, found = np.empty(_BLOCK, dtype=np.uint64), np.empty(_BLOCK, dtype=np.uint64)
    shares, levels = np.empty(_BLOCK), np.empty(_BLOCK)
    # A block of rows bisects in step, so that the processor overlaps their look-ups.
    for block in range(0, len(known), _BLOCK):
        start, count = np.uint64(block), np.uint64(min(_BLOCK, len(known) - block))
        for k in range(count):
            i, _, shares[k] = _locate(_inside(known[start + k]), nodes, inverse_widths, lookup)
            layer = np.uint64(layers[start + k]) if len(layers) else _ZERO
            firsts[k], found[k] = i * across + layer * size * size * _THREE, _ZERO
            levels[k] = _inside(level[start + k])
        cells = size - _ONE
        while cells > _ONE:
            half = cells >> _ONE
            cells -= half
            for k in range(count):
                at = firsts[k] + (found[k] + half) * along + part
                found[k] += half * np.uint64(
                    _mix(flat[at], flat[at + across], shares[k]) <= levels[k]
                )
        for k in range(count):
            j, a = found[k], shares[k]
            at = firsts[k] + j * along
            mass = levels[k] - _mix(flat[at + part], flat[at + across + part], a)
            left = max(_mix(flat[at], flat[at + across], a), _LEAST_DENSITY)
            right = _mix(flat[at + along], flat[at + across + along], a)
            root = np.sqrt(max(left * left + 2 * (right - left) * inverse_widths[j] * mass, 0.0))
            out[start + k] = _inside(min(nodes[j] + 2 * mass / (left + root), nodes[j + _ONE]))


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
