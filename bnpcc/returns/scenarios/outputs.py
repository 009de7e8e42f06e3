"""Simulated daily log returns, as the tables that users ask for."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import generator, one_of
from bnpcc._core.errors import BnpccError
from bnpcc.data.table.checking import as_table
from bnpcc.data.table.units import to_prices, to_simple
from bnpcc.returns.scenarios.simulation import Simulation

OUTPUTS = ("log", "simple", "prices")


def starting_prices(asked: Any, known: Any, names: Sequence[Hashable], units: str) -> Floats:
    """Return the prices that paths start from, in the order of the names."""
    prices = known if asked is None else asked
    if prices is None:
        raise BnpccError(
            "The model was fitted to returns and knows no prices. Give start_prices "
            "(--start-prices), or ask for log or simple returns."
        )
    row = pd.DataFrame([dict(prices.items())]) if hasattr(prices, "items") else prices
    table = as_table(row, "start_prices", names)
    if len(table) != 1 or (units != "difference" and (table <= 0).any(axis=None)):
        raise BnpccError(f"start_prices must be one positive price per asset; got {prices!r}.")
    return np.asarray(table.to_numpy()[0])


def frames(
    simulation: Simulation, n: int, seed: Seed, output: str, paths: bool, prices: Any
) -> Iterator[pd.DataFrame]:
    """Check the request; return what yields a row per scenario or, with `paths`, per day."""
    fitted, start = simulation.fitted, None
    if one_of("output", output, OUTPUTS) == "prices":
        start = starting_prices(prices, fitted.present.prices, fitted.names, fitted.units)
    elif prices is not None:
        raise BnpccError('start_prices is for output="prices"; set that or leave it out.')
    elif output == "simple" and fitted.units == "difference":
        raise BnpccError("Plain differences have no simple returns. Ask for log or prices.")
    chunks = simulation.chunks(n, generator(seed))
    return _frames(chunks, fitted.names, output, paths, fitted.units, start)


def _frames(
    chunks: Iterable[Floats],
    names: Sequence[Hashable],
    output: str,
    paths: bool,
    units: str,
    start: Floats | None,
) -> Iterator[pd.DataFrame]:
    done = 0
    for daily in chunks:
        rows, days, width = daily.shape
        values = daily if paths else daily.sum(axis=1, keepdims=True)
        if start is not None:
            values = to_prices(values.cumsum(axis=1), start, units)
        elif output == "simple":
            values = to_simple(values, units)
        refuse_overflow(values, names)
        index = pd.RangeIndex(done, done + rows)
        if paths:
            index = pd.MultiIndex.from_product([index, range(1, days + 1)], names=["path", "day"])
        done += rows
        yield pd.DataFrame(values.reshape(-1, width), index, list(names), copy=False)


def refuse_overflow(values: Floats, names: Sequence[Hashable]) -> None:
    """Refuse scenarios, with the assets on the last axis, that are not finite."""
    finite = np.isfinite(values).reshape(-1, len(names)).all(axis=0)
    if not finite.all():
        raise BnpccError(
            f"Some scenarios of {names[int(finite.argmin())]!r} overflow. Check the model's units "
            "and notes, or ask for log returns over a shorter horizon."
        )
