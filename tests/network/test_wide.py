import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, ndtr

import bnpcc
from bnpcc import BnpccWarning, CopulaNetwork
from bnpcc.factorisation.translator import translate
from bnpcc.network.hidden.imputer import filled_for_fitting
from bnpcc.network.linear import implied_correlation, market_loadings, partial_correlations
from bnpcc.network.model import runner_of
from tests.truths import DIAMOND, GaussianTruth, market_table

pytestmark = pytest.mark.filterwarnings("error::bnpcc.BnpccWarning")
U = market_table(42, 1500)


@pytest.fixture(scope="module")
def wide():
    return CopulaNetwork().fit(U)


def test_a_hidden_market_keeps_a_broad_portfolios_spread_and_tail(wide):
    draws = wide.sample(40_000, seed=1)
    ours, theirs = (stats.norm.ppf(x).mean(axis=1) for x in (draws, U))
    assert list(draws) == list(wide.dag_) == list(U)
    assert ours.std() == pytest.approx(theirs.std(), rel=0.04)
    assert np.quantile(ours, 0.01) == pytest.approx(np.quantile(theirs, 0.01), rel=0.08)
    assert (draws < 0.01).mean().between(0.007, 0.013).all()
    assert stats.kstest(wide.rosenblatt(draws[:500]).to_numpy().ravel(), "uniform").pvalue > 0.001


def test_the_density_integrates_the_market_out(wide):
    runner, scores = runner_of(wide), np.linspace(-5, 5, 1001)
    rows = U.loc[[*U.index[:20], U.mean(axis=1).idxmin()]]
    points = np.repeat(runner.in_plan_order(rows.to_numpy()), len(scores), axis=0)
    points[:, 0] = np.tile(ndtr(scores), len(rows))
    joint = runner.engine.logpdf(points).reshape(len(rows), -1)
    exact = logsumexp(joint + stats.norm.logpdf(scores), axis=1) + np.log(0.01)
    assert np.abs(wide.logpdf(rows) - exact).mean() < 0.01


def test_a_wide_network_is_saved_and_stressed(wide, tmp_path):
    wide.save(tmp_path / "wide.json")
    loaded = bnpcc.load(tmp_path / "wide.json")
    assert loaded.loglik_ == wide.loglik_ == pytest.approx(wide.logpdf(U).sum())
    assert loaded.sample(5, seed=1).equals(wide.sample(5, seed=1))
    free, stressed = (
        wide.sample(60_000, seed=1),
        wide.sample(2000, given={"S7": (None, 0.02)}, seed=1),
    )
    assert (
        stats.ks_2samp(free[free["S7"] <= 0.02].mean(axis=1), stressed.mean(axis=1)).pvalue > 1e-3
    )


@pytest.mark.parametrize("pair", ["mi", "gaussian"])
def test_a_graph_that_loses_the_market_is_warned_of_with_the_figure(pair):
    u = U.iloc[:, :8]
    lost = 1 - 8**-0.5 / stats.norm.ppf(u).mean(axis=1).std()
    with pytest.warns(bnpcc.FitWarning, match=r"spread is \d+% too small") as raised:
        CopulaNetwork([], pair=pair).fit(u)
    note = raised[0].message.note
    assert note.code == "fit.broad_portfolio"
    assert note.values["spread_ratio"] == pytest.approx(1 - lost, abs=0.02)


def test_a_thin_tail_with_the_right_spread_is_warned_of_with_the_figure():
    rng = np.random.default_rng(0)
    crash = 3.0 * (rng.random((3000, 1)) < 0.015)
    u = bnpcc.to_uniforms(0.4 * rng.normal(size=(3000, 1)) - crash + rng.normal(size=(3000, 8)))
    symmetric = CopulaNetwork(pair=bnpcc.MinInfoCopula(degree=1, bins=1))
    with pytest.warns(BnpccWarning, match=r"model's 1% quantile is .* more rows") as raised:
        draws = symmetric.fit(u).sample(50_000, seed=1)
    ours, theirs = (np.quantile(stats.norm.ppf(x).mean(axis=1), 0.01) for x in (draws, u))
    assert raised[0].message.note.values["quantile_ratio"] == pytest.approx(ours / theirs, abs=0.03)


def test_the_rosenblatt_transform_of_its_own_draws_shares_no_error(wide):
    z = stats.norm.ppf(wide.rosenblatt(wide.sample(2500, seed=1)))
    assert z.mean(axis=1).std() * np.sqrt(z.shape[1]) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    "settings",
    [{}, {"dag": []}, {"dag_options": {"alpha": 0.01}}, {"dag": "dvine"}, {"dag": "diamond"}],
)
def test_a_hidden_market_goes_with_any_graph(settings, tmp_path):
    u = U.iloc[:600, :6]
    diamond = [("S0", "S1"), ("S0", "S2"), ("S1", "S3"), ("S2", "S3")]
    if settings.get("dag") == "diamond":
        settings = {"dag": diamond}
    network = CopulaNetwork(hidden_market=True, **settings).fit(u)
    if isinstance(settings.get("dag"), list):
        assert set(network.dag_.edges) == set(settings["dag"])
    later = U.iloc[600:, :6]
    gaussian = CopulaNetwork(pair="gaussian").fit(u)
    assert network.score(later) > gaussian.score(later) - 0.1
    network.save(tmp_path / "network.json")
    loaded = bnpcc.load(tmp_path / "network.json")
    assert loaded.hidden_market_ and loaded.score(later[:20]) == network.score(later[:20])


def test_a_graph_learned_given_the_market_gets_that_market(tmp_path):
    u = U.iloc[:600, :6]
    CopulaNetwork(bnpcc.learn_dag(u, factors="market")).fit(u).save(tmp_path / "network.json")
    loaded = bnpcc.load(tmp_path / "network.json")
    assert loaded.hidden_market_ and loaded.fit(u).hidden_market_


@pytest.mark.parametrize(
    ("settings", "columns"),
    [
        ({"hidden_market": "yes"}, 4),
        ({"hidden_market": True}, 2),
        ({"hidden_market": True, "open_margins": "integrate"}, 4),
    ],
)
def test_a_hidden_market_that_cannot_be_had_is_refused(settings, columns):
    with pytest.raises(bnpcc.BnpccError, match="hidden_market"):
        CopulaNetwork(**settings).fit(U.iloc[:100, :columns])


@pytest.mark.parametrize(("gaps", "tolerance"), [(1, 0.001), (2, 0.002), (3, 0.005)])
def test_a_row_with_gaps_has_the_density_of_the_other_columns(gaps, tolerance):
    """The margin of a t copula is the t copula of the variables that are left."""
    shape = 0.5 + 0.5 * np.eye(5)
    pairs = {
        (child, parent): bnpcc.ParametricCopula.from_parameters(
            "student", [0.5 / (1 + 0.5 * parent), 5 + parent]
        )
        for child in range(5)
        for parent in range(child)
    }
    network = CopulaNetwork.from_pairs([(parent, child) for child, parent in pairs], pairs)
    u = network.sample(6, seed=1)[list(range(5))].to_numpy(copy=True)
    x = stats.t.ppf(u[:, gaps:], 5)
    joint = stats.multivariate_t(shape=shape[gaps:, gaps:], df=5).logpdf(x)
    u[:, :gaps] = np.nan
    found = runner_of(network).logpdf(u[:, network.names_])
    np.testing.assert_allclose(found, joint - stats.t.logpdf(x, 5).sum(axis=1), atol=tolerance)


def test_gaps_are_filled_alike_in_any_order_of_the_columns():
    u = U.iloc[:300, :5].to_numpy(copy=True)
    u[:100, 1] = u[:150, 3] = u[::7, 0] = np.nan
    order = [3, 0, 4, 2, 1]
    np.testing.assert_array_equal(filled_for_fitting(u)[:, order], filled_for_fitting(u[:, order]))


def test_partial_correlations_undo_the_implied_matrix():
    plan = translate({0: [], 1: [0], 2: [1, 0], 3: [1, 2, 0]}, 0)
    partials = np.random.default_rng(0).uniform(-0.8, 0.8, 6)
    matrix = implied_correlation(plan, partials)
    np.testing.assert_allclose(partial_correlations(plan, 3 * matrix), partials)


def test_the_markets_loadings_scale_its_volatility_alone():
    """With the pairs shifted, and the margins scaled, only the market's own variance changes."""
    z = stats.norm.ppf(U.iloc[:, :4])
    covariance = np.corrcoef(z.T)
    plan = translate({0: [], 1: [0], 2: [1, 0], 3: [1, 2, 0]}, 0)
    weights = np.ones(4)
    k = 1.25
    shifts = market_loadings(plan, z, weights) * np.log(k)
    shifted = np.tanh(np.arctanh(partial_correlations(plan, covariance)) + shifts)
    betas = covariance @ weights / np.sqrt(weights @ covariance @ weights)
    scales = np.sqrt(1 + (k**2 - 1) * betas**2)
    found = implied_correlation(plan, shifted) * np.outer(scales, scales)
    np.testing.assert_allclose(found, covariance + (k**2 - 1) * np.outer(betas, betas), atol=0.01)


def test_the_linear_sketch_of_a_gaussian_network_is_exact():
    network = GaussianTruth(DIAMOND).network()
    runner = runner_of(network)
    matrix = implied_correlation(runner.plan, runner.correlations)[
        np.ix_(runner.positions, runner.positions)
    ]
    u = network.sample(20, seed=1)
    z = stats.norm.ppf(u)
    exact = stats.multivariate_normal(cov=matrix).logpdf(z) - stats.norm.logpdf(z).sum(axis=1)
    np.testing.assert_allclose(network.logpdf(u), exact, atol=0.01)
