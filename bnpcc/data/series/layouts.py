"""A sheet in, its series out: wide, long, or in blocks with their own dates."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnpcc._core import limits
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import counted, listed
from bnpcc._core.notes import Note, inform, report, warn
from bnpcc.data.grids.cells import Floats, Integers, Mask, distinct
from bnpcc.data.series import crsp, long_tables, split_columns
from bnpcc.data.series.bars import label_bars, label_headerless_bars
from bnpcc.data.series.blocks import Block, Hints
from bnpcc.data.series.date_choice import by_date_columns, first_readable, without_other_events
from bnpcc.data.series.naming import (
    choose_field,
    has_price_field,
    name_assets,
    name_variables,
    refuse_unlabelled,
)
from bnpcc.data.series.options import RETURN_KINDS, Options
from bnpcc.data.series.stacking import without_period
from bnpcc.data.table.notes import quoted
from bnpcc.data.values import vocabulary
from bnpcc.data.values.date_columns import find_date_columns, has_label, is_counter, join_date_parts
from bnpcc.data.values.dates import Stamps
from bnpcc.data.values.number_columns import NumberReader, holds_numbers
from bnpcc.data.values.sheet import AssetColumns, Column, Sheet
from bnpcc.saving.formulas import unescape

_MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0)


class SheetContents(NamedTuple):
    """The series that were asked for, and the names of all that a sheet has."""

    blocks: list[Block]
    names: list[str]
    is_long: bool


def read_blocks(sheet: Sheet, options: Options) -> SheetContents:
    """Find a sheet's layout, and read the series that `options` asks for."""
    columns = join_date_parts(sheet.columns)
    dates = find_date_columns(columns)
    others = [c for c in columns if c not in dates and (c.sample or any(c.labels[-1:]))]
    others = _without_bookkeeping(sheet, others)
    dates = without_other_events(sheet, dates)
    if options.kind in RETURN_KINDS:
        others = _without_prices_beside_returns(sheet, others)
    if not dates and not options.as_is and options.kind not in RETURN_KINDS:
        dates = long_tables.date_from_title(sheet, others)
    layout = _Layout(sheet, options, NumberReader(sheet, others, options.decimal))
    if not dates:
        long_tables.refuse_undated(sheet, others, options)
        return layout.wide(dates, others)
    label_headerless_bars(others, dates, layout.numbers)
    ticker = long_tables.find_ticker_column(sheet, others, dates[0], options)
    if ticker is None:
        return layout.wide(dates, others)
    return layout.long(dates, ticker, [column for column in others if column is not ticker])


def _without_bookkeeping(sheet: Sheet, columns: list[Column]) -> list[Column]:
    """Leave out row numbers, and the flags that the Bundesbank puts beside each series."""
    kept = []
    for column in columns:
        if is_counter(column):
            text = f"{sheet.name}: left out {column.title}, which numbers the rows."
            inform(Note(text, "data.column_left_out"))
        elif flags := [label for label in column.labels if label.endswith("_FLAGS")]:
            text = f"{sheet.name}: left out {quoted(flags[0])}, which holds remarks."
            inform(Note(text, "data.column_left_out"))
        else:
            kept.append(column)
    return kept


def _without_prices_beside_returns(sheet: Sheet, columns: list[Column]) -> list[Column]:
    if not any(has_label(column, vocabulary.RETURNS) for column in columns):
        return columns
    prices = [c for c in columns if has_label(c, vocabulary.PRICES) and not _changes_sign_often(c)]
    if prices:
        text = f"{sheet.name}: left out {listed(c.title for c in prices)}, to read returns."
        inform(Note(text, "data.field_chosen"))
    return [column for column in columns if column not in prices]


def _changes_sign_often(column: Column) -> bool:
    """Tell the returns of a ticker such as NAV from prices, which CRSP at times writes negative."""
    negative = [text.startswith(("-", "(", "\u2212")) for text in column.sample]
    return bool(np.count_nonzero(np.diff(negative)) > len(negative) / 4)


class _Values(NamedTuple):
    """The numbers of one column, on every row of the sheet."""

    column: Column
    numbers: Floats
    has_percent_sign: Mask
    has_crsp_returns: bool  # as the numbers, or else as the stated returns
    stated_returns: Floats | None = None  # those that the file gives beside unadjusted prices
    split_factors: Floats | None = None  # likewise
    has_divisors: bool = False  # whether those factors are known to divide the prices


@dataclass(frozen=True)
class _Layout:
    sheet: Sheet
    options: Options
    numbers: NumberReader

    def wide(self, dates: list[Column], columns: list[Column]) -> SheetContents:
        """Read a table with a column, or a group of columns, per asset."""
        columns = self._without_words(columns)
        if dates and not has_price_field(columns):
            label_bars(columns, dates, self.numbers, self.options)
        if self.options.as_is and not dates and columns[0].labels:
            assets = name_variables(self.sheet, columns)
        else:
            assets = name_assets(self.numbers, columns, dates)
        assets = [asset._replace(name=self._name_as_asked(asset.name)) for asset in assets]
        names = [asset.name for asset in assets]
        self._check_names(names)
        rows = np.arange(len(self.sheet.lines), dtype=np.int64)
        blocks = []
        for choices, members in by_date_columns(self.sheet, dates, assets):
            wanted = [asset for asset in members if self.options.wants(asset.name)]
            if wanted:
                date, stamps = self._stamps(choices) if choices else (None, None)
                series = {asset.name: self._read(asset) for asset in wanted}
                blocks.append(self._block(date, stamps, rows, series))
        return SheetContents(blocks, names, is_long=False)

    def long(self, dates: list[Column], ticker: Column, columns: list[Column]) -> SheetContents:
        """Read a table with a row per date and asset."""
        numeric = [column for column in columns if holds_numbers(column)]
        refuse_unlabelled(self.sheet, numeric)
        if not numeric:
            raise BnpccError(f"{self.sheet.name} has no column of prices or returns.")
        if not any(has_label(column, vocabulary.VALUES) for column in numeric):
            label_bars(numeric, dates, self.numbers, self.options, ticker)
        worded = []  # splits in words, such as '3:2'
        if any(has_label(column, vocabulary.PRICES) for column in numeric):
            worded = [c for c in columns if c not in numeric and split_columns.is_factor_column(c)]
        fields = [(c.labels[-1] if c.labels else c.title, c) for c in numeric + worded]
        values = self._read(choose_field(self.sheet, "", fields))
        texts, codes = distinct(ticker.text)
        if "" in texts:
            is_nameless = (codes == texts.index("")) & ~np.isnan(values.numbers)
            if is_nameless.any():
                place = self.sheet.place(ticker, int(is_nameless.argmax()))
                raise BnpccError(f"{place}: the asset's name is missing. Fill it in.")
        groups = long_tables.rows_by_ticker(self.sheet, ticker, dates[0], columns)
        rows_of = {unescape(text): rows for text, rows in zip(texts, groups, strict=True) if text}
        self._check_names(list(rows_of))
        date, stamps = self._stamps(dates)
        blocks = [
            self._block(date, stamps, rows, {name: values})
            for name, rows in rows_of.items()
            if self.options.wants(name)
        ]
        return SheetContents(blocks, list(rows_of), is_long=True)

    def _name_as_asked(self, name: str) -> str:
        """Take the file AAA_2024.csv for the asset AAA, if the caller names that."""
        if name != self.sheet.stem or self.options.names(name):
            return name
        bare = without_period(name)
        return bare if self.options.names(bare) else name

    def _without_words(self, columns: list[Column]) -> list[Column]:
        words = [column for column in columns if column.sample and not holds_numbers(column)]
        words = [column for column in words if not split_columns.holds_ratios(column)]
        kept = [column for column in columns if column not in words]
        if not kept:
            raise BnpccError(f"{self.sheet.name} has no column of prices or returns.")
        for column in words:
            if has_label(column, vocabulary.VALUES):
                self.numbers.read(column)  # refuses it, where another field would be a wrong answer
            text = (
                f"{self.sheet.name}: left out {column.title}, which holds text such as "
                f"{quoted(column.sample[0])} and no number."
            )
            is_field = has_label(column, vocabulary.OTHER_FIELDS)
            is_serious = self.options.columns is None and not is_field
            report(Note(text, "data.column_left_out"), is_serious=is_serious)
        return kept

    def _stamps(self, choices: list[Column]) -> tuple[Column, Stamps]:
        return first_readable(self.sheet, choices, self.options.dayfirst)

    def _read(self, asset: AssetColumns) -> _Values:
        numbers, has_percent_sign = self._read_field(asset.field, asset.column)
        is_of_crsp = crsp.holds_simple_returns(self.sheet, asset.field)
        values = _Values(asset.column, numbers, has_percent_sign, is_of_crsp)
        is_differenced = self.options.kind_of(asset.name) == "difference"
        if asset.field not in vocabulary.UNADJUSTED or is_differenced:
            return values
        for read_beside in (self._with_stated_returns, self._with_split_factors):
            try:
                values = read_beside(values, asset)
            except BnpccError as error:
                text = f"{error} So that column was not used to adjust the prices for splits."
                warn(Note(text, "data.prices_not_adjusted"))
        return values

    def _with_stated_returns(self, values: _Values, asset: AssetColumns) -> _Values:
        field = asset.first_field(vocabulary.RETURNS)
        if field is None:
            return values
        return values._replace(
            stated_returns=self._read_field(field, asset.fields[field])[0],
            has_crsp_returns=crsp.holds_simple_returns(self.sheet, field),
        )

    def _with_split_factors(self, values: _Values, asset: AssetColumns) -> _Values:
        field = split_columns.factor_field(asset)
        if field is None:
            return values
        factors = split_columns.read_factors(self.numbers, field, asset.fields[field])
        has_divisors = field in crsp.SPLIT_DIVISORS
        if has_divisors and values.stated_returns is None:
            # CRSP writes 0 where it cannot compare a price with the others.
            values = values._replace(numbers=np.where(np.isnan(factors), np.nan, values.numbers))
        return values._replace(split_factors=factors, has_divisors=has_divisors)

    def _read_field(self, field: str, column: Column) -> tuple[Floats, Mask]:
        numbers, has_percent_sign = crsp.read_coded(self.numbers, field, column)
        is_coded = np.isin(numbers, _MISSING_CODES)
        if is_coded.any():
            text = (
                f"{self.sheet.name}, {column.title}: took {listed(np.unique(numbers[is_coded]))} "
                f"as missing in {counted(int(is_coded.sum()), 'row')}."
            )
            inform(Note(text, "data.missing_codes"))
        return np.where(is_coded, np.nan, numbers), has_percent_sign

    def _block(
        self, date: Column | None, stamps: Stamps | None, rows: Integers, series: dict[str, _Values]
    ) -> Block:
        hints = self._hints(rows, series)
        table = np.array([values.numbers[rows] for values in series.values()]).T
        if date is not None and stamps is not None:
            is_undated = np.isnat(stamps.local[rows])
            stray = rows[is_undated][~np.isnan(table[is_undated]).all(axis=1)]
            if len(stray):
                raise BnpccError(
                    f"{self.sheet.place(date, int(stray[0]))}: the date is missing. "
                    "Fill it in or delete the row."
                )
            rows = rows[~is_undated]
            table = table[~is_undated]
            stamps = stamps.take(rows)
        stated_returns = {
            name: values.stated_returns[rows]
            for name, values in series.items()
            if values.stated_returns is not None
        }
        split_factors = {
            name: values.split_factors[rows]
            for name, values in series.items()
            if values.split_factors is not None
        }
        return Block(
            origin=self.sheet.name,
            names=list(series),
            values=table,
            stamps=stamps,
            hints=hints,
            stated_returns=stated_returns,
            split_factors=split_factors,
            is_named_after_file=list(series) == [self.sheet.stem],
        )

    def _hints(self, rows: Integers, series: dict[str, _Values]) -> Hints:
        in_percent = set()
        rates = set()
        for name, values in series.items():
            if any(map(vocabulary.is_rate, (name, *values.column.labels))):
                rates.add(name)
            has_sign = values.has_percent_sign[rows]
            if has_sign.any():
                in_percent.add(name)
                bare = rows[~has_sign & (np.abs(values.numbers[rows]) > 0)]
                if len(bare):
                    raise BnpccError(
                        f"{self.sheet.place(values.column, int(bare[0]))} has no percent sign, "
                        f"though other values of {name!r} have. Write them all alike."
                    )
        of_crsp = frozenset(name for name, values in series.items() if values.has_crsp_returns)
        stated = {name for name, values in series.items() if values.stated_returns is not None}
        return Hints(
            in_percent=frozenset(in_percent),
            rates=frozenset(rates),
            simple_returns=of_crsp - stated,
            beside_crsp_returns=of_crsp & stated,
            beside_divisors=frozenset(name for name, x in series.items() if x.has_divisors),
        )

    def _check_names(self, names: list[str]) -> None:
        wanted = Counter(filter(self.options.wants, names))
        if len(wanted) > limits.MAX_COLUMNS:
            raise BnpccError(
                f"{self.sheet.name} has {len(wanted):,} assets; the limit is "
                f"{limits.MAX_COLUMNS:,}. Choose some with columns (--columns)."
            )
        for name, count in wanted.items():
            if count > 1:
                raise BnpccError(
                    f"The asset {name!r} appears twice in {self.sheet.name}. Rename or drop one."
                )
