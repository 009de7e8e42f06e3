"""The structural learner and BOSS beside causal-learn's: planted arrows, speed, and real tables.

`python -m benchmarks.arrows FILE` draws the graph that docs/graphs.md shows.
"""

import contextlib
import io
import random
import sys
import warnings
from collections import defaultdict
from functools import cache, partial

import networkx as nx
import numpy as np
import pandas as pd
from causallearn.search.FCMBased.lingam import DirectLiNGAM
from causallearn.search.PermutationBased.BOSS import boss
from scipy.special import ndtri
from skfolio import datasets

import bnpcc
from benchmarks.measuring import heading, row, timed
from bnpcc.structure.bootstrap import halves_agreement

COLUMNS = 12
ROWS = 2000
NETWORKS = 10
PARENTS_PER_COLUMN = 1.25
KINDS = ("real", "real, with a hidden market", "elliptical", "normal")


@cache
def stocks() -> pd.DataFrame:
    """Return the daily log returns of 20 US stocks and of the S&P 500, from 1996."""
    prices = datasets.load_sp500_dataset().join(datasets.load_sp500_index())
    return np.log(prices).diff().loc["1996":]


def real_shocks(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """Take each shock from another stretch of some stock's history, so that all are independent."""
    history = stocks().drop(columns="SP500").to_numpy()
    starts = rng.choice(np.arange(0, len(history) - rows, 30), columns, replace=False)
    picks = np.resize(rng.permutation(history.shape[1]), columns)
    shocks = [history[start : start + rows, i] for start, i in zip(starts, picks, strict=True)]
    return np.transpose(shocks) / np.std(shocks, axis=1)


def planted(
    seed: int, kind: str, rows: int = ROWS, columns: int = COLUMNS
) -> tuple[nx.DiGraph, pd.DataFrame]:
    """Draw a linear DAG with coefficients of either sign, and returns that follow it."""
    rng = np.random.default_rng(seed)
    market = stocks()["SP500"].to_numpy()[-rows:]
    market = market / market.std()
    if kind.startswith("real"):
        values = real_shocks(rng, rows, columns)
    else:
        values = rng.normal(size=(rows, columns))
    if kind == "elliptical":
        volatility = pd.Series(np.abs(market)).ewm(span=30).mean().to_numpy()
        values *= (volatility / np.sqrt(rng.chisquare(6, rows)))[:, None]
        values /= values.std(axis=0)
    dag = nx.empty_graph(columns, nx.DiGraph)
    order = rng.permutation(columns).tolist()
    for position, child in enumerate(order):
        for parent in order[:position]:
            if rng.random() < 2 * PARENTS_PER_COLUMN / (columns - 1):
                sign = -1 if rng.random() < 0.25 else 1
                values[:, child] += sign * rng.uniform(0.25, 0.7) * values[:, parent]
                dag.add_edge(parent, child)
        values[:, child] /= values[:, child].std()
    if "market" in kind:
        values += np.outer(market, rng.uniform(0.6, 1.2, columns))
    return dag, pd.DataFrame(values / 100)


def filtered(returns: pd.DataFrame) -> pd.DataFrame:
    """Return the ranks of the returns over their recent volatility."""
    volatility = returns.abs().ewm(span=30).mean().shift().fillna(returns.abs().mean())
    return bnpcc.to_uniforms(returns / volatility.clip(lower=returns.std() / 5, axis=1))


# Each learner returns its links, and those of them whose direction it claims.


def marked(dag: nx.DiGraph) -> tuple[list, list]:
    return list(dag.edges), [arc for arc in dag.edges if dag.edges[arc]["identified"]]


def structural(returns: pd.DataFrame, factors: str | None = None) -> tuple[list, list]:
    return marked(bnpcc.learn_structural_dag(returns, factors))


def on_ranks(
    returns: pd.DataFrame, factors: str | None = None, *, method: str
) -> tuple[list, list]:
    u = filtered(returns)
    return marked(bnpcc.learn_dag(u, "auto", refine=False, method=method, factors=factors))


def their_boss(returns: pd.DataFrame, factors: str | None = None) -> tuple[list, list]:
    random.seed(0)  # it shuffles with the global generator
    with contextlib.redirect_stdout(io.StringIO()):
        marks = boss(ndtri(filtered(returns).to_numpy()), verbose=False).graph
    return np.argwhere(marks).tolist(), np.argwhere((marks == -1) & (marks.T == 1)).tolist()


def their_lingam(returns: pd.DataFrame, factors: str | None = None) -> tuple[list, list]:
    arcs = np.argwhere(DirectLiNGAM().fit(returns / returns.std()).adjacency_matrix_.T).tolist()
    return arcs, arcs


LEARNERS = {
    "`learn_structural_dag`": structural,
    '`learn_dag(method="boss")`': partial(on_ranks, method="boss"),
    "`learn_dag`, PC": partial(on_ranks, method="pc"),
    "causal-learn, DirectLiNGAM": their_lingam,
    "causal-learn, BOSS": their_boss,
}


def counts(truth: nx.DiGraph, links: list, arrows: list) -> np.ndarray:
    """Return the right, found and true numbers of links, and of arrows."""
    found = set(map(frozenset, links))
    right_links = len(found & set(map(frozenset, truth.edges)))
    right_arrows = sum(truth.has_edge(*arrow) for arrow in arrows)
    true = truth.number_of_edges()
    return np.array([[right_links, len(found), true], [right_arrows, len(arrows), true]])


def shares(total: np.ndarray) -> list[str]:
    return [f"{share:.2f}" for share in (total[:, :1] / np.maximum(total[:, 1:], 1)).ravel()]


def accuracy() -> None:
    heading("shocks", "learner", "link precision", "recall", "arrow precision", "recall")
    for kind in KINDS:
        factors = "market" if "market" in kind else None
        networks = [planted(seed, kind) for seed in range(NETWORKS)]
        for name, learner in LEARNERS.items():
            total = sum(counts(dag, *learner(returns, factors)) for dag, returns in networks)
            row(kind, name, *shares(total))


def speed() -> None:
    heading(
        "variables", "learner", "seconds", "link precision", "recall", "arrow precision", "recall"
    )
    for columns in (30, 100):
        dag, returns = planted(0, "real", rows=2500, columns=columns)
        for name, learner in LEARNERS.items():
            if columns == 30 or "causal-learn" not in name:  # those two would take minutes
                seconds, found = timed(partial(learner, returns))
                row(columns, name, f"{seconds:.2f}", *shares(counts(dag, *found)))


def halves() -> None:
    recent = stocks().loc["2010":]
    tables = {
        "20 US stocks, hidden market": (recent.drop(columns="SP500"), "market"),
        "20 US stocks, given the S&P 500": (recent, ["SP500"]),
        "5 factor funds": (np.log(datasets.load_factors_dataset()).diff(), None),
        "the demo's 4 series": (bnpcc.demo_returns(), None),
    }
    heading(
        "table",
        "arcs",
        "identified",
        "in both halves",
        "reversed",
        "identified in either",
        "reversed",
    )
    for name, (returns, factors) in tables.items():
        dag = bnpcc.learn_structural_dag(returns, factors)
        arcs, arrows = marked(dag.subgraph(set(dag) - {"SP500"}))
        agreement = halves_agreement(returns, {"method": "structural", "factors": factors})
        row(name, len(arcs), len(arrows), *agreement)


def picture(path: str) -> None:
    from bnpcc.report import plot_dag

    returns = stocks().loc["2010":].drop(columns="SP500")
    dag = bnpcc.learn_structural_dag(returns, "market")
    frequencies = bnpcc.arc_frequencies(returns, 20, seed=0, method="structural", factors="market")
    plot_dag(dag, frequencies=frequencies).figure.savefig(path, dpi=110)


def interventions() -> None:
    """Z confounds X and Y, and X's true effect on Y is 0.4."""
    heading("model", "`do`: mean effect", "its spread", "`given`: mean effect")
    effects = defaultdict(list)
    for seed in range(NETWORKS):
        z, x, y = real_shocks(np.random.default_rng(seed), 2500, 3).T / 100
        x = x + 0.8 * z
        returns = pd.DataFrame({"X": x, "Y": y + 0.4 * x + 0.7 * z, "Z": z})
        dag = bnpcc.learn_structural_dag(returns)
        for name, settings in {"the default": {}, "`filter=False`": {"filter": False}}.items():
            model = bnpcc.ReturnsModel(bnpcc.CopulaNetwork(dag), **settings).fit(returns)
            effects[name].append([effect_on_y(model, "do"), effect_on_y(model, "given")])
    for name, values in effects.items():
        forced, conditioned = np.transpose(values)
        row(name, f"{forced.mean():.2f}", f"{forced.std():.2f}", f"{conditioned.mean():.2f}")


def effect_on_y(model: bnpcc.ReturnsModel, kind: str) -> float:
    rise, fall = (model.sample(5000, seed=1, **{kind: {"X": move}}) for move in (0.015, -0.015))
    return (rise["Y"].mean() - fall["Y"].mean()) / 0.03


def run() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for section in (accuracy, speed, halves, interventions):
            section()
            print()


if __name__ == "__main__":
    picture(sys.argv[1])
