import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from scipy import stats
from scipy.special import expit

import bnpcc
from bnpcc import BayesianNetwork, BnpccError, BnpccWarning, GraphWarning
from bnpcc.tables.model import network_of

ARCS = [("z", "treated"), ("z", "y"), ("treated", "y"), ("z", "shop"), ("shop", "visits")]
SLOPES = {"north": 1.5, "south": 0.0, "east": -1.5}
RATES = {"north": 1.0, "south": 6.0, "east": 3.0}


def shop_probabilities(z):
    odds = np.exp(np.outer(z, list(SLOPES.values())))
    return odds / odds.sum(axis=1, keepdims=True)


def trial(rows, seed=0):
    """A treatment whose effect is 2, confounded by z; and a count that depends on a category."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=rows)
    treated = rng.random(rows) < expit(1.5 * z)
    chosen = (shop_probabilities(z).cumsum(axis=1) < rng.random((rows, 1))).sum(axis=1)
    shop = pd.Series(np.array(list(SLOPES))[chosen])
    y = 2 * treated + z + rng.normal(size=rows)
    visits = rng.poisson(shop.map(RATES))
    return pd.DataFrame({"z": z, "treated": treated, "y": y, "shop": shop, "visits": visits})


@pytest.fixture(scope="module")
def network():
    return BayesianNetwork(ARCS).fit(trial(3000))


def mean(network, target, given=None, do=None):
    return network.query(target, given, do=do, n=16_000, seed=1).at["mean", "value"]


def test_a_binary_treatment_gets_its_effect(network):
    effect = mean(network, "y", do={"treated": True}) - mean(network, "y", do={"treated": False})
    assert effect == pytest.approx(2, abs=0.12)


def test_a_discrete_value_separates_its_parent_from_its_child(network):
    rows = pd.DataFrame({"shop": "south", "z": [-1.5, 1.5]})
    low, high = network.predict(rows)["visits"]
    assert low == pytest.approx(high, abs=1e-9) and low == pytest.approx(6, abs=0.2)


def test_the_density_is_nearly_the_true_one(network):
    test = trial(4000, seed=1)
    shops = shop_probabilities(test.z)[test.index, test.shop.map(list(SLOPES).index)]
    exact = stats.norm.logpdf([test.z, test.y - 2 * test.treated - test.z]).sum(axis=0)
    exact += stats.bernoulli.logpmf(test.treated, expit(1.5 * test.z)) + np.log(shops)
    exact += stats.poisson.logpmf(test.visits, test.shop.map(RATES))
    assert -0.003 < exact.mean() - network.score(test) < 0.03


def test_probabilities_follow_bayes_rule(network):
    rows = trial(200, seed=2)[["z", "visits"]]
    exact = shop_probabilities(rows.z) * stats.poisson.pmf(rows[["visits"]], list(RATES.values()))
    found = network.predict_probability(rows)
    assert list(found) == ["treated_False", "treated_True", "shop_east", "shop_north", "shop_south"]
    found = found[[f"shop_{name}" for name in SLOPES]].to_numpy()
    assert np.abs(found - exact / exact.sum(axis=1, keepdims=True)).mean() < 0.02
    drawn = network.query("shop", rows.iloc[0].to_dict(), n=16_000, seed=1)["value"]
    assert drawn[list(SLOPES)].tolist() == pytest.approx(found[0], abs=0.015)


def test_conditioned_draws_equal_rejection(network):
    free = network.sample(200_000, seed=1)
    kept = free[(free.y >= 3) & free.visits.between(2, 3) & ~free.treated.eq(False)]
    given = {"y": (3, None), "visits": (2, 3), "treated": True}
    draws = network.sample(10_000, seed=2, given=given)
    assert draws.y.min() >= 3 and set(draws.visits) == {2, 3}
    assert draws.attrs["probability"] == pytest.approx(len(kept) / len(free), rel=0.04)
    assert stats.ks_2samp(draws.z, kept.z).pvalue > 0.001
    assert draws.shop.eq("north").mean() == pytest.approx(kept.shop.eq("north").mean(), abs=0.02)


def test_draws_follow_the_density(network):
    y = np.linspace(-8, 10, 3601)
    density = np.exp(network.logpdf({"y": y, "z": 0.5 + 0 * y}) - network.logpdf({"z": 0.5}))
    sums = density.cumsum() * (y[1] - y[0])
    draws = network.sample(20_000, seed=1, given={"z": 0.5})
    assert sums[-1] == pytest.approx(1, abs=0.003)
    assert stats.kstest(draws.y, lambda x: np.interp(x, y, sums)).pvalue > 0.001


def test_a_counterfactual_keeps_each_rows_noise(network):
    rows = trial(300, seed=3)
    changed = network.counterfactual(rows, do={"treated": False})
    assert (changed.y - (rows.y - 2 * rows.treated)).abs().mean() < 0.08
    assert changed.y[~rows.treated].equals(rows.y[~rows.treated]) and changed.z.equals(rows.z)
    with pytest.warns(GraphWarning, match="categories of 'shop' have no order"):
        network.counterfactual(rows, do={"z": 0.0})


def test_an_unidentified_arrow_is_warned_of():
    rows = trial(300)[["z", "y"]]
    learned = BayesianNetwork().fit(rows)
    with pytest.warns(GraphWarning, match="counterfactual rests on arrows"):
        learned.counterfactual(rows, do={"z": 0.0})
    with pytest.warns(GraphWarning, match="intervention rests on arrows"):
        learned.sample(5, do={"z": 0.0})


def test_renamed_categories_change_nothing():
    table = trial(400)
    names = {"north": "b", "south": "a", "east": "c"}
    renamed = table.assign(shop=table.shop.map(names).astype("category"))
    first, second = (BayesianNetwork().fit(x).logpdf(x) for x in (table, renamed))
    assert first == pytest.approx(second, abs=1e-9)


def test_a_table_of_counts_gains_no_more_than_its_saturated_model():
    counts = np.array([[1610, 1018], [390, 1388]])
    cells = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], counts.ravel(), axis=0)
    most = (counts * np.log(counts / counts.sum())).sum()
    for pair in ("mi", "gaussian"):
        assert most - 0.1 < BayesianNetwork(pair=pair).fit(cells).logpdf(cells).sum() < most + 1e-4


def test_independent_binaries_stay_apart():
    table = np.random.default_rng(0).random((1500, 8)) < 0.15
    assert BayesianNetwork().fit(table).dag_.number_of_edges() <= 2


def test_a_rule_with_no_exception_is_learned():
    a, b, c = np.random.default_rng(0).random((3, 1000)) < [[0.1], [0.5], [0.4]]
    table = pd.DataFrame({"a": a, "b": b, "c": c, "odd": a ^ b ^ c})
    network = BayesianNetwork([(name, "odd") for name in "abc"]).fit(table)
    found = network.predict_probability(table[["a", "b", "c"]])["odd_True"]
    assert (found - table.odd).abs().max() < 0.02


@pytest.mark.parametrize("kinds", ["cd", "dc", "dd"])
@pytest.mark.parametrize("pair", ["gaussian", "parametric"])
def test_discrete_pairs_agree_with_pyvinecopulib(kinds, pair):
    u = bnpcc.ParametricCopula.from_parameters("clayton", [2.0], 90).sample(150, seed=1)
    values = [
        stats.binom(3, 0.4).ppf(x) if k == "d" else x for x, k in zip(u.T, kinds, strict=True)
    ]
    table = pd.DataFrame(dict(zip(["child", "parent"], values, strict=True)))
    model = BayesianNetwork([("parent", "child")], pair).fit(table)
    fitted = network_of(model)
    margins = [(x.margin, column) for x, column in zip(fitted.variables, values, strict=True)]
    rows = np.c_[*(m.cdf(x) for m, x in margins), *(m.below(x) for m, x in margins)]
    (ours,) = fitted.parts.copulas
    family = getattr(pv.BicopFamily, ours.family_)
    theirs = pv.Bicop.from_family(family, ours.rotation_, var_types=list(kinds))
    theirs.fit(rows)
    assert ours.tau == pytest.approx(-0.5, abs=0.12)
    found = model.logpdf(table) - sum(m.logpdf(x) for m, x in margins)
    assert found == pytest.approx(np.log(theirs.pdf(rows)), abs=1e-3)


def test_gaps_are_fitted_through_and_imputed():
    whole = trial(1500)[["z", "treated", "y"]]
    table = whole.astype({"treated": "boolean"})
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.2)
    network = BayesianNetwork(ARCS[:3]).fit(table)
    effect = mean(network, "y", do={"treated": True}) - mean(network, "y", do={"treated": False})
    assert effect == pytest.approx(2, abs=0.2) and network.notes_[0].code == "data.gaps"
    gaps = table.y.isna()
    likely, drawn = network.impute(table), network.impute(table, seed=1)
    assert likely.y[~gaps].equals(table.y[~gaps]) and likely.treated.dtype == bool
    assert (likely.y - whole.y)[gaps].std() < 1.3
    assert drawn.y[gaps].std() == pytest.approx(whole.y[gaps].std(), rel=0.1)


def test_a_saved_network_keeps_its_numbers_and_kinds(tmp_path):
    table = trial(300)
    table["size"] = pd.cut(table.y, [-99, 0, 2, 99], labels=["small", "medium", "large"])
    network = BayesianNetwork(margins={"z": stats.norm(5, 2)}).fit(table)
    network.save(tmp_path / "network.json")
    loaded = bnpcc.load(tmp_path / "network.json")
    draws = loaded.sample(2000, seed=1)
    assert draws.equals(network.sample(2000, seed=1)) and loaded.summary() == network.summary()
    assert (loaded.logpdf(draws) == network.logpdf(draws)).all()
    assert draws["size"].dtype == table["size"].dtype
    assert draws.z.mean() == pytest.approx(5, abs=0.2)
    assert loaded.fit(table).sample(2000, seed=1).equals(draws)


def test_bad_input_is_named(network):
    rows = trial(30)
    refused = {
        "category 'west', which the fit never saw": lambda: network.predict({"shop": "west"}),
        "none to predict": lambda: network.predict(rows),
        "too many values": lambda: network.predict_probability(rows.drop(columns="y")),
        "unknown names: 'Z'": lambda: network.predict({"Z": 1}),
        "'z' of rows must hold numbers": lambda: network.predict({"z": "high"}),
        "beyond the reach": lambda: network.sample(5, given={"visits": (1.2, 1.8)}),
        "must be one value": lambda: network.sample(5, given={"shop": ("east", "north")}),
        "lacks values of 'y'": lambda: network.counterfactual(rows.assign(y=None), {"z": 0}),
        "needs an order": lambda: BayesianNetwork(pair="gaussian").fit(rows),
        "'k' is constant": lambda: BayesianNetwork().fit(rows.assign(k="a")),
        "holds datetime": lambda: BayesianNetwork().fit(rows.assign(k=pd.Timestamp("2020"))),
    }
    for text, call in refused.items():
        with pytest.raises(BnpccError, match=text):
            call()
    with pytest.warns(BnpccWarning, match="density of 0"):
        assert network.logpdf({"visits": 1.5})[0] == -np.inf
    with pytest.warns(BnpccWarning, match="count as the nearest"):
        assert network.predict({"visits": 1.8}).equals(network.predict({"visits": 2}))
    with pytest.warns(bnpcc.ExtrapolationWarning, match="outside the fitted values"):
        network.sample(5, do={"z": 9.0})


def test_a_dose_that_was_never_zero_can_be_set_to_zero():
    rng = np.random.default_rng(0)
    dose = rng.gamma(2, size=500)
    table = pd.DataFrame({"dose": dose, "y": 3 * dose + rng.normal(size=500)})
    network = BayesianNetwork([("dose", "y")]).fit(table)
    with pytest.warns(bnpcc.ExtrapolationWarning):
        changed = network.counterfactual(table, do={"dose": 0})
    assert (changed.dose == 0).all() and (changed.y - (table.y - 3 * dose)).abs().mean() < 0.2
