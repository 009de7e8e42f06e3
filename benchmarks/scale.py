"""Many assets and many rows, each fit in a process of its own."""

import sys

import bnpcc
from benchmarks.measuring import heading, in_new_process, row, timed
from benchmarks.tables import factor_table

ROWS = 2_500
HELD_OUT = 1_000


def fit_once(assets: int, rows: int) -> None:
    u = factor_table(assets, rows + HELD_OUT)
    bnpcc.CopulaNetwork().fit(u.iloc[:300, :5])  # loads the compiled kernels
    seconds, network = timed(lambda: bnpcc.CopulaNetwork(n_jobs=2).fit(u[:rows]))
    print(seconds, network.score(u[rows:]), len(network.pairs_))
    print(*network.notes_, sep="\n")


def run() -> None:
    from benchmarks.peers import student_score, vine_score

    heading(
        "assets", "rows", "fit, s", "peak, GB", "terms", "held out", "t copula", "vine", "vine, s"
    )
    notes = []
    for assets, rows in ((20, ROWS), (20, 10 * ROWS), (100, ROWS), (300, ROWS)):
        _, peak, (figures, *lines) = in_new_process("-m", "benchmarks.scale", assets, rows)
        seconds, score, terms = map(float, figures.split())
        u = factor_table(assets, rows + HELD_OUT)
        peers = [f"{student_score(u[:rows], u[rows:]):.2f}", "", ""]
        if assets <= 100 and rows == ROWS:
            vine_seconds, vine = timed(lambda u=u: vine_score(u[:ROWS], u[ROWS:], "itau"))
            peers[1:] = f"{vine:.2f}", f"{vine_seconds:.0f}"
        ours = f"{seconds:.1f}", f"{peak:.2f}", f"{terms:,.0f}", f"{score:.2f}"
        row(assets, f"{rows:,}", *ours, *peers)
        notes += [f"- {assets} assets: {line}" for line in lines if line]
    print("", *notes, sep="\n")


if __name__ == "__main__":
    fit_once(*map(int, sys.argv[1:]))
