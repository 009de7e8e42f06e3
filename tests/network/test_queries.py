import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bnpcc import BnpccError, BnpccWarning, CopulaNetwork, ParametricCopula, ReturnsModel
from tests.truths import GaussianTruth, switching_returns

NAMES = list("abcde")
TRUTH = GaussianTruth([(x, y) for i, x in enumerate(NAMES) for y in NAMES[i + 1 :]], high=1.2)


@pytest.fixture(scope="module")
def network():
    pairs = {
        (child, parent): ParametricCopula.from_parameters(
            "gaussian", [TRUTH.partial(child, parent, NAMES[:j])]
        )
        for i, child in enumerate(NAMES)
        for j, parent in enumerate(NAMES[:i])
    }
    return CopulaNetwork.from_pairs(TRUTH.dag, pairs)


def conditional(target, given):
    matrix, seen = TRUTH.correlation, list(given)
    slopes = np.linalg.solve(matrix.loc[seen, seen], matrix.loc[seen, target])
    spread = np.sqrt(1 - slopes @ matrix.loc[seen, target])
    return stats.norm(slopes @ stats.norm.ppf(list(given.values())), spread)


@pytest.mark.parametrize("subset", ["e", "de", "ace", "ab", "edcba"])
def test_a_subsets_density_is_the_normal_one_within_its_error(network, subset):
    u = TRUTH.sample(30)[list(subset)]
    z, found = stats.norm.ppf(u), network.marginal_logpdf(u)
    joint = stats.multivariate_normal(cov=TRUTH.correlation.loc[u.columns, u.columns]).logpdf(z)
    miss = found["logpdf"] - joint + stats.norm.logpdf(z).sum(axis=1)
    assert (miss.abs() < 4 * found["error"] + 1e-7).all() and found["error"].max() < 0.01


def test_a_densitys_error_is_its_spread_over_seeds(network):
    runs = pd.concat(network.marginal_logpdf({"d": 0.01, "e": 0.8}, seed=i) for i in range(30))
    assert 0.6 < runs["logpdf"].std() / np.sqrt((runs["error"] ** 2).mean()) < 1.5


def test_a_query_is_the_normal_conditional_within_its_error(network):
    given = {"e": 0.02, "c": 0.7}
    z = conditional("a", given)
    limit = stats.norm.cdf(z.ppf(0.9))
    found = network.query(
        "a", given, quantiles=[0.01, 0.5], above=limit, below=limit, n=32_000, seed=1
    )
    mean = stats.norm.cdf(z.mean() / np.sqrt(1 + z.var()))
    spread = np.sqrt(z.expect(lambda x: (stats.norm.cdf(x) - mean) ** 2))
    exact = [mean, spread, *stats.norm.cdf(z.ppf([0.01, 0.5])), 0.1, 0.9]
    assert list(found.index[:4]) == ["mean", "sd", "1%", "50%"]
    assert ((found["value"] - exact).abs() < 4 * found["error"]).all()
    assert found["error"].max() < 0.01


def test_a_querys_errors_are_its_spread_over_seeds(network):
    runs = [network.query("b", {"a": 0.1}, above=0.5, n=3200, seed=i) for i in range(30)]
    by_figure = pd.concat(runs).groupby(level=0)
    assert (by_figure["value"].std() / by_figure["error"].mean()).between(0.6, 1.5).all()


def test_a_tail_that_no_draw_reached_has_an_error(network):
    with pytest.warns(BnpccWarning, match="raise n"):
        value, error = network.query("a", below=1e-7, n=1600, seed=1).iloc[-1]
    assert value == 0 and error > 1e-7


def test_bad_questions_are_refused(network):
    for question in ({"target": "z"}, {"target": ["a"]}, {"target": "a", "quantiles": [5]}):
        with pytest.raises(BnpccError, match=r"target|quantiles"):
            network.query(**question)
    for u in ({"z": 0.5}, {"a": 2.0}, {"a": [0.1], "b": [0.1, 0.2]}):
        with pytest.raises(BnpccError, match="u"):
            network.marginal_logpdf(u)


def test_the_datas_units_give_the_normals_answers():
    u = TRUTH.sample(4000)
    data = pd.DataFrame(1 + 3 * stats.norm.ppf(u), columns=NAMES)
    model = ReturnsModel(CopulaNetwork("dvine", pair="gaussian"), filter=False).fit(data)
    found, z = (
        model.query("a", {"e": 4.0}, n=16_000, seed=1),
        conditional("a", {"e": stats.norm.cdf(1)}),
    )
    exact = [1 + 3 * z.mean(), 3 * z.std(), *(1 + 3 * z.ppf([0.05, 0.5, 0.95]))]
    assert found["value"].to_numpy() == pytest.approx(exact, abs=0.2)
    part = data[["b", "e"]][:100]
    normal = stats.multivariate_normal([1, 1], 9 * TRUTH.correlation.loc[["b", "e"], ["b", "e"]])
    assert np.abs(model.marginal_logpdf(part)["logpdf"] - normal.logpdf(part)).mean() < 0.05


def test_a_filtered_model_answers_for_the_next_row():
    returns = switching_returns(600, 100, 3)
    model = ReturnsModel(factors=["A"], volatility="garch").fit(returns[:-1])
    whole = model.marginal_logpdf(returns[-1:])
    assert whole["logpdf"].iloc[0] == pytest.approx(model.logpdf(returns[-1:])[0], abs=1e-6)
    # With its factor unseen, an asset's density still integrates to its drawn probabilities.
    low, high = model.query("B", quantiles=[0.1, 0.7], n=64_000, seed=1)["value"][2:]
    x = np.linspace(low, high, 21)
    area = np.trapezoid(np.exp(model.marginal_logpdf({"B": x})["logpdf"]), x)
    assert area == pytest.approx(0.6, abs=0.01)
