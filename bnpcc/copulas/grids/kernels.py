"""Compiled evaluation and inversion of bilinear copula densities.

`table[layer, i, j]` holds three numbers: the density at the nodes (u_i, v_j), its integral over v
up to v_j, and its integral over u up to u_i. The density is linear between nodes, so an h-function
is one of those integrals plus a trapezoid, and its inverse is the root of a quadratic.

Each row reads the copula in one of three ways:

- with `layers`, its own layer, which is that of its bin;
- with `positions`, a mixture of two neighbouring layers: the whole part of the position is the
  lower one, and the fraction is the weight of the upper one. Moving pairs use this, and may ask
  for the `score`, which is the derivative of the log density in the position;
- with neither, the first layer.

An empty array stands for an argument that is not given, or a result that is not wanted. Tables come
flattened, and indices are unsigned, which spares numba its test for negative ones.
"""

from typing import Any

import numpy as np

from bnpcc._core.arrays import EDGE, Floats, Ints
from bnpcc._core.compiled import inlined, kernel
from bnpcc.copulas.grids.nodes import LOOKUP_BITS, Locator

ZERO, ONE, TWO, THREE = np.arange(4, dtype=np.uint64)
# Where the two integrals lie, after the density.
_OVER_V = ONE
_OVER_U = TWO
_FRACTION_BITS = np.uint64(LOOKUP_BITS)
_LEAST_DENSITY = 1e-100
# Inversion takes this many rows through each stage in turn, so that their look-ups overlap.
_BLOCK = 256
_GUESS_LEVEL = 0.1  # the guess of a quantile is exact at this level, and at its complement


@inlined
def clipped(x: float, low: float, high: float) -> float:
    """Keep a value within bounds. NaN becomes the lower one, which is safe to index with."""
    x = x if x > low else low
    return x if x < high else high


@inlined
def _inside(x: float) -> float:
    return clipped(x, EDGE, 1 - EDGE)


@inlined
def _mix(low: float, high: float, weight: float) -> float:
    return low + weight * (high - low)


@inlined
def _rough_position(x: float, lookup: Ints) -> Any:
    """Return where a value lies among the nodes, in fixed point and rounded down."""
    return np.uint64(lookup[np.uint64(np.int64(x * (len(lookup) - 1)))])


@inlined
def locate(value: float, locator: Locator) -> tuple[Any, float, float]:
    """Return a value's cell, and how far into it the value lies: as a length and as a share."""
    nodes, inverse_widths, lookup = locator
    x = _inside(value)
    cell = _rough_position(x, lookup) >> _FRACTION_BITS
    while x > nodes[cell + ONE]:
        cell += ONE
    past = x - nodes[cell]
    return cell, past, past * inverse_widths[cell]


@inlined
def _layer(layers: Ints, positions: Floats, row: Any) -> tuple[Any, float]:
    """Return a row's layer, and the weight of the next one."""
    if len(positions):
        lower = np.int64(positions[row])
        return np.uint64(lower), positions[row] - lower
    if len(layers):
        return np.uint64(layers[row]), 0.0
    return ZERO, 0.0


@inlined
def _read(
    table: Floats, at: Any, to_node: Any, share: float, to_layer: Any, weight: float
) -> float:
    """Interpolate toward the next node, and toward the next layer unless `to_layer` is 0."""
    lower = _mix(table[at], table[at + to_node], share)
    if to_layer == ZERO:
        return lower
    upper = _mix(table[at + to_layer], table[at + to_layer + to_node], share)
    return _mix(lower, upper, weight)


@inlined
def _bilinear(table: Floats, corner: Any, to_u: Any, u_share: float, v_share: float) -> float:
    first = _mix(table[corner], table[corner + THREE], v_share)
    second = _mix(table[corner + to_u], table[corner + to_u + THREE], v_share)
    return _mix(first, second, u_share)


@inlined
def mixture_score(
    table: Floats, corner: Any, size: Any, u_share: float, v_share: float, weight: float
) -> float:
    """Return the derivative of a mixture's log density in the weight of the upper layer."""
    to_u = size * THREE
    lower = _bilinear(table, corner, to_u, u_share, v_share)
    upper = _bilinear(table, corner + size * to_u, to_u, u_share, v_share)
    return (upper - lower) / clipped(_mix(lower, upper, weight), _LEAST_DENSITY, np.inf)


@kernel
def evaluate(
    table: Floats,
    locator: Locator,
    layers: Ints,
    positions: Floats,
    u: Floats,
    v: Floats,
    density: Floats,
    h1: Floats,
    h2: Floats,
    score: Floats,
) -> None:
    """Fill in the density, P(V <= v | u), P(U <= u | v) and the score."""
    size = np.uint64(len(locator[0]))
    to_u = size * THREE
    to_layer = size * to_u if len(positions) else ZERO
    for row in range(np.uint64(len(u))):
        i, past_u, u_share = locate(u[row], locator)
        j, past_v, v_share = locate(v[row], locator)
        layer, weight = _layer(layers, positions, row)
        corner = (layer * size + i) * to_u + j * THREE
        left = _read(table, corner, THREE, v_share, to_layer, weight)
        right = _read(table, corner + to_u, THREE, v_share, to_layer, weight)
        here = _mix(left, right, u_share)
        if len(density):
            density[row] = clipped(here, _LEAST_DENSITY, np.inf)
        if len(h1):
            below = _read(table, corner + _OVER_V, to_u, u_share, to_layer, weight)
            edge = _read(table, corner, to_u, u_share, to_layer, weight)
            h1[row] = _inside(below + past_v * 0.5 * (edge + here))
        if len(h2):
            below = _read(table, corner + _OVER_U, THREE, v_share, to_layer, weight)
            h2[row] = _inside(below + past_u * 0.5 * (left + here))
        if len(score):
            score[row] = mixture_score(table, corner, size, u_share, v_share, weight)


@kernel
def invert(
    table: Floats,
    guesses: Floats,
    locator: Locator,
    layers: Ints,
    positions: Floats,
    v: Floats,
    level: Floats,
    u: Floats,
    h1: Floats,
    score: Floats,
) -> None:
    """Fill in the u at which P(U <= u | v) is `level`, and there P(V <= v | u) and the score.

    The search for u's cell starts from `guesses`, which change its speed and never its result.
    """
    nodes, inverse_widths, lookup = locator
    size = np.uint64(len(nodes))
    to_u = size * THREE
    to_layer = size * to_u if len(positions) else ZERO
    to_next_guess = size * TWO if len(positions) else ZERO
    middle = (len(nodes) - 1) / 2
    columns = np.empty(_BLOCK, dtype=np.uint64)  # where each row's cell of v starts in the table
    cells = np.empty(_BLOCK, dtype=np.uint64)
    weights = np.empty(_BLOCK)
    v_pasts = np.empty(_BLOCK)
    v_shares = np.empty(_BLOCK)
    masses = np.empty(_BLOCK)
    lefts = np.empty(_BLOCK)
    slopes = np.empty(_BLOCK)
    u_pasts = np.empty(_BLOCK)
    start = ZERO
    while start < np.uint64(len(v)):
        count = np.uint64(len(v)) - start
        count = count if count < _BLOCK else np.uint64(_BLOCK)
        for k in range(count):
            j, v_pasts[k], v_shares[k] = locate(v[start + k], locator)
            layer, weights[k] = _layer(layers, positions, start + k)
            columns[k] = layer * size * to_u + j * THREE
            masses[k] = _inside(level[start + k])
            at = (layer * size + j) * TWO
            centre = _read(guesses, at, TWO, v_shares[k], to_next_guess, weights[k])
            distance = np.int64(_rough_position(masses[k], lookup)) / 2**LOOKUP_BITS - middle
            guess = centre + guesses[at + ONE] * distance - 0.5
            cells[k] = np.uint64(np.int64(clipped(guess, 0.0, len(nodes) - 3.0)))
        # The guess leaves two cells, between which one comparison decides with no branch.
        for k in range(count):
            at = columns[k] + (cells[k] + ONE) * to_u + _OVER_U
            below = _read(table, at, THREE, v_shares[k], to_layer, weights[k])
            cells[k] += np.uint64(below <= masses[k])
        for k in range(count):
            share = v_shares[k]
            weight = weights[k]
            cell = cells[k]
            first = ZERO
            last = size - TWO
            while True:
                at = columns[k] + cell * to_u
                mass = masses[k] - _read(table, at + _OVER_U, THREE, share, to_layer, weight)
                above = _read(table, at + to_u + _OVER_U, THREE, share, to_layer, weight)
                if mass < 0 and cell > first:
                    last = cell - ONE
                    neighbour = last
                elif above <= masses[k] and cell < last:
                    first = cell + ONE
                    neighbour = first
                else:
                    break
                # A wrong guess is mostly one cell off. After that, bisect.
                cell = neighbour if cell == cells[k] else (first + last) >> ONE
            cells[k] = cell
            masses[k] = mass
            lefts[k] = _read(table, at, THREE, share, to_layer, weight)
            right = _read(table, at + to_u, THREE, share, to_layer, weight)
            slopes[k] = (right - lefts[k]) * inverse_widths[cell]
        # Arithmetic alone, so that the processor takes several rows at once.
        for k in range(count):
            left = clipped(lefts[k], _LEAST_DENSITY, np.inf)
            square = left * left + 2 * slopes[k] * masses[k]
            u_pasts[k] = 2 * masses[k] / (left + np.sqrt(clipped(square, 0.0, np.inf)))
        for k in range(count):
            cell = cells[k]
            u[start + k] = _inside(clipped(nodes[cell] + u_pasts[k], 0.0, nodes[cell + ONE]))
        for k in range(count if len(h1) + len(score) else ZERO):
            row = start + k
            corner = columns[k] + cells[k] * to_u
            past_u = u[row] - nodes[cells[k]]
            u_share = past_u * inverse_widths[cells[k]]
            if len(h1):
                below = _read(table, corner + _OVER_V, to_u, u_share, to_layer, weights[k])
                edge = _read(table, corner, to_u, u_share, to_layer, weights[k])
                here = lefts[k] + slopes[k] * past_u
                h1[row] = _inside(below + v_pasts[k] * 0.5 * (edge + here))
            if len(score):
                score[row] = mixture_score(table, corner, size, u_share, v_shares[k], weights[k])
        start += count


@inlined
def _quantile_position(layer: Floats, j: int, level: float) -> float:
    """Return roughly where, counted in cells of u, P(U <= u | v_j) reaches the level."""
    first = 0
    last = len(layer) - 1
    while last - first > 1:
        middle = (first + last) >> 1
        if layer[middle, j, 2] <= level:
            first = middle
        else:
            last = middle
    share: float = (level - layer[first, j, 2]) / (layer[last, j, 2] - layer[first, j, 2])
    return first + share


@kernel
def tabulate(density: Floats, locator: Locator, layer: Floats, guesses: Floats) -> None:
    """Fill in one layer of a table, and its guesses, from the density at the nodes.

    Counted in cells, a conditional quantile is nearly linear in its level: exactly so for a
    Gaussian copula on nodes that are even in normal score. `guesses[j]` holds that line given v_j,
    as its value at the middle level and its slope.
    """
    nodes, _, lookup = locator
    size = len(nodes)
    for i in range(size):
        for j in range(size):
            over_v = over_u = 0.0
            if j:
                mean = (density[i, j - 1] + density[i, j]) / 2
                over_v = layer[i, j - 1, 1] + (nodes[j] - nodes[j - 1]) * mean
            if i:
                mean = (density[i - 1, j] + density[i, j]) / 2
                over_u = layer[i - 1, j, 2] + (nodes[i] - nodes[i - 1]) * mean
            layer[i, j, 0] = density[i, j]
            layer[i, j, 1] = over_v
            layer[i, j, 2] = over_u
    span = size - 1 - 2 * np.int64(_rough_position(_GUESS_LEVEL, lookup)) / 2**LOOKUP_BITS
    for j in range(size):
        low = _quantile_position(layer, j, _GUESS_LEVEL)
        high = _quantile_position(layer, j, 1 - _GUESS_LEVEL)
        guesses[j, 0] = (low + high) / 2
        guesses[j, 1] = (high - low) / span
