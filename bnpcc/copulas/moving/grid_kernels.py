"""Compiled evaluation of a mixture of two neighbouring rungs.

Tables are laid out as in `grids.kernels`. A row's *height* counts rungs from the table's first: its
whole part is the lower rung, and the rest is the upper one's share.
"""

from typing import Any

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.compiled import inlined, kernel
from bnpcc.copulas.grids.kernels import (
    BLOCK,
    LEAST_DENSITY,
    ONE,
    THREE,
    TWO,
    ZERO,
    Locator,
    inside,
    locate,
    mix,
    within_cell,
)
from bnpcc.copulas.moving.score_driven import FURTHEST, next_place

STEP = 0.2  # between rungs, in Fisher's z
MIDDLE = round(FURTHEST / STEP)
RUNGS = 2 * MIDDLE + 1
TOP = RUNGS - 1 - 1e-9


@inlined
def _between(flat: Floats, at: Any, across: Any, a: float, rung: Any, share: float) -> float:
    """Interpolate toward the next node and toward the next rung."""
    lower = mix(flat[at], flat[at + across], a)
    return mix(lower, mix(flat[at + rung], flat[at + rung + across], a), share)


@inlined
def _slope(flat: Floats, at: Any, size: Any, a: float, b: float, share: float) -> float:
    across, rung = size * THREE, size * size * THREE
    first, second = at, at + THREE
    lower = mix(
        mix(flat[first], flat[first + across], a), mix(flat[second], flat[second + across], a), b
    )
    first, second = first + rung, second + rung
    upper = mix(
        mix(flat[first], flat[first + across], a), mix(flat[second], flat[second + across], a), b
    )
    return (upper - lower) / (STEP * max(mix(lower, upper, share), LEAST_DENSITY))


@kernel
def evaluate(
    table: Floats,
    locator: Locator,
    heights: Floats,
    u: Floats,
    v: Floats,
    density: Floats,
    v_given_u: Floats,
    u_given_v: Floats,
    slopes: Floats,
) -> None:
    """Fill in those of the density, the h-functions and the slopes that are not empty."""
    nodes, inverse_widths, lookup = locator
    flat, size = table.reshape(-1), np.uint64(len(nodes))
    across, rung = size * THREE, size * size * THREE
    for row in range(len(u)):
        i, past_u, a = locate(inside(u[row]), nodes, inverse_widths, lookup)
        j, past_v, b = locate(inside(v[row]), nodes, inverse_widths, lookup)
        lower = np.int64(heights[row])
        share, corner = heights[row] - lower, np.uint64(lower) * rung + i * across + j * THREE
        if len(slopes):
            slopes[row] = _slope(flat, corner, size, a, b, share)
            continue
        start = _between(flat, corner, across, a, rung, share)
        here = mix(start, _between(flat, corner + THREE, across, a, rung, share), b)
        if len(density):
            density[row] = max(here, LEAST_DENSITY)
        if len(v_given_u):
            below = _between(flat, corner + ONE, across, a, rung, share)
            v_given_u[row] = inside(below + past_v * 0.5 * (start + here))
        if len(u_given_v):
            below = _between(flat, corner + TWO, THREE, b, rung, share)
            edge = _between(flat, corner, THREE, b, rung, share)
            u_given_v[row] = inside(below + past_u * 0.5 * (edge + here))


@kernel
def invert(
    table: Floats,
    locator: Locator,
    heights: Floats,
    known: Floats,
    level: Floats,
    known_is_u: bool,
    out: Floats,
) -> None:
    """Find the quantile at `level` of one variable, given the other."""
    nodes, inverse_widths, lookup = locator
    flat, size = table.reshape(-1), np.uint64(len(nodes))
    across, along, part = (size * THREE, THREE, ONE) if known_is_u else (THREE, size * THREE, TWO)
    rung = size * size * THREE
    firsts, found = np.empty(BLOCK, dtype=np.uint64), np.empty(BLOCK, dtype=np.uint64)
    offsets, shares, levels = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    for block in range(0, len(known), BLOCK):
        start, count = np.uint64(block), np.uint64(min(BLOCK, len(known) - block))
        for k in range(count):
            i, _, offsets[k] = locate(inside(known[start + k]), nodes, inverse_widths, lookup)
            lower = np.int64(heights[start + k])
            firsts[k], found[k] = i * across + np.uint64(lower) * rung, ZERO
            shares[k], levels[k] = heights[start + k] - lower, inside(level[start + k])
        cells = size - ONE
        while cells > ONE:
            half = cells >> ONE
            cells -= half
            for k in range(count):
                at = firsts[k] + (found[k] + half) * along + part
                below = _between(flat, at, across, offsets[k], rung, shares[k])
                found[k] += half * np.uint64(below <= levels[k])
        for k in range(count):
            at, a, share = firsts[k] + found[k] * along, offsets[k], shares[k]
            mass = levels[k] - _between(flat, at + part, across, a, rung, share)
            left = _between(flat, at, across, a, rung, share)
            right = _between(flat, at + along, across, a, rung, share)
            out[start + k] = within_cell(nodes, inverse_widths, found[k], left, right, mass)


@kernel
def follow(
    table: Floats,
    locator: Locator,
    is_built: Bools,
    firsts: Floats,
    shifts: Floats,
    u: Floats,
    v: Floats,
    seen: Bools,
    pace: tuple[float, float],
    places: Floats,
    start: int,
) -> int:
    """Fill in the places from row `start`; return the first row that needs an unbuilt rung."""
    nodes, inverse_widths, lookup = locator
    flat, size = table.reshape(-1), np.uint64(len(nodes))
    for row in range(start, len(u)):
        place = places[row + 1] = places[row]
        if not seen[row]:
            continue
        height = firsts[row] + min(max((place + shifts[row]) / STEP + MIDDLE, 0.0), TOP)
        lower = np.int64(height)
        if not (is_built[lower] and is_built[lower + 1]):
            return row
        i, _, a = locate(inside(u[row]), nodes, inverse_widths, lookup)
        j, _, b = locate(inside(v[row]), nodes, inverse_widths, lookup)
        corner = ((np.uint64(lower) * size + i) * size + j) * THREE
        slope = _slope(flat, corner, size, a, b, height - lower)
        places[row + 1] = next_place(place, slope, pace[0], pace[1])
    return len(u)


@kernel
def blend(table: Floats, heights: Floats) -> Floats:
    """Return the table of the mixture at each height."""
    out = np.empty((len(heights), table.shape[1], table.shape[2], 3))
    for layer, height in enumerate(heights):
        rung = np.int64(height)
        lower, upper, own = table[rung].ravel(), table[rung + 1].ravel(), out[layer].reshape(-1)
        for k in range(np.uint64(len(own))):
            own[k] = mix(lower[k], upper[k], height - rung)
    return out
