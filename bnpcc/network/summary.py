"""A fitted network in tables and in words."""

from collections.abc import Mapping, Sequence

import networkx as nx
import pandas as pd

from bnpcc._core.checks import printable
from bnpcc.copulas.base import PairCopula, pair_of
from bnpcc.copulas.mininfo.grid_pair import bin_rows
from bnpcc.factorisation.plan import Term

_LISTED_TERMS = 30


def term_table(pairs: Mapping[Term, PairCopula], logliks: Sequence[float]) -> pd.DataFrame:
    """Return a row per term."""
    columns = ["child", "parent", "given", "copula", "tau", "loglik", "n_parameters", "open"]
    rows = [
        {
            "child": term.child,
            "parent": term.parent,
            "given": term.given,
            "copula": pair_of(copula).describe(),
            "tau": copula.tau,
            "loglik": loglik,
            "n_parameters": copula.n_parameters_,
            "open": term.parent_margin.is_open,
        }
        for (term, copula), loglik in zip(pairs.items(), logliks, strict=True)
    ]
    return pd.DataFrame(rows, pd.Index([str(term) for term in pairs], name="term"), columns)


def bin_table(pairs: Mapping[Term, PairCopula]) -> pd.DataFrame:
    """Return a row per bin of each minimum-information term."""
    columns = ["term", "bin", "rows", "terms", "moments", "multipliers", "loglik"]
    rows = [
        (str(term), *row)
        for term, copula in pairs.items()
        for row in bin_rows(pair_of(copula), list(map(str, term.given))).itertuples(index=False)
    ]
    return pd.DataFrame(rows, columns=columns)


def kind_line(graph: nx.DiGraph, has_market: bool) -> str:
    """Say which kind of network was fitted."""
    arcs = graph.number_of_edges()
    possible = len(graph) * (len(graph) - 1) // 2
    if arcs == possible:
        shape = "a complete graph"
    else:
        shape = f"a graph with {arcs:,} of the {possible:,} possible arcs"
    if has_market:
        return f"Kind of network: {shape}, and a hidden market as every variable's first parent."
    return f"Kind of network: {shape}, and no hidden market."


def term_lines(table: pd.DataFrame) -> list[str]:
    """Lay out the terms, or the strongest where there are many."""
    if table.empty:
        return ["No arcs: the variables are independent."]
    lines = []
    if len(table) > _LISTED_TERMS:
        lines.append(f"The {_LISTED_TERMS} strongest of {len(table):,} terms:")
        table = table.sort_values("tau", key=abs, ascending=False, kind="stable")[:_LISTED_TERMS]
    labels = [
        printable(label if len(label) <= 44 else f"{label[:40]}...)") for label in table.index
    ]
    width = max(map(len, labels))
    lines.append(f"{'term':{width}}  {'tau':>6}  {'loglik':>8}  {'params':>6}  copula")
    for label, row in zip(labels, table.itertuples(), strict=True):
        figures = f"{row.tau:6.3f}  {row.loglik:8.1f}  {row.n_parameters:6.1f}"
        copula = f"{row.copula}, open margin" if row.open else row.copula
        lines.append(f"{label:{width}}  {figures}  {copula}")
    if table["copula"].str.startswith("mi on t(").any():
        lines.append(
            'A copula "mi on t(df)" has minimum information relative to a Student-t copula with df '
            "degrees of freedom."
        )
    return lines


def uniformity_line(shares: pd.DataFrame, draws: int) -> str:
    """Say how uniform the margins are."""
    tails = shares[["below_1%", "above_99%"]].to_numpy()
    return (
        f"Auxiliary pairs make the margins only nearly uniform: their 1% tails hold "
        f"{tails.min():.2%} to {tails.max():.2%} of {draws:,} draws."
    )
