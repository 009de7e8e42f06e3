"""Identities that hold for every model, tried on random combinations of the features.

Each feature is on in half of the combinations. To try more of them than CI has time for, set
BNPCC_COMBINATIONS to their number.
"""

import copy
import os
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bnpcc
from bnpcc.network.stress import sampler
from bnpcc.returns.scenarios import rejection

pytestmark = pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")

FEATURES = {
    "factors": [None, ["A"]],
    "gaps": ["none", "holidays", "none", "stale"],
    "thin": [False, True],
    "lags": [False, True],
    "hidden_market": [False, True],
    "innovations": ["auto", "kernel", "student", "empirical"],
    "views": [False, True],
    "units": ["fraction", "percent", "fraction", "mixed"],
    # Every model has a background. This leaves it most of the links, by giving a graph of two arcs.
    "strong_background": [False, True],
}
FITTED_ROWS = 500
LEAST_P = 1e-4  # some hundred such tests are made


def combinations(count):
    rng = np.random.default_rng(1)
    columns = {
        name: [options[i % len(options)] for i in rng.permutation(count)]
        for name, options in FEATURES.items()
    }
    return [{name: column[i] for name, column in columns.items()} for i in range(count)]


def levels_of(case):
    """Five assets on a market with moving volatility. A is an index, and E may be a yield."""
    rng = np.random.default_rng(2)
    rows = FITTED_ROWS + 21
    shocks = rng.standard_t(7, (rows, 6))
    size = np.exp(0.3 * np.sin(np.arange(rows) / 25))[:, None]
    moves = 0.007 * size * (shocks[:, :1] + [0.4, 0.9, 0.9, 1.0, 1.1] * shocks[:, 1:])
    if case["lags"]:
        moves[1:, 1] += 0.9 * moves[:-1, 0]
    if case["thin"]:
        moves[:, 2:4] *= (rng.random((rows, 2)) > 0.25) & (rng.random((rows, 1)) > 0.12)
    dates = pd.bdate_range("2019-01-01", periods=rows, name="Date")
    levels = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), dates, list("ABCDE"))
    if case["units"] == "mixed":
        levels["E"] = 3 + 5 * moves[:, 4].cumsum()
    if case["gaps"] != "none":
        levels.iloc[rng.choice(np.arange(5, rows - 25), 12, replace=False), [1, 2]] = np.nan
        levels.iloc[:60, 4] = np.nan
    if case["gaps"] == "stale":
        levels.iloc[FITTED_ROWS, [1, 2]] = np.nan
    return levels


def returns_of(case, levels):
    kind = {"E": "difference"} if case["units"] == "mixed" else "auto"
    returns = bnpcc.read_returns(levels, kind=kind, missing="keep")
    return 100 * returns if case["units"] == "percent" else returns


def fit(case, levels):
    arcs = [("A", "B"), ("D", "C")] if case["strong_background"] else None
    model = bnpcc.ReturnsModel(
        bnpcc.CopulaNetwork(arcs, hidden_market=case["hidden_market"], background=True),
        innovations=case["innovations"],
        factors=case["factors"],
        units="percent" if case["units"] == "percent" else "auto",
    )
    return model.fit(returns_of(case, levels[: FITTED_ROWS + 1]))


class Fit(NamedTuple):
    case: dict
    levels: pd.DataFrame
    plain: bnpcc.ReturnsModel
    model: bnpcc.ReturnsModel  # under the case's views
    one_period: bnpcc.ReturnsModel  # the same without prices, so that none is stale
    views: dict


def name_of(case):
    return "-".join(
        value if isinstance(value, str) else name for name, value in case.items() if value
    )


@pytest.fixture(
    scope="module", params=combinations(int(os.environ.get("BNPCC_COMBINATIONS", 4))), ids=name_of
)
def fitted(request):
    case = request.param
    levels = levels_of(case)
    plain = fit(case, levels)
    assert plain.network_.hidden_market_ == case["hidden_market"]
    assert (plain.margins_["idle"] > 0).any() == case["thin"]
    assert len(plain.lags_) or not case["lags"]
    unit = 100 if case["units"] == "percent" else 1
    views = {
        "mean": {"B": 0.002 * unit, "C": -0.001 * unit},
        "volatility": {"A": 0.012 * unit, "C": 0.02 * unit},
    }
    model = plain.with_views(**views) if case["views"] else plain
    one_period = copy.copy(model)
    one_period.last_prices_ = None
    return Fit(case, levels, plain, model, one_period, views)


def assert_same_law(ours, theirs):
    for column in ours:
        assert stats.ks_2samp(ours[column], theirs[column]).pvalue > LEAST_P, column


def test_the_density_is_that_of_the_draws(fitted):
    """For any density q with lighter tails than p, q / p has the mean 1 under p."""
    draws = fitted.one_period.sample(20_000, seed=1)
    trading = draws[(draws != 0).all(axis=1)]
    narrow = stats.multivariate_normal(trading.mean(), 0.7 * trading.cov())
    # With a hidden market each row's density is an integral, which takes longer.
    rows = trading[: 100 if fitted.case["hidden_market"] else 1200]
    logpdf = fitted.one_period.marginal_logpdf(rows)["logpdf"]
    ratios = np.exp(narrow.logpdf(rows) - logpdf) * len(trading) / len(draws)
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.sem() + 0.01)

    some = draws[:4]
    one_by_one = [fitted.one_period.logpdf(some[i : i + 1].to_numpy())[0] for i in range(len(some))]
    np.testing.assert_allclose(one_by_one, fitted.model.marginal_logpdf(some)["logpdf"], atol=0.1)


def test_conditions_on_a_day_agree_with_rejection(fitted):
    free = fitted.model.sample(40_000, seed=1)
    # The interval of C holds zero, and that of D does not.
    high = {"C": 0.3 * free["C"].std(), "D": free["D"].quantile(0.15)}
    kept = free[(free["C"] <= high["C"]) & (free["D"] <= high["D"])]
    found = fitted.model.sample(1500, given={x: (None, high[x]) for x in high}, seed=2)
    assert found.attrs["probability"] == pytest.approx(len(kept) / len(free), rel=0.08)
    assert_same_law(found, kept)


def test_a_total_agrees_with_rejection(fitted, monkeypatch):
    monkeypatch.setattr(rejection, "_MOST_PATHS", 0)
    monkeypatch.setattr(sampler, "_BATCH", 4096)
    free = fitted.model.sample(40_000, horizon=2, seed=1)
    limit = free["C"].quantile(0.05)
    found = fitted.model.sample(800, horizon=2, given_total={"C": (None, limit)}, seed=2)
    assert found.attrs["probability"] == pytest.approx(0.05, rel=0.1)
    assert_same_law(found, free[free["C"] <= limit])


def test_the_draws_have_the_stated_means_and_volatilities(fitted):
    draws = fitted.one_period.sample(2**15, seed=1, sobol=True)
    if not fitted.case["views"]:
        stated = fitted.model.margins_["next_volatility"]
        always_trading = ["A", "B", "E"] if fitted.case["thin"] else list(draws)
        np.testing.assert_allclose(draws.std()[always_trading], stated[always_trading], rtol=0.05)
        return
    for name, mean in fitted.views["mean"].items():
        assert draws[name].mean() == pytest.approx(mean, abs=0.01 * draws[name].std()), name
    for name, volatility in fitted.views["volatility"].items():
        assert draws[name].std() == pytest.approx(volatility, rel=0.05), name


def test_rosenblatt_turns_paths_into_independent_uniforms(fitted):
    model = fitted.one_period
    paths = model.sample(20, horizon=40, paths=True, seed=1).to_numpy().reshape(20, 40, -1)
    u = np.vstack([model.rosenblatt(path) for path in paths])
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > LEAST_P
    z = stats.norm.ppf(u)
    with_day_before = np.corrcoef(np.hstack([z[1:], z[:-1]]), rowvar=False)
    assert np.abs(with_day_before - np.eye(10)).max() < 4.2 / np.sqrt(len(u))


def test_the_order_of_the_columns_does_not_matter(fitted):
    reverse = fit(fitted.case, fitted.levels.iloc[:, ::-1])
    assert set(reverse.network_.dag_.edges) == set(fitted.plain.network_.dag_.edges)
    later = returns_of(fitted.case, fitted.levels)[-20:]
    np.testing.assert_allclose(reverse.logpdf(later), fitted.plain.logpdf(later), atol=0.05)
