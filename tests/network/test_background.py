import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bnpcc
from bnpcc import CopulaNetwork
from bnpcc.factorisation.translator import translate
from bnpcc.network.background import t_tables
from bnpcc.network.background.estimation import fit_background
from bnpcc.network.background.margins import with_uniform_margins
from bnpcc.network.background.matrix import Background, BackgroundDynamics
from bnpcc.network.background.noises import NoiseCopula
from bnpcc.network.linear import implied_correlation
from bnpcc.network.model import runner_of
from tests.truths import DIAMOND, GaussianTruth, random_dag

QUICK = settings(max_examples=25, deadline=None, derandomize=True)


def random_correlation(width, seed):
    return np.corrcoef(np.random.default_rng(seed).normal(size=(width, 3 * width + 5)))


def t_copula_logpdf(u, correlation, df):
    x = stats.t.ppf(u, df)
    joint = stats.multivariate_t(shape=correlation, df=df).logpdf(x)
    return joint - stats.t.logpdf(x, df).sum(axis=-1)


def t_copula_rows(correlation, df, rows, seed=0):
    return stats.t.cdf(stats.multivariate_t(shape=correlation, df=df, seed=seed).rvs(rows), df)


@pytest.mark.parametrize("df", [20.0, 81.0, 1500.0])
def test_the_tables_are_scipys_t(df):
    levels = np.r_[np.linspace(1e-6, 1 - 1e-6, 2001), 10.0 ** -np.linspace(1, 12, 200)]
    exact = special.stdtrit(df, levels)
    found = levels.copy()
    t_tables.to_quantiles(found, t_tables.quantile_table(df))
    np.testing.assert_allclose(found, exact, rtol=2e-6, atol=2e-6)
    t_tables.to_levels(exact, t_tables.tail_table(df))
    np.testing.assert_allclose(exact, levels, rtol=1e-4)


@QUICK
@given(order=st.permutations(range(6)), count=st.integers(1, 6), seed=st.integers(0, 99))
def test_noises_in_any_order_have_the_t_copula_of_those_variables(order, count, seed):
    correlation = random_correlation(6, seed)
    copula = NoiseCopula(20.0, 0, np.linalg.cholesky(correlation)[None])
    nodes = order[:count]
    uniforms = np.random.default_rng(seed).random((count, 30))
    noises = copula.in_order(nodes, 30, {}).draw(list(uniforms))
    undone = copula.in_order(nodes, 30, {}).rosenblatt(list(noises))
    np.testing.assert_allclose(undone, uniforms, atol=1e-5)
    in_turn = copula.in_order(nodes, 30, {})
    found = sum(in_turn.observe([noise]) for noise in noises)
    exact = t_copula_logpdf(noises.T, correlation[np.ix_(nodes, nodes)], 20)
    np.testing.assert_allclose(found, exact, atol=1e-4)


def test_each_row_has_its_own_matrix_and_its_own_gaps():
    correlations = [random_correlation(4, seed) for seed in range(3)]
    rng = np.random.default_rng(0)
    which = rng.integers(3, size=40)
    u = rng.random((40, 4))
    shown = np.c_[np.ones(40, dtype=bool), rng.random((40, 3)) < 0.7]
    copula = NoiseCopula(30.0, 0, np.linalg.cholesky(correlations)).on_rows(which)
    found = copula.in_order(range(4), 40, dict(enumerate(shown.T))).observe(list(u.T))
    for row, own in enumerate(shown):
        exact = t_copula_logpdf(u[row, own], correlations[which[row]][np.ix_(own, own)], 30)
        assert found[row] == pytest.approx(exact, abs=1e-4)


def test_the_recursion_is_that_of_its_equations():
    correlation = random_correlation(4, 0)
    background = Background(correlation, 30.0, 7.0, BackgroundDynamics(0.05, 0.9))
    u = t_copula_rows(correlation, 30, 50)
    shown = np.arange(50) % 7 > 0
    state = background.filter(list(u.T), shown, np.zeros(10), np.empty((0, 10)))
    matrix = correlation
    for x in stats.t.ppf(u[shown], 30):
        weight = 34 / (30 + x @ np.linalg.solve(correlation, x))
        matrix = 0.05 * correlation + 0.05 * weight * np.outer(x, x) + 0.9 * matrix
    for rows_ahead in (0, 20):
        expected = correlation + 0.95**rows_ahead * (matrix - correlation)
        expected /= np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
        root = background.roots(state[None], rows_ahead)[0]
        np.testing.assert_allclose(root @ root.T, expected, atol=1e-5)


@QUICK
@given(seed=st.integers(0, 999))
def test_adjusted_noises_leave_every_score_a_variance_of_one(seed):
    terms = bnpcc.factorise(random_dag(6, seed)).parents
    plan = translate({"m": []} | {child: ["m", *own] for child, own in terms.items()}, 1000)
    rho = np.random.default_rng(seed).uniform(-0.4, 0.4, (1, len(plan.pairs)))
    roots = np.linalg.cholesky(0.7 * np.eye(6) + 0.3 * random_correlation(6, seed))[None]
    adjusted, loadings = with_uniform_margins(plan, rho, roots)
    np.testing.assert_allclose(np.linalg.norm(loadings, axis=1), 1)
    np.testing.assert_allclose(np.linalg.norm(adjusted[0], axis=1), 1)


def test_independent_noises_of_a_closed_plan_are_left_alone():
    plan = translate({0: [], 1: [0], 2: [1, 0], 3: [1, 2, 0]}, 0)
    rho = np.random.default_rng(0).uniform(-0.8, 0.8, 6)
    adjusted, loadings = with_uniform_margins(plan, rho[None], np.eye(4)[None])
    np.testing.assert_allclose(adjusted[0], np.eye(4), atol=1e-12)
    np.testing.assert_allclose(loadings @ loadings.T, implied_correlation(plan, rho), atol=1e-12)


def test_the_fit_finds_faint_links_and_tails_and_shrinks_noise():
    truth = 0.9 * np.eye(30) + 0.1 * np.kron(np.eye(3), np.ones((10, 10)))
    u = t_copula_rows(truth, 30, 1000)
    found = fit_background(u, in_time=False)
    sample = np.corrcoef(stats.norm.ppf(u).T)
    assert np.linalg.norm(found.correlation - truth) < 0.7 * np.linalg.norm(sample - truth)
    assert found.df in (30, 45) and found.dynamics is None
    nothing = fit_background(np.random.default_rng(0).random((1000, 30)), in_time=False)
    assert np.abs(nothing.correlation - np.eye(30)).max() < 0.02
    assert nothing.df >= 200 and nothing.n_parameters < 0.15 * 435


@pytest.fixture(scope="module")
def confounded():
    """A causes B and C causes D. A and C have a common cause, which only the background holds."""
    rng = np.random.default_rng(0)
    a, c = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]], seed=0).rvs(4000).T
    b, d = 0.7 * np.array([a, c]) + 0.51**0.5 * rng.normal(size=(2, 4000))
    u = pd.DataFrame(stats.norm.cdf(np.c_[a, b, c, d]), columns=list("ABCD"))
    return CopulaNetwork([("A", "B"), ("C", "D")], pair="gaussian", background=True).fit(u), u


CONFOUNDED = np.array(
    [[1, 0.7, 0.5, 0.35], [0.7, 1, 0.35, 0.245], [0.5, 0.35, 1, 0.7], [0.35, 0.245, 0.7, 1]]
)


def test_the_density_and_its_margins_are_the_gaussians(confounded):
    network, u = confounded
    assert network.background_.loc["A", "C"] == pytest.approx(0.5, abs=0.03)
    assert network.loglik_ == pytest.approx(network.logpdf(u).sum())
    for kept in ([0, 1, 2, 3], [0, 2], [1, 3], [0, 1, 3]):
        z = stats.norm.ppf(u.iloc[:30, kept])
        joint = stats.multivariate_normal(cov=CONFOUNDED[np.ix_(kept, kept)]).logpdf(z)
        exact = joint - stats.norm.logpdf(z).sum(axis=1)
        some = u.iloc[:30, kept]
        found = network.marginal_logpdf(some)["logpdf"]
        assert np.abs(found - exact).mean() < 0.04
        with_gaps = runner_of(network).logpdf(some.reindex(columns=u.columns).to_numpy())
        np.testing.assert_allclose(with_gaps, found, atol=0.02)


def test_seeing_a_variable_moves_the_others_through_the_background(confounded):
    network, _ = confounded
    for place, name in enumerate("ABCD"):
        z = stats.norm.ppf(network.sample(4000, given={name: stats.norm.cdf(-2)}, seed=1))
        np.testing.assert_allclose(z.mean(axis=0), -2 * CONFOUNDED[place], atol=0.1)


def test_intervals_have_the_gaussians_probability(confounded):
    network, _ = confounded
    draws = network.sample(2000, given={"B": (None, 0.2), "C": (None, 0.1)}, seed=1)
    exact = stats.multivariate_normal(cov=CONFOUNDED[1:3, 1:3]).cdf(stats.norm.ppf([0.2, 0.1]))
    assert draws.attrs["probability"] == pytest.approx(exact, rel=0.06)


def test_an_intervention_cuts_its_noise_out_of_the_background(confounded):
    network, _ = confounded
    free = network.sample(4000, seed=1)
    forced = network.sample(4000, do={"A": stats.norm.cdf(-2)}, seed=1)
    assert forced[["C", "D"]].equals(free[["C", "D"]])
    assert stats.norm.ppf(forced["B"]).mean() == pytest.approx(-1.4, abs=0.06)
    both = network.sample(4000, do={"A": 0.02}, given={"D": stats.norm.cdf(2)}, seed=1)
    assert stats.norm.ppf(both["C"]).mean() == pytest.approx(1.4, abs=0.08)


def test_rosenblatt_takes_the_background_out(confounded):
    network, u = confounded
    z = stats.norm.ppf(network.rosenblatt(u))
    np.testing.assert_allclose(np.corrcoef(z.T), np.eye(4), atol=0.04)


def test_only_a_graph_that_is_left_to_the_model_gets_one_unasked():
    u = GaussianTruth(DIAMOND).sample(300)
    without = [
        CopulaNetwork(DIAMOND),
        CopulaNetwork("dvine"),
        CopulaNetwork(background=False),
        CopulaNetwork(dag_options={"refine": False}),
        CopulaNetwork.paper(pair__grid_size=12),
    ]
    assert all(network.fit(u).background_ is None for network in without)
    for network in (CopulaNetwork(), CopulaNetwork(dag_options={"required": [(1, 4)]})):
        assert list(network.fit(u).background_) == list(network.background_.index) == list(u)


@pytest.mark.parametrize(
    "asked", [{"background": "yes"}, {"background": True, "open_margins": "integrate"}]
)
def test_a_background_that_cannot_be_had_is_refused(asked):
    with pytest.raises(bnpcc.BnpccError, match="background"):
        CopulaNetwork(**asked).fit(GaussianTruth(DIAMOND).sample(100))
