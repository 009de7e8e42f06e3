"""Paths against what happened: bands over 10 and 250 days, and stresses on the worst days."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import bnpcc
from benchmarks.measuring import heading, row
from benchmarks.tables import stock_prices

STOCKS = ["AMD", "BAC", "CVX", "MRK", "PEP", "UNH"]
INDEX = "SP500"
BOOK = "equal-weight book"
FITTED_ROWS = 1_750
REFIT_ROWS = 250
# By horizon: the days between two starts, and the paths from each.
SPACING = {10: 10, 250: 125}
PATHS = {10: 1_000, 250: 400}


class Replay(NamedTuple):
    """How the forecasts of one model fared."""

    levels: dict[int, pd.DataFrame]  # by horizon: the share of paths below what happened
    crashes: pd.DataFrame


def returns() -> pd.DataFrame:
    from skfolio.datasets import load_sp500_index

    return np.log(stock_prices()[STOCKS].join(load_sp500_index())).diff().dropna()


def with_book(totals: pd.DataFrame) -> pd.DataFrame:
    """Add the simple return of the stocks, bought in equal parts and held."""
    return totals.join(np.expm1(totals[STOCKS]).mean(axis=1).rename(BOOK))


def stress(model: bnpcc.ReturnsModel, day: pd.Series) -> dict[str, float]:
    """Hold the stocks' mean move, given the index's, against the real one."""
    scenarios = model.sample(2_000, given={INDEX: day[INDEX]}, seed=1)
    book = scenarios[STOCKS].mean(axis=1)
    real = day[STOCKS].mean()
    return {
        "real": real,
        "model": book.mean(),
        "regression": np.mean([scenarios.attrs["regression"][name] for name in STOCKS]),
        "level": (book < real).mean(),
    }


def replay(rows: pd.DataFrame, **settings: object) -> Replay:
    """Refit each year; return the levels of what happened, and the stresses on each worst day."""
    levels: dict[int, list[pd.Series]] = {horizon: [] for horizon in SPACING}
    crashes = []
    for start in range(FITTED_ROWS, len(rows) - REFIT_ROWS, REFIT_ROWS):
        model = bnpcc.ReturnsModel(**settings).fit(rows[start - FITTED_ROWS : start])
        worst = start + int(rows[INDEX][start : start + REFIT_ROWS].argmin())
        for day in range(start, start + REFIT_ROWS):
            due = [x for x in SPACING if day % SPACING[x] == 0 and day + x <= len(rows)]
            if (due or day == worst) and day > start:
                model.update(rows[start:day])
            for horizon in due:
                draws = with_book(model.sample(PATHS[horizon], horizon=horizon, seed=day))
                real = with_book(rows[day : day + horizon].sum().to_frame().T).iloc[0]
                levels[horizon].append((draws < real).mean())
            if day == worst:
                crashes.append(stress(model, rows.iloc[day]))
    tables = {horizon: pd.DataFrame(found) for horizon, found in levels.items()}
    return Replay(tables, pd.DataFrame(crashes))


def print_bands(name: str, horizon: int, levels: pd.DataFrame) -> None:
    for kind, part in (("each asset", levels.drop(columns=BOOK)), (BOOK, levels[BOOK])):
        x = part.to_numpy()
        shares = ((x >= 0.05) & (x <= 0.95), x < 0.05, x < 0.01, x > 0.95)
        row(name, kind, horizon, len(x), *(f"{share.mean():.1%}" for share in shares))


def run() -> None:
    with warnings.catch_warnings(action="ignore", category=bnpcc.BnpccWarning):
        rows = returns()
        results = {"default": replay(rows), "index as factor": replay(rows, factors=[INDEX])}
    heading("model", "of", "days", "starts", "inside 90%", "below 5%", "below 1%", "above 95%")
    for name, result in results.items():
        for horizon, levels in result.levels.items():
            print_bands(name, horizon, levels)
    print()
    heading("model", "days", "share of the real loss", "by regression", "inside 90%")
    for name, result in results.items():
        shares = result.crashes.sum() / result.crashes["real"].sum()
        inside = result.crashes["level"].between(0.05, 0.95).mean()
        cells = (f"{share:.0%}" for share in (shares["model"], shares["regression"], inside))
        row(name, len(result.crashes), *cells)
