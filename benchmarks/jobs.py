"""Whole jobs that have a time limit, and the comparison table of the 20 stocks."""

import bnpcc
from benchmarks.measuring import heading, row, timed
from benchmarks.tables import stocks20


def run() -> None:
    u = stocks20()
    heading("job", "seconds", "limit", "result")
    seconds, paper = timed(lambda: bnpcc.CopulaNetwork.paper().fit(u.iloc[:1629, :6]), 3)
    bins = sum(pair.n_bins_ for pair in paper.pairs_.values())
    row("2018 recipe, 1,629 x 6", f"{seconds:.1f}", 10, f"{len(paper.pairs_)} terms, {bins} bins")

    network = bnpcc.CopulaNetwork().fit(u)
    # The last variables of the order have the most ancestors, and so are the hardest.
    leaves = network.factorisation_.order[-3:]
    for name, condition in (("at", 0.01), ("below", (None, 0.01))):
        given = dict.fromkeys(leaves, condition)
        seconds, draws = timed(lambda given=given: network.sample(10_000, given=given, seed=1), 3)
        size = f"effective size {draws.attrs['effective_size']:,.0f}"
        row(f"10,000 draws, three stocks {name} their 1% quantiles", f"{seconds:.1f}", 10, size)

    seconds, table = timed(lambda: bnpcc.compare(u))
    row("`compare`, default set, 20 stocks", f"{seconds:.1f}", 60, f"{table.index[0]} wins")
    print()
    heading("model", "heldout", "gap", "gap_se", "n_parameters", "aic", "cicomp")
    for x in table.itertuples():
        scores = (f"{value:.3f}" for value in (x.heldout, x.gap, x.gap_se))
        row(x.Index, *scores, *(f"{value:,.0f}" for value in (x.n_parameters, x.aic, x.cicomp)))
