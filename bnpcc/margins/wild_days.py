"""What a wild shock does to the other assets, and to its own asset's volatility.

A shock that the rest of its row does not share is its asset's own news, or a bad price. Whatever
the assets share reads it with Hampel's (1974) redescending weight, and so in the end as a gap. With
z the shock in volatilities:

    weight = 2 - |z| / bound, kept between 0 and 1
    bound  = max(LARGEST_MOVE, OWN_NEWS_RATIO * mean of min(|z|, bound))

The mean is over the row without its wildest asset, and weighs each asset by its stake in the
market. So a crash of the whole market lifts the bound, and counts in full.

A shock of more than BREAK_SIZE volatilities is a break, after which the past says little of the
asset. It sets a floor under the volatility, until the asset's own recursion has caught up:

    floor <- max(decay * floor, BREAK_SHARE * (|shock| - BREAK_SIZE * volatility))
"""

import math
from typing import TypeVar

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.compiled import inlined
from bnpcc.margins.defaults import BREAK_SHARE, BREAK_SIZE, LARGEST_MOVE, OWN_NEWS_RATIO

Size = TypeVar("Size", float, Floats)

_MOST_STEPS = 50  # toward the bound's fixed point


@inlined
def hampel_weight(size: Size, bound: float) -> Size:
    """Return 1 for a size up to the bound, and 0 for one of twice the bound or more."""
    weight: Size = np.minimum(np.maximum(2 - size / bound, 0.0), 1.0)
    return weight


@inlined
def weigh_row(sizes: Floats, stakes: Floats, weights: Floats) -> None:
    """Fill in the weights of a row's shocks, from their sizes in volatilities; NaN is a gap."""
    wildest = -1
    largest = LARGEST_MOVE
    for i in range(len(sizes)):
        weights[i] = 1.0
        if sizes[i] > largest:
            wildest = i
            largest = sizes[i]
    if wildest >= 0:
        bound = _row_bound(sizes, stakes, wildest)
        for i in range(len(sizes)):
            if sizes[i] > bound:
                weights[i] = hampel_weight(sizes[i], bound)


@inlined
def _row_bound(sizes: Floats, stakes: Floats, wildest: int) -> float:
    others = others_seen = 0.0
    for i in range(len(sizes)):
        if i != wildest:
            others += stakes[i]
            others_seen += 0.0 if math.isnan(sizes[i]) else stakes[i]
    if others == 0:
        return math.inf  # that asset is the market
    bound = LARGEST_MOVE
    for _ in range(_MOST_STEPS):
        total = 0.0
        for i in range(len(sizes)):
            if i != wildest and not math.isnan(sizes[i]):
                total += stakes[i] * min(sizes[i], bound)
        if OWN_NEWS_RATIO * total <= bound * others_seen:
            break
        bound = OWN_NEWS_RATIO * total / others_seen
    return bound


@inlined
def next_floor(floor: float, shock: float, volatility: float, decay: float) -> float:
    """Return the floor after a row. The volatility is the recursion's own, without the floor."""
    fading = decay * floor if floor > volatility else 0.0
    return max(fading, BREAK_SHARE * (abs(shock) - BREAK_SIZE * volatility))
