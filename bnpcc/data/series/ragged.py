"""Returns of series with gaps: each over one period, or set aside as spanning several."""

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.cells import Floats
from bnpcc.data.series.closures import find_gaps
from bnpcc.data.table.notes import Notes, counted, listed, when


def periods_spanned(levels: pd.DataFrame) -> Floats:
    """Count the periods since each asset's previous level, for every row but the first."""
    present = levels.notna().to_numpy()
    periods = (present | find_gaps(levels.index, present)).cumsum(axis=0, dtype=np.float64)
    at_last_level = np.maximum.accumulate(np.where(present, periods, 0))
    return np.where(
        present[1:] & (at_last_level[:-1] > 0), periods[1:] - at_last_level[:-1], np.nan
    )


def set_aside_spans(
    moves: pd.DataFrame, periods: Floats, notes: Notes
) -> tuple[pd.DataFrame, Floats, Floats]:
    """Return the one-period returns, and beside them the other moves and their periods."""
    returns = moves.where(periods == 1)
    spanning = periods > 1
    values, periods = np.where(spanning, moves, np.nan), np.where(spanning, periods, np.nan)
    known = returns.notna().to_numpy()
    rows, columns = known.any(axis=1), known.any(axis=0)
    if not rows.any():
        raise BnpccError(
            "Too few rows: no asset has values in two periods running, so there is no return. "
            "Give a longer history, on dates that the assets share."
        )
    if not columns.all():
        notes.add(
            f"Dropped {listed(map(repr, returns.columns[~columns]), 20)}: no values in two "
            "periods running, and so no return.",
            serious=True,
        )
    if not rows.all():
        notes.add(
            f"Dropped {counted(int((~rows).sum()), 'row')} with no return for any asset "
            f"({listed(map(when, returns.index[~rows]), 3)})."
        )
    if counts := _tally(spanning[:, columns].sum(axis=0), returns.columns[columns]):
        notes.add(
            f"Left out {counted(int(spanning[:, columns].sum()), 'move')} across a holiday or "
            f"suspension, as spanning several periods: {counts}."
        )
    # A move on a dropped row is known by the next row kept, so it joins the gap before it.
    last_kept = np.maximum.accumulate(np.where(rows, np.arange(len(rows)), -1))
    for row, column in np.argwhere(spanning & ~rows[:, None]):
        if (home := last_kept[row]) >= 0 and not known[home, column]:
            for array in (values, periods):
                array[home, column] = np.nansum(array[[home, row], column])
    kept = np.ix_(rows, columns)
    return returns.loc[rows, columns], values[kept], periods[kept]


def note_missing(returns: pd.DataFrame, notes: Notes) -> None:
    """Say how much of the table is empty."""
    missing = returns.isna().to_numpy()
    if missing.any():
        notes.add(
            f"Kept {counted(int(missing.any(axis=1).sum()), 'row')} of {len(missing):,} where an "
            f"asset has no value: {_tally(missing.sum(axis=0), returns.columns)}."
        )


def _tally(counts: Floats, names: pd.Index) -> str:
    most_first = np.argsort(-counts, kind="stable")
    return listed(f"{counts[i]:,} of {names[i]!r}" for i in most_first if counts[i])
