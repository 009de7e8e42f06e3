"""Former names of what is in `bnpcc.risk.result`."""

import pandas as pd

from bnpcc.risk.result import Risk, book_line, headline, loss_cells

__all__ = ["book_line", "further_notes", "headline", "loss_cells", "positions"]


def positions(risk: Risk) -> pd.DataFrame:
    """Return the contributions of the holdings at the highest level."""
    parts = risk.contributions.loc[risk.table.index[-1]]
    return parts[parts["weight"] != 0]


def further_notes(notes: list[str]) -> list[str]:
    """Return the notes that `book_line` does not make needless."""
    return [note for note in notes if not note.startswith("The weights sum to")]
