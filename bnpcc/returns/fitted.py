"""A fitted model of returns: its parts and its state, on checked tables. Nothing here changes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.checks import listing
from bnpcc._core.notes import Note, warn
from bnpcc._core.threads import single_blas_thread
from bnpcc.data.table.checking import as_table
from bnpcc.data.table.dates import dates_of
from bnpcc.data.table.notes import when
from bnpcc.data.table.spans import spanning_returns
from bnpcc.data.table.units import ColumnUnits
from bnpcc.margins.estimation.record import Record, break_notes
from bnpcc.margins.parts import Filtered, Margins, Rows
from bnpcc.margins.state import MarginState
from bnpcc.returns.dependence import Dependence
from bnpcc.returns.measurements import as_numbers, impossible_rows, interval_logpdf
from bnpcc.returns.present.defaults import REVISABLE_FITTED_ROWS, REVISABLE_ROWS
from bnpcc.returns.present.history import History
from bnpcc.returns.present.price_notes import ended_notes, frozen_notes, stale_notes
from bnpcc.returns.present.regression import Regression
from bnpcc.returns.present.staleness import Staleness
from bnpcc.returns.present.state import ForecastState, Present, RecentRows
from bnpcc.returns.present.trends import Trends
from bnpcc.returns.row_checks import doubt_sizes
from bnpcc.tables.network import Network
from bnpcc.tables.rows import logpdf as table_logpdf


class Marked(NamedTuple):
    """Rows marked to market, as arrays with a column per asset.

    A holding keeps its last price while its market is closed, so its move and its periods are 0.
    On reopening it books the whole move, over all the periods since that price. `unknown` marks
    the gaps within an asset's history, where the returns did not come from prices.
    """

    moves: Floats
    periods: Floats
    unknown: Bools


class Table(NamedTuple):
    """Checked returns, and beside them the moves that span several periods, and how many."""

    frame: pd.DataFrame
    moves: Floats
    periods: Floats
    from_prices: bool = False  # if so, a gap is a day without a price, and no move is unknown

    @classmethod
    def of(cls, frame: pd.DataFrame, source: Any) -> Self:
        """Find the spanning moves that the reader left with the caller's own frame."""
        labelled = frame.copy(deep=False)
        labelled.attrs = getattr(source, "attrs", {})
        moves, periods = spanning_returns(labelled)
        from_prices = bool(labelled.attrs.get("bnpcc", {}).get("first_prices"))
        return cls(frame, moves, periods, from_prices)

    @classmethod
    def from_marked(
        cls, moves: Floats, periods: Floats, index: pd.Index | None, names: Sequence[Hashable]
    ) -> Self:
        """Undo `marked`."""
        frame = pd.DataFrame(np.where(periods == 1, moves, np.nan), index, list(names))
        spanning = periods > 1
        return cls(
            frame,
            moves=np.where(spanning, moves, np.nan),
            periods=np.where(spanning, periods, np.nan),
            from_prices=True,
        )

    @property
    def rows(self) -> Rows:
        """As the margins take them."""
        return Rows(self.frame.to_numpy(), self.moves / np.sqrt(self.periods))

    def marked(self) -> Marked:
        """Return the move that each holding books on each row, and the periods that it covers."""
        returns = self.frame.to_numpy()
        is_return = ~np.isnan(returns)
        moves = np.where(is_return, returns, np.nan_to_num(self.moves))
        periods = np.where(is_return, 1.0, np.nan_to_num(self.periods))
        priced = periods > 0
        has_begun = np.logical_or.accumulate(priced)
        goes_on = np.logical_or.accumulate(priced[::-1])[::-1]
        unknown = np.zeros_like(priced) if self.from_prices else ~priced & has_begun & goes_on
        return Marked(moves, periods, unknown)

    def part(self, rows: Any, columns: Any = slice(None)) -> Self:
        """Return some rows and columns, by position."""
        return self._replace(
            frame=self.frame.iloc[rows, columns],
            moves=self.moves[rows][:, columns],
            periods=self.periods[rows][:, columns],
        )


class Stretch(NamedTuple):
    """Consecutive rows, filtered from a forecast state."""

    filtered: Filtered
    uniforms: Floats
    forecast_state: ForecastState


@dataclass(frozen=True, eq=False)
class Fitted:
    """The parts of a fitted model, and what it knows after its last row."""

    names: list[Hashable]
    margins: Margins
    dependence: Dependence
    start: ForecastState  # before the first fitted row
    present: Present
    in_time: bool  # False where the rows are no time series
    units: str  # of the columns that are not differenced
    record: Record
    coverage: pd.DataFrame | None  # each asset's first and last fitted row, and their count
    left_out: Mapping[Hashable, str]  # columns of the data, each with the reason
    sources: list[str]
    notes: Sequence[str]
    differenced: tuple[Hashable, ...] = ()  # the columns of plain differences beside log returns
    discrete: Network | None = None  # gives the draws and densities of a table with discrete values

    @classmethod
    def after_fit(
        cls,
        table: Table,
        *,
        margins: Margins,
        margin_state: MarginState,
        dependence: Dependence,
        in_time: bool,
        column_units: ColumnUnits,
        prices: Floats | None,
        record: Record,
        coverage: pd.DataFrame,
        left_out: Mapping[Hashable, str],
        sources: list[str],
        notes: Sequence[str],
    ) -> Self:
        """Put fitted parts together, and filter the rows that they were fitted to."""
        frame = table.frame
        start = ForecastState(margin_state, dependence.start)
        # A straight line is no check on columns with bounds or masses.
        regression = None if margins.raw else Regression.before(frame.to_numpy(), in_time)
        moves, periods, _ = table.marked()
        present = Present(
            forecast_state=start,
            before=None,
            history=History.of(frame, in_time),
            prices=prices,
            regression=regression,
            staleness=Staleness.before(frame, in_time),
            trends=Trends.of(moves, periods) if in_time else None,
        )
        is_mixed = column_units.name != "difference"
        fitted = cls(
            names=list(frame.columns),
            margins=margins,
            dependence=dependence,
            start=start,
            present=present,
            in_time=in_time,
            units=column_units.name,
            record=record,
            coverage=coverage,
            left_out=left_out,
            sources=sources,
            notes=notes,
            differenced=tuple(frame.columns[column_units.differenced]) if is_mixed else (),
        )
        with single_blas_thread():
            return replace(fitted, present=fitted._present_after_fit(table))

    def _present_after_fit(self, table: Table) -> Present:
        """Filter the fitted rows from the start, and keep the last of them open to revision."""
        now = self.present
        rows = table.rows
        moves, periods, _ = table.marked()
        dates = None if now.history.last is None else dates_of(table.frame)
        cut = len(moves) - REVISABLE_FITTED_ROWS
        last_date = None if dates is None else dates[cut - 1]
        recent = RecentRows(
            forecast_state=self.after(rows.part(slice(cut)), self.start),
            history=now.history.cut(cut, last_date, rows.returns[:cut]),
            staleness=now.staleness.after(
                periods[:cut] > 0, None if dates is None else dates[:cut]
            ),
            dates=None if dates is None else dates[cut:],
            moves=moves[cut:].copy(),
            periods=periods[cut:].copy(),
        )
        return now._replace(
            forecast_state=self.after(rows.part(slice(cut, None)), recent.forecast_state),
            before=recent,
            regression=now.regression and now.regression.after(rows.returns),
            staleness=recent.staleness.after(recent.periods > 0, recent.dates),
        )

    @property
    def column_units(self) -> ColumnUnits:
        """How each column's moves relate to its levels."""
        if not self.differenced or self.units == "difference":
            return ColumnUnits.of(self.units, len(self.names))
        return ColumnUnits(self.units, np.array([x in self.differenced for x in self.names]))

    @property
    def missed_periods(self) -> Floats:
        """The periods before the next one that each asset's next price also covers.

        Without prices a gap is only a return that is not known, and the next return is ordinary.
        """
        missed = self.present.staleness.missed
        has_prices = self.in_time and self.present.prices is not None
        return missed if has_prices else np.zeros(len(missed))

    @property
    def rows_since_fit(self) -> int:
        """How many rows were taken in without a refit."""
        return int(self.present.history.rows - self.dependence.copula.n_rows_)

    def price_notes(self, columns: Any = None) -> list[Note]:
        """Name those of the columns whose last price is stale, has ended, has frozen or broke."""
        if not self.in_time:
            return []
        asked = np.zeros(len(self.names), dtype=bool)
        asked[slice(None) if columns is None else columns] = True
        forecast = self.present.forecast_state.margins.forecast
        return [
            *stale_notes(self.names, self.missed_periods, asked),
            *ended_notes(self.names, self.present, asked),
            *frozen_notes(self.names, self.present, asked),
            *break_notes(self.names, self.margins.filter, forecast, asked),
        ]

    def checked(self, returns: Any) -> Table:
        """Return rows with the model's columns; those that it left out are passed over."""
        if not self.in_time:
            returns = as_numbers(returns)
        table = returns
        fitted_width = len(self.names) + len(self.left_out)
        if self.left_out and (
            hasattr(returns, "columns") or np.shape(returns)[-1:] == (fitted_width,)
        ):
            whole = as_table(returns, "returns", allow_missing=True)
            table = whole.drop(columns=[x for x in self.left_out if x in whole.columns])
        return Table.of(as_table(table, "returns", self.names, allow_missing=True), returns)

    def stretch(self, rows: Rows, forecast_state: ForecastState) -> Stretch:
        """Filter the margins of rows that follow this forecast state."""
        filtered = self.margins.run(rows, forecast_state.margins)
        return Stretch(filtered, self.margins.uniforms(filtered), forecast_state)

    def after(self, rows: Rows, forecast_state: ForecastState) -> ForecastState:
        """Return the forecast state that these rows lead to."""
        if not len(rows.returns):
            return forecast_state
        filtered, u, _ = self.stretch(rows, forecast_state)
        state = forecast_state.dependence
        followed = self.dependence.follow(u, state, "nothing", filtered.market_scale)
        return ForecastState(filtered.following, followed.following)

    def stretches(self, table: Table) -> list[Stretch]:
        """Filter rows already seen from the start, and later ones from the present."""
        seen = self._count_seen(table) if self.in_time else 0
        now = self.present.forecast_state
        doubt_sizes(table.frame.iloc[seen:], self.margins, now.margins)
        rows = table.rows
        stretches = []
        if seen:
            stretches.append(self.stretch(rows.part(slice(seen)), self.start))
        if seen < len(table.frame):
            stretches.append(self.stretch(rows.part(slice(seen, None)), now))
        return stretches

    def _count_seen(self, table: Table) -> int:
        """Return how many leading rows the model has seen; warn if the rows do not join its own."""
        history = self.present.history
        seen, differs = history.locate(table.frame)
        if differs:
            changed = history.changed(table.frame.iloc[seen - 1])
            text = (
                f"The returns of {when(history.last)} differ from those that the model saw, for "
                f"{listing(changed)}. Check that this is the same data, in the same units."
            )
            warn(Note(text, "data.differs", columns=changed, dates=[history.last]))
        if seen and not history.starts(table.frame.to_numpy()):
            text = (
                f"{seen:,} rows are not later than the model's data and do not begin where it "
                "does, so their first forecasts are rough. Give all its rows, or only later ones."
            )
            warn(Note(text, "data.starts_within_fit", values={"rows": seen}))
        dates = None if seen else dates_of(table.frame)
        if dates is not None and history.is_far(dates[0]):
            text = (
                f"The model's data ends on {when(history.last)} and these rows start on "
                f"{when(dates[0])}. Their first volatilities are stale; add the rows between."
            )
            warn(Note(text, "data.starts_late", dates=[dates[0]]))
        return seen

    def logpdf(self, stretch: Stretch) -> Floats:
        """Return the log density of what each row shows."""
        filtered, u, forecast_state = stretch
        of_margins = self.margins.logpdf(filtered)
        impossible_rows(self.names, self.margins, filtered.residuals)
        masses = self.margins.masses(filtered.residuals)
        if self.discrete:
            means, sizes = self.margins.filter.next(forecast_state.margins.forecast)
            return table_logpdf(self.discrete, means + sizes * filtered.residuals)
        if not masses.any():
            return np.asarray(of_margins + self.follow(stretch, "logpdf"))
        return of_margins + interval_logpdf(self.dependence, u, masses)

    def follow(self, stretch: Stretch, want: str) -> Floats:
        """Run the dependence over filtered rows; see `Dependence.follow`."""
        state = stretch.forecast_state.dependence
        market_scale = stretch.filtered.market_scale
        return self.dependence.follow(stretch.uniforms, state, want, market_scale).values

    def moved_on(self, later: Table, prices: Floats | None) -> Self:
        """Take in later rows unchecked, and end at these last prices."""
        now = self.present
        rows = later.rows
        moves, periods, _ = later.marked()
        dates = None if now.history.last is None else dates_of(later.frame)
        present = Present(
            forecast_state=self.after(rows, now.forecast_state),
            before=self._trimmed_record().extended(dates, moves, periods),
            history=now.history.extended(later.frame, dates),
            prices=prices,
            regression=now.regression and now.regression.after(rows.returns),
            staleness=now.staleness.after(periods > 0, dates),
            trends=now.trends and now.trends.after(moves),
        )
        return replace(self, present=present)

    def recent_rows(self, rows: slice) -> Table:
        """Return some of the rows that can be revised."""
        recent = self.present.recent
        dates = None if recent.dates is None else recent.dates[rows]
        return Table.from_marked(recent.moves[rows], recent.periods[rows], dates, self.names)

    def rewound(self, count: int) -> Self:
        """Return the model as it stood before its last `count` rows, all of which are recent."""
        if not count:
            return self
        now = self.present
        recent = now.recent
        kept = len(recent.moves) - count
        earlier = self.recent_rows(slice(kept))
        dates = None if recent.dates is None else recent.dates[:kept]
        prices = now.prices
        if prices is not None:
            prices = self.column_units.to_levels(-recent.moves[kept:].sum(axis=0), prices)
        undone = self.recent_rows(slice(kept, None)).frame.to_numpy()
        present = Present(
            forecast_state=self.after(earlier.rows, recent.forecast_state),
            before=recent._replace(
                dates=dates, moves=recent.moves[:kept], periods=recent.periods[:kept]
            ),
            history=recent.history.extended(earlier.frame, dates) if kept else recent.history,
            prices=prices,
            regression=now.regression and now.regression.without(undone),
            staleness=recent.staleness.after(recent.periods[:kept] > 0, dates),
            trends=now.trends and now.trends.after(-recent.moves[kept:]),
        )
        return replace(self, present=present)

    def _trimmed_record(self) -> RecentRows:
        """Return the recent rows, less the oldest ones if there are twice as many as needed."""
        recent = self.present.recent
        if len(recent.moves) <= 2 * REVISABLE_ROWS:
            return recent
        kept = slice(-REVISABLE_ROWS, None)
        dates = None if recent.dates is None else recent.dates[kept]
        shorter = RecentRows.none_after(self.rewound(REVISABLE_ROWS).present)
        return shorter.extended(dates, recent.moves[kept], recent.periods[kept])

    def margin_table(self) -> pd.DataFrame:
        """Return each asset's parameters, next volatility and tests."""
        state = self.present.forecast_state
        # An asset's volatility includes what it loads on the factors, which may be correlated.
        has_factors = len(self.margins.factors.columns) > 0
        correlation = self.dependence.correlation(state.dependence) if has_factors else None
        return self.record.table(self.names, self.margins, state.margins, correlation)
