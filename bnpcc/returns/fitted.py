"""A fitted model of returns: its parts and its state, on checked tables. Nothing here changes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.checks import listing
from bnpcc._core.notes import warn
from bnpcc.data.table.checking import as_table
from bnpcc.data.table.dates import dates_of
from bnpcc.data.table.notes import when
from bnpcc.data.table.spans import spanning_returns
from bnpcc.margins.estimation.record import Record
from bnpcc.margins.parts import Filtered, Margins, Rows
from bnpcc.network.hidden.boxes import mean_logpdf
from bnpcc.returns.dependence import Dependence
from bnpcc.returns.measurements import as_numbers, impossible_rows
from bnpcc.returns.present.history import History
from bnpcc.returns.present.state import ForecastState, Present
from bnpcc.returns.row_checks import doubt_sizes


class Table(NamedTuple):
    """Checked returns, and beside them the moves that span several periods, and how many."""

    frame: pd.DataFrame
    moves: Floats
    periods: Floats

    @classmethod
    def of(cls, frame: pd.DataFrame, source: Any) -> Self:
        """Find the spanning moves that the reader left with the caller's own frame."""
        labelled = frame.copy(deep=False)
        labelled.attrs = getattr(source, "attrs", {})
        return cls(frame, *spanning_returns(labelled))

    @property
    def rows(self) -> Rows:
        """As the margins take them."""
        return Rows(self.frame.to_numpy(), self.moves / np.sqrt(self.periods))

    def part(self, rows: Any, columns: Any = slice(None)) -> Self:
        """Return some rows and columns, by position."""
        return type(self)(
            self.frame.iloc[rows, columns],
            self.moves[rows][:, columns],
            self.periods[rows][:, columns],
        )


class Stretch(NamedTuple):
    """Consecutive rows, filtered from an outlook."""

    filtered: Filtered
    uniforms: Floats
    forecast_state: ForecastState


@dataclass(frozen=True, eq=False)
class Fitted:
    """`start` is the outlook on the first fitted row."""

    names: list[Hashable]
    margins: Margins
    dependence: Dependence
    start: ForecastState
    present: Present
    in_time: bool  # False where the rows are no time series
    units: str
    record: Record
    coverage: pd.DataFrame | None  # each asset's first and last fitted row, and their count
    left_out: Mapping[Hashable, str]  # columns of the data, each with the reason
    sources: list[str]
    notes: list[str]

    def checked(self, returns: Any) -> Table:
        """Return rows with the model's columns; those that it left out are passed over."""
        known, returns = (
            [*self.names, *self.left_out],
            returns if self.in_time else as_numbers(returns),
        )
        if self.left_out and (
            hasattr(returns, "columns") or np.shape(returns)[-1:] == (len(known),)
        ):
            whole = as_table(returns, "returns", allow_missing=True)
            kept = whole.drop(columns=[x for x in self.left_out if x in whole.columns])
            return Table.of(as_table(kept, "returns", self.names, allow_missing=True), returns)
        return Table.of(as_table(returns, "returns", self.names, allow_missing=True), returns)

    def stretch(self, rows: Rows, forecast_state: ForecastState) -> Stretch:
        """Filter the margins of rows that follow this outlook."""
        filtered = self.margins.run(rows, forecast_state.margins)
        return Stretch(filtered, self.margins.uniforms(filtered), forecast_state)

    def after(self, rows: Rows, forecast_state: ForecastState) -> ForecastState:
        """Return the outlook that these rows lead to."""
        if not len(rows.returns):
            return forecast_state
        filtered, u, _ = self.stretch(rows, forecast_state)
        return ForecastState(
            filtered.following,
            self.dependence.follow(u, forecast_state.dependence, "nothing").following,
        )

    def stretches(self, table: Table) -> list[Stretch]:
        """Filter rows already seen from the start, and later ones from the present."""
        history, rows, seen = self.present.history, table.rows, 0
        if self.in_time:
            seen, differs = history.locate(table.frame)
            if differs:
                warn(
                    f"The returns of {when(history.last)} differ from those that the model saw, "
                    f"for {listing(history.changed(table.frame.iloc[seen - 1]))}. "
                    "Check that this is the same data, in the same units."
                )
            if seen and not history.starts(rows.returns):
                warn(
                    f"{seen:,} rows are not later than the model's data and do not begin where it "
                    "does, so their first forecasts are rough. Give all its rows, or only later "
                    "ones."
                )
            if (
                not seen
                and (dates := dates_of(table.frame)) is not None
                and history.is_far(dates[0])
            ):
                warn(
                    f"The model's data ends on {when(history.last)} and these rows start on "
                    f"{when(dates[0])}. Their first volatilities are stale; add the rows between."
                )
        doubt_sizes(table.frame.iloc[seen:], self.margins, self.present.forecast_state.margins)
        parts = (slice(seen), self.start), (slice(seen, None), self.present.forecast_state)
        return [
            self.stretch(rows.part(part), forecast_state)
            for part, forecast_state in parts
            if len(rows.returns[part])
        ]

    def logpdf(self, stretch: Stretch) -> Floats:
        """Return the log density of what each row shows."""
        own, (filtered, u, forecast_state) = self.margins.logpdf(stretch.filtered), stretch
        impossible_rows(self.names, self.margins, filtered.residuals)
        if not (half := self.margins.masses(filtered.residuals) / 2).any():
            return np.asarray(own + self.follow(stretch, "logpdf"))
        state = forecast_state.dependence
        return own + mean_logpdf(
            inside_unit(u - half),
            inside_unit(u + half),
            lambda points: self.dependence.follow(points, state, "logpdf").values,
            self.dependence.correlation(state),
        )

    def follow(self, stretch: Stretch, want: str) -> Floats:
        """Run the dependence over filtered rows; see `Dependence.follow`."""
        return self.dependence.follow(
            stretch.uniforms, stretch.forecast_state.dependence, want
        ).values

    def moved_on(
        self, later: Table, prices: Floats | None, history: History, revises: bool = False
    ) -> Self:
        """Take in rows unchecked. If it `revises`, the first of them replaces the last one seen."""
        now, rows = self.present, later.rows
        forecast_state, regression = now.forecast_state, now.regression
        if revises and now.before:
            forecast_state, regression = (
                now.before,
                regression and regression.without_last(now.history.tail[-1]),
            )
        quoted = ~(np.isnan(rows.returns) & np.isnan(rows.spanning))
        before = self.after(rows.part(slice(-1)), forecast_state)
        present = Present(
            self.after(rows.part(slice(-1, None)), before),
            before,
            history,
            prices,
            regression and regression.after(rows.returns),
            now.staleness.after(quoted, dates_of(later.frame) if history.last else None),
        )
        return replace(self, present=present)

    def margin_table(self) -> pd.DataFrame:
        """Return each asset's parameters, next volatility and tests."""
        return self.record.table(self.names, self.margins, self.present.forecast_state.margins)
