"""What a model expects of some rows: draws from their own days, with their own gaps."""

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Ints
from bnpcc.comparison.observed import Observed
from bnpcc.returns.dependence import Dependence

_DAYS = 40  # spread over the rows; each costs a pass through the whole network


def expected(part: Dependence, runs: list[Observed], n: int, rng: np.random.Generator) -> Floats:
    """Draw `n` complete rows, in the order of the days that they stand for."""
    if not part.moves:
        return np.asarray(part.copula.sample(n, seed=rng))
    rows = sum(len(run.u) for run in runs)
    days, states, done = _evenly(rows, _DAYS), [], 0
    for u, state in runs:
        last = 0
        for day in days[(days >= done) & (days < done + len(u))] - done:
            if day > last:
                state, last = part.follow(u.to_numpy()[last:day], state, "nothing").following, day
            states.append(state)
        done += len(u)
    sizes = map(len, np.array_split(range(n), _DAYS))
    return np.vstack(
        [part.draw(x, size, 1, rng)[:, 0] for x, size in zip(states, sizes, strict=True)]
    )


def with_gaps(draws: Floats, u: pd.DataFrame) -> pd.DataFrame:
    """Hide in each draw what the row that it stands for does not show."""
    gaps = u.isna().to_numpy()[_evenly(len(u), len(draws))]
    return pd.DataFrame(np.where(gaps, np.nan, draws), columns=u.columns)


def _evenly(rows: int, count: int) -> Ints:
    return ((np.arange(count) + 0.5) * rows / count).astype(int)
