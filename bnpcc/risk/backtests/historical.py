"""Historical simulation: today's book on the rows of the past."""

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.notes import warn
from bnpcc.returns.fitting.admission import MIN_ROWS
from bnpcc.risk.backtests.outcomes import losses_of


def past_losses(simple: Floats, weights: Floats) -> Floats:
    """Return the book's loss on the rows that show all of it, or by proxy if those are too few."""
    own, weights = simple[:, weights != 0], weights[weights != 0]
    seen = ~np.isnan(own)
    is_whole, shows_some = seen.all(axis=1), seen.any(axis=1)
    if is_whole.sum() >= min(MIN_ROWS, shows_some.sum()):
        return losses_of(own[is_whole], weights)
    warn(
        f"Under {MIN_ROWS} past rows show the whole book, so historical simulation gave a holding "
        "with no return the mean return of the others."
    )
    own = own[shows_some]
    return losses_of(np.where(np.isnan(own), np.nanmean(own, axis=1)[:, None], own), weights)
