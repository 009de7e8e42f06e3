"""How well draws from a fit to the 20 stocks keep their margins, taus and joint tail."""

import numpy as np
import pandas as pd
from scipy import stats

import bnpcc
from benchmarks.measuring import heading, row
from benchmarks.peers import THREADS, vine
from benchmarks.tables import stocks20

DRAWS = 100_000


def portfolio_loss(u: pd.DataFrame) -> float:
    """Return the 1% loss of equal weights, with t(5) margins."""
    return -float(np.quantile(stats.t.ppf(u, 5).mean(axis=1), 0.01))


def run() -> None:
    u = stocks20()
    draws = {
        "bnpcc": bnpcc.CopulaNetwork().fit(u).sample(DRAWS, seed=1),
        "vine, tau inversion": vine(u, "itau").sample(DRAWS, num_threads=THREADS, seeds=[1]),
    }
    heading("model", "share below the 1% quantile", "largest gap in tau", "1% loss against data's")
    for name, values in draws.items():
        frame = pd.DataFrame(values, columns=u.columns)
        shares = (frame < 0.01).mean()
        gap = (frame.corr("kendall") - u.corr("kendall")).abs().max(axis=None)
        loss = portfolio_loss(frame) / portfolio_loss(u) - 1
        row(name, f"{shares.min():.2%} to {shares.max():.2%}", f"{gap:.3f}", f"{loss:+.1%}")
