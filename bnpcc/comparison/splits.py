"""Training and held-out rows on the copula scale."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.checks import number, one_of, whole_number
from bnpcc._core.errors import BnpccError, collected_warnings
from bnpcc.data.table.checking import MIN_ROWS, as_table, training_uniforms
from bnpcc.returns import model as returns_model
from bnpcc.returns.fitted import Table
from bnpcc.returns.fitting import admission
from bnpcc.returns.fitting.stages import prepare

_LEAST_HELD_OUT = 5


class Split(NamedTuple):
    """Rows to fit, and rows to score."""

    train: pd.DataFrame
    test: pd.DataFrame


def make_splits(
    data: Any, split: str, holdout: float, folds: int, margins: Any
) -> tuple[pd.DataFrame, list[Split]]:
    """Return all rows, and the splits; margins, if any, learn from training rows alone."""
    if margins is None:
        table = whole = training_uniforms(data)
    elif isinstance(margins, returns_model.ReturnsModel):
        table, whole = as_table(data, "u"), prepare(margins.get_params(deep=False), data).ranks
    else:
        raise BnpccError(f"margins must be a ReturnsModel; got {margins!r}.")
    rows = np.arange(len(table))
    if one_of("split", split, ("chronological", "kfold")) == "kfold":
        held = np.array_split(rows, whole_number("folds", folds, 2, len(rows)))
    else:
        held = [rows[int(len(rows) * (1 - number("holdout", holdout, 0, 1))) :]]
    least = max(MIN_ROWS if margins is None else admission.MIN_ROWS, table.shape[1] + 5)
    if len(rows) - len(held[0]) < least or sum(map(len, held)) < _LEAST_HELD_OUT:
        raise BnpccError(
            f"There are too few rows: {len(rows)} do not leave {least} to fit and "
            f"{_LEAST_HELD_OUT} to score. Give a longer history, or change holdout or folds."
        )
    return whole, [_split(table, test, margins) for test in held]


def _split(table: pd.DataFrame, test: Any, margins: Any) -> Split:
    train = table.iloc[np.setdiff1d(np.arange(len(table)), test)]
    if margins is None:
        return Split(train, table.iloc[test])
    with collected_warnings(), progress.listening(None):  # the fit to all rows has warned already
        prepared = prepare(margins.get_params(deep=False), train)
    own = prepared.fit.margins
    u = own.uniforms(own.run(Table.of(table, None).rows, prepared.fit.start))
    return Split(prepared.ranks, pd.DataFrame(u, table.index, table.columns).iloc[test])
