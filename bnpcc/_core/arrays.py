"""Names for the array types in use."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator | None

# Uniforms are kept this far inside (0, 1), so that every quantile of them is finite.
EDGE = 1e-15


def inside_unit(u: Floats) -> Floats:
    """Move exact zeros and ones just inside the unit interval."""
    return np.clip(u, EDGE, 1 - EDGE)
