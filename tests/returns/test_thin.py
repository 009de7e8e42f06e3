"""Assets with zero-return days, under conditions and in the transforms."""

import copy

import numpy as np
import pytest
from scipy import stats

import bnpcc
from bnpcc.network.stress import sampler
from bnpcc.returns.model import fitted_of
from bnpcc.returns.scenarios import rejection

pytestmark = pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")


@pytest.fixture(scope="module")
def rows(returns):
    """B and C have zero returns on days of their own, and on a fifth of the days together."""
    rng = np.random.default_rng(0)
    thin = returns[:1000].copy()
    thin[["B", "C"]] *= (rng.random((1000, 2)) > [0.15, 0.35]) & (rng.random((1000, 1)) > 0.2)
    return thin + 0.0


@pytest.fixture(scope="module")
def thin(rows):
    model = bnpcc.ReturnsModel().fit(rows[:900])
    assert fitted_of(model).margins.zero_returns.together > 0.1
    return model


@pytest.mark.parametrize(
    "given",
    [
        {"B": (None, -0.003), "C": (None, -0.003)},
        {"B": (-0.002, 0.002), "C": (None, 0.0)},
        {"B": (0.004, None), "C": 0.0},
        {"B": 0.0, "C": 0.0},
    ],
)
def test_a_stress_agrees_with_rejection(thin, given):
    free = kept = thin.sample(100_000, seed=1)
    for name, asked in given.items():
        low, high = asked if isinstance(asked, tuple) else (asked, asked)
        kept = kept[kept[name].between(-1 if low is None else low, 1 if high is None else high)]
    found = thin.sample(3000, given=given, seed=2)
    assert found.attrs["probability"] == pytest.approx(len(kept) / len(free), rel=0.05)
    np.testing.assert_allclose((found == 0).mean(), (kept == 0).mean(), atol=0.035)
    assert min(stats.ks_2samp(found[x], kept[x]).pvalue for x in found) > 1e-4


@pytest.mark.parametrize("total", [(None, -0.025), -0.015])
def test_a_total_leaves_every_day_its_chance_of_a_zero_return(thin, total, monkeypatch):
    monkeypatch.setattr(rejection, "_MOST_PATHS", 0)
    monkeypatch.setattr(sampler, "_BATCH", 4096)
    free = thin.sample(120_000, horizon=3, paths=True, seed=1).unstack()
    sums = free["C"].sum(axis=1)
    is_interval = isinstance(total, tuple)
    kept = free[sums <= total[1] if is_interval else (sums - total).abs() < 0.001]
    drawn = thin.sample(2000, horizon=3, given_total={"C": total}, paths=True, seed=2)
    found = drawn.unstack()
    if is_interval:
        assert drawn.attrs["probability"] == pytest.approx(len(kept) / len(free), rel=0.08)
    else:
        np.testing.assert_allclose(found["C"].sum(axis=1), total)
    np.testing.assert_allclose((found == 0).mean(), (kept == 0).mean(), atol=0.05)
    assert stats.ks_2samp(found["A"].sum(axis=1), kept["A"].sum(axis=1)).pvalue > 1e-4


@pytest.mark.parametrize("pair", ["AC", "BC"])
def test_dependence_is_the_rank_correlation_of_the_draws(thin, rows, pair):
    expected = thin.sample(100_000, seed=1).corr("spearman").at[*pair]
    assert thin.dependence(rows[900:], *pair).iloc[0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("dated", [True, False])
def test_rosenblatt_is_the_same_a_day_at_a_time(thin, rows, dated):
    later = rows[900:930] if dated else rows[900:930].to_numpy()
    model = copy.deepcopy(thin)
    one_by_one = []
    for day in range(30):
        one_by_one.append(model.rosenblatt(later[day : day + 1]).to_numpy())
        model.update(later[day : day + 1])
    np.testing.assert_allclose(np.vstack(one_by_one), thin.rosenblatt(later), atol=1e-6)


def test_zero_returns_get_uniform_and_independent_draws(thin, rows):
    both = thin.rosenblatt(rows)[(rows[["B", "C"]] == 0).all(axis=1)]
    assert stats.kstest(both["C"], "uniform").pvalue > 0.01
    assert stats.pearsonr(both["B"], both["C"]).pvalue > 0.01
