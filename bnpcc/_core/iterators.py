"""Arguments that can be read only once, such as ``zip(parents, children)``."""

from collections.abc import Iterator, Mapping
from operator import is_
from typing import Any

from bnpcc._core.notes import Note, warn


def reusable(argument: str, value: Any) -> Any:
    """Return a value with each iterator in it read into a list.

    A value that holds none is returned itself, as scikit-learn's `clone` demands of a setting.
    """
    if isinstance(value, Iterator):
        items = [reusable(argument, item) for item in value]
        if not items:
            text = (
                f"{argument} has an iterator that is empty, perhaps because an earlier call used "
                "it up. Give a list instead."
            )
            warn(Note(text, "settings.empty_iterator"))
        return items
    if isinstance(value, Mapping):
        parts = {key: reusable(argument, item) for key, item in value.items()}
        return value if all(map(is_, parts.values(), value.values())) else parts
    if isinstance(value, list | tuple):
        items = [reusable(argument, item) for item in value]
        return value if all(map(is_, items, value)) else items
    return value
