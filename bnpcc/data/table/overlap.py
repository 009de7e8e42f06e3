"""The part of a table with gaps that has none."""

import numpy as np

from bnpcc._core.arrays import Bools

_FEWEST_ROWS = 20


def complete_part(present: Bools) -> tuple[Bools, Bools]:
    """Choose rows and columns with no gap: the longest columns, while they share enough rows."""
    rows = np.ones(len(present), dtype=bool)
    if present.all():
        return rows, np.ones(present.shape[1], dtype=bool)
    counts = present.sum(axis=0)
    columns = np.zeros(present.shape[1], dtype=bool)
    for column in np.argsort(-counts, kind="stable"):
        shared = rows & present[:, column]
        if shared.sum() >= max(_FEWEST_ROWS, 2 * columns.sum() + 2, min(counts.max() / 10, 250)):
            rows = shared
            columns[column] = True
    return rows, columns
