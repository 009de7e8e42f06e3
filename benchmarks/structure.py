"""Precision and recall of the learners, on made non-Gaussian networks with a hidden market."""

import warnings
from collections import defaultdict

import networkx as nx
import numpy as np
import pandas as pd
from causallearn.search.ConstraintBased.PC import pc
from causallearn.search.ScoreBased.GES import ges
from causallearn.utils.DAG2CPDAG import dag2cpdag
from pgmpy.causal_discovery import PC
from scipy.special import ndtri

import bnpcc
from benchmarks.measuring import heading, row

COLUMNS = 12
ROWS = 2000
NETWORKS = 10


def made_network(seed: int, market: float) -> tuple[nx.DiGraph, pd.DataFrame]:
    """Draw a DAG of about one arc per node, with bent links and skewed, heavy-tailed noise."""
    rng = np.random.default_rng(seed)

    def shock() -> np.ndarray:
        return (rng.standard_t(5, ROWS) - 0.7 * (rng.exponential(size=ROWS) - 1)) / 1.47

    dag = nx.empty_graph(COLUMNS, nx.DiGraph)
    own = np.zeros((COLUMNS, ROWS))
    order = rng.permutation(COLUMNS).tolist()
    for position, child in enumerate(order):
        own[child] = shock()
        for parent in order[:position]:
            if rng.random() < 2 / (COLUMNS - 1):
                dag.add_edge(parent, child)
                own[child] += rng.uniform(0.3, 0.7) * (own[parent] - 0.3 * np.abs(own[parent]))
        own[child] /= own[child].std()
    returns = own.T + market * np.outer(shock(), rng.uniform(0.6, 1.2, COLUMNS))
    return dag, bnpcc.to_uniforms(returns)


def ours(u: pd.DataFrame, **options) -> np.ndarray:
    return bnpcc.to_causal_learn(bnpcc.learn_dag(u, refine=False, **options), cpdag=True).graph


def pgmpy_pc(u: pd.DataFrame) -> np.ndarray:
    search = PC(variant="stable", ci_test="fisher_z", significance_level=0.05, show_progress=False)
    found = search.fit(ndtri(u).rename(columns=str)).causal_graph_
    edges = nx.to_numpy_array(found, list(map(str, u.columns)), weight=None) != 0
    return np.where(edges, -1, edges.T.astype(int))


# Each returns causal-learn's matrix of marks.
LEARNERS = {
    'bnpcc, factors="market", alpha="auto"': lambda u: ours(u, factors="market", alpha="auto"),
    'bnpcc, alpha="auto"': lambda u: ours(u, alpha="auto"),
    "bnpcc, PC at 0.05": ours,
    "causal-learn, PC at 0.05": lambda u: pc(ndtri(u.to_numpy()), show_progress=False).G.graph,
    "causal-learn, GES": lambda u: ges(ndtri(u.to_numpy()))["G"].graph,
    "pgmpy, PC at 0.05": pgmpy_pc,
}


def counts(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return the right, found and true numbers of adjacencies, and of arrows."""
    adjacencies = [np.triu(marks != 0) for marks in (found, truth)]
    arrows = [(marks == -1) & (marks.T == 1) for marks in (found, truth)]
    return np.array([[(a & b).sum(), a.sum(), b.sum()] for a, b in (adjacencies, arrows)])


def run() -> None:
    heading("market", "learner", "adjacency precision", "recall", "arrow precision", "recall")
    for market in (1, 0):
        totals = defaultdict(int)
        for seed in range(NETWORKS):
            dag, u = made_network(seed, market)
            truth = dag2cpdag(bnpcc.to_causal_learn(dag)).graph
            for name, learner in LEARNERS.items():
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    totals[name] += counts(learner(u), truth)
        for name, total in totals.items():
            shares = total[:, :1] / np.maximum(total[:, 1:], 1)
            row("hidden" if market else "none", name, *(f"{x:.2f}" for x in shares.ravel()))
