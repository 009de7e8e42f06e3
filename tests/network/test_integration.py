import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bnpcc import BnpccError, CopulaNetwork, MinInfoCopula, ParametricCopula
from tests.truths import DIAMOND, PAPER_ARCS, PAPER_TAUS, GaussianTruth, gaussian, random_dag


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("arcs", "taus"), [(PAPER_ARCS, PAPER_TAUS), (DIAMOND, None)])
def test_given_gaussian_pairs_are_the_multivariate_normal(arcs, taus, seed):
    truth = GaussianTruth(arcs, seed, low=0.4, high=1.5)
    network, u = truth.network(taus=taus), truth.sample(150)
    assert network.factorisation_.open_margins
    np.testing.assert_allclose(network.logpdf(u), truth.logpdf(u), atol=1e-3)


@pytest.mark.parametrize("seed", [0, 2, 5, 7])
def test_so_they_are_on_random_dags(seed):
    truth = GaussianTruth(random_dag(5, seed, density=0.6), seed)
    u = truth.sample(10)
    np.testing.assert_allclose(truth.network().logpdf(u), truth.logpdf(u), atol=1e-3)


@pytest.fixture(scope="module")
def clayton_diamond():
    thetas = {(2, 1): 2.0, (3, 1): 1.5, (4, 2): 1.0, (4, 3): 2.5}
    pairs = {key: ParametricCopula.from_parameters("clayton", [x]) for key, x in thetas.items()}
    return pairs, CopulaNetwork.from_pairs(DIAMOND, pairs)


def test_clayton_pairs_match_brute_force(clayton_diamond):
    pairs, network = clayton_diamond
    nodes = (np.arange(20_000) + 0.5) / 20_000
    for u1, u2, u3, u4 in np.random.default_rng(0).uniform(0.03, 0.97, (8, 4)):
        weights = pairs[2, 1].pdf(np.c_[np.full_like(nodes, u2), nodes])
        open_margin = np.mean(weights * pairs[3, 1].hfunc2(np.c_[np.full_like(nodes, u3), nodes]))
        inputs = [(u2, u1), (u3, u1), (u4, u2), (pairs[4, 2].hfunc2([u4, u2])[0], open_margin)]
        expected = sum(pair.logpdf(uv)[0] for pair, uv in zip(pairs.values(), inputs, strict=True))
        assert network.logpdf([u1, u2, u3, u4])[0] == pytest.approx(expected, abs=1e-3)


def test_sampled_margins_are_uniform(clayton_diamond):
    assert (clayton_diamond[1].margin_uniformity(4096)["largest_gap"] < 0.008).all()


def test_a_fit_by_integration_agrees_with_the_auxiliary_one():
    truth = GaussianTruth(DIAMOND, low=0.6, high=0.9)
    u = truth.sample(2000)
    exact = CopulaNetwork(DIAMOND, open_margins="integrate").fit(u)
    auxiliary = CopulaNetwork(DIAMOND).fit(u)
    assert not exact.factorisation_.auxiliary
    assert exact.score(u) == pytest.approx(truth.logpdf(u).mean(), abs=0.01)
    assert 0 < auxiliary.auxiliary_gaps(u)["mean_gap"].item() < 0.015


def test_the_gap_shows_a_graph_that_misses_an_arc():
    u = GaussianTruth([*DIAMOND, (2, 3)], low=0.7, high=0.9).sample(2000)
    assert CopulaNetwork(DIAMOND).fit(u).auxiliary_gaps(u)["mean_gap"].item() > 0.05


def test_a_dimension_past_the_limit_is_refused():
    arcs = [(f"H{i}", child) for i in range(6) for child in "AB"] + [("A", "C"), ("B", "C")]
    with pytest.raises(BnpccError, match="the limit is 3"):
        CopulaNetwork(arcs, open_margins="integrate").fit(GaussianTruth(arcs).sample(100))


def test_expert_pairs_sample_without_a_fit():
    pairs = {("B", "A"): MinInfoCopula.from_moments({"spearman": 0.6}, grid_size=50)}
    draws = CopulaNetwork.from_pairs([("A", "B")], pairs).sample(40_000, seed=0)
    assert isinstance(draws, pd.DataFrame)
    assert stats.spearmanr(draws).statistic == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ({}, "lacks a copula"),
        ({("A", "B"): gaussian(0.5)}, r"no \(child, parent\)"),
        ({("B", "A"): MinInfoCopula()}, "fitted pair-copula"),
    ],
)
def test_wrong_pairs_are_refused(pairs, message):
    with pytest.raises(BnpccError, match=message):
        CopulaNetwork.from_pairs([("A", "B")], pairs)
