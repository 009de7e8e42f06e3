"""Returns that follow a known linear DAG."""

import networkx as nx
import numpy as np
import pandas as pd

# Independences cannot direct the chain A -> B -> C, nor F -> G. They do direct the arcs into E.
ARCS = {("A", "B"): 0.6, ("B", "C"): -0.5, ("C", "E"): 0.5, ("D", "E"): 0.4, ("F", "G"): 0.7}


def garch_shocks(rng, rows, columns):
    """Independent GARCH(1, 1) series with t(5) innovations, each of variance 1."""
    shocks = rng.standard_t(5, (rows, columns)) * np.sqrt(0.6)
    variance = np.ones(columns)
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.03 + 0.08 * row**2 + 0.89 * variance
    return shocks / shocks.std(axis=0)


def planted(arcs=ARCS, *, names="ABCDEFG", rows=1500, seed=0, shocks=garch_shocks):
    table = pd.DataFrame(shocks(np.random.default_rng(seed), rows, len(names)), columns=list(names))
    for parent, child in nx.topological_sort(nx.line_graph(nx.DiGraph(list(arcs)))):
        table[child] += arcs[parent, child] * table[parent]
    return table / 100


def with_market(table, seed=1):
    rng = np.random.default_rng(seed)
    market = garch_shocks(rng, len(table), 1) / 100
    return table + market * rng.uniform(0.7, 1.3, table.shape[1]), market[:, 0]


def identified(dag):
    return {(parent, child) for parent, child, mark in dag.edges(data="identified") if mark}


def links(arcs):
    return {frozenset(arc) for arc in arcs}


def codes(dag):
    return [note.code for note in dag.graph["notes"]]
