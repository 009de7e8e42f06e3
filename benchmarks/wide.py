"""Whole commands on wide tables of made returns, and whether their draws keep the market."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import bnpcc
from benchmarks.jobs import IMPORTS
from benchmarks.measuring import heading, in_new_process, row, timed

SIZES = ((100, 2_500), (471, 1_440), (1_000, 1_440))


def made_returns(assets: int, rows: int) -> pd.DataFrame:
    """Draw a skewed market whose volatility clusters, ten sectors, and own noise."""
    rng = np.random.default_rng(0)
    market = rng.standard_t(5, rows) - 0.5 * (rng.exponential(size=rows) - 1)
    variance = 1.0
    for day in range(rows):
        market[day] *= np.sqrt(variance / 1.9)
        variance = 0.03 + 0.1 * market[day] ** 2 + 0.87 * variance
    sectors = rng.standard_t(5, (rows, 10))[:, np.arange(assets) % 10]
    returns = (
        np.outer(market, rng.uniform(0.6, 1.4, assets))
        + sectors * rng.uniform(0.2, 0.6, assets)
        + rng.standard_t(5, (rows, assets))
    )
    return pd.DataFrame(returns / 100, pd.bdate_range("2015-01-01", periods=rows)).add_prefix("X")


def breadth(model: bnpcc.ReturnsModel, returns: pd.DataFrame) -> list[str]:
    """Hold the draws' market against the data's, and give the range of the margins' tails."""
    seen = ndtri(bnpcc.to_uniforms(model.uniforms(returns))).mean(axis=1)
    draws = model.network_.sample(40_000, seed=1)
    drawn = ndtri(draws).mean(axis=1)
    tails = (draws < 0.01).mean()
    return [
        f"{drawn.std() / seen.std():.2f}",
        f"{drawn.quantile(0.01) / seen.quantile(0.01):.2f}",
        f"{tails.min():.2%} to {tails.max():.2%}",
    ]


def measure(assets: int, rows: int, folder: Path) -> None:
    data = folder / "returns.parquet"
    saved = folder / "model.json"
    returns = made_returns(assets, rows)
    returns.to_parquet(data)
    fitting, peak, _ = in_new_process("-m", "bnpcc", "fit", data, "--kind", "log", "-o", saved)
    opening, model = timed(lambda: bnpcc.load(saved))
    risk, _ = timed(lambda: bnpcc.portfolio_risk(model, seed=1))
    imports, _, _ = in_new_process(*IMPORTS)
    costs = [fitting, peak, saved.stat().st_size / 1e6, opening, risk, risk / imports]
    cells = [f"{cost:.1f}" for cost in costs]
    row(f"{assets:,}", f"{rows:,}", *cells, *breadth(model, returns))


def run() -> None:
    costs = ["fit, s", "peak, GB", "file, MB", "open, s", "VaR, s", "VaR / imports"]
    heading("assets", "rows", *costs, "spread", "1% quantile", "margins' 1% tails")
    with tempfile.TemporaryDirectory() as folder:
        for assets, rows in SIZES:
            measure(assets, rows, Path(folder))
