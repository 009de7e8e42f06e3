"""A DCC t copula with no search, to judge margins by the joint density before a network exists."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.copulas.grids.student import t_scores
from bnpcc.rivals.dcc import Dcc, unit_scale

_PACES = ((0.0, 0.0), (0.007, 0.985), (0.015, 0.975), (0.03, 0.955))
_DFS = (6.0, 12.0, 40.0)


def criterion(z: Floats, moving: bool) -> Callable[[Floats], Floats]:
    """Return the rows' log density under those of a few settings that suit these scores best."""
    a, b = max(_PACES[: None if moving else 1], key=lambda x: _logpdf(x[0], x[1], _DFS[1], z).sum())
    return max((partial(_logpdf, a, b, df) for df in _DFS), key=lambda trial: trial(z).sum())


def _logpdf(a: float, b: float, df: float, z: Floats) -> Floats:
    seen = ~np.isnan(z)
    scores = np.ascontiguousarray(t_scores(np.nan_to_num(z), 1 / df) * unit_scale(df) * seen)
    products = scores.T @ scores / (seen.T.astype(float) @ seen).clip(1)
    values, vectors = np.linalg.eigh(products)
    model = Dcc((vectors * values.clip(max(1e-6, -2 * values[0]))) @ vectors.T, a, b, df)
    return model.filter_scores(np.where(seen, scores, np.nan), model.start)[0]
