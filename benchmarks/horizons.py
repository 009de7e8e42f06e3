"""Paths against what happened: bands over 10 and 250 days, and stresses on the worst days."""

import warnings

import numpy as np
import pandas as pd

import bnpcc
from benchmarks.measuring import heading, row
from benchmarks.tables import stock_prices

STOCKS = ["AMD", "BAC", "CVX", "MRK", "PEP", "UNH"]
INDEX, FITTED = "SP500", 1_750
SPACING, PATHS = {10: 10, 250: 125}, {10: 1_000, 250: 400}


def returns() -> pd.DataFrame:
    from skfolio.datasets import load_sp500_index

    return np.log(stock_prices()[STOCKS].join(load_sp500_index())).diff().dropna()


def replay(rows: pd.DataFrame, **settings: object) -> tuple[dict[int, np.ndarray], pd.DataFrame]:
    """Refit each year; return the levels of what happened, and the stresses on each worst day."""
    levels: dict[int, list[np.ndarray]] = {horizon: [] for horizon in SPACING}
    crashes = []
    for start in range(FITTED, len(rows) - 250, 250):
        model = bnpcc.ReturnsModel(**settings).fit(rows[start - FITTED : start])
        worst = start + int(rows[INDEX][start : start + 250].argmin())
        for day in range(start, start + 250):
            due = [x for x in SPACING if day % SPACING[x] == 0 and day + x <= len(rows)]
            if (due or day == worst) and day > start:
                model.update(rows[start:day])
            for horizon in due:
                draws = model.sample(PATHS[horizon], horizon=horizon, seed=day)
                levels[horizon].append((draws < rows[day : day + horizon].sum()).mean().to_numpy())
            if day == worst:
                stress = model.sample(2_000, given={INDEX: rows[INDEX].iloc[day]}, seed=1)
                book, real = stress[STOCKS].mean(axis=1), rows[STOCKS].iloc[day].mean()
                plain = np.mean([stress.attrs["regression"][name] for name in STOCKS])
                crashes.append((real, book.mean(), plain, (book < real).mean()))
    table = pd.DataFrame(crashes, columns=["real", "model", "regression", "level"])
    return {horizon: np.array(found) for horizon, found in levels.items()}, table


def run() -> None:
    with warnings.catch_warnings(action="ignore", category=bnpcc.BnpccWarning):
        rows = returns()
        results = {"default": replay(rows), "index as factor": replay(rows, factors=[INDEX])}
    heading("model", "days", "starts", "inside 90%", "below 5%", "below 1%", "above 95%")
    for name, (levels, _) in results.items():
        for horizon, x in levels.items():
            shares = ((x >= 0.05) & (x <= 0.95), x < 0.05, x < 0.01, x > 0.95)
            row(name, horizon, len(x), *(f"{share.mean():.1%}" for share in shares))
    print()
    heading("model", "days", "share of the real loss", "by regression", "inside 90%")
    for name, (_, x) in results.items():
        shares = (x[key].sum() / x["real"].sum() for key in ("model", "regression"))
        inside = x["level"].between(0.05, 0.95).mean()
        row(name, len(x), *(f"{share:.0%}" for share in (*shares, inside)))
