"""A fitted network in tables and in words."""

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.checks import printable
from bnpcc._core.figures import counted
from bnpcc.copulas.base import PairCopula, pair_of
from bnpcc.copulas.mininfo.grid_pair import bin_rows
from bnpcc.copulas.tails import tail_dependence
from bnpcc.factorisation.plan import Term
from bnpcc.network.fitted import FittedPlan
from bnpcc.network.runner import Runner
from bnpcc.structure.marks import is_added, is_identified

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


def with_tails(table: pd.DataFrame, pairs: Mapping[Term, PairCopula], level: float) -> pd.DataFrame:
    """Add each term's tail dependence at a level."""
    tails = [tail_dependence(pair_of(copula), level) for copula in pairs.values()]
    lower, upper = np.reshape(tails, (-1, 2)).T
    table = table.assign(lower_tail=lower, upper_tail=upper)
    table.attrs["level"] = level
    return table


def bin_table(pairs: Mapping[Term, PairCopula]) -> pd.DataFrame:
    """Return a row per bin of each minimum-information term."""
    columns = ["term", "bin", "rows", "terms", "moments", "multipliers", "loglik"]
    rows = [
        (str(term), *row)
        for term, copula in pairs.items()
        for row in bin_rows(pair_of(copula), list(map(str, term.given))).itertuples(index=False)
    ]
    return pd.DataFrame(rows, columns=columns)


def background_table(runner: Runner) -> pd.DataFrame:
    """Return the long-run correlations of the noises."""
    background = runner.engine.background
    assert background is not None
    root = background.roots[0, np.array(runner.positions) - background.first]
    matrix = np.einsum("ik,jk->ij", root, root)
    np.fill_diagonal(matrix, 1)
    names = pd.Index(runner.names, tupleize_cols=False)
    return pd.DataFrame(matrix, names, names)


def link_lines(dag: nx.DiGraph, fitted: FittedPlan, most_links: int) -> list[str]:
    """Describe the graph, list its learner's strongest links, and share out the fit."""
    found = [arc for arc in dag.edges if not is_added(dag, *arc)]
    added = dag.number_of_edges() - len(found)
    possible = len(dag) * (len(dag) - 1) // 2
    line = f"Graph: {counted(len(found), 'link')} of {possible:,} possible"
    line += ", given a hidden market" if fitted.market else ", with no hidden market"
    line += f"; the fit added {counted(added, 'arc')} that PC had missed." if added else "."
    lines = [line]
    strengths = {arc: dag.edges[arc].get("strength") for arc in found}
    if found and most_links and all(isinstance(x, float) for x in strengths.values()):
        found.sort(key=lambda arc: (-abs(strengths[arc]), str(arc)))
        which = "The links" if len(found) <= most_links else f"The {most_links} strongest"
        lines.append(f"{which}, with their partial correlations:")
        labels = {
            (a, b): f"{a} {'->' if is_identified(dag, a, b) else '--'} {b}"
            for a, b in found[:most_links]
        }
        width = max(map(len, labels.values()))
        lines += [f"  {label:{width}}  {strengths[arc]:5.2f}" for arc, label in labels.items()]
    if shares := share_text(fitted):
        lines.append(f"Shares of the fit: {shares}.")
    if fitted.background:
        lines.append(
            "The background holds the fainter links, as one t copula with "
            f"{fitted.background.df:,.0f} degrees of freedom."
        )
    return lines


def share_text(fitted: FittedPlan) -> str:
    """Spell each part's share of the log-likelihood, if there is more to it than the arcs."""
    if fitted.parts is None or not (fitted.market or fitted.background):
        return ""
    is_there = {"market": fitted.market, "arcs": True, "background": fitted.background}
    gains = {name: max(x, 0.0) for name, x in fitted.parts._asdict().items() if is_there[name]}
    total = sum(gains.values())
    return ", ".join(f"{name} {gain / total:.0%}" for name, gain in gains.items()) if total else ""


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
        "The margins are only nearly uniform: their 1% tails hold "
        f"{tails.min():.2%} to {tails.max():.2%} of {draws:,} draws."
    )
