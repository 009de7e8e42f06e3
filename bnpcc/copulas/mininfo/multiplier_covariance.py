"""The sandwich covariance of a minimum-information copula's multipliers.

It is inv(H) C inv(H), where H is the scores' covariance under the fitted copula, and C is their
covariance on the rows. Bozdogan's CICOMP charges for the spread of its eigenvalues (Salim 2018).
"""

import numpy as np

from bnpcc.copulas.criteria import sandwich_complexity
from bnpcc.copulas.grids.ranks import grid_positions, rank_pair
from bnpcc.copulas.mininfo.fitted import GridFit
from bnpcc.copulas.mininfo.solver.features import Features
from bnpcc.copulas.pair import PairSample


def multiplier_complexity(
    fit: GridFit, features: Features, sample: PairSample, most: int | None
) -> float:
    """Return C1F for the copula of all rows; with `most`, for that many lowest-order terms.

    A multiplier's score is its term less the functions of u and of v that keep the margins uniform.
    """
    keys = list(fit.layers[0].keys)
    size = fit.grid.size
    if most is not None:
        keys = sorted(keys, key=lambda key: np.prod(key) if isinstance(key, tuple) else 0)[:most]
    if len(keys) < 2:
        return 0.0
    chosen = features.subset([features.keys.index(key) for key in keys])
    mass = fit.surface.density[0] * fit.grid.cell_weights
    by_u, by_v = chosen.sums(mass)
    normal = np.block([[np.diag(mass.sum(axis=1)), mass], [mass.T, np.diag(mass.sum(axis=0))]])
    # The last value is held at 0, because a constant can move between the two functions.
    parts = np.linalg.solve(normal[:-1, :-1], np.hstack([by_u, by_v]).T[:-1]).T
    parts = np.pad(parts, ((0, 0), (0, 1)))
    scores = np.array([chosen.tilt(unit) for unit in np.eye(len(keys))])
    scores -= parts[:, :size, None] + parts[:, None, size:]
    nodes = np.rint(grid_positions(fit.grid, len(sample.u))).astype(int)
    u_ranks, v_ranks = rank_pair(sample.u, sample.v)
    at_rows = scores[:, nodes[u_ranks], nodes[v_ranks]]
    flat = scores.reshape(len(keys), -1)
    return sandwich_complexity((flat * mass.ravel()) @ flat.T, np.cov(at_rows, bias=True))
