"""What a backtest says of its days, and of its windows' fits."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from bnpcc._core.checks import listing
from bnpcc._core.notes import Note, inform, reworded, warn
from bnpcc.risk.backtests.windows import Pricing


def report_days(pricing: pd.DataFrame, asked: pd.Index) -> None:
    """Count the days that were not ordinary. `pricing` has a row for each that was scored."""
    total = len(asked)
    dates, columns = _where(pricing, Pricing.UNMODELLED)
    if dates:
        text = (
            f"On {len(dates):,} of {total:,} days the backtest covers only a part of the book. The "
            f"window could not fit {listing(columns)}, which the forecast and the loss both leave "
            "out."
        )
        warn(Note(text, "backtest.partial_book", columns=columns, dates=dates))
    dates, columns = _where(pricing, Pricing.UNKNOWN)
    if dates:
        text = (
            f"On {len(dates):,} of {total:,} days a return of {listing(columns)} is not known "
            "(NaN), and the forecast and the loss both leave it out. To mark the book to market "
            'across holidays, read its prices with read_returns(missing="keep").'
        )
        warn(Note(text, "backtest.unknown_returns", columns=columns, dates=dates))
    dates, columns = _where(pricing, Pricing.CLOSED)
    if dates:
        text = (
            f"On {len(dates):,} of {total:,} days a market was closed or reopened, for "
            f"{listing(columns)}. A holding keeps its last price while its market is closed, and "
            "books the whole move when it reopens. Each forecast covers the same periods."
        )
        inform(Note(text, "backtest.closed_markets", columns=columns, dates=dates))
    if len(pricing) < total:
        text = (
            f"{total - len(pricing):,} of {total:,} days are not scored: nothing was held, or no "
            "holding had both a new price and a forecast."
        )
        warn(Note(text, "backtest.unscored_days", dates=asked[~asked.isin(pricing.index)]))


def _where(pricing: pd.DataFrame, kind: Pricing) -> tuple[list[Any], list[Hashable]]:
    """Return the days and the columns in which this kind occurs."""
    occurs = pricing == kind
    return list(pricing.index[occurs.any(axis=1)]), list(pricing.columns[occurs.any(axis=0)])


def report_windows(by_window: Sequence[Sequence[Note]]) -> None:
    """Count the windows that had each note. Notes that differ only in their figures are one.

    Each kind raises one warning, and its other notes are only kept.
    """
    alike: dict[Hashable, dict[int, Note]] = defaultdict(dict)
    for number, notes in enumerate(by_window):
        for note in notes:
            subject = (note.code, note.columns, note.dates) if note.values else str(note)
            alike[subject][number] = note
    warned = set()
    for by_number in alike.values():
        notes = list(by_number.values())
        last = notes[-1]
        lead = f"In {len(notes)} of {len(by_window)} windows"
        if len(set(notes)) > 1:
            lead += ", with the figures of the last"
        merged = reworded(last, f"{lead}: {last}")
        if last.code in warned:
            inform(merged)
        else:
            warn(merged)
            warned.add(last.code)
