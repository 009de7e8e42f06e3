import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import bnpcc
from bnpcc import BnpccError, CopulaNetwork
from bnpcc.network import engine
from tests.truths import GaussianTruth, market_table, random_dag, turning_rows


@pytest.fixture(scope="module")
def rows():
    return market_table(5, 400)


@pytest.fixture(scope="module")
def network(rows):
    return CopulaNetwork().fit(rows)


@pytest.fixture(scope="module")
def binned():
    uv, s = turning_rows(3000, 0)
    x, y = stats.norm.ppf(uv).T + 0.8 * stats.norm.ppf(s)
    u = bnpcc.to_uniforms(pd.DataFrame({"S": s, "X": x, "Y": y}))
    network = CopulaNetwork([("S", "X"), ("S", "Y"), ("X", "Y")], parent_orders={"Y": ["S", "X"]})
    assert max(copula.n_bins_ for copula in network.fit(u).pairs_.values()) > 1
    return network


@pytest.fixture(scope="module")
def market():
    u = market_table(12, 2500, seed=3)
    return u, CopulaNetwork(dag_options={"refine": True}).fit(u)


@pytest.mark.parametrize("pair", ["gaussian", "mi"])
@pytest.mark.parametrize(("nodes", "seed"), [(5, 1), (6, 5), (8, 3), (8, 4)])
def test_gaussian_data_on_any_dag_gives_the_multivariate_normal(nodes, seed, pair):
    truth = GaussianTruth(random_dag(nodes, seed, density=0.55), seed)
    network = CopulaNetwork(truth.dag, pair=pair).fit(truth.sample(8000))
    assert network.factorisation_.open_margins
    test = truth.sample(3000, seed=2)
    error = network.logpdf(test) - truth.logpdf(test)
    assert abs(error.mean()) < 0.015
    assert error.std() < 0.15
    correlation = np.corrcoef(stats.norm.ppf(network.sample(30_000, seed=3)), rowvar=False)
    np.testing.assert_allclose(correlation, truth.correlation, atol=0.04)


def test_a_three_node_density_integrates_to_one(binned):
    z = np.linspace(-5, 5, 101)
    grid = np.array(np.meshgrid(z, z, z)).reshape(3, -1).T
    density = np.exp(binned.logpdf(stats.norm.cdf(grid)) + stats.norm.logpdf(grid).sum(axis=1))
    assert density.sum() * 0.1**3 == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("which", ["binned", "market"])
def test_rosenblatt_of_own_draws_gives_back_independent_uniforms(request, which):
    network = request.getfixturevalue(which)
    network = network[1] if which == "market" else network
    residuals = network.rosenblatt(network.sample(5000, seed=7))
    noise = np.random.default_rng(7).random(residuals.shape)
    np.testing.assert_allclose(residuals[list(network.factorisation_.order)], noise, atol=1e-7)


def test_a_market_model_keeps_margins_taus_and_the_portfolio_tail(market):
    u, network = market
    assert network.factorisation_.auxiliary
    assert network.margin_uniformity()["below_1%"].between(0.0085, 0.0115).all()
    draws = network.sample(40_000, seed=1)
    assert np.abs(draws[:10_000].corr("kendall") - u.corr("kendall")).max().max() < 0.06
    ours, seen = (np.quantile(stats.t.ppf(x, 5).mean(axis=1), 0.01) for x in (draws, u))
    assert ours == pytest.approx(seen, rel=0.08)


def test_shared_bins_raise_the_held_out_fit_of_a_market(market):
    u, network = market
    pooled = clone(network).set_params(pair=bnpcc.MinInfoCopula(bins=1))
    train, test = u[::2], u[1::2]
    assert clone(network).fit(train).score(test) > pooled.fit(train).score(test)


def test_tables_add_up_to_the_log_likelihood(market):
    u, network = market
    loglik = network.logpdf(u).sum()
    assert network.table()["loglik"].sum() == pytest.approx(loglik)
    assert network.bin_table()["loglik"].sum() == pytest.approx(loglik)
    assert network.aic_ == pytest.approx(2 * network.table()["n_parameters"].sum() - 2 * loglik)
    assert "1% tails hold" in network.summary()


def test_threads_and_chunks_change_no_draw(network, monkeypatch):
    def draws(n_jobs):
        other = pickle.loads(pickle.dumps(network)).set_params(n_jobs=n_jobs)
        return pd.concat(
            [other.sample(5000, seed=1), other.sample(2000, seed=1, given={"S1": 0.1})]
        )

    expected = draws(1)
    monkeypatch.setattr(engine, "CHUNK_ROWS", 1100)
    assert draws(3).equals(expected)
    assert not network.sample(5000, seed=2).equals(expected[:5000])


def test_columns_go_by_name(rows, network):
    backward = rows[rows.columns[::-1]]
    np.testing.assert_array_equal(network.logpdf(backward), network.logpdf(rows))
    other = CopulaNetwork().fit(backward).sample(9, seed=0)
    assert list(other.columns) == list(backward.columns)
    np.testing.assert_allclose(other[rows.columns], network.sample(9, seed=0), atol=1e-9)


def test_sobol_draws_are_more_even(network):
    assert network.margin_uniformity(4000)["largest_gap"].min() < 0.001
    assert network.sample(9, seed=1, sobol=True).equals(network.sample(9, seed=1, sobol=True))


def test_scikit_learn_drives_it(rows):
    network = CopulaNetwork(pair=bnpcc.MinInfoCopula()).set_params(pair__degree=3)
    assert clone(network).pair.degree == 3
    assert (cross_val_score(network, rows, cv=3) > 0.5).all()


def test_edge_cases_work(rows, network):
    corners = pd.DataFrame([[0, 1, 0, 1, 0], [1, 1, 1, 1, 1]], columns=rows.columns)
    assert np.isfinite(network.logpdf(corners)).all()
    assert network.logpdf(rows.iloc[3]) == network.logpdf(rows)[3]
    assert CopulaNetwork().fit(rows.round(1)).score(rows) > 0
    for lone in (CopulaNetwork().fit(rows[["S0"]]), CopulaNetwork(nx.DiGraph()).fit(rows)):
        assert lone.score(rows[lone.names_]) == 0
        assert lone.sample(3, seed=0).shape == (3, len(lone.names_))
        assert "No arcs" in lone.summary()


def test_two_trackers_of_one_index_are_ordinary_input(rows):
    z = stats.norm.ppf(rows["S0"]) + 0.005 * np.random.default_rng(0).standard_normal(len(rows))
    network = CopulaNetwork().fit(rows.assign(twin=stats.norm.cdf(z)))
    assert "too strong for a grid" in network.summary()
    draws = network.sample(5000, seed=0)
    assert draws["S0"].corr(draws["twin"]) > 0.9999


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda u: u.mask(u > 0.99), "NaN or infinite"),
        (lambda u: u.assign(S1=np.inf), "column 'S1'"),
        (lambda u: u.assign(S2=0.5), "'S2' is constant"),
        (lambda u: u.assign(copy=u["S0"] ** 2), "'S0', 'copy' are duplicated or collinear"),
        (lambda u: u.assign(mean=(u["S0"] + u["S1"]) / 2), "collinear"),
        (lambda u: u[:10], "too few rows"),
        (lambda u: u - 0.5, r"outside \[0, 1\]"),
        (lambda u: u.set_axis(list("AABCD"), axis=1), "duplicated column names"),
        (lambda u: u.assign(S0="text"), "not numbers"),
        (lambda u: "prices.csv", "read_returns"),
    ],
)
def test_bad_tables_are_refused_and_the_old_fit_stays(rows, network, damage, message):
    before = network.loglik_
    with pytest.raises(BnpccError, match=message):
        network.fit(damage(rows))
    assert network.loglik_ == before


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dag": [("S0", "S1"), ("S1", "S0")]}, "cycle"),
        ({"dag": [("S0", "s1")]}, "Did you mean 'S1'"),
        ({"dag": "xvine"}, "xvine"),
        ({"pair": "plackett"}, "pair"),
        ({"dag_options": {"depth": 2}}, "max_depth"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_settings_are_refused(rows, settings, message):
    with pytest.raises(BnpccError, match=message):
        CopulaNetwork(**settings).fit(rows)


def test_an_unfitted_network_says_so():
    for use in (lambda n: n.sample(1), lambda n: n.summary(), lambda n: n.rosenblatt([[0.5]])):
        with pytest.raises(BnpccError, match="not fitted"):
            use(CopulaNetwork())


def test_the_papers_recipe_counts_four_parameters_a_bin():
    truth = GaussianTruth([("A", "C"), ("B", "C")], low=0.7, high=0.9)
    network = CopulaNetwork.paper(pair__grid_size=40).fit(truth.sample(1200))
    assert len(network.bin_table()) == 1 + 4
    assert network.n_parameters_ == 20
    # The largest 4 of 25 chi-squares sum to 13.84 on average.
    assert network.aic_ == pytest.approx(2 * 5 * 13.84 - 2 * network.loglik_, abs=0.1)


def test_the_papers_recipe_refuses_to_explode(market):
    with pytest.raises(BnpccError, match="past the limit of 1,000"):
        CopulaNetwork.paper(dag=market[1].dag_).fit(market[0])
