"""Rows on the copula scale that any model can be fitted to, and held-out rows to score it on."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.checks import listing, number, one_of, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, held_notes, warn
from bnpcc.comparison.defaults import FEWEST_HELD_OUT
from bnpcc.data.table.checking import MIN_ROWS, as_table, as_uniforms, training_uniforms
from bnpcc.data.table.spans import with_reopening_rows
from bnpcc.network.joint import JointCopula
from bnpcc.returns.dependence import Dependence
from bnpcc.returns.fitted import Table
from bnpcc.returns.fitting import admission
from bnpcc.returns.fitting.joining import Joiner
from bnpcc.returns.fitting.stages import Prepared, prepare
from bnpcc.returns.measurements import as_numbers, has_masses, interval_logpdf
from bnpcc.returns.model import ReturnsModel
from bnpcc.rivals.by_name import on_columns


@dataclass(frozen=True, eq=False)
class Training:
    """Uniforms to fit, with NaN for gaps, and what fits a model to them."""

    joiner: Joiner
    left_out: dict[Hashable, str]
    moving: bool = False  # whether a network moves unless its name says otherwise
    market_scale: Floats | None = None  # the log scale of the market after each row

    @classmethod
    def of(cls, prepared: Prepared, left_out: dict[Hashable, str]) -> Self:
        """Take the residuals of fitted margins."""
        filtered = prepared.fit.margins.run(prepared.table.rows, prepared.fit.start)
        return cls(prepared.joiner, left_out, prepared.moving, filtered.market_scale)

    @property
    def ranks(self) -> pd.DataFrame:
        """The uniforms."""
        return self.joiner.ranks

    def fit(self, template: JointCopula, moving: bool | None) -> Dependence:
        """Fit a copy of a model, as `ReturnsModel` would."""
        moves = self.moving if moving is None else moving
        return self.joiner.join(on_columns(template, self.left_out), moves)

    def loglik(self, dependence: Dependence) -> float:
        """Score these rows. The copula's own figure is of the long run, and of filled gaps."""
        u = self.ranks.to_numpy()
        if dependence.moves or (np.isnan(u).any() and not self.joiner.intervals):
            followed = dependence.follow(u, dependence.start, "logpdf", self.market_scale)
            return float(followed.values.sum())
        return dependence.copula.loglik_


class Split(NamedTuple):
    """Rows to fit; every row up to the last held-out one, in order; and which are held out."""

    train: Training
    u: Floats
    held: Ints
    market_scale: Floats | None = None
    masses: Floats | None = None  # of the values whose middles are in `u`

    def scores(self, dependence: Dependence) -> Floats:
        """Return each held-out row's log density. What moves follows the rows before it alone."""
        if self.masses is not None:
            return interval_logpdf(dependence, self.u[self.held], self.masses[self.held])
        if dependence.moves:
            followed = dependence.follow(self.u, dependence.start, "logpdf", self.market_scale)
            return followed.values[self.held]
        return dependence.follow(self.u[self.held], dependence.start, "logpdf").values


def make_splits(
    data: Any, split: str, holdout: float, folds: int, margins: Any
) -> tuple[Training, list[Split]]:
    """Return all rows, and the splits; margins, if any, learn from training rows alone."""
    if not isinstance(margins, ReturnsModel | None):
        raise BnpccError(f"margins must be a ReturnsModel; got {margins!r}.")
    if margins is None:
        frame = as_uniforms(data, "u", allow_missing=True)
        fewest_rows = MIN_ROWS
    else:
        table = with_reopening_rows(data) if margins.filter else as_numbers(data)
        frame = as_table(table, "u", allow_missing=True)
        fewest_rows = admission.MIN_ROWS
    held = _held_out(len(frame), split, holdout, folds, max(fewest_rows, frame.shape[1] + 5))
    if margins is None:
        whole = _of_uniforms(frame)
        if whole.left_out:
            text = f"Left out of the comparison: {admission.describe(whole.left_out)}."
            warn(Note(text, "data.left_out", columns=whole.left_out))
        training_uniforms(whole.joiner.filled)  # refuses what no model could fit
        splits = [_split_uniforms(whole, rows) for rows in held]
    else:
        settings = margins.get_params(deep=False)
        prepared = prepare(settings, data)
        whole = Training.of(prepared, prepared.left_out)
        splits = [_split_returns(whole, prepared.table, rows, settings) for rows in held]
    unfitted = {name for own in splits for name in own.train.left_out}
    if short := [name for name in whole.ranks.columns if name in unfitted]:
        text = (
            f"The training rows cannot fit {listing(short)}, so held-out rows are scored on the "
            "other columns. Hold out less, or use more folds."
        )
        warn(Note(text, "data.not_scored", columns=short))
    return whole, splits


def _held_out(count: int, split: str, holdout: float, folds: int, least: int) -> list[Ints]:
    rows: Ints = np.arange(count)
    if one_of("split", split, ("chronological", "kfold")) == "kfold":
        held = np.array_split(rows, whole_number("folds", folds, 2, count))
    else:
        held = [rows[int(count * (1 - number("holdout", holdout, 0, 1))) :]]
    if count - len(held[0]) < least or sum(map(len, held)) < FEWEST_HELD_OUT:
        raise BnpccError(
            f"There are too few rows: {count} do not leave {least} to fit and "
            f"{FEWEST_HELD_OUT} to score. Give a longer history, or change holdout or folds."
        )
    return held


def _of_uniforms(u: pd.DataFrame, earlier: dict[Hashable, str] | None = None) -> Training:
    counts = u.count()
    reasons = {name: f"too short: {x} rows" for name, x in counts.items() if x < MIN_ROWS}
    if len(reasons) == len(counts):
        raise BnpccError(f"No column of u has {MIN_ROWS} values to fit. Give more rows.")
    kept = u.loc[:, counts >= MIN_ROWS]
    no_factors = np.empty(0, dtype=np.int64)
    return Training(Joiner(kept, no_factors, of_returns=False), (earlier or {}) | reasons)


def _split_uniforms(whole: Training, held: Ints) -> Split:
    u = whole.ranks
    train = _of_uniforms(u.iloc[np.delete(np.arange(len(u)), held)], whole.left_out)
    return Split(train, u[train.ranks.columns].to_numpy()[: held[-1] + 1], held)


def _split_returns(whole: Training, table: Table, held: Ints, settings: dict[str, Any]) -> Split:
    with held_notes(), progress.listening(None):  # the fit to all rows has warned already
        prepared = prepare(settings, table.part(np.delete(np.arange(len(table.frame)), held)))
    margins = prepared.fit.margins
    kept = table.frame.columns.isin(prepared.ranks.columns)
    filtered = margins.run(table.part(slice(held[-1] + 1), kept).rows, prepared.fit.start)
    train = Training.of(prepared, whole.left_out | prepared.left_out)
    masses = margins.masses(filtered.residuals) if has_masses(margins) else None
    return Split(train, margins.uniforms(filtered), held, filtered.market_scale, masses)
