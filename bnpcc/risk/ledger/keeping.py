"""Keeping the ledger: new days are added, and a recorded day changes only for a corrected price.

With w a day's positions and m its market, which is the model's forecast and the prices, the change
in VaR since the day before is split exactly in two:

    from the market     VaR(w_before, m) - VaR(w_before, m_before)
    from the positions  VaR(w, m) - VaR(w_before, m)

A refit counts as the market, and a split as neither. Each row holds its positions and the prices
that they were booked at, so that it can be restated on its own terms.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import listed
from bnpcc._core.notes import Note, warn
from bnpcc.data.table.notes import when
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.present.defaults import OTHER_BASIS
from bnpcc.returns.present.state import Present
from bnpcc.risk.ledger.days import JudgedDay, MarketDay, Restatement, market_days, sources_text
from bnpcc.risk.ledger.positions import (
    GivenPositions,
    Held,
    carried_levels,
    column_quantities,
    unspelled,
)
from bnpcc.risk.ledger.prices import DayPrices, PriceHistory, Revision
from bnpcc.risk.ledger.record import FIGURES, SPLIT, Row, read_ledger, unit_of, write_ledger
from bnpcc.saving.output import table_suffix

# A recorded loss is reproduced if it is met to this share of the day's figures. A spreadsheet may
# have rounded it.
_REPRODUCED = 5e-3


class Ledger:
    """The rows of one ledger, and the update that they take in."""

    def __init__(self, path: Path, before: Present, fitted: Fitted, given: GivenPositions) -> None:
        table_suffix(path)
        if fitted.present.history.last is None:
            raise BnpccError("A ledger has a row per date, and the model's rows have no dates.")
        self.path = path
        self.rows: dict[Any, Row] = {}
        if path.exists() and path.stat().st_size:
            self.rows = read_ledger(path).to_dict("index")
        self.added: list[pd.Timestamp] = []
        self._is_changed = False
        self._fitted = fitted
        self._given = given
        self._history = PriceHistory.of(fitted, fitted.present)
        self._earlier_history = PriceHistory.of(fitted, before)
        self._books: dict[str, Held | None] = {}

    def take_in(self, *, restate: bool) -> list[JudgedDay]:
        """Return the days that are new or restated, and the last one. `write` keeps them."""
        dates = self._history.dates[1:]
        revisions = {x: found for x in dates if x in self.rows and (found := self._revision(x))}
        corrected = [date for date, revision in revisions.items() if revision.is_corrected]
        unseen = [x for x in dates if x not in self._earlier_history.dates or x == dates[-1]]
        # If the last day is recorded already, this update is a day that is run again.
        is_rerun = bool(len(dates)) and dates[-1] in self.rows
        first = min([*corrected, *unseen], default=self._history.dates[0])
        days = []
        for day in market_days(self._fitted, int((dates >= first).sum())):
            judged = None
            if day.date in self.rows:
                revision = revisions.get(day.date)
                is_stale = bool(corrected) and day.date > corrected[0] and not day.is_fitted
                if revision and (revision.is_corrected or is_stale):
                    judged = self._restate(day, revision.prices)
                if is_rerun and day.date in unseen and (restate or day.date == dates[-1]):
                    judged = self._run_again(day, judged, restate=restate)
            elif day.date in unseen:
                judged = self._add(day, revisions)
            if judged:
                days.append(judged)
        return days

    def write(self) -> None:
        """Replace the file, if any row has changed."""
        if self._is_changed:
            write_ledger(self.path, self.rows)

    def _revision(self, date: pd.Timestamp) -> Revision | None:
        """Hold a row's prices against the model's. Keep at once what changes no figure."""
        row = self.rows[date]
        prices = self._prices(date)
        if prices is None:
            # A row of release 0.3 has no prices. They were the model's until this update.
            held = self._held(date)
            if held is None or not self._earlier_history.has_move(date):
                return None
            earlier = self._earlier_history.record(date, held.book.reads)
            prices = replace(earlier, history=self._history)
            self._set(date, prices=prices.spelled())
        day_before = self.rows.get(prices.dates[1], {})
        revision = prices.revised(was_traded=day_before.get("positions") != row["positions"])
        if not revision.is_corrected:
            self._set(date, prices=revision.prices.spelled())
        return revision

    def _add(self, day: MarketDay, revisions: dict[pd.Timestamp, Revision]) -> JudgedDay | None:
        """Judge a day that has no row, and keep it unless the model was fitted to it."""
        following = min((date for date in self.rows if date > day.date), default=None)
        covering = self._prices(following) if following in revisions else None
        if covering is not None and covering.dates[1] < day.date:
            # A day that was skipped had its move booked on the next, with that day's positions.
            held = self._held(following, is_needed=True)
        else:
            covering = None
            held = self._given_on(day)
        if held is None:
            return None
        prices = self._history.record(day.date, held.book.reads)
        if covering is not None:
            prices = prices.rebased(covering, revisions[following].shifts)
        judged = self._judge(day, held, prices)
        if not day.is_fitted:
            self._warn_of_gap(day)
            self._set(day.date, **self._row(day, judged, held, prices))
            self.added.append(day.date)
        return judged

    def _restate(self, day: MarketDay, prices: DayPrices) -> JudgedDay | None:
        """Book a day again at corrected prices, with the positions that were held on it."""
        old = dict(self.rows[day.date])
        held = self._held(day.date, is_needed=True)
        booked = self._prices(day.date)
        assert booked is not None
        if held is None:
            return None
        size = max(abs(old["loss"]), abs(old["var"]))
        if not abs(self._judge(day, held, booked).loss - old["loss"]) <= _REPRODUCED * size:
            text = (
                f"{when(day.date)} in {self.path} is not restated for the corrected prices, since "
                "its positions and its old prices do not give its recorded loss. The row stands."
            )
            warn(Note(text, "update.ledger_unvalued", dates=[day.date]))
            self._set(day.date, prices=prices.spelled())
            return None
        judged = self._judge(day, held, prices)
        row = self._row(day, judged, held, prices)
        has_same_spans = all(row[key] == old[key] for key in ("not_priced", "reopened"))
        is_same_day = prices.dates[1] == booked.dates[1]
        if day.is_fitted and (has_same_spans or day.date_before != prices.dates[1]) and is_same_day:
            # The model has since been fitted to this day, so only the loss may be restated.
            judged = _as_recorded(judged, old | {"loss": judged.loss})
            row = _outcome(judged, held) | {"prices": prices.spelled()}
        self._set(day.date, **row)
        is_same = np.allclose([judged.loss, judged.var], [old["loss"], old["var"]], 0, 1e-9 * size)
        return None if is_same else replace(judged, was=_restatement(old, "a corrected price"))

    def _run_again(
        self, day: MarketDay, judged: JudgedDay | None, *, restate: bool
    ) -> JudgedDay | None:
        """Tell of a recorded day. If it comes with other positions, restate it or refuse."""
        row = dict(self.rows[day.date])
        given = self._given_on(day)
        if given is None:
            return judged
        prices = self._history.record(day.date, given.book.reads)
        again = self._judge(day, given, prices)
        if self._holds(day, given, prices):
            return judged or _as_recorded(again, row)
        found = f"{self.path} already holds {when(day.date)} with other positions"
        if day.is_fitted:
            raise BnpccError(
                f"{found}, and the model has since been fitted to that day. Give the recorded "
                "positions, or restate the day with the model from before the refit."
            )
        if not restate:
            raise BnpccError(
                f"{found}, so nothing was changed. Give the positions that were held over that "
                "day. To replace the recorded ones, pass restate=True (--restate)."
            )
        self._set(day.date, **self._row(day, again, given, prices))
        was = vars(judged.was) if judged and judged.was else row
        return replace(again, was=_restatement(was, "other positions"))

    def _holds(self, day: MarketDay, given: Held, prices: DayPrices) -> bool:
        """Say whether a row has these positions, however they are written, and after any split."""
        if given.spelled == self.rows[day.date]["positions"]:
            return True
        held = self._held(day.date)
        if held is None:
            return False
        booked = self._prices(day.date) or prices
        levels = carried_levels(held.book, booked.before, given.book, prices.before)
        theirs = day.scenario_losses(held.book, levels)
        ours = day.scenario_losses(given.book, prices.before)
        return bool(np.allclose(theirs, ours, rtol=0, atol=1e-9 * np.abs(ours).max()))

    def _given_on(self, day: MarketDay) -> Held | None:
        held = self._given.on(day.date)
        if held is None:
            return None
        unit = unit_of(held.book)
        if other := {row["unit"] for row in self.rows.values()} - {unit}:
            raise BnpccError(
                f"The figures of {self.path} have the unit {min(other)!r}, and this portfolio's "
                f"have {unit!r}. Give the same --weights and --currency, or another ledger."
            )
        return held

    def _judge(self, day: MarketDay, held: Held, prices: DayPrices) -> JudgedDay:
        return day.judge(held.book, held.groups, prices.before, prices.moves)

    def _row(self, day: MarketDay, judged: JudgedDay, held: Held, prices: DayPrices) -> Row:
        return {
            **_outcome(judged, held),
            "var": judged.var,
            "es": judged.es,
            "level": judged.level,
            "share_worse": judged.share_worse,
            **self._split(day, judged, held, prices),
            "not_priced": "; ".join(map(str, judged.without_return)),
            "reopened": "; ".join(map(str, judged.reopened)),
            "unit": unit_of(held.book),
            "positions": held.spelled,
            "prices": prices.spelled(),
        }

    def _split(self, day: MarketDay, judged: JudgedDay, held: Held, prices: DayPrices) -> Row:
        """Split the change in VaR since the day before, if the ledger has that day."""
        before = self.rows.get(day.date_before)
        if before is None:
            return dict.fromkeys(SPLIT, np.nan)
        untraded = np.nan
        if earlier := self._held(day.date_before, is_needed=True):
            booked = self._prices(day.date_before)
            old_levels = prices.before if booked is None else booked.after
            levels = carried_levels(earlier.book, old_levels, held.book, prices.before)
            untraded = day.judge(earlier.book, None, levels).var
            if abs(untraded - judged.var) <= 1e-9 * abs(judged.var):
                untraded = judged.var
            _doubt_unsplit_quantities(day, earlier, held, levels, prices)
        return {
            "var_change": judged.var - before["var"],
            "from_market": untraded - before["var"],
            "from_positions": judged.var - untraded,
        }

    def _warn_of_gap(self, day: MarketDay) -> None:
        earlier = [date for date in self.rows if date < day.date]
        if earlier and day.date_before not in self.rows and max(earlier) < day.date_before:
            text = (
                f"{self.path} has no row between {when(max(earlier))} and {when(day.date)}. The "
                "model took those days in by a refit, or by an update without --ledger."
            )
            warn(Note(text, "update.ledger_gap", dates=[day.date]))

    def _set(self, date: pd.Timestamp, **cells: Any) -> None:
        row = self.rows.setdefault(date, {})
        self._is_changed |= any(row.get(key) != cell for key, cell in cells.items())
        row.update(cells)

    def _prices(self, date: pd.Timestamp) -> DayPrices | None:
        prices = self._history.parse(self.rows[date]["prices"])
        return prices if prices is not None and prices.dates[2] == date else None

    def _held(self, date: pd.Timestamp, is_needed: bool = False) -> Held | None:
        """Return the positions of a row, if this model can value them."""
        text = self.rows[date]["positions"]
        if text not in self._books:
            self._books[text] = unspelled(text, self._fitted, self._given.instruments)
        if is_needed and self._books[text] is None:
            message = (
                f"The positions of {when(date)} in {self.path} cannot be valued with this model. "
                "That day is not restated, and the change in VaR after it is not split."
            )
            warn(Note(message, "update.ledger_unvalued", dates=[date]))
        return self._books[text]


def _outcome(judged: JudgedDay, held: Held) -> Row:
    sources = sources_text(judged, held.book.scale(judged.var)) if judged.breached else ""
    return {"loss": judged.loss, "breached": judged.breached, "largest_losses": sources}


def _as_recorded(judged: JudgedDay, row: Row) -> JudgedDay:
    figures = {key: row[key] for key in (*FIGURES, "share_worse")}
    return replace(judged, **figures, breached=bool(row["loss"] > row["var"]))


def _restatement(row: Row, cause: str) -> Restatement:
    return Restatement(row["loss"], row["var"], bool(row["loss"] > row["var"]), cause)


def _doubt_unsplit_quantities(
    day: MarketDay, earlier: Held, held: Held, levels: Floats, prices: DayPrices
) -> None:
    """Warn of a quantity that is as it was, though its price is on another basis."""
    before, after = column_quantities(earlier.book), column_quantities(held.book)
    with np.errstate(divide="ignore", invalid="ignore"):
        is_split = np.abs(np.log(levels / prices.before)) > OTHER_BASIS
    columns = np.flatnonzero(is_split & (after != 0) & (after == before))
    if names := [day.fitted.names[i] for i in columns.tolist()]:
        text = (
            f"On {when(day.date)} the prices of {listed(map(repr, names))} are on another basis, "
            "as after a split, and the quantities are as they were. That counts as a trade. If it "
            "was none, give the quantities after the split, and pass restate=True (--restate)."
        )
        warn(Note(text, "update.unsplit_quantity", columns=names, dates=[day.date]))
