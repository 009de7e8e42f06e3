"""The density of complete rows, with a hidden market integrated out.

Given all the columns, the market's normal score is nearly normal, with the mean and spread that the
Gaussian network gives it. So a Gauss-Hermite rule of few points will do. The error of a row's log
density is then 0.01 to 0.03, and comes mostly from the edges of bins.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc.network.engine import Engine, SetStates
from bnpcc.network.program import Chunk, Role

_POINTS, _WEIGHTS = hermegauss(7)
_LOG_WEIGHTS = np.log(_WEIGHTS) + (_POINTS**2 - np.log(2 * np.pi)) / 2
# If the two outermost points hold more of a row's density than this, the rule misses too much.
_OUTER_SHARE = 0.05


def market_logpdf(engine: Engine, precision: Floats, ordered: Floats, moving: SetStates) -> Floats:
    """Return each row's log density, or NaN where the rule is in doubt.

    The rows are in the plan's order, so the market is column 0. `precision` is the market's row of
    the inverse correlation matrix.
    """
    program = engine.program(dict.fromkeys(range(len(precision)), Role.OBSERVE))
    slopes = -precision[1:] / precision[0]
    spread = precision[0] ** -0.5
    count = len(_POINTS)
    out = np.empty(len(ordered))

    def work(points: slice) -> None:
        rows = np.arange(-(-points.start // count), -(-points.stop // count))
        columns = ordered[rows, 1:]
        # Not a matrix product, whose rounding would depend on the other rows.
        scores = (ndtri(columns) * slopes).sum(axis=1)[:, None] + spread * _POINTS
        slots = [inside_unit(ndtr(scores.ravel())), *np.repeat(columns.T, count, axis=1)]
        chunk = Chunk(scores.size, dict(enumerate(slots)))
        moving(chunk, np.repeat(rows, count))
        terms = program.run(chunk).log_weight.reshape(scores.shape) + _LOG_WEIGHTS - scores**2 / 2
        largest = terms.max(axis=1)
        shares = np.exp(terms - largest[:, None])
        total = shares.sum(axis=1)
        is_sure = shares[:, 0] + shares[:, -1] <= _OUTER_SHARE * total
        out[rows] = np.where(is_sure, largest + np.log(total * spread), np.nan)

    if len(ordered):
        engine.in_chunks(len(ordered) * count, work)
    return out
