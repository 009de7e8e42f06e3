"""A model's recent rows, each held against the forecast that was made the day before.

The loss is the whole book's, marked to market. The forecast covers the same spans: nothing for a
holding whose market is closed, and every period since its last price for one that reopens.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Floats
from bnpcc._core.figures import Scale, level_text, listed, percent
from bnpcc.data.table.notes import when
from bnpcc.margins.estimation.record import next_volatility
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.present.state import ForecastState, Present
from bnpcc.returns.scenarios.paths import PathGenerator, missed_draws_for
from bnpcc.risk.book import Book
from bnpcc.risk.measures import var_and_es
from bnpcc.risk.valuation import BASIS_POINT

LEVEL = 0.99
# The VaR then has a simulation error of about 2%. Every day uses the same random numbers, so its
# change from day to day has far less.
_DRAWS = 20_000
_SEED = 0
_LISTED = 3  # of the moves furthest from their forecast, and of the largest losses
_UNCHANGED = 1e-4  # in volatilities: a move that changes by less was only rounded anew


@dataclass(frozen=True)
class Restatement:
    """A day's figures as they were recorded, and why they have changed."""

    loss: float
    var: float
    breached: bool
    cause: str


@dataclass(frozen=True)
class JudgedDay:
    """One book's loss on one day, and its forecast.

    `share_worse` is the forecast's probability of a larger loss. `moves` holds each priced asset's
    `return` and its distance from the forecast in `volatilities`, the furthest first. The holdings
    `without_return` had no price, and the `reopened` ones booked several periods. `by_position` and
    `by_group` hold the parts of the `loss`, the largest first. A restated day says what it `was`.
    """

    date: pd.Timestamp | None
    loss: float
    var: float
    es: float
    level: float
    breached: bool
    share_worse: float
    moves: pd.DataFrame
    without_return: list[Hashable]
    reopened: list[Hashable]
    by_position: pd.DataFrame
    by_group: pd.DataFrame | None
    was: Restatement | None = None


@dataclass(frozen=True, eq=False)
class MarketDay:
    """What the market did on one row, and what was known before it. It can judge any book."""

    fitted: Fitted
    date: pd.Timestamp | None
    date_before: pd.Timestamp | None
    is_fitted: bool  # if so, the model's forecast has seen the outcome
    state: ForecastState
    prices_before: Floats | None
    moves: Floats
    periods: Floats

    @cached_property
    def _scenarios(self) -> Floats:
        generator = PathGenerator(self.fitted, 1, missed_draws_for(self.periods - 1))
        noise = generator.noise(_DRAWS, np.random.default_rng(_SEED))
        return generator.totals(self.state, noise, self.periods[None])

    def scenario_losses(self, book: Book, prices: Floats | None = None) -> Floats:
        """Return a book's loss in each scenario of the forecast."""
        return self._valued(book, prices).losses(self._scenarios)

    def judge(
        self,
        book: Book,
        groups: pd.Series | None,
        prices: Floats | None = None,
        moves: Floats | None = None,
    ) -> JudgedDay:
        """Hold a book's loss against its forecast. A ledger has its own `prices` and `moves`."""
        losses = self.scenario_losses(book, prices)
        book = self._valued(book, prices)
        parts = book.losses_by_position(self.moves if moves is None else moves)
        loss = float(parts.sum()) + 0.0  # no negative zero
        by_asset = pd.Series(book.by_asset(parts), pd.Index(book.assets, tupleize_cols=False))
        by_group = None if groups is None else pd.Series(parts).groupby(groups, sort=False).sum()
        var, es = var_and_es(losses, LEVEL)
        names = self.fitted.names
        is_priced = self.periods > 0
        return JudgedDay(
            date=self.date,
            loss=loss,
            var=var + 0.0,
            es=es + 0.0,
            level=LEVEL,
            breached=loss > var,
            share_worse=float(np.mean(losses > loss)) if is_priced[book.reads].any() else np.nan,
            moves=self._surprises(),
            without_return=list(compress(names, book.reads & ~is_priced)),
            reopened=list(compress(names, book.reads & (self.periods > 1))),
            by_position=_largest_first(by_asset[book.held].rename_axis("asset")),
            by_group=None if by_group is None else _largest_first(by_group),
        )

    def _valued(self, book: Book, prices: Floats | None) -> Book:
        """Return a book as of the day before."""
        if prices is None or self.prices_before is None:
            prices = self.prices_before
        dates = None if self.date is None else pd.DatetimeIndex([self.date_before, self.date])
        return book.at(prices, dates)

    def _surprises(self) -> pd.DataFrame:
        volatility = next_volatility(self.fitted.margins, self.state.margins)
        spread = volatility * np.sqrt(self.periods.clip(1))
        sizes = (self.moves - self._scenarios.mean(axis=0)) / spread
        table = pd.DataFrame({"return": self.moves, "volatilities": sizes}, self.fitted.names)
        table = table[self.periods > 0].rename_axis("asset")
        return table.sort_values("volatilities", key=abs, ascending=False)


def _largest_first(losses: pd.Series) -> pd.DataFrame:
    return losses.sort_values(ascending=False, kind="stable").to_frame("loss")


def count_changed(before: Present, fitted: Fitted) -> int:
    """Return how many of the model's last rows are new since an earlier state, or have changed."""
    old = before.recent
    new = fitted.present.recent
    # The two records may start on different rows, so count rows from the first fitted one.
    first = max(old.history.rows, new.history.rows)
    in_old = slice(first - old.history.rows, None)
    in_new = slice(first - new.history.rows, before.history.rows - new.history.rows)
    volatility = next_volatility(fitted.margins, fitted.present.forecast_state.margins)
    differs = np.abs(old.moves[in_old] - new.moves[in_new]) > _UNCHANGED * volatility
    is_changed = (differs | (old.periods[in_old] != new.periods[in_new])).any(axis=1)
    if old.dates is not None and new.dates is not None:
        is_changed |= old.dates[in_old] != new.dates[in_new]
    unchanged = int(is_changed.argmax()) if is_changed.any() else len(is_changed)
    return fitted.present.history.rows - first - unchanged


def market_days(fitted: Fitted, count: int) -> Iterator[MarketDay]:
    """Yield the last `count` rows, as far as the model has kept them."""
    recent = fitted.present.recent
    count = min(count, len(recent.moves))
    first = len(recent.moves) - count
    earlier = fitted.rewound(count).present
    rows = fitted.recent_rows(slice(None)).rows
    state = earlier.forecast_state
    prices = earlier.prices
    date_before = earlier.history.last
    for row in range(first, len(recent.moves)):
        date = None if recent.dates is None else recent.dates[row]
        yield MarketDay(
            fitted=fitted,
            date=date,
            date_before=date_before,
            is_fitted=len(recent.moves) - row > fitted.rows_since_fit,
            state=state,
            prices_before=prices,
            moves=recent.moves[row],
            periods=recent.periods[row],
        )
        progress.advance("Judging the days", row + 1 - first, count)
        state = fitted.after(rows.part(slice(row, row + 1)), state)
        if prices is not None:
            prices = fitted.column_units.to_levels(recent.moves[row], prices)
        date_before = date


def day_line(day: JudgedDay, scale: Scale, nav: float | None) -> str:
    """Say how the day went."""
    date = "the last row" if day.date is None else when(day.date)
    if np.isnan(day.share_worse):
        return f"On {date} no holding had a price, so the portfolio's value stands."
    share = "" if nav is None else f" ({percent(abs(day.loss) / nav)} of NAV)"
    sentences = [
        f"On {date} the portfolio {'lost' if day.loss > 0 else 'gained'} "
        f"{scale.loss(abs(day.loss))}{share}, against a forecast {level_text(day.level)} VaR of "
        f"{scale.loss(day.var)}: {'A BREACH' if day.breached else 'no breach'}.",
        f"{percent(day.share_worse, 1)} of the forecast's scenarios were worse.",
    ]
    if day.breached:
        sentences.append(f"The largest losses: {sources_text(day, scale)}.")
    if day.without_return:
        sentences.append(f"No new price, so no profit or loss, for {listed(day.without_return)}.")
    if day.reopened:
        sentences.append(
            f"Both figures cover the whole move of {listed(day.reopened)} since the last price."
        )
    return " ".join(sentences)


def sources_text(day: JudgedDay, scale: Scale) -> str:
    """Name the positions and the groups that lost most."""

    def largest(table: pd.DataFrame) -> str:
        lost = table["loss"][table["loss"] > 0][:_LISTED]
        return ", ".join(f"{name} {scale.loss(loss)}" for name, loss in lost.items())

    if day.by_group is None:
        return largest(day.by_position)
    return f"{largest(day.by_position)}; by {day.by_group.index.name}, {largest(day.by_group)}"


def restated_line(day: JudgedDay, scale: Scale) -> str:
    """Give a restated day's old and new figures."""
    assert day.was is not None
    line = (
        f"Restated {when(day.date)} for {day.was.cause}: the loss from {scale.loss(day.was.loss)} "
        f"to {scale.loss(day.loss)}, and the VaR from {scale.loss(day.was.var)} to "
        f"{scale.loss(day.var)}."
    )
    if day.breached == day.was.breached:
        return line
    return f"{line} It is {'now A BREACH' if day.breached else 'no longer a breach'}."


def moves_line(day: JudgedDay, book: Book) -> str:
    """Name the assets that moved furthest from their forecast."""
    scale = book.scale(day.var)
    texts = []
    for name, move, size in day.moves[:_LISTED].itertuples():
        column = book.assets.index(name)
        if book.is_yield[column]:
            written = f"{move / BASIS_POINT:z,.1f}bp"
        else:
            written = scale.move(move, bool(book.columns.differenced[column]))
        texts.append(f"{name} {written} ({size:+z.1f} volatilities)")
    return f"Furthest from the forecast: {', '.join(texts)}."
