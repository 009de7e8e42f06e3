"""Held-out log-likelihood per row, beside the best of four peers and beside Student-t pairs."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import bnpcc
from benchmarks import tables
from benchmarks.measuring import heading, row
from benchmarks.peers import student_score, vine_score


def all_tables() -> Iterator[tuple[str, pd.DataFrame]]:
    from skfolio.datasets import load_factors_dataset

    prices = tables.stock_prices()
    yield "20 stocks, 2010-2022", tables.stocks20()
    yield "10 stocks, 1990s", tables.filtered(prices.loc["1990":"1999"].iloc[:, ::2])
    yield "10 others, 2000s", tables.filtered(prices.loc["2000":"2009"].iloc[:, 1::2])
    yield "10 stocks, weekly", tables.filtered(prices.iloc[::5, :10])
    yield "10 stocks, monthly", tables.filtered(prices.resample("ME").last().iloc[:, 10:])
    yield "5 factor funds", tables.filtered(load_factors_dataset())
    yield "4 European indices", tables.filtered(tables.r_table("datasets", "EuStockMarkets"))
    currencies = tables.r_table("Ecdat", "Garch")[["dm", "bp", "cd", "dy", "sf"]]
    yield "5 currencies", tables.filtered(currencies)
    industries = tables.r_table("Ecdat", "Capm")[["rfood", "rdur", "rcon", "rmrf"]]
    yield "4 portfolios, monthly", tables.filtered((1 + industries / 100).cumprod())
    yield "weak dependence, made", tables.factor_table(10, 1500, strength=0.3)
    yield "multivariate t, made", tables.student_table(tables.correlations(10), 5, 3000, seed=1)


def static_peers() -> None:
    heading("table", "size", "held out", "bnpcc", "t copula", "best vine", "lead")
    for name, u in all_tables():
        rows = np.arange(len(u))
        for split, held in (
            ("every 4th", rows % 4 == 0),
            ("last quarter", rows >= len(u) * 3 // 4),
        ):
            train = u[~held]
            test = u[held]
            ours = bnpcc.CopulaNetwork().fit(train).score(test)
            student = student_score(train, test)
            vine = max(vine_score(train, test, kind) for kind in ("itau", "mle", "tll"))
            scores = (f"{score:.3f}" for score in (ours, student, vine))
            size = f"{len(u):,} x {u.shape[1]}"
            row(name, size, split, *scores, f"{ours - max(student, vine):+.3f}")


def moving_student_pairs() -> None:
    """Print what minimum information adds, with the same margins and the same kind of dynamics."""
    from benchmarks.forecast import tables as return_tables

    heading("table", "size", "minimum information", "Student-t pairs", "gain", "its error")
    for name, returns in return_tables().items():
        cut = len(returns) * 3 // 4
        ours, student = (
            bnpcc.ReturnsModel(bnpcc.CopulaNetwork(pair=pair))
            .fit(returns[:cut])
            .logpdf(returns[cut:])
            for pair in ("mi", "student")
        )
        gains = ours - student
        error = gains.std() / np.sqrt(len(gains))
        size = f"{len(returns):,} x {returns.shape[1]}"
        scores = [f"{logpdf.mean():.3f}" for logpdf in (ours, student)]
        row(name, size, *scores, f"{gains.mean():+.3f}", f"{error:.3f}")


def run() -> None:
    with warnings.catch_warnings(action="ignore", category=bnpcc.BnpccWarning):
        static_peers()
        print()
        moving_student_pairs()
