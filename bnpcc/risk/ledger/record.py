"""The ledger: a table with a row per day, which `bnpcc update --ledger` keeps.

With w a day's positions and m its market, which is the model's forecast and the prices, the change
in VaR since the day before is split exactly in two:

    from the market     VaR(w_before, m) - VaR(w_before, m_before)
    from the positions  VaR(w, m) - VaR(w_before, m)

A refit counts as the market. The ledger holds each day's positions, for that split and so that a
late or corrected price restates its day with the positions that were held then.
"""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import Scale
from bnpcc._core.names import name_of
from bnpcc._core.notes import Note, held_notes, warn
from bnpcc.data.table.notes import when
from bnpcc.returns.fitted import Fitted
from bnpcc.risk.book import Book, book_of, is_equal
from bnpcc.risk.ledger.days import JudgedDay, MarketDay
from bnpcc.risk.positions import Portfolio
from bnpcc.saving.formulas import unescape
from bnpcc.saving.output import table_suffix, write_table

_FIGURES = ["loss", "var", "es", "level"]
_SPLIT = ["var_change", "from_market", "from_positions"]
_TEXTS = ["not_priced", "reopened", "unit", "positions"]
_COLUMNS = [*_FIGURES, "breached", "share_worse", *_SPLIT, *_TEXTS]
_MONEY = "money"  # the unit of a book in money that names no currency

Row = dict[str, Any]


def read_ledger(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read and check a ledger; it has a row per date, oldest first."""
    try:
        if Path(path).suffix.lower() == ".csv":
            table = pd.read_csv(path, dtype=str, keep_default_na=False)
        else:
            table = pd.read_parquet(path)
        if set(table.columns) != {"date", *_COLUMNS}:
            raise ValueError(f"its columns must be date, {', '.join(_COLUMNS)}")
        table.index = pd.DatetimeIndex(pd.to_datetime(table.pop("date"), format="ISO8601"))
        for name in [*_FIGURES, "share_worse", *_SPLIT]:
            table[name] = table[name].replace("", np.nan).astype(float)
        if table.index.hasnans or not table.index.is_unique:
            raise ValueError("each row needs a date of its own")
        if not np.isfinite(table[_FIGURES]).all(axis=None):
            raise ValueError(f"each row needs a number for {', '.join(_FIGURES)}")
    except OSError as error:
        raise BnpccError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, TypeError) as error:
        problem = str(error).partition("\n")[0].rstrip(".")
        raise BnpccError(
            f"{path} is no ledger from `bnpcc update --ledger`: {problem}. Repair it, or name "
            "another file."
        ) from None
    table = table.sort_index()
    table["breached"] = table["loss"] > table["var"]
    for name in _TEXTS:
        table[name] = [unescape(text) for text in table[name].fillna("").astype(str)]
    table["positions"] = table["positions"].mask(table["positions"] == "").ffill().fillna("")
    return table[_COLUMNS]


def ledger_scale(table: pd.DataFrame) -> Scale:
    """Return how to write a ledger's figures."""
    unit = table["unit"].iloc[-1]
    typical = float(table["var"].abs().mean())
    if unit in ("fraction", "percent"):
        return Scale(unit, in_money=False, typical=typical)
    currency = None if unit == _MONEY else unit
    return Scale("fraction", in_money=True, typical=typical, currency=currency)


class Ledger:
    """The rows of one ledger, which take in a model's days for the positions now held."""

    def __init__(self, path: Path, fitted: Fitted, weights: Any, book: Book) -> None:
        table_suffix(path)
        if fitted.present.history.last is None:
            raise BnpccError("A ledger has a row per date, and the model's rows have no dates.")
        self.path = path
        self.rows: dict[Any, Row] = {}
        if path.exists() and path.stat().st_size:
            self.rows = read_ledger(path).to_dict("index")
        self._fitted = fitted
        self._positions = _spelled(weights)
        self._books: dict[str, Book | None] = {self._positions: book}
        self._unit = (book.currency or _MONEY) if book.in_money else fitted.units
        if other := {row["unit"] for row in self.rows.values()} - {self._unit}:
            raise BnpccError(
                f"The figures of {path} have the unit {min(other)!r}, and this portfolio's have "
                f"{self._unit!r}. Give the same --weights and --currency, or another ledger."
            )
        self.is_changed = False

    def take_in(self, day: MarketDay, *, is_changed: bool) -> JudgedDay | None:
        """Judge a day by the positions held on it, and keep its row; None if they are lost."""
        recorded = self.rows.get(day.date)
        # A day that was skipped had its move booked on the next, so it has that day's positions.
        dates_from = [date for date in self.rows if date >= day.date]
        positions = self.rows[min(dates_from)]["positions"] if dates_from else self._positions
        book = self._book(positions, day.date)
        if book is None:
            return None
        judged = day.judge(book)
        if recorded and not is_changed:
            if positions != self._positions:
                text = (
                    f"{self.path} already holds {when(day.date)} with other positions, which "
                    "stand. To replace them, delete that row and update again."
                )
                warn(Note(text, "update.ledger_positions", dates=[day.date]))
        elif recorded or not day.is_fitted:
            row = self._row(judged, positions) | self._split(day, judged, positions)
            if recorded and day.is_fitted and _has_same_spans(row, recorded):
                # The model has since been fitted to this day, so only the loss may be restated.
                row = recorded | {"loss": judged.loss, "breached": judged.loss > recorded["var"]}
            self.rows[day.date] = row
            self.is_changed = True
        return _as_recorded(judged, self.rows.get(day.date))

    def write(self) -> None:
        """Replace the file. Positions are written only on the days on which they change."""
        table = pd.DataFrame.from_dict(self.rows, "index").sort_index()[_COLUMNS]
        positions = table["positions"]
        table["positions"] = positions.where(positions != positions.shift(), "")
        write_table(self.path, [table.rename_axis("date").reset_index()])

    def _row(self, judged: JudgedDay, positions: str) -> Row:
        return {
            "loss": judged.loss,
            "var": judged.var,
            "es": judged.es,
            "level": judged.level,
            "breached": judged.breached,
            "share_worse": judged.share_worse,
            "not_priced": "; ".join(map(str, judged.without_return)),
            "reopened": "; ".join(map(str, judged.reopened)),
            "unit": self._unit,
            "positions": positions,
        }

    def _split(self, day: MarketDay, judged: JudgedDay, positions: str) -> Row:
        """Split the change in VaR since the day before, if the ledger has that day."""
        before = self.rows.get(day.date_before)
        if before is None:
            self._warn_of_gap(day)
            return dict.fromkeys(_SPLIT, np.nan)
        untraded = judged.var
        if before["positions"] != positions:
            book = self._book(before["positions"], day.date_before)
            untraded = np.nan if book is None else day.judge(book).var
        return {
            "var_change": judged.var - before["var"],
            "from_market": untraded - before["var"],
            "from_positions": judged.var - untraded,
        }

    def _warn_of_gap(self, day: MarketDay) -> None:
        earlier = [date for date in self.rows if date < day.date]
        if earlier and day.date not in self.rows:
            text = (
                f"{self.path} has no row between {when(max(earlier))} and {when(day.date)}. The "
                "model took those days in by a refit, or by an update without --ledger."
            )
            warn(Note(text, "update.ledger_gap", dates=[day.date]))

    def _book(self, positions: str, date: Any) -> Book | None:
        """Return the book of recorded positions, if this model can value them."""
        if positions not in self._books:
            try:
                with held_notes():  # they were reported when these positions were given
                    book = book_of(_unspelled(positions, self._fitted), self._fitted)
            except (BnpccError, ValueError, TypeError, KeyError, RecursionError):
                book = None
                text = (
                    f"The positions of {when(date)} in {self.path} cannot be valued with this "
                    "model. Their days are not restated, and the change in VaR is not split."
                )
                warn(Note(text, "update.ledger_unvalued", dates=[date]))
            self._books[positions] = book
        return self._books[positions]


def _has_same_spans(first: Row, second: Row) -> bool:
    return all(first[key] == second[key] for key in ("not_priced", "reopened"))


def _as_recorded(judged: JudgedDay, row: Row | None) -> JudgedDay:
    if row is None:
        return judged
    return replace(judged, **{key: row[key] for key in (*_FIGURES, "breached", "share_worse")})


def _spelled(weights: Any) -> str:
    """Write "equal", weights by name or a Portfolio as JSON."""
    if is_equal(weights):
        content = weights
    elif isinstance(weights, Portfolio):
        table = weights.positions.dropna(axis=1, how="all")
        columns = table.astype(object).where(table.notna(), None).to_dict("list")
        content = {"currency": weights.currency, "table": columns}
    else:
        content = {"weights": {str(name): weight for name, weight in weights.items()}}
    return json.dumps(content, separators=(",", ":"), default=str)


def _unspelled(positions: str, fitted: Fitted) -> Any:
    content = json.loads(positions)
    if is_equal(content):
        return content
    if "table" in content:
        return Portfolio(pd.DataFrame(content["table"]), content["currency"])
    return {
        name_of(text, fitted.names): weight for text, weight in dict(content["weights"]).items()
    }


def split_line(row: Row, scale: Scale) -> str | None:
    """Say why the VaR changed since the day before, if that is known."""
    if np.isnan(row["from_market"]):
        return None
    change = row["var_change"]
    return (
        f"That VaR is {scale.loss(abs(change))} {'higher' if change >= 0 else 'lower'} than the "
        f"day before's: {_signed(row['from_market'], scale)} from the market, and "
        f"{_signed(row['from_positions'], scale)} from the positions."
    )


def _signed(value: float, scale: Scale) -> str:
    text = scale.loss(value)
    return text if text.startswith("-") else f"+{text}"
