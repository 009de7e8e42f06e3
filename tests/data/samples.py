"""One made-up price history, and helpers that write it in different ways."""

import warnings

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccWarning
from bnpcc.data.reading import read_returns

NAMES = ["AAA", "BBB", "CCC"]


def make_prices(rows=40, seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.01, (rows, 3))
    levels = np.array([1250.0, 48.0, 304.0]) * np.exp(steps.cumsum(axis=0))
    return pd.DataFrame(
        levels, pd.bdate_range("2024-01-08", periods=rows, name="Date"), NAMES
    ).round(2)


PRICES = make_prices()


def log_returns(prices):
    return np.log(prices).diff().iloc[1:]


def table(prices=PRICES, date="{:%Y-%m-%d}".format, number="{:.2f}".format, sep=",", first="Date"):
    rows = [[first, *prices.columns]]
    rows += [[date(day), *map(number, values)] for day, *values in prices.itertuples()]
    return "".join(sep.join(f'"{c}"' if sep in c else c for c in row) + "\n" for row in rows)


def read(source, **options):
    """Return the returns, and the text of the warnings; any other warning is an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", BnpccWarning)
        returns = read_returns(source, **options)
    return returns, " | ".join(str(warning.message) for warning in caught)


def notes(returns):
    return " | ".join(returns.attrs["bnpcc"]["notes"])


def assert_returns(returns, prices=PRICES):
    expected = log_returns(prices)
    assert list(returns.columns) == list(expected.columns)
    assert list(returns.index) == list(expected.index)
    np.testing.assert_allclose(returns.to_numpy(), expected.to_numpy(), rtol=0, atol=1e-12)


def assert_clean(source, prices=PRICES, **options):
    returns, warned = read(source, **options)
    assert_returns(returns, prices)
    assert not warned
    return returns


def codes(returns):
    return {note.code for note in returns.attrs["bnpcc"]["notes"]}


def make_bars(close):
    """Bars around some closes, each of which opens near the close before."""
    rng = np.random.default_rng(0)
    start = close.shift().bfill() * np.exp(rng.normal(0, 0.003, len(close)))
    spreads = 0.01 * rng.random((2, len(close)))
    fields = {
        "open": start,
        "high": np.maximum(start, close) * (1 + spreads[0]),
        "low": np.minimum(start, close) * (1 - spreads[1]),
        "close": close,
        "volume": rng.integers(1000, 9000, len(close)),
    }
    return pd.DataFrame(fields)
