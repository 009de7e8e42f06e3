"""Time `read_returns` beside `pandas.read_csv`, to show that reading grows linearly."""

import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import heading, row
from bnpcc import read_returns

ROWS = (10_000, 100_000)
COLUMNS = 50
REPEATS = 3
# A name, the options that write it, and the options that pandas must be told to read it.
SPELLINGS = (
    ("ISO dates, decimal points", {}, {}),
    (
        "day-first dates, semicolons, decimal commas",
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"},
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"},
    ),
)


def make_prices(rows: int) -> pd.DataFrame:
    steps = np.random.default_rng(0).normal(0, 0.003, (rows, COLUMNS))
    dates = pd.date_range(end="2024-12-31", periods=rows, unit="s", name="Date")
    names = [f"A{number}" for number in range(COLUMNS)]
    return pd.DataFrame(1000 * np.exp(steps.cumsum(axis=0)), dates, names).round(4)


def best_time(read: Callable[[], object]) -> float:
    return min(timeit.repeat(read, number=1, repeat=REPEATS))


def run() -> None:
    heading("file", "rows", "read_returns, s", "pandas.read_csv, s", "ratio", "ns per cell")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        for name, writing, reading in SPELLINGS:
            for rows in ROWS:
                make_prices(rows).to_csv(path, **writing)
                ours = best_time(partial(read_returns, path))
                plain = partial(pd.read_csv, path, index_col=0, parse_dates=True, **reading)
                theirs = best_time(plain)
                row(
                    name,
                    f"{rows:,} x {COLUMNS}",
                    f"{ours:.2f}",
                    f"{theirs:.2f}",
                    f"{ours / theirs:.1f}",
                    f"{ours / rows / COLUMNS * 1e9:.0f}",
                )
