"""The density of unseen days, and speed, beside multiarch's DCC and a score-driven t."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from multiarch import DCC

import bnpcc
from benchmarks.measuring import heading, row, timed, timed_in_turn
from benchmarks.score_driven_t import held_out_score
from benchmarks.tables import r_table, stock_prices, stock_returns

DRAWS = 100_000
PATHS = 20_000
GJR = {"vol": "gjr"}


def tables() -> dict[str, pd.DataFrame]:
    from skfolio.datasets import load_factors_dataset

    def returns(prices: pd.DataFrame) -> pd.DataFrame:
        return np.log(prices).diff().dropna()

    stocks = stock_prices()
    return {
        "20 stocks, 2010-2022": stock_returns(),
        "10 stocks, 2002-2009": returns(stocks.loc["2002":"2009"].iloc[:, ::2]),
        "10 others, 2002-2009": returns(stocks.loc["2002":"2009"].iloc[:, 1::2]),
        "5 factor funds": returns(load_factors_dataset()),
        "4 European indices": returns(r_table("datasets", "EuStockMarkets")),
        "5 currencies": returns(r_table("Ecdat", "Garch")[["dm", "bp", "cd", "dy", "sf"]]),
        "the demo's 4 markets": bnpcc.demo_returns(),
    }


def dcc_score(rows: pd.DataFrame, cut: int) -> float:
    """Return the better of GARCH and GJR margins, as judged on the unseen days."""
    fits = (DCC(rows[:cut], dist="t", copula="t", **x).fit(se=None) for x in ({}, GJR))
    return max(float(np.mean(np.asarray(fit.apply(rows).loglik_obs)[cut:])) for fit in fits)


def densities() -> None:
    heading("table", "size", "bnpcc", "DCC", "score-driven t", "lead", "lead if static")
    for name, rows in tables().items():
        cut = len(rows) * 3 // 4
        ours = bnpcc.ReturnsModel().fit(rows[:cut]).score(rows[cut:])
        static = bnpcc.ReturnsModel(dynamics=False).fit(rows[:cut]).score(rows[cut:])
        peers = dcc_score(rows, cut), held_out_score(rows, cut)
        scores = [f"{score:.3f}" for score in (ours, *peers)]
        leads = [f"{score - max(peers):+.3f}" for score in (ours, static)]
        row(name, f"{len(rows):,} x {rows.shape[1]}", *scores, *leads)


def speed() -> None:
    rows = stock_returns()
    heading("job", "bnpcc, s", "DCC, s", "ratio", "target")
    ours, model = timed(lambda: bnpcc.ReturnsModel().fit(rows), 3)
    theirs, peer = timed(lambda: DCC(rows, dist="t", copula="t").fit(se=None))
    row("the whole fit", f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}", 7)
    for job, n, days, target in (("one-day draws", DRAWS, 1, 20), ("ten-day paths", PATHS, 10, 7)):
        ours, theirs = timed_in_turn(
            partial(model.sample, n, horizon=days, seed=1),
            partial(peer.simulate, days, n, start="end", seed=1),
            rounds=5,
        )
        row(f"{n:,} {job}", f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}", target)


def run() -> None:
    with warnings.catch_warnings(action="ignore"):
        densities()
        print()
        speed()
