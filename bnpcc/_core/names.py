"""From typed text to column names, which need not be texts."""

from collections.abc import Hashable, Iterable


def name_of(text: str, names: Iterable[Hashable]) -> Hashable:
    """Return the name that is spelled so; an unknown text stays, for the caller to refuse."""
    return next((name for name in names if str(name) == text), text)
