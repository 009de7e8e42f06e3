"""Tell from the values whether columns are the fields of one asset, or several assets."""

import numpy as np

from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.cells import Floats
from bnpcc.data.table.notes import Notes
from bnpcc.data.values.number_columns import NumberReader, holds_numbers
from bnpcc.data.values.sheet import Column

_MOST_FIELDS = 12
_WIDEST_BAR = 10  # in typical moves of the close


def label_bars(
    columns: list[Column], dates: list[Column], numbers: NumberReader, notes: Notes
) -> None:
    """Give a header to open, high, low and close columns that came without one."""
    numeric = [column for column in columns if holds_numbers(column)]
    if not dates or not 4 <= len(numeric) <= _MOST_FIELDS or any(c.labels for c in columns):
        return
    values = np.array([_positive(column, numbers) for column in numeric[:5]])
    values = values[:, ~np.isnan(values[:4]).any(axis=0)]
    if values.shape[1] < 3:
        return
    bars = values[:4]
    high, low = int(bars.sum(axis=1).argmax()), int(bars.sum(axis=1).argmin())
    if high == low:
        return
    start, close = (position for position in range(4) if position not in (high, low))
    is_inside = (bars[high] == bars.max(axis=0)) & (bars[low] == bars.min(axis=0))
    move = np.abs(np.diff(bars[close])).mean()
    if is_inside.mean() < 0.98 or np.median(bars[high] - bars[low]) > _WIDEST_BAR * move:
        return
    fields = {start: "Open", high: "High", low: "Low", close: "Close"}
    if len(values) > 4 and _moves_with(values[4], bars[close]):
        fields[4] = "Adj Close"
    for column in (*columns, *dates):
        column.labels = ("Date" if column in dates else "Name",)
    for position, column in enumerate(numeric):
        column.labels = (fields.get(position, f"column {column.position + 1}"),)
    notes.add(f"{numbers.sheet.name} has no header; its values are open-high-low-close bars.")


def is_another_asset(column: Column, price: Column, numbers: NumberReader) -> bool:
    """Tell whether a column goes its own way, as no other quote of the same asset would."""
    other, own = _values(column, numbers), _values(price, numbers)
    both = ~np.isnan(other + own)
    other, own = other[both], own[both]
    if len(own) < 3:
        return False
    if min(own.min(), other.min()) <= 0:  # returns, or a price beside its change
        return bool(max(own.min(), other.min()) < 0)
    move, other_move = (np.abs(np.diff(np.log(x))).mean() for x in (own, other))
    is_near = np.median(np.abs(np.log(other / own))) < 1.5 * move
    is_volume = other_move > max(0.1, 5 * move)
    return not (is_near or is_volume or _moves_with(other, own))


def _moves_with(first: Floats, second: Floats) -> bool:
    """Tell whether two prices keep their ratio, but for dividends and rounding."""
    slips, moves = (np.abs(np.diff(np.log(x))) for x in (first / second, second))
    return bool((slips <= 0.2 * moves.mean()).mean() > 0.7)


def _values(column: Column, numbers: NumberReader) -> Floats:
    try:
        return numbers.read(column)[0]
    except BnpccError:  # refused later, if the column is wanted
        return np.full(len(numbers.sheet.lines), np.nan)


def _positive(column: Column, numbers: NumberReader) -> Floats:
    values = _values(column, numbers)
    return np.where(values > 0, values, np.nan)
