import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

import bnpcc
from bnpcc import BnpccError, BnpccWarning, CopulaNetwork, ReturnsModel
from bnpcc.comparison import rival
from tests.truths import garch_returns

pytestmark = pytest.mark.filterwarnings("error::bnpcc.BnpccWarning")


def test_later_rows_score_as_under_the_true_model(model, returns):
    mean, variance, truth = np.zeros(3), np.full(3, 1e-4), []
    for row in returns.to_numpy():
        shape = (0.5 + 0.5 * np.eye(3)) * np.sqrt(np.outer(variance, variance)) * 4 / 6
        truth.append(stats.multivariate_t(mean, shape, df=6).logpdf(row))
        mean, variance = 2e-4 + 0.1 * row, 3e-6 + 0.09 * (row - mean) ** 2 + 0.88 * variance
    assert model.score(returns[1200:]) == pytest.approx(np.mean(truth[1200:]), abs=0.05)
    residuals = model.rosenblatt(returns[1200:])
    assert stats.kstest(residuals.to_numpy().ravel(), "uniform").pvalue > 0.01


def test_a_later_row_changes_no_earlier_density(model, returns):
    changed = returns[1200:].copy()
    changed.iloc[40] *= 5
    before, after = model.logpdf(returns[1200:]), model.logpdf(changed)
    assert (before[:40] == after[:40]).all() and before[41] != after[41]
    assert model.logpdf(returns.iloc[[1200]]) == pytest.approx(before[0])


@pytest.mark.parametrize("form", [lambda x: x, pd.DataFrame.to_numpy, lambda x: x.to_period("D")])
def test_rows_already_seen_are_recognised(model, returns, form):
    later = model.logpdf(returns[1200:])
    np.testing.assert_allclose(model.logpdf(form(returns))[1200:], later)
    with pytest.warns(BnpccWarning, match="do not begin"):
        np.testing.assert_allclose(model.logpdf(form(returns[1100:]))[100:], later)


def test_gaps_other_units_and_reversed_rows_are_not_silent(model, returns):
    with pytest.warns(BnpccWarning, match="stale"):
        model.logpdf(returns[1300:])
    for factor in (100, 0.01):
        with pytest.warns(BnpccWarning, match="same units"):
            model.logpdf(returns[1200:] * factor)
    for index in (returns.index, returns.index.date, returns.index.strftime("%Y-%m-%d")):
        with pytest.raises(BnpccError, match="oldest first"):
            ReturnsModel().fit(returns.set_axis(index)[::-1])


def test_an_update_continues_the_filter(model, returns):
    updated = copy.deepcopy(model).update(returns[1200:1300]).update(returns[:1400])
    np.testing.assert_allclose(updated.logpdf(returns[1400:]), model.logpdf(returns)[1400:])
    with pytest.warns(BnpccWarning, match="nothing changes"):
        updated.update(returns[:1400])


def test_prices_follow_the_rows_that_were_fitted(returns):
    prices = 50 * np.exp(returns[:400].cumsum())
    model = ReturnsModel().fit(bnpcc.read_returns(prices[:300]))
    model.update(returns[300:400])
    np.testing.assert_allclose(model.last_prices_, prices.iloc[-1])
    assert ReturnsModel().fit(bnpcc.read_returns(prices)[:300]).last_prices_ is None


@pytest.mark.parametrize("factor", [100, 0.01])
def test_units_change_neither_graph_nor_uniforms(model, returns, factor):
    scaled = ReturnsModel().fit(returns[:1200] * factor)
    assert set(scaled.network_.dag_.edges) == set(model.network_.dag_.edges)
    np.testing.assert_allclose(
        scaled.uniforms(returns * factor), model.uniforms(returns), atol=1e-9
    )
    ours, theirs = (bnpcc.portfolio_risk(m, seed=1).table["var"] for m in (scaled, model))
    np.testing.assert_allclose(ours, theirs * factor, rtol=1e-6 if factor == 100 else 0.02)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda x: x.assign(B=np.inf), "infinite.*'B'"),
        (lambda x: x.assign(B=0.01), "'B' is constant"),
        (lambda x: x.assign(D=x["A"] - x["B"]), "collinear"),
        (lambda x: x[:30], "too few rows"),
        (lambda x: x.assign(B=x["B"] * 1e200), "'B'.*Rescale"),
        (lambda x: "prices.csv", "read_returns"),
    ],
)
def test_bad_tables_are_refused(returns, damage, message):
    with pytest.raises(BnpccError, match=message):
        ReturnsModel().fit(damage(returns))


def test_one_column_and_no_filter_work():
    data = pd.DataFrame({"x": np.random.default_rng(0).gamma(3, size=2000)})
    model = ReturnsModel(filter=False, innovations="kernel", units="difference").fit(data)
    assert model.score(data) == pytest.approx(stats.gamma(3).logpdf(data).mean(), abs=0.02)
    np.testing.assert_allclose(model.logpdf(data[::-1]), model.logpdf(data)[::-1])
    assert stats.kstest(model.sample(2000, seed=1)["x"], stats.gamma(3).cdf).pvalue > 0.001


def test_a_stale_series_is_warned_of_and_noted(returns):
    stale = returns[:400].copy()
    stale.iloc[100:120, 1] = 0
    with pytest.warns(BnpccWarning, match="'B' does not move"):
        assert "'B' does not move" in ReturnsModel().fit(stale).summary()


@pytest.mark.parametrize("name", ["student", "linear-gaussian", "hac-gumbel", "hkc-frank", "dvine"])
def test_a_rival_serves_as_the_network(name, returns, model):
    other = ReturnsModel(rival(name)).fit(returns[:1200])
    assert other.score(returns[1200:]) == pytest.approx(model.score(returns[1200:]), abs=0.2)
    assert other.sample(3000, horizon=2, seed=1).corr().iloc[0, 1] == pytest.approx(0.5, abs=0.12)


def test_the_paper_preset_has_kernel_margins():
    model = ReturnsModel.paper().fit(garch_returns(400, 2))
    assert model.innovations == "kernel" and model.network_.n_parameters_ == 4


def test_scikit_learn_and_pickle_work(model, returns):
    template = clone(ReturnsModel(CopulaNetwork(pair="gaussian")))
    scores = cross_val_score(template, returns, cv=TimeSeriesSplit(2))
    assert scores[1] == pytest.approx(template.fit(returns[:1000]).score(returns[1000:]))
    assert pickle.loads(pickle.dumps(model)).sample(5, seed=1).equals(model.sample(5, seed=1))


QUIET = """
import random, warnings, numpy as np, scipy.stats, threadpoolctl, bnpcc
def state():
    pools = [x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"]
    return random.getstate(), np.random.get_state()[1].tolist(), list(warnings.filters), pools
returns = bnpcc.demo_returns()[:300]
model = bnpcc.ReturnsModel()
before = state()
model.fit(returns).sample(10)
assert state() == before
"""


def test_a_fit_prints_nothing_and_leaves_global_state_alone(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    done = subprocess.run([sys.executable, "-c", QUIET], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
