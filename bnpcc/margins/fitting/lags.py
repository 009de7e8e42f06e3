"""Arcs from yesterday, admitted by evidence.

They are chosen together, by generalised least squares: an arc that shifts one asset and not its
close neighbours must explain the spread between them too.
"""

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.margins.filter import LARGEST_MOVE, Lags

_FURTHER_ARC = 6.0  # the squared t-value that an arc needs once its parent has one
_MOST_ARCS = 300
_RIDGE = 0.02


def find_lags(z: Floats, moves: Floats) -> Lags:
    """Regress residuals' normal scores on the moves of the row before; both have NaN for gaps."""
    width, seen = z.shape[1], ~np.isnan(z[1:])
    today, before = (
        np.nan_to_num(z[1:]).clip(-5, 5),
        np.nan_to_num(moves[:-1]).clip(-LARGEST_MOVE, LARGEST_MOVE),
    )
    counts, noise = seen.sum(axis=0), _RIDGE * width / 10
    # Gaps count as 0, so each column's variance is put back to that of its own rows.
    products = today.T @ today / len(today)
    np.fill_diagonal(
        products, (today**2).sum(axis=0) / counts.clip(1) + min(noise, 0.2) * (width > 10)
    )
    precision = np.linalg.inv(products)
    overlap, among = seen.T.astype(float) @ seen / len(seen), before.T @ before
    own = seen.T @ before**2  # by child and parent
    # Every asset's own lag stays in the regression, since another's may stand in for it.
    children, parents = list(range(width)), list(range(width))
    needed = np.full(width, 2 * np.log(width * width) + 8)  # by parent
    first = ((today @ precision) * seen).T @ before
    scatter = (((today @ precision) * seen) ** 2).T @ before**2 + 1e-12
    while True:
        weights = (precision * overlap)[np.ix_(children, children)]
        information = weights * among[np.ix_(parents, parents)]
        # The rows that a child lacks may be just those on which its parent is still.
        exact = precision[children, children] * own[children, parents] + 1
        scale = np.sqrt(exact / (np.diag(information) + 1))
        sizes = np.linalg.solve(
            (information + np.eye(len(scale))) * scale * scale[:, None], first[children, parents]
        )
        if len(sizes) - width >= min(_MOST_ARCS, len(today) // 10):
            break
        matrix = np.zeros((width, width))
        matrix[children, parents] = sizes
        left = ((today - (before @ matrix.T) * seen) @ precision) * seen
        evidence = (left.T @ before) ** 2 / scatter / needed
        evidence[children, parents] = 0
        child, parent = np.unravel_index(evidence.argmax(), evidence.shape)
        if evidence[child, parent] < 1:
            break
        children.append(int(child))
        parents.append(int(parent))
        needed[parent] = max(_FURTHER_ARC, 2 * np.log(width) + 2)
    ends = np.array([parents[width:], children[width:]], dtype=np.int64)
    return Lags(ends[0], ends[1], sizes[width:])
