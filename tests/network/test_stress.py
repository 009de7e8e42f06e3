import networkx as nx
import numpy as np
import pytest
from scipy import stats

from bnpcc import BnpccError, BnpccWarning, CopulaNetwork, close_margins
from bnpcc.network.stress import sampler as stress
from tests.truths import GaussianTruth, gaussian, market_table, random_dag


@pytest.fixture(scope="module")
def market():
    return CopulaNetwork().fit(market_table(6, 1000))


@pytest.mark.parametrize("seed", [1, 4, 6])
def test_three_leaves_in_the_tail_match_the_gaussian_closed_form(seed):
    dag = random_dag(7, seed, density=0.4)
    inner, leaves, rng = list(dag), ["L0", "L1", "L2"], np.random.default_rng(seed)
    dag.add_edges_from((inner[i], leaf) for leaf in leaves for i in rng.choice(7, 2, replace=False))
    truth = GaussianTruth(dag, seed)
    truth.dag, orders = close_margins(dag)
    draws = truth.network(parent_orders=orders).sample(
        20_000, seed=0, given=dict.fromkeys(leaves, 0.01)
    )
    joint = truth.correlation
    slopes = np.linalg.solve(joint.loc[leaves, leaves], joint.loc[leaves, inner]).T
    variances = 1 - (slopes * joint.loc[inner, leaves]).sum(axis=1)
    z = stats.norm.ppf(draws[inner])
    np.testing.assert_allclose(z.mean(axis=0), slopes.sum(axis=1) * stats.norm.ppf(0.01), atol=0.05)
    np.testing.assert_allclose(z.std(axis=0), np.sqrt(variances), atol=0.05)
    assert (draws[leaves] == 0.01).all().all()
    assert draws.attrs["effective_size"] > 10_000
    assert draws.attrs["probability"] is None


def test_intervals_match_rejection_sampling(market):
    _, first, *_, middle, _, last = market.factorisation_.order  # after the hidden market
    given = {first: (0.0, 0.5), middle: (0.05, 0.4), last: (None, 0.1)}
    plain = market.sample(1_000_000, seed=1)
    kept = plain[(plain[first] < 0.5) & plain[middle].between(0.05, 0.4) & (plain[last] < 0.1)]
    draws = market.sample(30_000, seed=2, given=given)
    assert draws.attrs["probability"] == pytest.approx(len(kept) / len(plain), rel=0.03)
    assert min(stats.ks_2samp(draws[name], kept[name]).pvalue for name in draws) > 0.001
    assert draws[middle].between(0.05, 0.4).all()


def test_a_value_is_the_limit_of_a_narrow_interval(market):
    last = market.factorisation_.order[-1]
    point = market.sample(20_000, seed=1, given={last: 0.02})
    narrow = market.sample(20_000, seed=2, given={last: (0.0199, 0.0201)})
    np.testing.assert_allclose(point.mean(), narrow.mean(), atol=0.01)


def test_do_moves_descendants_alone(market):
    node = market.factorisation_.order[3]
    plain, forced = market.sample(5000, seed=1), market.sample(5000, seed=1, do={node: 0.01})
    below = list(nx.descendants(market.dag_, node))
    assert forced.drop(columns=[node, *below]).equals(plain.drop(columns=[node, *below]))
    assert (forced[below].mean() < 0.47).all()


def test_do_cuts_the_path_that_given_would_follow():
    pairs = {("B", "A"): gaussian(0.8), ("C", "B"): gaussian(0.8)}
    chain = CopulaNetwork.from_pairs([("A", "B"), ("B", "C")], pairs)
    draws = chain.sample(5000, seed=0, do={"B": 0.5}, given={"C": (None, 0.1)})
    assert draws["A"].mean() == pytest.approx(0.5, abs=0.02)
    assert draws.attrs["probability"] == pytest.approx(stats.norm.cdf(stats.norm.ppf(0.1) / 0.6))


def test_tempering_reaches_an_event_that_plain_draws_never_would():
    pairs = {(f"L{i}", "F"): gaussian(0.9) for i in range(5)}
    star = CopulaNetwork.from_pairs([key[::-1] for key in pairs], pairs)
    draws = star.sample(2000, seed=0, given={leaf: (None, 1e-6) for leaf, _ in pairs})
    f = np.linspace(-9, 0, 2001)
    density = stats.norm.pdf(f) * stats.norm.cdf((stats.norm.ppf(1e-6) - 0.9 * f) / 0.19**0.5) ** 5
    assert draws.attrs["probability"] == pytest.approx(np.trapezoid(density, f), rel=0.03)
    assert stats.norm.ppf(draws["F"]).mean() == pytest.approx(
        np.average(f, weights=density), abs=0.04
    )


def test_collapsed_weights_are_reported_and_rows_are_not_copies(market, monkeypatch):
    given = dict.fromkeys(market.factorisation_.order[-2:], 0.01)
    monkeypatch.setattr(stress, "_MAX_BATCHES", 1)
    monkeypatch.setattr(stress, "_BATCH", 300)
    with pytest.warns(BnpccWarning, match="Do not trust"):
        draws = market.sample(5000, seed=0, given=given)
    assert draws.attrs["effective_size"] < 300
    assert draws[market.factorisation_.order[1]].nunique() > 4900
    monkeypatch.setattr(stress, "_BATCH", 15)
    with pytest.raises(BnpccError, match="too unlikely"):
        market.sample(5000, seed=0, given=given)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"given": {"S0": -0.03}}, "copula scale"),
        ({"given": {"S0": np.nan}}, "copula scale"),
        ({"given": {"S0": (0.5, 0.2)}}, "empty interval"),
        ({"given": {"nope": 0.5}}, "unknown names"),
        ({"do": {"S0": (0.1, 0.2)}}, "copula scale"),
        ({"given": {"S0": 0.5}, "do": {"S0": 0.5}}, "both"),
        ({"given": {"S0": 0.5}, "sobol": True}, "sobol"),
        ({"n": 10**10}, "limit"),
        ({"seed": "x"}, "seed"),
    ],
)
def test_bad_conditions_are_refused(market, arguments, message):
    with pytest.raises(BnpccError, match=message):
        market.sample(**{"n": 10} | arguments)
