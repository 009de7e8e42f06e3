import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bnpcc
from bnpcc import BayesianNetwork, BnpccError, ParametricCopula


def gaussian_network(seed, size=7):
    """A random network of standard normals, and their correlations by ordinary regression."""
    rng = np.random.default_rng(seed)
    arcs = {}
    loadings = np.eye(size)
    for child in range(size):
        parents = [int(i) for i in rng.permutation(child) if rng.random() < 0.5]
        directions = np.linalg.qr(loadings[parents].T)
        own, left = np.zeros(size), 1.0
        for place, parent in enumerate(parents):
            rho = rng.uniform(-0.85, 0.85)
            arcs[parent, child] = 6 / np.pi * np.arcsin(rho / 2)
            own += left * rho * directions.Q[:, place] * np.sign(directions.R[place, place])
            left *= np.sqrt(1 - rho**2)
        loadings[child] = own + left * loadings[child]
    margins = dict.fromkeys(range(size), stats.norm())
    return BayesianNetwork.from_arcs(arcs, margins), loadings @ loadings.T


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.permutations(range(7)), st.integers(3, 6))
def test_gaussian_networks_have_their_closed_forms(seed, order, count):
    network, matrix = gaussian_network(seed)
    seen, unseen = sorted(order[:count]), sorted(order[count:])
    rows = network.sample(4, seed=1)
    assert network.logpdf(rows) == pytest.approx(stats.multivariate_normal(cov=matrix).logpdf(rows))
    among = matrix[np.ix_(seen, seen)]
    exact = stats.multivariate_normal(cov=among).logpdf(rows[seen])
    assert network.logpdf(rows[seen]) == pytest.approx(exact, abs=0.03)
    slopes = np.linalg.solve(among, matrix[np.ix_(seen, unseen)])
    means = rows[seen].to_numpy() @ slopes
    spreads = np.sqrt(1 - (slopes * matrix[np.ix_(seen, unseen)]).sum(axis=0))
    assert network.predict(rows[seen]).to_numpy() == pytest.approx(means, abs=0.02)
    upper = network.predict(rows[seen], quantile=0.9).to_numpy()
    assert upper == pytest.approx(means + stats.norm.ppf(0.9) * spreads, abs=0.05)


def test_rare_evidence_moves_the_ancestors_as_it_should():
    arcs = {(i, i + 1): 6 / np.pi * np.arcsin(0.9 / 2) for i in range(5)}
    network = BayesianNetwork.from_arcs(arcs, dict.fromkeys(range(6), stats.norm()))
    draws = network.sample(5000, seed=1, given={5: 4.5})
    assert draws.mean().tolist() == pytest.approx(4.5 * 0.9 ** np.arange(5, -1, -1), abs=0.05)


def test_a_discrete_chain_is_pyvinecopulibs_vine():
    pairs = [("clayton", [2.0]), ("gumbel", [1.8]), ("frank", [-3.0])]
    ab, bc, ac = (ParametricCopula.from_parameters(*pair) for pair in pairs)
    margins = {"a": stats.poisson(2), "b": stats.bernoulli(0.3), "c": stats.gamma(2)}
    network = BayesianNetwork.from_arcs({("a", "b"): ab, ("b", "c"): bc, ("a", "c"): ac}, margins)
    draws = network.sample(4000, seed=1)
    assert stats.kstest(draws.c, margins["c"].cdf).pvalue > 0.001
    first, second, third = (
        pv.Bicop.from_family(getattr(pv.BicopFamily, name), 0, np.array([x])) for name, x in pairs
    )
    vine = pv.Vinecop.from_structure(
        pv.DVineStructure([1, 2, 3]), pair_copulas=[[first, second], [third]], var_types=[*"ddc"]
    )
    a, b, c = margins.values()
    x, y, z = draws[:200].to_numpy().T
    exact = np.log(vine.pdf(np.c_[a.cdf(x), b.cdf(y), c.cdf(z), a.cdf(x - 1), b.cdf(y - 1)]))
    exact += a.logpmf(x) + b.logpmf(y) + c.logpdf(z)
    assert network.logpdf(draws[:200]) == pytest.approx(exact, abs=1e-5)


def test_open_margins_report_their_error_and_are_saved(tmp_path):
    clayton = ParametricCopula.from_parameters("clayton", [2.0])
    arcs = {("a", "b"): 0.7, ("a", "c"): clayton, ("b", "d"): 0.5, ("c", "d"): clayton}
    margins = {
        "a": stats.truncnorm(0, np.inf, scale=2),
        "b": stats.rv_discrete(values=([1, 5, 9], [0.2, 0.5, 0.3])),
        "c": np.random.default_rng(0).normal(size=100),
        "d": pd.Series(["dry", "wet", "wet"] * 10),
    }
    network = BayesianNetwork.from_arcs(arcs, margins)
    assert network.notes_[0].values["gap"] < 0.02 and "built by hand" in network.summary()
    network.save(tmp_path / "network.json")
    loaded = bnpcc.load(tmp_path / "network.json")
    assert loaded.sample(50, seed=1).equals(network.sample(50, seed=1))


@pytest.mark.parametrize(
    ("arcs", "margin", "text"),
    [
        ({("a", "b"): 1.0}, stats.norm(), "below 1"),
        ({("a", "c"): 0.5}, stats.norm(), "margins lacks 'c'"),
        ({("a", "b"): 0.5, ("b", "a"): 0.5}, stats.norm(), "cycle"),
        ({("a", "b"): ParametricCopula()}, stats.norm(), "a fitted pair-copula"),
        ({("a", "b"): 0.5}, stats.gamma, "frozen"),
        ({("a", "b"): 0.5}, stats.gamma(-1), "no valid"),
    ],
)
def test_bad_parts_are_named(arcs, margin, text):
    with pytest.raises(BnpccError, match=text):
        BayesianNetwork.from_arcs(arcs, {"a": stats.norm(), "b": margin})
