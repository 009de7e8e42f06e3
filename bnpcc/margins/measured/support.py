"""Which values a column can take, as far as its rows tell."""

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.margins.measured.body import Support

# A column takes only the values seen if they are so few, and each has so many rows.
_FEW_LEVELS = 20
_OFTEN = 3
_MISSED = 8  # rows expected past an end, and not seen, that make it a bound
# An end is a bound if it has so many rows, and so many times those of the values next to it.
_PILE = 5
_PILE_RATIO = 3
_EXACT = 2.0**52


def is_whole(values: Floats) -> bool:
    """Tell whether all are whole numbers, and not just too large to have a fraction."""
    return bool((values == values.round()).all() and np.abs(values).max() < _EXACT)


def is_levels(values: Floats, counts: Floats) -> bool:
    """Tell whether the distinct values seen are all that there are."""
    is_few = len(values) <= _FEW_LEVELS and counts.min() >= _OFTEN
    return len(values) == 2 or (is_few and not is_whole(values))


def find_support(values: Floats, counts: Floats) -> Support:
    """Return the bounds and the step, from the rising distinct values and their counts."""
    low = 0.0 if values[0] >= 0 else -np.inf
    if not is_whole(values):
        return Support(
            float(values[0]) if values[0] == 0 or _is_piled(counts) else low,
            float(values[-1]) if _is_piled(counts[::-1]) else np.inf,
        )
    step = float(np.gcd.reduce(np.diff(values).astype(np.int64)))
    anchor = float(values[0])
    if _stops(counts):
        low = anchor
    elif low == 0:
        low = anchor % step
    high = float(values[-1]) if _stops(counts[::-1]) else np.inf
    return Support(low, high, step, anchor)


def _is_piled(counts: Floats) -> bool:
    """Tell a limit of detection, or a cap, from the ties that rounding makes anywhere."""
    return bool(counts[0] >= max(_PILE, _PILE_RATIO * counts[1:6].mean()))


def _stops(counts: Floats) -> bool:
    """Tell whether the counts end too abruptly for chance."""
    return bool(counts[0] * min(1, counts[0] / counts[1]) >= _MISSED)
