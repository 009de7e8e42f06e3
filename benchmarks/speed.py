"""Fitting, sampling, density and PC on the 20 stocks, with two threads on each side."""

from functools import partial

import numpy as np
import pyvinecopulib as pv
from causallearn.search.ConstraintBased.PC import pc
from scipy.special import ndtri
from skfolio.distribution import VineCopula

import bnpcc
from benchmarks.measuring import heading, row, timed, timed_in_turn
from benchmarks.peers import THREADS, vine
from benchmarks.tables import stocks20

DRAWS = 100_000
QUICK_VINES = {"itau": "tau inversion", "tll": "TLL"}


def line(job: str, peer: str, ours: float, theirs: float, target: int | None) -> None:
    row(job, peer, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}", target or "")


def run() -> None:
    u = stocks20()
    heading("job", "peer", "bnpcc, s", "peer, s", "ratio", "target")
    fit, network = timed(lambda: bnpcc.CopulaNetwork(n_jobs=THREADS).fit(u), 3)
    by_likelihood, _ = timed(lambda: vine(u, "mle"))
    line("learn the graph and fit", "pyvinecopulib, likelihood", fit, by_likelihood, 40)
    draws = network.sample(DRAWS, seed=1)
    values = np.asfortranarray(draws)
    sample = partial(network.sample, DRAWS, seed=1)
    for kind, name in QUICK_VINES.items():
        peer = f"pyvinecopulib, {name}"
        theirs, fitted = timed(partial(vine, u, kind), 3)
        line("learn the graph and fit", peer, fit, theirs, 5)
        simulate = partial(fitted.sample, DRAWS, num_threads=THREADS, seeds=[1])
        line(
            "100,000 draws", peer, *timed_in_turn(sample, simulate, 1 if kind == "itau" else 5), 15
        )
        density = partial(fitted.pdf, values, num_threads=THREADS)
        seconds = timed_in_turn(partial(network.logpdf, draws), density, 5)
        line("density of 100,000 rows", peer, *seconds, 5)
    other = VineCopula(fit_marginals=False, n_jobs=THREADS, random_state=1).fit(u)
    line("100,000 draws", "skfolio", *timed_in_turn(sample, partial(other.sample, DRAWS), 3), 8)

    # Ours is the whole learner with its orientation; causal-learn's also orients.
    ours, dag = timed(lambda: bnpcc.learn_dag(u, refine=False, max_depth=None), 5)
    theirs, found = timed(lambda: pc(ndtri(u.to_numpy()), 0.05, "fisherz", show_progress=False))
    line("PC, no depth limit", "causal-learn", ours, theirs, 100)

    pair = u.iloc[:, :2]
    family = pv.FitControlsBicop(family_set=[pv.BicopFamily.student])
    ours, _ = timed(lambda: bnpcc.ParametricCopula("student").fit(pair), 5)
    theirs, _ = timed(lambda: pv.Bicop.from_data(np.asfortranarray(pair), controls=family), 5)
    line("one Student-t pair", "pyvinecopulib, likelihood", ours, theirs, None)

    edges = {frozenset(pair) for pair in u.columns.to_numpy()[np.argwhere(found.G.graph)]}
    print(f"\nThe two skeletons are equal: {edges == set(map(frozenset, dag.edges))}")
    print(repr(network.factorisation_))
