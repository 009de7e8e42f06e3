"""What the holdings really did over each horizon, where a ragged table shows it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bnpcc._core.arrays import Floats
from bnpcc.returns.fitted import Table


def horizon_returns(table: Table, horizon: int) -> Floats:
    """Return each asset's log return over the `horizon` rows from each row on; NaN if unknown.

    A move across a holiday counts where all of it lies within those rows.
    """
    steps = table.frame.to_numpy(copy=True)
    is_empty = np.isnan(steps) & np.isnan(table.moves)
    opens, closes = ~np.isnan(steps), ~np.isnan(steps)
    for row, column in np.argwhere(table.periods > 1):
        first = row + 1 - int(table.periods[row, column])
        if first >= 0 and is_empty[first:row, column].all():
            # Any sum that is kept takes these cells together, so their split does not matter.
            steps[first:row, column], steps[row, column] = 0.0, table.moves[row, column]
            opens[first, column] = closes[row, column] = True
    totals = sliding_window_view(steps, horizon, axis=0).sum(axis=2)
    return np.where(opens[: len(totals)] & closes[horizon - 1 :], totals, np.nan)


def losses_of(simple: Floats, weights: Floats) -> Floats:
    """Return a book's loss in each row of simple returns; what it does not hold is not read."""
    held = weights != 0
    own = simple if held.all() else simple[:, held]
    return np.asarray(-np.einsum("ij,j->i", own, weights[held]))
