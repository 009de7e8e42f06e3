"""What a backtest says of its days and its windows' fits."""

import re
from collections import defaultdict
from collections.abc import Sequence

from bnpcc._core.arrays import Floats

_MISS = re.compile(r"(\d+)(?=% too )")


def gap_notes(shares: Floats, days: int) -> list[str]:
    """Count the days scored in part or not at all, from the share of the book that each shows."""
    notes = []
    if len(partial := shares[shares < 1]):
        notes.append(
            f"On {len(partial):,} of {days:,} days some holdings have no return over the horizon, "
            "or are left out of the window's model. Forecast and loss are then both of the other "
            f"holdings: on average {partial.mean():.1%} of the gross weight."
        )
    if len(shares) < days:
        notes.append(
            f"{days - len(shares):,} of {days:,} days are not scored: no holding has both a return "
            "and a forecast."
        )
    return notes


def window_notes(by_window: Sequence[Sequence[str]]) -> list[str]:
    """Count the windows with each note; those that differ only in the size of a miss are one."""
    alike = defaultdict(list)
    for notes in by_window:
        for parts in map(_MISS.split, notes):
            alike[tuple(parts[::2])].append([int(x) for x in parts[1::2]])
    merged = []
    for (text, *rests), misses in sorted(alike.items()):
        for sizes, rest in zip(zip(*misses, strict=True), rests, strict=True):
            text += "% to ".join(map(str, sorted({min(sizes), max(sizes)}))) + rest
        merged.append(f"In {len(misses)} of {len(by_window)} windows: {text}")
    return merged
