"""Tell from the values whether columns are the fields of one asset, or several assets.

In open-high-low-close bars, the high and the low enclose the other two on every row and lie a few
moves apart. The open and the close cross often, and each open is near the close before it.
"""

import itertools
import re
from typing import NamedTuple

import numpy as np

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, held_notes, inform, report
from bnpcc.data.grids.cells import Floats, Integers, Mask, distinct
from bnpcc.data.series.date_choice import first_readable
from bnpcc.data.series.options import Options
from bnpcc.data.table.notes import quoted
from bnpcc.data.values import vocabulary
from bnpcc.data.values.number_columns import NumberReader, holds_numbers
from bnpcc.data.values.sheet import Column, header_row

_MOST_HEADERLESS_FIELDS = 12
_MOST_FIELDS = 30
_FEWEST_ROWS = 10
_MANY_ROWS = 60
_SAMPLE_ROWS = 500
_SMALLEST_VOLUME = 100  # yields near zero change by as large a share as a volume does
_WIDEST_BAR = 10  # in typical moves of the close
_WIDEST_RATIO = 0.7  # the log of a high over its low; a coin's month has about 0.4
_MOST_INSIDE = 6  # the open, the close, the last trade, the average price and the like
_ENCLOSED_SHARE = 0.98  # vendors' bars have a bad row now and then
_CROSSING_SHARE = 0.15  # in true bars it is about a half
# The gap from a close to the next open, over that from an open to the next close. It is about
# 0.3 for stocks, and 1 for two columns that are quoted at the same time.
_CLEAR_GAP = 0.75


class _Bars(NamedTuple):
    """The positions of the four prices among some columns."""

    open: int
    high: int
    low: int
    close: int


def label_headerless_bars(
    columns: list[Column], dates: list[Column], numbers: NumberReader
) -> None:
    """Give a header to bars that came without one, in the first four columns of numbers."""
    if any(column.labels for column in columns):
        return
    numeric = [column for column in columns if holds_numbers(column)]
    if not 4 <= len(numeric) <= _MOST_HEADERLESS_FIELDS:
        return
    values = np.array([_positive(column, numbers) for column in numeric[:5]])
    values = values[:, ~np.isnan(values[:4]).any(axis=0)]
    if values.shape[1] < 3:
        return
    sums = values[:4].sum(axis=1)
    high = int(sums.argmax())
    low = int(sums.argmin())
    if high == low:
        return
    start, close = (position for position in range(4) if position not in (high, low))
    if not _encloses(values, _Bars(start, high, low, close)):
        return
    fields = {start: "Open", high: "High", low: "Low", close: "Close"}
    if len(values) > 4 and _moves_with(values[4], values[close]):
        fields[4] = "Adj Close"
    for column in (*columns, *dates):
        column.labels = ("Date" if column in dates else "Name",)
    for position, column in enumerate(numeric):
        column.labels = (fields.get(position, f"column {column.position + 1}"),)
    text = f"{numbers.sheet.name} has no header; its values are open-high-low-close bars."
    inform(Note(text, "data.bars_by_values"))


def label_bars(
    columns: list[Column],
    dates: list[Column],
    numbers: NumberReader,
    options: Options,
    ticker: Column | None = None,
) -> None:
    """Translate the headers of bars that are in an unknown language, or are just initials."""
    for level in reversed(range(len(columns[0].labels))):
        labels = header_row(columns, level)
        first_with: dict[str, Column] = {}
        for label, column in zip(labels, columns, strict=True):
            first_with.setdefault(label, column)
        if not 4 <= len(first_with) <= _MOST_FIELDS or any(map(options.names, first_with)):
            continue
        rows = _sample_rows(numbers, ticker)
        values = np.array([_positive(c.take(rows), numbers) for c in first_with.values()])
        if not (_by_initials(list(first_with), values) or _find_bars(values)):
            continue
        with held_notes():  # they are given when the dates are read for good
            _, stamps = first_readable(numbers.sheet, dates, options.dayfirst)
        values = values[:, np.argsort(stamps.local[rows], kind="stable")]
        fields = _name_fields(numbers.sheet.name, list(first_with), values)
        for label, column in zip(labels, columns, strict=True):
            if label in fields:
                # The reader passes over a header's last brackets, and messages still show them.
                original = re.sub("[()\uff08\uff09]", " ", label).strip()
                translated = f"{fields[label]} (headed {original})"
                column.labels = (*column.labels[:level], translated, *column.labels[level + 1 :])
        if fields:
            return


def _sample_rows(numbers: NumberReader, ticker: Column | None) -> Integers:
    """Return rows of one asset or, if none has enough, of all."""
    rows = np.arange(len(numbers.sheet.lines), dtype=np.int64)
    if ticker is not None:
        _, codes = distinct(ticker.text)
        counts = np.bincount(codes)
        if counts.max() >= _FEWEST_ROWS:
            rows = rows[codes == counts.argmax()]
    return rows[-_SAMPLE_ROWS:]


def _name_fields(origin: str, labels: list[str], values: Floats) -> dict[str, str]:
    """Return the field that each of the bars' labels stands for; the values run oldest first."""
    by_initials = _by_initials(labels, values)
    bars = by_initials or _find_bars(values)
    if bars is None:
        return {}
    is_sure = by_initials is not None or _has_clear_close(values, bars)
    if by_initials is None and not _is_no_coincidence(values, bars, is_sure):
        return {}
    first, last = sorted((bars.open, bars.close))
    if vocabulary.key(labels[first]) in vocabulary.PRICES:
        bars = bars._replace(open=last, close=first)
    elif vocabulary.key(labels[last]) in vocabulary.PRICES or not is_sure:
        bars = bars._replace(open=first, close=last)
    is_sure |= vocabulary.key(labels[bars.close]) in vocabulary.PRICES
    rest = np.delete(np.arange(len(values)), bars)
    second = _find_bars(values[rest])
    if second and not _moves_with(values[rest[second.high]], values[bars.high]):
        raise BnpccError(
            f"{origin} holds the bars of several assets, with highs under "
            f"{quoted(labels[bars.high])} and {quoted(labels[rest[second.high]])}. Name the "
            "closing prices with columns (--columns)."
        )
    fields = dict(zip(bars, ("Open", "High", "Low", "Close"), strict=True))
    if adjusted := [x for x in rest.tolist() if _is_adjusted(values[x], values[bars.close])]:
        fields[adjusted[0]] = "Adj Close"
    text = f"{origin}: by their values, the columns are one asset's open-high-low-close bars"
    if is_sure:
        text += f", with the close under {quoted(labels[bars.close])}."
    else:
        text += (
            f". {quoted(labels[bars.close])} was taken for the close, since it stands after "
            f"{quoted(labels[bars.open])}. If that is wrong, head the right column 'Close'; if "
            "they are several assets, name them with columns (--columns)."
        )
    report(Note(text, "data.bars_by_values"), is_serious=not is_sure)
    return {labels[position]: field for position, field in fields.items()}


def _by_initials(labels: list[str], values: Floats) -> _Bars | None:
    """Find bars headed O, H, L and C. These are tickers too, so the values must agree."""
    keys = [vocabulary.key(label) for label in labels]
    if not set("ohlc") <= set(keys):
        return None
    bars = _Bars._make(keys.index(initial) for initial in "ohlc")
    return bars if _encloses(values, bars) else None


def _find_bars(values: Floats) -> _Bars | None:
    """Find the narrowest pair of columns that encloses an open and a close."""
    values = np.where(np.isfinite(values).mean(axis=1, keepdims=True) > 0.5, values, np.nan)
    is_known = ~np.isnan(values)
    shared = is_known.astype(float) @ is_known.T
    above = (values[:, None] >= values[None]).sum(axis=2)
    is_above = (above >= _ENCLOSED_SHARE * shared) & (shared >= _FEWEST_ROWS)
    np.fill_diagonal(is_above, False)
    logs = np.log(values)
    widths = {
        (high, low): np.nanmedian(logs[high] - logs[low])
        for high, low in np.argwhere(is_above).tolist()
        if (is_above[high] & is_above[:, low]).sum() >= 2
    }
    for high, low in sorted(widths, key=widths.__getitem__):
        inside = np.flatnonzero(is_above[high] & is_above[:, low]).tolist()
        if len(inside) > _MOST_INSIDE or widths[high, low] > _WIDEST_RATIO:
            continue
        choices = []
        for start, close in itertools.permutations(inside, 2):
            bars = _Bars(start, high, low, close)
            cross_often = _crossings(values[start], values[close]).mean() > _CROSSING_SHARE
            if cross_often and _encloses(values, bars):
                choices.append(bars)
        if choices:
            return min(choices, key=lambda bars: _gap(values[bars.close], values[bars.open]))
    return None


def _encloses(values: Floats, bars: _Bars) -> bool:
    """Tell whether the high and the low bound the four columns, and closely."""
    prices = values[list(bars)]
    prices = prices[:, ~np.isnan(prices).any(axis=0)]
    _, high, low, close = prices
    if not len(close):
        return False
    is_enclosed = (high == prices.max(axis=0)) & (low == prices.min(axis=0))
    move = np.abs(np.diff(close)).mean() if len(close) > 2 else 0.03 * close[0]
    is_narrow = np.median(high - low) <= _WIDEST_BAR * move
    return bool(is_enclosed.mean() >= _ENCLOSED_SHARE and is_narrow)


def _crossings(first: Floats, second: Floats) -> Mask:
    """Tell for each row whether two columns have swapped places; too few rows count as no swap."""
    signs = np.sign(first - second)
    signs = signs[np.abs(signs) > 0]
    return np.diff(signs) != 0 if len(signs) >= _FEWEST_ROWS / 2 else np.zeros(1, dtype=bool)


def _gap(earlier: Floats, later: Floats) -> float:
    """Return the mean move from one column to the other's next row, without outliers."""
    moves = np.abs(np.log(later[1:] / earlier[:-1]))
    moves = np.sort(moves[~np.isnan(moves)])
    return float(moves[: len(moves) - len(moves) // 20].mean()) if len(moves) else np.inf


def _has_clear_close(values: Floats, bars: _Bars) -> bool:
    start = values[bars.open]
    close = values[bars.close]
    return _gap(close, start) < _CLEAR_GAP * _gap(start, close)


def _is_no_coincidence(values: Floats, bars: _Bars, has_clear_close: bool) -> bool:
    """Tell bars from four assets that lie close for a while, as neighbouring yields do."""
    for column in np.delete(values, bars, axis=0):
        if 0.1 < _gap(column, column) < np.inf and np.nanmedian(column) > _SMALLEST_VOLUME:
            return True
    # Two random walks cross about 0.6 sqrt(n) times in n rows, and an open and a close n / 2 times.
    crossings = _crossings(values[bars.open], values[bars.close])
    if crossings.sum() < 1.5 * np.sqrt(len(crossings)) + 2:
        return False
    if has_clear_close and len(crossings) >= _MANY_ROWS:
        return True
    ranges = values[bars.high] - values[bars.low]
    is_range_noisy = np.nanmedian(np.abs(np.diff(ranges))) > 0.2 * np.nanmedian(ranges)
    return len(values) <= 5 and bool(is_range_noisy)


def _is_adjusted(column: Floats, close: Floats) -> bool:
    """Tell an adjusted close, which ends on the close, from a market value or a valuation ratio."""
    ratios = (column / close)[~np.isnan(column + close)]
    if len(ratios) < _FEWEST_ROWS or not 0.9 < ratios[-1] < 1.001:
        return False
    is_steady = np.median(np.abs(np.diff(np.log(ratios)))) < 0.05 * _gap(close, close)
    return bool(is_steady and np.ptp(ratios) > 1e-3)


def is_another_asset(column: Column, price: Column, numbers: NumberReader) -> bool:
    """Tell whether a column goes its own way, as no other quote of the same asset would."""
    other = _values(column, numbers)
    own = _values(price, numbers)
    both = ~np.isnan(other + own)
    other = other[both]
    own = own[both]
    if len(own) < 3:
        return False
    if min(own.min(), other.min()) <= 0:  # returns, or a price beside its change
        return bool(max(own.min(), other.min()) < 0)
    move = np.abs(np.diff(np.log(own))).mean()
    other_move = np.abs(np.diff(np.log(other))).mean()
    is_near = np.median(np.abs(np.log(other / own))) < 1.5 * move
    is_volume = other_move > max(0.1, 5 * move)
    return not (is_near or is_volume or _moves_with(other, own))


def _moves_with(first: Floats, second: Floats) -> bool:
    """Tell whether two prices keep their ratio, but for dividends and rounding."""
    slips = np.abs(np.diff(np.log(first / second)))
    moves = np.abs(np.diff(np.log(second)))
    return bool((slips <= 0.2 * np.nanmean(moves)).mean() > 0.7)


def _values(column: Column, numbers: NumberReader) -> Floats:
    try:
        return numbers.read(column)[0]
    except BnpccError:  # refused later, if the column is wanted
        return np.full(len(column.text), np.nan)


def _positive(column: Column, numbers: NumberReader) -> Floats:
    values = _values(column, numbers)
    return np.where(values > 0, values, np.nan)
