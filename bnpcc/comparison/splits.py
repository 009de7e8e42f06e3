"""Rows on the copula scale that any model can be fitted to, and held-out rows to score it on."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.checks import listing, number, one_of, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import collected_warnings, warn
from bnpcc.data.table.checking import MIN_ROWS, as_table, as_uniforms, training_uniforms
from bnpcc.network.joint import JointCopula
from bnpcc.returns.dependence import Dependence
from bnpcc.returns.fitted import Table
from bnpcc.returns.fitting import admission
from bnpcc.returns.fitting.joining import Joiner
from bnpcc.returns.fitting.stages import prepare
from bnpcc.returns.model import ReturnsModel
from bnpcc.rivals.by_name import on_columns

_LEAST_HELD_OUT = 5


@dataclass(frozen=True, eq=False)
class Training:
    """Uniforms to fit, with NaN for gaps."""

    ranks: pd.DataFrame
    left_out: dict[Hashable, str]
    factors: Ints
    moving: bool  # whether a network moves unless its name says otherwise

    @cached_property
    def joiner(self) -> Joiner:
        """What fits a model to them."""
        return Joiner(self.ranks, self.factors)

    def fit(self, template: JointCopula, moving: bool | None) -> Dependence:
        """Fit a copy of a model, as `ReturnsModel` would."""
        moves = self.moving if moving is None else moving
        return self.joiner.join(on_columns(template, self.left_out), moves)


class Split(NamedTuple):
    """Rows to fit; every row up to the last held-out one, in order; and which are held out."""

    train: Training
    u: Floats
    held: Ints

    def scores(self, part: Dependence) -> Floats:
        """Return each held-out row's log density. What moves follows the rows before it alone."""
        if part.moves:
            return part.follow(self.u, part.start, "logpdf").values[self.held]
        return part.follow(self.u[self.held], part.start, "logpdf").values


def make_splits(
    data: Any, split: str, holdout: float, folds: int, margins: Any
) -> tuple[Training, list[Split]]:
    """Return all rows, and the splits; margins, if any, learn from training rows alone."""
    if not isinstance(margins, ReturnsModel | None):
        raise BnpccError(f"margins must be a ReturnsModel; got {margins!r}.")
    frame = (as_uniforms if margins is None else as_table)(data, "u", allow_missing=True)
    least = max(MIN_ROWS if margins is None else admission.MIN_ROWS, frame.shape[1] + 5)
    held = _held_out(len(frame), split, holdout, folds, least)
    if margins is None:
        whole = _of_uniforms(frame)
        if whole.left_out:
            warn(f"Left out of the comparison: {admission.describe(whole.left_out)}.")
        training_uniforms(whole.joiner.filled)  # refuses what no model could fit
        splits = [_split_uniforms(whole, rows) for rows in held]
    else:
        settings = margins.get_params(deep=False)
        prepared = prepare(settings, data)
        factors = prepared.fit.margins.factors.columns
        whole = Training(prepared.ranks, prepared.left_out, factors, prepared.moving)
        splits = [_split_returns(whole, prepared.table, rows, settings) for rows in held]
    if short := [x for x in whole.ranks.columns if any(x in s.train.left_out for s in splits)]:
        warn(
            f"The training rows cannot fit {listing(short)}, so held-out rows are scored on the "
            "other columns. Hold out less, or use more folds."
        )
    return whole, splits


def _held_out(count: int, split: str, holdout: float, folds: int, least: int) -> list[Ints]:
    rows: Ints = np.arange(count)
    if one_of("split", split, ("chronological", "kfold")) == "kfold":
        held = np.array_split(rows, whole_number("folds", folds, 2, count))
    else:
        held = [rows[int(count * (1 - number("holdout", holdout, 0, 1))) :]]
    if count - len(held[0]) < least or sum(map(len, held)) < _LEAST_HELD_OUT:
        raise BnpccError(
            f"There are too few rows: {count} do not leave {least} to fit and "
            f"{_LEAST_HELD_OUT} to score. Give a longer history, or change holdout or folds."
        )
    return held


def _of_uniforms(u: pd.DataFrame, earlier: dict[Hashable, str] | None = None) -> Training:
    counts = u.count()
    reasons = {name: f"too short: {x} rows" for name, x in counts.items() if x < MIN_ROWS}
    if len(reasons) == len(counts):
        raise BnpccError(f"No column of u has {MIN_ROWS} values to fit. Give more rows.")
    kept = u.loc[:, counts >= MIN_ROWS]
    return Training(kept, (earlier or {}) | reasons, np.empty(0, dtype=np.int64), False)


def _split_uniforms(whole: Training, held: Ints) -> Split:
    u = whole.ranks
    train = _of_uniforms(u.iloc[np.delete(np.arange(len(u)), held)], whole.left_out)
    return Split(train, u[train.ranks.columns].to_numpy()[: held[-1] + 1], held)


def _split_returns(whole: Training, table: Table, held: Ints, settings: dict[str, Any]) -> Split:
    with collected_warnings(), progress.listening(None):  # the fit to all rows has warned already
        prepared = prepare(settings, table.part(np.delete(np.arange(len(table.frame)), held)))
    margins, kept = prepared.fit.margins, table.frame.columns.isin(prepared.ranks.columns)
    filtered = margins.run(table.part(slice(held[-1] + 1), kept).rows, prepared.fit.start)
    left_out = whole.left_out | prepared.left_out
    train = Training(prepared.ranks, left_out, margins.factors.columns, prepared.moving)
    return Split(train, margins.uniforms(filtered), held)
