import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bnpcc
from bnpcc import BnpccError, CopulaNetwork, ReturnsModel
from bnpcc.comparison import DccCopula
from bnpcc.copulas import defaults
from bnpcc.copulas.moving import estimation
from bnpcc.returns.model import fitted_of
from tests.truths import garch_returns, switching_returns

pytestmark = pytest.mark.filterwarnings("error::bnpcc.BnpccWarning")
ROWS = switching_returns(3000, 250, 3, seed=1)


@pytest.fixture(scope="module", params=["mi", "gaussian", "student"])
def moving(request):
    """Fitted to the end of a spell of high correlation."""
    return ReturnsModel(CopulaNetwork(pair=request.param)).fit(ROWS[:2000])


def mean_correlation(model, **options):
    matrix = model.sample(10_000, seed=1, **options).corr().to_numpy()
    return matrix[np.triu_indices(len(matrix), 1)].mean()


def test_draws_follow_the_spells_through_updates_and_files(moving, tmp_path):
    model = copy.deepcopy(moving)
    assert mean_correlation(model) > 0.55  # by chance the last 40 rows have only 0.65
    for end in (2250, 2500, 2750, 3000):
        model.update(ROWS[:end]).save(tmp_path / "model.json")
        loaded = bnpcc.load(tmp_path / "model.json")
        assert loaded.sample(20, horizon=3, seed=1).equals(model.sample(20, horizon=3, seed=1))
        found, model = mean_correlation(loaded), loaded
        assert found < 0.3 if end % 500 else found > 0.65
    assert "The dependence moves. Today" in model.summary()


def test_it_wins_back_most_of_what_a_static_copula_loses(moving):
    rho = np.where(np.arange(2000, 3000) // 250 % 2, 0.8, 0.1)
    truth = np.mean(
        [
            stats.multivariate_normal(cov=1e-4 * (x + (1 - x) * np.eye(3)))
            .logpdf(ROWS[2000:][rho == x])
            .mean()
            for x in (0.1, 0.8)
        ]
    )
    static = ReturnsModel(moving.network, dynamics=False).fit(ROWS[:2000]).score(ROWS[2000:])
    assert (moving.score(ROWS[2000:]) - static) / (truth - static) > 0.6


def test_a_later_row_changes_no_earlier_density(moving):
    changed = ROWS[2000:2100].copy()
    changed.iloc[40] *= [3, -3, 1]
    before, after = moving.logpdf(ROWS[2000:2100]), moving.logpdf(changed)
    assert (before[:40] == after[:40]).all() and before[41] != after[41]
    stepped = copy.deepcopy(moving).update(ROWS[2000:2001]).update(ROWS[2001:2060])
    np.testing.assert_allclose(stepped.logpdf(ROWS[2060:2100]), before[60:])


def test_paths_come_back_as_independent_uniforms(moving):
    paths = moving.sample(60, horizon=40, paths=True, seed=1).to_numpy().reshape(60, 40, 3)
    u = np.array([moving.rosenblatt(path) for path in paths])
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.01
    z = stats.norm.ppf(np.concatenate([u[:, 1:], u[:, :-1]], axis=2).reshape(-1, 6))
    assert np.abs(np.corrcoef(z.T) - np.eye(6)).max() < 0.07


def test_margins_stay_uniform_and_dependence_fades_along_paths():
    model = ReturnsModel().fit(ROWS[:1750])
    part = fitted_of(model)
    u = part.dependence.draw(
        part.present.forecast_state.dependence, 20_000, 60, np.random.default_rng(0)
    )
    assert min(stats.kstest(x, "uniform").pvalue for day in (0, 59) for x in u[:, day].T) > 0.002
    first, last = (np.corrcoef(u[:, day].T)[0, 1] for day in (0, 59))
    assert first < last - 0.03 and last < 0.5


def test_the_series_of_dependence_is_what_the_draws_show(moving):
    series = moving.dependence(ROWS[:2251], "A", "C")
    assert series.index.equals(ROWS.index[:2251])
    for row in (2000, 2250):
        model = copy.deepcopy(moving).update(ROWS[:row]) if row > 2000 else moving
        drawn = model.sample(20_000, seed=1).corr("spearman").at["A", "C"]
        assert series.iloc[row] == pytest.approx(drawn, abs=0.03)
    with pytest.raises(BnpccError, match="two different"):
        moving.dependence(ROWS, "A", "A")


# A regression over both spells may answer differently, which is rightly warned of.
@pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")
def test_a_stress_uses_todays_dependence():
    high = ReturnsModel().fit(ROWS[:2000])
    low = copy.deepcopy(high).update(ROWS[:2250])
    falls = [x.sample(4000, given={"A": -0.03}, seed=1)["B"].mean() for x in (high, low)]
    assert falls[0] < -0.016 and falls[1] > -0.01


def test_pairs_dynamics_follow_their_prior_without_evidence_and_the_rows_with_it():
    candidates = estimation._CANDIDATES
    alpha, ratio = estimation._posterior_mean(np.zeros(len(candidates)), tree=1)
    assert alpha == pytest.approx(defaults.TYPICAL_ALPHA, rel=0.1)
    assert ratio == pytest.approx(defaults.TYPICAL_DECAY_RATIO, rel=0.1)
    for i in (0, -1):
        logliks = 50 * np.eye(len(candidates))[i]
        assert estimation._posterior_mean(logliks, tree=1) == pytest.approx(candidates[i])


@pytest.mark.parametrize("seed", range(3))
def test_constant_dependence_stays_still(seed):
    rows = garch_returns(2500, 4, seed)
    auto, still = (ReturnsModel(dynamics=x).fit(rows[:1500]) for x in ("auto", False))
    assert auto.score(rows[1500:]) > still.score(rows[1500:]) - 0.005 and auto.lags_.empty


@pytest.mark.parametrize(
    "model",
    [
        ReturnsModel(filter=False),
        ReturnsModel.paper(network__pair__grid_size=20),
        ReturnsModel(dynamics=False),
    ],
)
def test_what_is_static_stays_static(model):
    assert np.ptp(model.fit(ROWS[:1000]).dependence(ROWS[:1000], "A", "B")) < 1e-12


def test_dcc_serves_as_the_moving_part():
    model = ReturnsModel(DccCopula()).fit(ROWS[:2000])
    assert mean_correlation(model) > 0.55 > 0.35 > mean_correlation(model.update(ROWS[:2250]))


def late_market(rows, ends=None):
    rng = np.random.default_rng(0)
    west, other, own = rng.standard_t(8, (3, rows)) / 100
    sizes = np.where(np.arange(rows) < (ends or rows), 0.5, 0.0)
    return pd.DataFrame(
        {"west": west, "other": 0.6 * west + 0.8 * other, "east": sizes * np.r_[0, west[:-1]] + own}
    )


def test_an_arc_from_yesterday_is_found_and_reaches_the_paths():
    rows = late_market(2000)
    model = ReturnsModel().fit(rows)
    assert model.lags_[["parent", "child"]].to_numpy().tolist() == [["west", "east"]]
    assert "west -> east" in model.summary()
    book = model.sample(40_000, horizon=10, seed=1).sum(axis=1)
    # Of the book's variance: 1.6² + 0.8² + 1 + 0.5² a day, and 2 * 1.6 * 0.5 on nine days.
    assert book.var() == pytest.approx((44.5 + 14.4) * 1e-4 * 8 / 6, rel=0.12)
    assert ReturnsModel(lags=False).fit(rows).lags_.empty


def test_a_lag_that_has_ended_is_not_admitted():
    assert ReturnsModel().fit(late_market(2000, ends=1200)).lags_.empty


def test_auto_finds_leverage_and_the_markets_part():
    rng, sizes, rows = np.random.default_rng(0), np.full(4, 0.01), np.empty((3000, 4))
    for row in rows:
        row[:] = sizes * (0.7 * rng.normal() + 0.71 * rng.normal(size=4))
        sizes = 4e-4 + 0.88 * sizes + 0.02 * np.abs(row) + 0.2 * max(-row.mean(), 0)
    margins = ReturnsModel().fit(rows).margins_
    assert (margins["market_down"] > margins["market_up"] + 5e-4).all()


@pytest.mark.parametrize("setting", [{"dynamics": "yes"}, {"lags": 2}, {"volatility": "egarch"}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(BnpccError, match=next(iter(setting))):
        ReturnsModel(**setting).fit(ROWS[:100])


def test_many_days_drawn_at_once_are_each_drawn_at_their_own_state(moving):
    dependence = fitted_of(moving).dependence
    u = bnpcc.to_uniforms(ROWS[:600]).to_numpy()
    every = dependence.states(u, dependence.start, np.linspace(-0.3, 0.3, 600))
    states = np.array(list(every)[::200])
    noise = dependence.noise(3 * 20, 2, np.random.default_rng(0))
    apart = list(map(dependence.uniforms, states, np.split(noise.copy(), 3)))
    np.testing.assert_allclose(dependence.uniforms(states, noise), np.vstack(apart), atol=1e-12)


def test_tabulating_a_days_pairs_changes_no_draw():
    fitted = fitted_of(ReturnsModel().fit(ROWS[:1000]))
    state = fitted.dependence.network.with_market(fitted.present.forecast_state.dependence, 0.3)
    noise = fitted.dependence.noise(10_000, 1, np.random.default_rng(0))
    few = fitted.dependence.uniforms(state, noise[:100].copy())
    np.testing.assert_allclose(fitted.dependence.uniforms(state, noise)[:100], few, atol=1e-10)


def test_a_volatile_market_raises_the_correlations(moving):
    dependence = fitted_of(moving).dependence
    found = []
    for log_k in (-0.3, 0.0, 0.3):
        state = dependence.network.with_market(dependence.start, log_k)
        z = stats.norm.ppf(dependence.draw(state, 4000, 1, np.random.default_rng(0))[:, 0])
        np.testing.assert_allclose(np.corrcoef(z.T), dependence.correlation(state), atol=0.05)
        found.append(z.mean(axis=1).std())
    assert found[0] + 0.03 < found[1] < found[2] - 0.03


def test_the_slow_component_keeps_a_lasting_change_that_the_fast_one_forgets():
    dependence = fitted_of(ReturnsModel().fit(ROWS[:2000])).dependence
    rows = stats.multivariate_normal(cov=0.85 + 0.15 * np.eye(3), seed=0).rvs(1500)
    state = dependence.follow(stats.norm.cdf(rows), dependence.start, "nothing").following
    fast, slow = dependence.network.pairs_part(state)[:2]
    assert slow > 0.25 and abs(fast) < slow


def test_deep_pairs_drift_only_where_other_pairs_move():
    def scored(rows):
        model = ReturnsModel(CopulaNetwork("cvine")).fit(rows)
        pairs = fitted_of(model).dependence.network.varying_pairs.values()
        return [pair.dynamics for pair in pairs if pair.dynamics.uses_score]

    assert not scored(garch_returns(1500, 4, 0))
    rows = garch_returns(1500, 5, 0)
    rows.iloc[:, :2] = switching_returns(1500, 250, 2, seed=1).to_numpy() + rows.iloc[:, :2] / 2
    found = scored(rows)
    assert any(x.alpha for x in found) and any(x.slow_alpha and not x.alpha for x in found)
