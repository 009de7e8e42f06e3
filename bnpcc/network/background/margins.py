"""Keeping the margins uniform under a background.

A pair-copula gives its child a uniform margin only if the child's noise is independent of the
parent. The background ties the noises together, so left alone it would widen some margins and
narrow others, and most of all in a crisis. In the Gaussian network with the same correlations, a
variable's normal score is

    z = p + s e,

where p is what its parents give, and e is its own noise. That has a variance of 1 just if

    cov(p, e) = (1 - s^2 - var(p)) / (2 s).

Each noise in turn is given that covariance. What else it shares with earlier noises stays.
"""

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.compiled import inlined, kernel
from bnpcc.copulas.grids.kernels import clipped
from bnpcc.factorisation.plan import Plan

_MAX_CORRELATION = 1 - 1e-9
_MAX_ADJUSTED = 0.5  # correlation of a noise with its parents; a Gaussian is no guide beyond it


def with_uniform_margins(plan: Plan, correlations: Floats, roots: Floats) -> tuple[Floats, Floats]:
    """Adjust Cholesky factors of the background, each under a row of the pairs' correlations.

    Also return, for the last of them, each variable's normal score as a weighted sum of independent
    normals. A hidden market comes first in both directions.
    """
    width = len(plan.order)
    adjusted = roots.copy()
    slots = np.zeros((width + 2 * len(plan.pairs), width))
    rho = correlations.clip(-_MAX_CORRELATION, _MAX_CORRELATION)
    _adjust(plan.wiring, rho, adjusted, slots)
    return adjusted, slots[:width]


@kernel
def _adjust(wiring: Ints, correlations: Floats, roots: Floats, slots: Floats) -> None:
    """Run the plan on Gaussian pairs, with each slot as its weights on independent normals."""
    width = slots.shape[1]
    first = width - roots.shape[1]
    from_parents = np.empty(width)
    for case in range(len(roots)):
        root, rho = roots[case], correlations[case]
        slots[0, 0] = 1.0
        for node in range(first, width):  # right for those that have no parents
            for i in range(node + 1 - first):
                slots[node, first + i] = root[node - first, i]
        for pair in range(len(wiring)):
            child, parent, node, is_last_term = wiring[pair]
            if node < 0:
                _condition(slots, child, parent, rho[pair], width + 2 * pair)
                _condition(slots, parent, child, rho[pair], width + 2 * pair + 1)
            elif is_last_term:
                own_share = _sum_parents(wiring, pair, rho, slots, from_parents)
                noise = root[node - first, : node + 1 - first]
                _set_covariance(noise, from_parents, first, own_share)
                for i in range(len(noise)):
                    slots[width + 2 * pair, first + i] = noise[i]
                _draw_chain(wiring, pair, rho, slots)


@inlined
def _condition(slots: Floats, own: int, other: int, rho: float, out: int) -> None:
    scale = 1 / np.sqrt(1 - rho * rho)
    for i in range(np.uint64(slots.shape[1])):
        slots[out, i] = (slots[own, i] - rho * slots[other, i]) * scale


@inlined
def _term_before(wiring: Ints, pair: int, width: int) -> int:
    """Return the term that gives this one its child's margin. The first has a negative one."""
    return int((wiring[pair, 0] - width) // 2)


@inlined
def _sum_parents(wiring: Ints, pair: int, rho: Floats, slots: Floats, out: Floats) -> float:
    """Fill in p for the variable whose last term this is, and return s."""
    out[:] = 0.0
    own_share = 1.0
    while pair >= 0:
        rest = np.sqrt(1 - rho[pair] ** 2)
        for i in range(np.uint64(len(out))):
            out[i] = rho[pair] * slots[wiring[pair, 1], i] + rest * out[i]
        own_share *= rest
        pair = _term_before(wiring, pair, len(out))
    return own_share


@inlined
def _set_covariance(noise: Floats, from_parents: Floats, first: int, own_share: float) -> None:
    """Turn a noise's weights toward or away from its parents, but never toward the market."""
    variance = from_parents[0] ** 2 * first
    beside_market = covariance = 0.0
    for i in range(len(noise)):
        beside_market += from_parents[first + i] ** 2
        covariance += from_parents[first + i] * noise[i]
    if beside_market < 1e-12:
        return
    spread = np.sqrt(beside_market)
    wanted = (1 - own_share**2 - variance - beside_market) / (2 * own_share * spread)
    new = clipped(wanted, -_MAX_ADJUSTED, _MAX_ADJUSTED)
    old = covariance / spread
    kept = np.sqrt((1 - new * new) / (1 - old * old))
    for i in range(len(noise)):
        noise[i] = kept * noise[i] + (new - kept * old) / spread * from_parents[first + i]


@inlined
def _draw_chain(wiring: Ints, pair: int, rho: Floats, slots: Floats) -> None:
    """Go from a variable's noise back to the variable, and condition each parent on it."""
    width = slots.shape[1]
    while pair >= 0:
        child, parent, out = wiring[pair, 0], wiring[pair, 1], width + 2 * pair
        rest = np.sqrt(1 - rho[pair] ** 2)
        for i in range(np.uint64(width)):
            slots[child, i] = rho[pair] * slots[parent, i] + rest * slots[out, i]
        _condition(slots, parent, child, rho[pair], out + 1)
        pair = _term_before(wiring, pair, width)
