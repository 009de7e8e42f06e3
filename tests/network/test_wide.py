import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, ndtr

import bnpcc
from bnpcc import BnpccWarning, CopulaNetwork
from bnpcc.factorisation import dense_orders
from bnpcc.factorisation.translator import translate
from bnpcc.network.linear import implied_correlation
from bnpcc.network.model import runner_of
from tests.truths import DIAMOND, GaussianTruth, market_table

pytestmark = pytest.mark.filterwarnings("error::bnpcc.BnpccWarning")
U = market_table(42, 1500)


@pytest.fixture(scope="module")
def wide():
    with pytest.MonkeyPatch.context() as patch:  # so that hubs and clusters are needed too
        patch.setattr(dense_orders, "MARKET_PAIR_BUDGET", 0)
        patch.setattr(dense_orders, "MARKET_PAIRS_PER_COLUMN", 5)
        return CopulaNetwork().fit(U)


def test_a_hidden_market_keeps_a_broad_portfolios_spread_and_tail(wide):
    draws = wide.sample(40_000, seed=1)
    ours, theirs = (stats.norm.ppf(x).mean(axis=1) for x in (draws, U))
    assert list(draws) == list(wide.dag_) == list(U) and "2 hubs" in " ".join(wide.notes_)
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
    with pytest.warns(BnpccWarning, match=r"spread is \d+% too small") as raised:
        CopulaNetwork([], pair=pair).fit(u)
    assert int(str(raised[0].message).split("spread is ")[1][:2]) == pytest.approx(
        100 * lost, abs=2
    )


def test_a_thin_tail_with_the_right_spread_is_warned_of_with_the_figure():
    rng = np.random.default_rng(0)
    crash = 3.0 * (rng.random((3000, 1)) < 0.015)
    u = bnpcc.to_uniforms(0.4 * rng.normal(size=(3000, 1)) - crash + rng.normal(size=(3000, 8)))
    symmetric = CopulaNetwork(pair=bnpcc.MinInfoCopula(degree=1, bins=1))
    with pytest.warns(BnpccWarning, match=r"model's 1% quantile is .* more rows") as raised:
        draws = symmetric.fit(u).sample(50_000, seed=1)
    ours, theirs = (np.quantile(stats.norm.ppf(x).mean(axis=1), 0.01) for x in (draws, u))
    said = int(str(raised[0].message).split("quantile is ")[1][:2])
    assert said == pytest.approx(100 * (1 - ours / theirs), abs=3)


@pytest.mark.parametrize("seed", range(5))
def test_complete_orders_leave_no_margin_open_and_respect_tiers(seed):
    rng = np.random.default_rng(seed)
    tiers = rng.integers(0, 3, 9)
    orders = dense_orders.complete_orders(np.corrcoef(rng.normal(size=(9, 12))), tiers)
    plan = translate(orders, None)
    assert len(plan.terms) == 36 and not plan.open_margins
    assert (np.diff(tiers[list(orders)]) >= 0).all()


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
