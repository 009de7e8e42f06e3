"""How often 95% intervals cover, and how often a true simplifying assumption is rejected."""

import numpy as np
import pandas as pd

import bnpcc
from benchmarks.measuring import heading, row
from bnpcc import CopulaNetwork, MinInfoCopula, ParametricCopula

SAMPLES = 300
ROWS = 1000
# A complete DAG of four variables has terms at depths 0 to 2.
ARCS = [("A", "B"), ("A", "C"), ("B", "C"), ("A", "D"), ("B", "D"), ("C", "D")]
ORDERS = {"C": ["A", "B"], "D": ["A", "B", "C"]}
FAMILIES = dict(
    zip(ARCS, ["clayton", "gumbel", "frank", "gaussian", "clayton", "gumbel"], strict=True)
)
VALUES = [1.5, 1.8, 4.0, 0.6, 1.0, 1.4]
TERMS = [(1, 1), (2, 2), (1, 2)]
MOMENTS = [(0.55, 0.25, -0.05), (0.45, 0.2, 0.05), (0.35, 0.1, 0.0)] * 2
GRID = {"grid": "uniform", "grid_size": 40}


def network_of(pairs: list) -> CopulaNetwork:
    keys = [(child, parent) for parent, child in ARCS]
    return CopulaNetwork.from_pairs(ARCS, dict(zip(keys, pairs, strict=True)))


def cases() -> dict[str, tuple[CopulaNetwork, CopulaNetwork]]:
    """Return, by name, a true network and the one to fit to its ranks."""
    families = zip(FAMILIES.values(), VALUES, strict=True)
    parametric = network_of([ParametricCopula.from_parameters(x, [y]) for x, y in families])
    moments = [dict(zip(TERMS, values, strict=True)) for values in MOMENTS]
    on_grids = network_of([MinInfoCopula.from_moments(x, **GRID) for x in moments])

    def to_fit(pair, **settings) -> CopulaNetwork:
        return CopulaNetwork(ARCS, pair=pair, parent_orders=ORDERS, n_jobs=1, **settings)

    def unshrunk(bins: int) -> MinInfoCopula:
        return MinInfoCopula("legendre", terms=TERMS, reference="uniform", bins=bins, **GRID)

    return {
        "parametric, sequential": (parametric, to_fit(FAMILIES)),
        "parametric, joint": (parametric, to_fit(FAMILIES, estimation="joint")),
        "minimum information": (on_grids, to_fit(unshrunk(1))),
        "minimum information, 2 bins a variable": (on_grids, to_fit(unshrunk(2))),
    }


def simulate(
    truth: CopulaNetwork, network: CopulaNetwork, samples: int
) -> tuple[pd.DataFrame, ...]:
    """Return every sample's parameters beside the true ones, and its tests."""
    true = truth.parameters(truth.sample(20, seed=0)).set_index(["term", "parameter"])["estimate"]
    depths = {str(term): len(term.given) for term in truth.pairs_}
    estimates = []
    tests = []
    for seed in range(samples):
        u = bnpcc.to_uniforms(truth.sample(ROWS, seed=seed))
        estimates.append(network.fit(u).parameters(u))
        tests.append(bnpcc.check_fit(network, u, n=1000).simplifying)
    found = pd.concat(estimates).join(true.rename("true"), on=["term", "parameter"])
    return tuple(x.assign(depth=x["term"].map(depths)) for x in (found, pd.concat(tests)))


def run(samples: int = SAMPLES) -> None:
    print(f"{samples} samples of {ROWS:,} rows\n")
    heading("pairs", "depth", "covered", "by parameter", "error / spread", "rejected at 5%")
    for name, (truth, network) in cases().items():
        found, tests = simulate(truth, network, samples)
        found["covered"] = (found["estimate"] - found["true"]).abs() <= 1.96 * found["se"]
        for depth, part in found.groupby("depth"):
            each = part.groupby(["term", "parameter"])
            shares = each["covered"].mean()
            ratio = np.mean(each["se"].mean() / each["estimate"].std())
            rejected = (tests.loc[tests["depth"] == depth, "p_value"] < 0.05).mean()
            row(
                name,
                str(depth),
                f"{part['covered'].mean():.1%}",
                f"{shares.min():.1%} to {shares.max():.1%}",
                f"{ratio:.2f}",
                f"{rejected:.1%}" if depth else "",
            )
