"""The time of `systemic_risk` beside one fit, and the false alarms of `compare_graphs`."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bnpcc
from benchmarks import tables
from benchmarks.measuring import heading, row, timed, timed_in_turn

SERIES = 200
ROWS = 1500
KINDS = ("constant correlation", "one volatility for all", "a factor with its own volatility")


def speed() -> None:
    shocks = stats.t.ppf(tables.factor_table(30, 2500), 5)
    returns = pd.DataFrame(garch(shocks * np.sqrt(0.6)) / 100)
    model = bnpcc.ReturnsModel().fit(returns)
    ours, fit = timed_in_turn(
        lambda: bnpcc.systemic_risk(model, seed=1), lambda: bnpcc.ReturnsModel().fit(returns), 3
    )
    pairs, _ = timed(lambda: model.dependence(returns))
    heading("30 assets, 2,500 rows", "seconds", "in fits")
    for name, seconds in (("fit", fit), ("systemic_risk", ours), ("dependence of all", pairs)):
        row(name, f"{seconds:.2f}", f"{seconds / fit:.2f}")


def garch(innovations: np.ndarray) -> np.ndarray:
    """Give each column a GARCH(1, 1) volatility of its own, with a persistence of 0.98."""
    returns = np.empty_like(innovations)
    variance = np.ones(innovations.shape[1])
    for day, z in enumerate(innovations):
        returns[day] = np.sqrt(variance) * z
        variance = 0.02 + 0.08 * returns[day] ** 2 + 0.9 * variance
    return returns


def unchanged(kind: str, seed: int, columns: int = 8) -> pd.DataFrame:
    """Draw heavy-tailed returns whose law is the same throughout."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_t(6, (ROWS, columns + 1)) * np.sqrt(2 / 3)
    if kind == "a factor with its own volatility":
        shocks = garch(shocks)
    mixed = (shocks[:, 1:] + shocks[:, :1]) / np.sqrt(2)
    if kind == "constant correlation":
        mixed = garch(mixed)
    elif kind == "one volatility for all":
        mixed *= garch(shocks[:, :1]) / shocks[:, :1]
    return pd.DataFrame(mixed / 100)


def false_alarms() -> None:
    periods = {"early": (None, ROWS // 2 - 1), "late": (ROWS // 2, None)}
    heading(f"{SERIES} unchanged series", "rejected at 5%", "with a link that changed")
    for kind in KINDS:
        found = [bnpcc.compare_graphs(unchanged(kind, i), periods, seed=i) for i in range(SERIES)]
        rejected = np.mean([x.p_value <= 0.05 for x in found])
        with_link = np.mean([(x.links["p_value"] <= 0.05).any() for x in found])
        row(kind, f"{rejected:.1%}", f"{with_link:.1%}")


def run() -> None:
    warnings.simplefilter("ignore", bnpcc.BnpccWarning)
    speed()
    print()
    false_alarms()
