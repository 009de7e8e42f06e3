"""A sheet in, its series out: wide, long, or in blocks with their own dates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnpcc._core import limits
from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.cells import Floats, Integers, Mask, distinct
from bnpcc.data.series.bars import label_bars
from bnpcc.data.series.blocks import Block, Hints
from bnpcc.data.series.date_choice import by_date_columns, first_readable
from bnpcc.data.series.naming import best_field, name_assets, name_variables, refuse_unlabelled
from bnpcc.data.series.options import Options
from bnpcc.data.table.notes import Notes, counted, listed, quoted
from bnpcc.data.values import vocabulary
from bnpcc.data.values.date_columns import find_date_columns, has_label, is_counter, join_date_parts
from bnpcc.data.values.dates import Stamps
from bnpcc.data.values.number_columns import NumberReader, holds_numbers
from bnpcc.data.values.sheet import Column, Sheet
from bnpcc.saving.formulas import unescape

_MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0)


class SheetContents(NamedTuple):
    """The series that were asked for, and the names of all that a sheet has."""

    blocks: list[Block]
    names: list[str]
    is_long: bool


def read_blocks(sheet: Sheet, options: Options) -> SheetContents:
    """Return the series that `options` asks for, and the names of all that the sheet has."""
    notes = Notes()
    columns = join_date_parts(sheet.columns)
    dates = find_date_columns(columns)
    others = [c for c in columns if c not in dates and (c.sample or any(c.labels[-1:]))]
    for counter in [column for column in others if is_counter(column)]:
        notes.add(f"{sheet.name}: left out {counter.title}, which numbers the rows.")
        others.remove(counter)
    if options.kind in ("log", "simple", "percent"):
        others = _without_prices_beside_returns(sheet, others, notes)
    layout = _Layout(sheet, options, notes, NumberReader(sheet, others, options.decimal))
    label_bars(others, dates, layout.numbers, notes)
    ticker = _find_ticker_column(others, dates[0], options) if dates else None
    if ticker is not None:
        return layout.long(dates, ticker, [c for c in others if c is not ticker])
    for column in others if not dates else ():
        if has_label(column, vocabulary.TICKERS) and _has_recurring_words(column):
            raise BnpccError(
                f"{sheet.name} names an asset on each row, in {column.title}, but has no dates to "
                "line them up by. Add a date column, or give each asset its own column."
            )
    return layout.wide(dates, others)


def _has_recurring_words(column: Column) -> bool:
    return not holds_numbers(column) and 1 < len(distinct(column.text)[0]) < len(column.text)


def _without_prices_beside_returns(
    sheet: Sheet, columns: list[Column], notes: Notes
) -> list[Column]:
    if not any(has_label(column, vocabulary.RETURNS) for column in columns):
        return columns
    prices = [c for c in columns if has_label(c, (*vocabulary.ADJUSTED, *vocabulary.UNADJUSTED))]
    prices = [c for c in prices if not _changes_sign_often(c)]
    if prices:
        notes.add(f"{sheet.name}: left out {listed(c.title for c in prices)}, to read returns.")
    return [column for column in columns if column not in prices]


def _changes_sign_often(column: Column) -> bool:
    """Tell the returns of a ticker such as NAV from prices, which CRSP at times writes negative."""
    negative = [text.startswith(("-", "(", "\u2212")) for text in column.sample]
    return bool(np.count_nonzero(np.diff(negative)) > len(negative) / 4)


def _find_ticker_column(columns: list[Column], date: Column, options: Options) -> Column | None:
    """Find the column that says which asset a row is for."""
    filled = [column for column in columns if column.sample]
    named = [c for word in vocabulary.TICKERS for c in filled if has_label(c, (word,))]
    candidates = named + [c for c in filled if c not in named and not holds_numbers(c)]
    if not candidates:
        return None
    for column in candidates:
        if any(map(options.names, distinct(column.text)[0])):
            return column
    days, day_codes = distinct(date.text)
    for column in candidates:
        tickers, codes = distinct(column.text)
        pairs = len(np.unique(day_codes * len(tickers) + codes))
        recurs = len(tickers) <= len(codes) / 2 or len(days) == 1 < len(tickers) == len(codes)
        if column in named and recurs and not holds_numbers(column):
            # Beside several assets' columns, one name throughout is only a label.
            has_value = any(has_label(c, vocabulary.VALUES) for c in columns)
            if has_value or pairs > len(days):
                return column
        if recurs and pairs > 1.2 * len(days) and pairs > 0.9 * len(codes):
            return column
    return None


@dataclass(frozen=True)
class _Layout:
    sheet: Sheet
    options: Options
    notes: Notes
    numbers: NumberReader

    def wide(self, dates: list[Column], columns: list[Column]) -> SheetContents:
        """Read a table with a column, or a group of columns, per asset."""
        columns = self._without_words(columns)
        if self.options.as_is and not dates and columns[0].labels:
            assets = name_variables(self.sheet, columns, self.notes)
        else:
            assets = name_assets(self.numbers, columns, dates, self.notes)
        names = [name for name, _ in assets]
        self._check_count(sum(map(self.options.wants, names)))
        rows = np.arange(len(self.sheet.lines), dtype=np.int64)
        blocks = []
        for choices, members in by_date_columns(self.sheet, dates, assets):
            if not (members := [asset for asset in members if self.options.wants(asset[0])]):
                continue
            date, stamps = self._stamps(choices) if choices else (None, None)
            series = [(name, column, *self._read(column)) for name, column in members]
            blocks.append(self._block(date, stamps, rows, series))
        return SheetContents(blocks, names, is_long=False)

    def long(self, dates: list[Column], ticker: Column, columns: list[Column]) -> SheetContents:
        """Read a table with a row per date and asset."""
        numeric = [column for column in columns if holds_numbers(column)]
        refuse_unlabelled(self.sheet, numeric)
        fields = [(c.labels[-1] if c.labels else c.title, c) for c in numeric]
        if not fields:
            raise BnpccError(f"{self.sheet.name} has no column of prices or returns.")
        alone = len(fields) == 1 and not has_label(numeric[0], vocabulary.OTHER_FIELDS)
        column = numeric[0] if alone else best_field(self.sheet, fields, self.notes)
        values, percent = self._read(column)
        texts, codes = distinct(ticker.text)
        if "" in texts and (nameless := (codes == texts.index("")) & ~np.isnan(values)).any():
            place = self.sheet.place(ticker, int(nameless.argmax()))
            raise BnpccError(f"{place}: the asset's name is missing. Fill it in.")
        names = [unescape(text) for text in texts]
        self._check_count(sum(map(self.options.wants, filter(None, names))))
        date, stamps = self._stamps(dates)
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        blocks = [
            self._block(date, stamps, rows, [(name, column, values, percent)])
            for name, rows in zip(names, groups, strict=True)
            if name and self.options.wants(name)
        ]
        return SheetContents(blocks, [name for name in names if name], is_long=True)

    def _without_words(self, columns: list[Column]) -> list[Column]:
        words = [column for column in columns if column.sample and not holds_numbers(column)]
        kept = [column for column in columns if column not in words]
        if not kept:
            raise BnpccError(f"{self.sheet.name} has no column of prices or returns.")
        for column in words:
            if has_label(column, vocabulary.VALUES):
                self.numbers.read(column)  # refuses it, where another field would be a wrong answer
            self.notes.add(
                f"{self.sheet.name}: left out {column.title}, which holds text such as "
                f"{quoted(column.sample[0])} and no number.",
                serious=self.options.columns is None
                and not has_label(column, vocabulary.OTHER_FIELDS),
            )
        return kept

    def _stamps(self, choices: list[Column]) -> tuple[Column, Stamps]:
        return first_readable(self.sheet, choices, self.options.dayfirst, self.notes)

    def _read(self, column: Column) -> tuple[Floats, Mask]:
        values, percent = self.numbers.read(column)
        coded = np.isin(values, _MISSING_CODES)
        if coded.any():
            self.notes.add(
                f"{self.sheet.name}, {column.title}: took {listed(np.unique(values[coded]))} as "
                f"missing in {counted(int(coded.sum()), 'row')}."
            )
        return np.where(coded, np.nan, values), percent

    def _block(
        self,
        date: Column | None,
        stamps: Stamps | None,
        rows: Integers,
        series: list[tuple[str, Column, Floats, Mask]],
    ) -> Block:
        in_percent = set()
        for name, column, values, percent in series:
            if percent[rows].any():
                in_percent.add(name)
                bare = rows[~percent[rows] & (np.abs(values[rows]) > 0)]
                if len(bare):
                    raise BnpccError(
                        f"{self.sheet.place(column, int(bare[0]))} has no percent sign, though "
                        f"other values of {name!r} have. Write them all alike."
                    )
        table = np.array([values[rows] for _, _, values, _ in series]).T
        if date is not None and stamps is not None:
            undated = np.isnat(stamps.local[rows])
            stray = rows[undated][~np.isnan(table[undated]).all(axis=1)]
            if len(stray):
                raise BnpccError(
                    f"{self.sheet.place(date, int(stray[0]))}: the date is missing. "
                    "Fill it in or delete the row."
                )
            rows, table = rows[~undated], table[~undated]
            stamps = stamps.take(rows)
        names = [name for name, *_ in series]
        rates = (name for name, c, *_ in series if any(map(vocabulary.is_rate, (name, *c.labels))))
        return Block(
            self.sheet.name, names, table, stamps, Hints(frozenset(in_percent), frozenset(rates))
        )

    def _check_count(self, assets: int) -> None:
        if assets > limits.MAX_COLUMNS:
            raise BnpccError(
                f"{self.sheet.name} has {assets:,} assets; the limit is {limits.MAX_COLUMNS:,}. "
                "Choose some with columns (--columns)."
            )
