"""The names by which pgmpy asks for a table's columns."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd


def column_positions(
    data: Any, columns: Sequence[Hashable], ordered: Sequence[Hashable]
) -> dict[Hashable, int]:
    """Return where each column stands in `ordered`, by its own name and by pgmpy's.

    pgmpy calls the columns of anything but a pandas frame x0, x1 and so on.
    """
    positions = {name: position for position, name in enumerate(ordered)}
    numbered: dict[Hashable, int] = {
        f"x{number}": positions[name] for number, name in enumerate(columns)
    }
    if isinstance(data, pd.DataFrame) or not positions.keys().isdisjoint(numbered):
        return positions
    return positions | numbered
