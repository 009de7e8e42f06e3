import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bnpcc
from bnpcc import BnpccError, BnpccWarning, CopulaNetwork, ReturnsModel
from bnpcc.comparison import rival
from bnpcc.margins.measured.margin import Measured
from bnpcc.margins.measured.selection import fit_measured
from bnpcc.margins.skewt import SkewT
from bnpcc.network.hidden.boxes import mean_logpdf
from tests.truths import GaussianTruth

RHO, CUT = 0.7, 0.5
MAKERS = {
    "modes": lambda rng, n: rng.normal(6.0 * (rng.random(n) < 0.3) - 2),
    "positive": lambda rng, n: rng.gamma(0.5, 3, n),
    "zeros": lambda rng, n: np.maximum(rng.normal(0.5, 1, n), 0),
    "capped": lambda rng, n: rng.normal(size=n).clip(-1, 0.8),
    "counts": lambda rng, n: 1.0 * rng.poisson(3, n),
    "inflated": lambda rng, n: 1.0 * rng.poisson(30, n) * (rng.random(n) < 0.7),
    "signed": lambda rng, n: 5.0 * rng.normal(0, 4, n).round(),
    "large": lambda rng, n: rng.lognormal(12, 1, n).round(),
    "binary": lambda rng, n: 0.25 + (rng.random(n) < 0.3),
}


def margin_of(column):
    return fit_measured(column, SkewT(100.0, 0.0), column.mean(), column.std())


def patients(rows, seed=0):
    z = np.random.default_rng(seed).multivariate_normal([0] * 4, RHO + (1 - RHO) * np.eye(4), rows)
    visits = stats.poisson(2).ppf(stats.norm.cdf(z[:, 1]))
    cost = np.maximum(np.exp(z[:, 2]) - 0.5, 0)
    return pd.DataFrame({"smoker": z[:, 0] > CUT, "visits": visits, "cost": cost, "x": z[:, 3]})


@pytest.fixture(scope="module")
def model():
    return ReturnsModel(CopulaNetwork("dvine", pair="gaussian"), filter=False).fit(patients(3000))


@pytest.fixture(scope="module")
def free(model):
    return model.sample(200_000, seed=1)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from(sorted(MAKERS)), st.integers(50, 400), st.integers(0, 99))
def test_quantiles_invert_the_distribution_and_survive_saving(kind, rows, seed):
    column = MAKERS[kind](np.random.default_rng(seed), rows)
    if (margin := margin_of(column)) is None:
        assert kind == "modes" and rows < 100
        return
    u = np.linspace(1e-6, 1 - 1e-6, 501)
    x = margin.ppf(u)
    assert (margin.below(x) < u + 1e-7).all() and (margin.cdf(x) > u - 1e-7).all()
    assert np.isfinite(margin.logpdf(x)).all() and (x.min() >= 0 or column.min() < 0)
    again = Measured.from_state(json.loads(json.dumps(margin.to_state())))
    assert (again.ppf(u) == x).all()


@pytest.mark.parametrize(
    "truth",
    [
        stats.gamma(0.7),
        stats.lognorm(1.5),
        stats.halfnorm(),
        stats.nbinom(2, 0.1),
        stats.binom(4, 0.4),
    ],
    ids=lambda x: x.dist.name,
)
def test_a_margin_scores_nearly_as_the_truth(truth):
    margin, test = margin_of(1.0 * truth.rvs(2000, 1)), 1.0 * truth.rvs(20_000, 2)
    exact = truth.logpmf(test) if hasattr(truth.dist, "pmf") else truth.logpdf(test)
    assert -0.001 < (exact - margin.logpdf(test)).mean() < 0.015


def test_density_and_masses_add_up_to_one():
    margin = margin_of(MAKERS["capped"](np.random.default_rng(0), 1000))
    x = np.linspace(-1, 0.8, 20_001)
    assert margin.mass(x[[0, -1]]) == pytest.approx(stats.norm.sf([1, 0.8]), abs=0.03)
    smooth = np.exp(margin.logpdf((x[1:] + x[:-1]) / 2)) @ np.diff(x)
    assert smooth + margin.masses.sum() == pytest.approx(1, abs=1e-4)


def test_two_modes_are_drawn_and_plain_returns_keep_their_skew_t():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"modes": MAKERS["modes"](rng, 800), "t": rng.standard_t(4, 800) / 100})
    auto, skewt = (ReturnsModel(filter=False, innovations=x).fit(data) for x in ("auto", "skewt"))
    between = [x.sample(5000, seed=1)["modes"].between(0.5, 1.5).mean() for x in (auto, skewt)]
    assert between[0] < 0.015 < between[1]
    assert auto.margins_.at["t", "df"] == pytest.approx(skewt.margins_.at["t", "df"], rel=0.05)
    assert list(auto.margins_) == list(skewt.margins_)


def test_draws_keep_to_their_values_and_ties_do_not_weaken_the_dependence(free):
    draws, truth = free, patients(50_000, seed=1)
    assert set(draws["smoker"]) == {0, 1} and (draws["visits"] % 1 == 0).all()
    assert draws["cost"].min() == 0 == draws["visits"].min()
    assert (draws["cost"] == 0).mean() == pytest.approx(stats.norm.cdf(np.log(0.5)), abs=0.02)
    assert np.abs(draws.corr("spearman") - truth.corr("spearman")).max(axis=None) < 0.03


def test_a_box_has_the_normal_probability():
    truth = GaussianTruth([(0, 1), (1, 2), (0, 2)], low=1, high=2)
    u, matrix = truth.sample(20).to_numpy(), truth.correlation.to_numpy()
    low, high = u.copy(), u.copy()
    low[:, :2], high[:, :2] = (
        np.where(u < 0.3, 1e-15, 0.3)[:, :2],
        np.where(u < 0.3, 0.3, 1 - 1e-15)[:, :2],
    )
    found = mean_logpdf(low, high, lambda x: truth.logpdf(pd.DataFrame(x)), matrix)
    rest = matrix[:2, :2] - np.outer(matrix[2, :2], matrix[2, :2])
    for a, b, value in zip(stats.norm.ppf(low), stats.norm.ppf(high), found, strict=True):
        mass = stats.multivariate_normal(matrix[2, :2] * a[2], rest).cdf(b[:2], lower_limit=a[:2])
        widths = (stats.norm.cdf(b) - stats.norm.cdf(a))[:2]
        assert value == pytest.approx(np.log(mass / widths.prod()), abs=0.02)


def test_a_binary_column_is_scored_as_a_probit(model):
    x = np.array([-1.0, 0.0, 1.0, 2.0])
    rows = [pd.DataFrame({"smoker": s, "x": x}).reindex(columns=model.names_) for s in (0, 1)]
    no, yes = (np.exp(model.logpdf(own)) for own in rows)
    assert no + yes == pytest.approx(np.exp(model.marginal_logpdf({"x": x})["logpdf"]), rel=0.02)
    assert yes / (no + yes) == pytest.approx(
        stats.norm.sf(CUT, RHO * x, (1 - RHO**2) ** 0.5), abs=0.03
    )
    assert model.logpdf(rows[1].iloc[[2]]) == pytest.approx(np.log(yes[2]), abs=1e-12)
    assert model.marginal_logpdf(rows[1])["logpdf"].to_numpy() == pytest.approx(
        np.log(yes), abs=0.03
    )


@pytest.mark.filterwarnings("error::bnpcc.BnpccWarning")
@pytest.mark.parametrize(
    "condition",
    [{"smoker": 1}, {"smoker": False}, {"cost": 0}, {"visits": (2, 3)}, {"visits": 4, "smoker": 1}],
    ids=str,
)
def test_a_condition_on_a_mass_equals_rejection(model, free, condition):
    draws = model.sample(10_000, seed=2, given=condition)
    kept = free
    for name, value in condition.items():
        kept = kept[kept[name].isin(1 * np.ravel(value))]
        assert draws[name].isin(1 * np.ravel(value)).all()
    assert draws.mean().to_numpy() == pytest.approx(kept.mean().to_numpy(), rel=0.04, abs=0.03)
    assert draws["x"].std() == pytest.approx(kept["x"].std(), rel=0.03)
    assert draws.attrs["probability"] == pytest.approx(len(kept) / len(free), rel=0.04)


def test_forcing_a_root_equals_seeing_it():
    network = CopulaNetwork([("smoker", "x")], pair="gaussian")
    model = ReturnsModel(network, filter=False).fit(patients(500)[["smoker", "x"]])
    forced, seen = (
        model.sample(5000, seed=i, **{k: {"smoker": 0}}) for i, k in enumerate(["do", "given"])
    )
    assert stats.ks_2samp(forced["x"], seen["x"]).pvalue > 0.01


def test_what_a_margin_rules_out_is_said(model):
    for condition in ({"smoker": 0.5}, {"cost": -1}, {"visits": (1.2, 1.8)}):
        with pytest.raises(BnpccError, match="beyond the reach"):
            model.sample(5, given=condition)
    with pytest.raises(BnpccError, match="with_views cannot take 'visits'"):
        model.with_views(mean={"visits": 3})
    with pytest.raises(BnpccError, match="given_total cannot take 'visits'"):
        model.sample(5, horizon=2, given_total={"visits": 3})
    with pytest.warns(BnpccWarning, match="'visits' was fitted as whole numbers"):
        assert model.logpdf(patients(1).assign(visits=1.5))[0] == -np.inf


def test_transforms_of_tied_values_are_uniform(model):
    test = patients(1000, seed=5)
    for found in (model.uniforms(test), model.rosenblatt(test)):
        assert all(stats.kstest(found[x], "uniform").statistic < 0.07 for x in found)
    assert np.abs(found.corr() - np.eye(4)).max(axis=None) < 0.12


def test_gaps_and_rivals_go_with_masses(tmp_path):
    data, test = patients(400).astype(float), patients(50, seed=3)
    data.iloc[::7, 0] = np.nan
    model = ReturnsModel(rival("gaussian"), filter=False).fit(data)
    model.save(tmp_path / "model.json")
    assert (bnpcc.load(tmp_path / "model.json").logpdf(test) == model.logpdf(test)).all()
    assert model.sample(9000, seed=1).corr().at["smoker", "x"] == pytest.approx(0.53, abs=0.08)


def test_the_summary_speaks_of_variables(model):
    text = model.summary()
    assert "4 variables" in text and "binary" in text and "whole numbers from 0" in text
    assert not any(word in text for word in ("asset", "returns", "alpha", "Ljung", "ARCH"))
