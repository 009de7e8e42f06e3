"""Simulated paths, as the tables that users ask for."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import generator, one_of
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import warn
from bnpcc.data.table.checking import as_table
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.scenarios.horizon import HorizonCheck
from bnpcc.returns.scenarios.simulation import Simulation

OUTPUTS = ("log", "simple", "prices")


def frames(
    simulation: Simulation, n: int, seed: Seed, output: str, paths: bool, prices: Any
) -> Iterator[pd.DataFrame]:
    """Check the request; return what yields a row per scenario or, with `paths`, per day."""
    fitted = simulation.fitted
    start = None
    if one_of("output", output, OUTPUTS) == "prices":
        start = _starting_prices(fitted, prices)
    elif prices is not None:
        raise BnpccError('start_prices is for output="prices"; set that or leave it out.')
    elif output == "simple" and fitted.column_units.differenced.all():
        raise BnpccError("Plain differences have no simple returns. Ask for log or prices.")
    chunks = simulation.chunks(n, generator(seed))
    for note in fitted.price_notes():
        warn(note)
    return _frames(simulation, chunks, output, paths, start)


def refuse_overflow(values: Floats, names: Sequence[Hashable]) -> None:
    """Refuse scenarios, with the assets on the last axis, that are not finite."""
    finite = np.isfinite(values).reshape(-1, len(names)).all(axis=0)
    if not finite.all():
        raise BnpccError(
            f"Some scenarios of {names[int(finite.argmin())]!r} overflow. Check the model's units "
            "and notes, or ask for log returns over a shorter horizon."
        )


def _starting_prices(fitted: Fitted, asked: Any) -> Floats:
    prices = fitted.present.prices if asked is None else asked
    if prices is None:
        raise BnpccError(
            "The model was fitted to returns and knows no prices. Give start_prices "
            "(--start-prices), or ask for log or simple returns."
        )
    row = pd.DataFrame([dict(prices.items())]) if hasattr(prices, "items") else prices
    levels = as_table(row, "start_prices", fitted.names).to_numpy()
    if len(levels) != 1 or (levels[:, ~fitted.column_units.differenced] <= 0).any():
        raise BnpccError(f"start_prices must be one positive price per asset; got {prices!r}.")
    return np.asarray(levels[0])


def _frames(
    simulation: Simulation, chunks: Iterable[Floats], output: str, paths: bool, start: Floats | None
) -> Iterator[pd.DataFrame]:
    fitted = simulation.fitted
    check = HorizonCheck(simulation)
    done = 0
    for daily in chunks:
        rows, days, width = daily.shape
        totals = daily.sum(axis=1)
        check.add(totals)
        values = daily if paths else totals[:, None]
        if start is not None:
            values = fitted.column_units.to_levels(values.cumsum(axis=1), start)
        elif output == "simple":
            values = fitted.column_units.to_simple(values)
        refuse_overflow(values, fitted.names)
        index = pd.RangeIndex(done, done + rows)
        if paths:
            index = pd.MultiIndex.from_product([index, range(1, days + 1)], names=["path", "day"])
        done += rows
        yield pd.DataFrame(values.reshape(-1, width), index, list(fitted.names), copy=False)
    check.report()
