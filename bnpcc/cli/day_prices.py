"""Prices that give no returns by themselves, such as just today's, set against a model's last."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.names import name_of
from bnpcc._core.notes import collected_warnings
from bnpcc.cli.options import ReaderOptions
from bnpcc.data.reading import read_levels
from bnpcc.data.series.kinds import LEVELS
from bnpcc.data.table.notes import when
from bnpcc.data.table.spans import pack_spans
from bnpcc.returns.model import ReturnsModel, fitted_of


def lone_prices(
    reader: ReaderOptions, files: list[Path], model: ReturnsModel
) -> pd.DataFrame | None:
    """Return the files' prices if some asset has no two running, and otherwise None."""
    names = list(map(str, model.names_))
    settings = reader.settings | {"columns": reader.settings["columns"] or names}
    with collected_warnings(), reader.naming_the_models():  # an empty column is only a holiday
        table = read_levels(files, **settings)
    seen = table.notna().to_numpy()
    if table.shape[1] == len(names) and (seen[1:] & seen[:-1]).any(axis=0).all():
        return None
    if not _are_levels(table.reindex(columns=names), reader.kind, model):
        return None
    if model.last_prices_ is None or model.units_ == "percent":
        raise BnpccError(
            f"The model knows no prices to set those of {files[0]} against. Add the day before's."
        )
    if model.as_of_ is not None and table.index.dtype.kind != "M":
        raise BnpccError(
            f"{files[0]} has no date, and the model's rows have. Add a column of dates."
        )
    if model.as_of_ is None and table.index.dtype.kind == "M":
        raise BnpccError(f"{files[0]} has dates, and the model's rows have none. Take them out.")
    table = read_levels(files, **settings | {"columns": list(table.columns)})
    return table.reindex(columns=names).rename(columns=partial(name_of, names=model.names_))


def take_in_prices(model: ReturnsModel, table: pd.DataFrame) -> None:
    """Update the model with each row from its own last day on."""
    if model.as_of_ is not None:
        table = table[table.index.tz_localize(None) >= model.as_of_]
    for row in range(len(table)):
        _take_in_row(model, table.iloc[row : row + 1])


def _are_levels(table: pd.DataFrame, kind: str, model: ReturnsModel) -> bool:
    if kind != "auto" or not model.filter or model.last_prices_ is None:
        return kind in LEVELS
    last, values = model.last_prices_.to_numpy(), table.ffill().to_numpy()[-1]
    # Nearer to the last price than to no change, or too large to be a return.
    is_level = (np.abs(values - last) < np.abs(values)) | (
        (values > 1) & (model.units_ == "fraction")
    )
    return bool(is_level.sum() > np.isfinite(values).sum() / 2)


def _take_in_row(model: ReturnsModel, row: pd.DataFrame) -> None:
    now, moves = fitted_of(model).present, _moves(row, model)
    history = now.history
    date = None if history.last is None else row.index[0].tz_localize(None)
    if date is not None and date == history.last:
        if (np.nan_to_num(np.abs(moves)) > 1e-9).any():
            revised = history.tail[-1] + np.nan_to_num(moves)
            model.update(pd.DataFrame([revised], row.index, row.columns))
        return
    periods = now.staleness.missed + (
        1.0 if date is None else history.periods_until(pd.DatetimeIndex([date]))
    )
    spanning = (periods > 1) & ~np.isnan(moves)
    returns = pd.DataFrame([np.where(spanning, np.nan, moves)], row.index, row.columns)
    spans = (np.where(spanning, x, np.nan)[None] for x in (moves, periods))
    returns.attrs["bnpcc"] = {"spanning": pack_spans(returns, *spans)}
    prices = row.iloc[0].fillna(model.last_prices_)
    model.update(returns).last_prices_ = prices.rename(None)


def _moves(row: pd.DataFrame, model: ReturnsModel) -> Any:
    prices, last = row.to_numpy()[0], np.asarray(model.last_prices_)
    if model.units_ == "difference":
        return prices - last
    if (prices <= 0).any():
        raise BnpccError(
            f"{row.columns[prices <= 0][0]!r} is not positive at {when(row.index[0])}. If that "
            "marks a missing price, empty the cell."
        )
    return np.log(prices / last)
