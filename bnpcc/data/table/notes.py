"""What the reader dropped, assumed or noticed, and the wording that messages share."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from bnpcc._core.notes import warn


@dataclass
class Notes:
    """Notes in order of discovery; the serious ones become warnings once reading succeeds."""

    lines: list[str] = field(default_factory=list)
    serious: list[str] = field(default_factory=list)

    def add(self, line: str, *, serious: bool = False) -> None:
        """Keep a note, once."""
        if line not in self.lines:
            self.lines.append(line)
            if serious:
                self.serious.append(line)

    def raise_warnings(self) -> None:
        """Warn of each serious note."""
        for line in self.serious:
            warn(line)


def option(name: str, value: str) -> str:
    """Spell an option for both Python and the command line."""
    return f'{name}="{value}" (--{name} {value})'


def quoted(text: str) -> str:
    """Quote a piece of a file, cut short and with control characters made visible."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Iterable[object], most: int = 5) -> str:
    """Join the first few items and count the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Write '1 row' or '2 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def when(label: object) -> str:
    """Write an index label as a date, or else as a row."""
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label == label.normalize() else label)
    return f"row {label}"
