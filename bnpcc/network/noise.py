"""Scrambled Sobol points, in place of independent uniforms."""

from collections.abc import Callable

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError

_BITS = 40


def sobol_source(width: int, rng: np.random.Generator) -> Callable[[int], Floats]:
    """Return what gives the next rows of one scrambled sequence."""
    from scipy.stats import qmc

    if width > qmc.Sobol.MAXDIM:
        raise BnpccError(
            f"Sobol points have at most {qmc.Sobol.MAXDIM:,} dimensions, and this needs {width:,}. "
            "Leave sobol off."
        )
    engine = qmc.Sobol(width, bits=_BITS, seed=rng)

    def next_rows(rows: int) -> Floats:
        # scipy warns of a first call for other than a power of two; any count is still unbiased.
        first = [engine.random(1)] if rows and not engine.num_generated else []
        points = np.vstack([*first, engine.random(rows - len(first))])
        # The middle of each cell, so that no point is exactly 0.
        return np.asarray(points + 0.5 ** (_BITS + 1))

    return next_rows
