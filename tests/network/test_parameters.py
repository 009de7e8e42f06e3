"""Standard errors, against closed forms, other libraries and the jackknife."""

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from scipy import stats

import bnpcc
from bnpcc import BnpccError, CopulaNetwork, MinInfoCopula, ParametricCopula

TRIANGLE = [("A", "B"), ("A", "C"), ("B", "C")]
ORDERS = {"C": ["A", "B"]}


def network_of(dag, *pairs):
    made = [ParametricCopula.from_parameters(*pair) for pair in pairs]
    return CopulaNetwork.from_pairs(dag, {(b, a): x for (a, b), x in zip(dag, made, strict=True)})


@pytest.fixture(scope="module")
def skewed():
    truth = network_of(TRIANGLE, ("clayton", [2]), ("gumbel", [2]), ("clayton", [2]))
    return truth.sample(500, seed=1)


@pytest.mark.parametrize(
    "pair", [("clayton", [2], 90), ("frank", [4]), ("student", [0.6, 5]), ("bb1", [0.8, 1.5])]
)
def test_known_margins_give_pyvinecopulibs_errors(pair):
    u = network_of([("A", "B")], pair).sample(2000, seed=1)
    network = CopulaNetwork([("A", "B")], pair=pair[0]).fit(u)
    (fitted,) = network.pairs_.values()
    family = getattr(pv.BicopFamily, fitted.family_)
    bicop = pv.Bicop.from_family(family, fitted.rotation_, fitted.parameters_[:, None])
    rows = u[["B", "A"]].to_numpy()
    bread = np.linalg.inv(bicop.hessian(rows))
    sandwich = np.sqrt(np.diag(bread @ bicop.scores_cov(rows) @ bread) / len(u))
    errors = network.parameters(u, known_margins=True)["se"].to_numpy()
    assert errors == pytest.approx(sandwich, rel=0.01)
    assert errors == pytest.approx(np.sqrt(np.diag(-bread) / len(u)), rel=0.15)


@pytest.mark.parametrize("estimation", ["sequential", "joint"])
def test_ranks_give_a_partial_correlation_its_textbook_error(estimation):
    truth = network_of(TRIANGLE, ("gaussian", [0.9]), ("gaussian", [0.7]), ("gaussian", [-0.8]))
    u = bnpcc.to_uniforms(truth.sample(8000, seed=1))
    network = CopulaNetwork(TRIANGLE, pair="gaussian", parent_orders=ORDERS, estimation=estimation)
    table = network.fit(u).parameters(u)
    expected = (1 - table["estimate"] ** 2) / np.sqrt(len(u))
    assert table["se"].to_numpy() == pytest.approx(expected, rel=0.06)


def test_the_errors_of_earlier_terms_pass_on_as_in_the_jackknife(skewed):
    # The families are wrong, so only a sandwich that counts the earlier terms can agree.
    u = skewed[:150]
    network = CopulaNetwork(TRIANGLE, pair="frank", parent_orders=ORDERS, n_jobs=1)
    errors = network.fit(u).parameters(u, known_margins=True)["se"].to_numpy()
    refits = [[x.parameters_[0] for x in network.fit(u.drop(i)).pairs_.values()] for i in u.index]
    assert errors == pytest.approx(np.std(refits, axis=0) * np.sqrt(len(u) - 1), rel=0.04)


def test_a_multipliers_error_is_the_jackknifes(skewed):
    u = bnpcc.to_uniforms(skewed[["A", "B"]][:300])
    pair = MinInfoCopula(
        "legendre", terms=[(1, 1), (1, 2)], reference="uniform", grid="uniform", grid_size=20
    )
    table = CopulaNetwork([("A", "B")], pair=pair).fit(u).parameters(u)
    rows = u[["B", "A"]]
    refits = [list(pair.fit(rows.drop(i)).multipliers_.values()) for i in u.index]
    expected = np.std(refits, axis=0) * np.sqrt(len(u) - 1)
    assert table["se"].to_numpy() == pytest.approx(expected, rel=0.06)


def test_each_bin_has_the_errors_of_its_own_rows(skewed, tmp_path):
    pair = MinInfoCopula("legendre", terms=2, reference="uniform", grid_size=30, bins=2)
    network = CopulaNetwork(TRIANGLE, pair=pair, parent_orders=ORDERS).fit(skewed)
    table = network.parameters(skewed)
    assert table["estimate"].tolist() == network.bin_table()["multipliers"].explode().tolist()
    assert set(table["note"]) == {"given the chosen terms"}
    _, of_c, _ = network.pairs_.values()
    of_b = next(iter(network.pairs_.values()))
    inputs = {"C": of_c.hfunc2(skewed[["C", "A"]]), "B": of_b.hfunc2(skewed[["B", "A"]])}
    low = bnpcc.to_uniforms(pd.DataFrame(inputs)[skewed["A"] <= 0.5])
    alone = CopulaNetwork([("B", "C")], pair=pair).fit(low).parameters(low)
    assert table.loc[table["bin"] == "0 < A <= 0.5", "se"].tolist() == pytest.approx(alone["se"])
    network.save(tmp_path / "network.json")
    pd.testing.assert_frame_equal(bnpcc.load(tmp_path / "network.json").parameters(skewed), table)


def test_a_reader_can_rebuild_a_pair_from_the_table(skewed):
    u = skewed[["A", "B"]]
    pair = MinInfoCopula("polynomial", terms=[(1, 1), (1, 2)], grid_size=200)
    network = CopulaNetwork([("A", "B")], pair=pair).fit(u)
    value = network.parameters(u).set_index("parameter")["estimate"]
    df = 1 / value["reference 1/df"]
    rho = value["reference rho"]
    levels = (np.arange(300) + 0.5) / 300
    child, parent = np.meshgrid(levels, levels, indexing="ij")
    x = stats.t.ppf(np.dstack([child, parent]), df)
    density = stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=df).pdf(x)
    density *= np.exp(child * parent * (value["lambda(1,1)"] + value["lambda(1,2)"] * parent))
    for sweep in range(400):
        density /= density.mean(axis=sweep % 2, keepdims=True)
    inner = np.s_[30:-30:20, 30:-30:20]
    rows = pd.DataFrame({"A": parent[inner].ravel(), "B": child[inner].ravel()})
    assert np.exp(network.logpdf(rows)) == pytest.approx(density[inner].ravel(), rel=0.01)


def test_a_saved_joint_fit_keeps_its_errors(skewed, tmp_path):
    network = CopulaNetwork(TRIANGLE, pair="clayton", estimation="joint").fit(skewed)
    table = network.parameters(skewed)
    network.set_params(estimation="sequential").save(tmp_path / "network.json")
    pd.testing.assert_frame_equal(bnpcc.load(tmp_path / "network.json").parameters(skewed), table)


def test_auxiliary_pairs_and_integrals_give_like_errors():
    diamond = [("A", "B"), ("A", "C"), ("B", "D"), ("C", "D")]
    u = network_of(diamond, *[("gaussian", [0.6])] * 4).sample(300, seed=1)
    auxiliary, integrated = (
        CopulaNetwork(diamond, pair="gaussian", open_margins=x).fit(u).parameters(u)
        for x in ("auxiliary", "integrate")
    )
    assert auxiliary["term"].iloc[-1].startswith("auxiliary")
    assert auxiliary["se"][:4].tolist() == pytest.approx(integrated["se"], rel=0.1)


def test_an_error_that_would_mislead_is_missing_with_its_reason(skewed):
    hidden = CopulaNetwork(pair="gaussian", hidden_market=True).fit(skewed).parameters(skewed)
    given = network_of([("A", "B")], ("frank", [2])).parameters(skewed[["A", "B"]])
    for table, reason in ((hidden, "hidden market"), (given, "not fitted")):
        assert table["se"].isna().all()
        assert table["note"].str.contains(reason).all()
    light = network_of([("A", "B")], ("bb8", [6, 0.5])).sample(1000, seed=1)
    table = CopulaNetwork([("A", "B")], pair="student").fit(light).parameters(light)
    assert table["note"].tolist() == ["", "at a bound"]
    assert table["se"].isna().tolist() == [False, True]


@pytest.mark.parametrize("estimation", ["sequential", "joint"])
@pytest.mark.parametrize("dag", [[], TRIANGLE])
def test_a_network_with_no_parameters_has_an_empty_table(skewed, dag, estimation):
    network = CopulaNetwork(dag, pair="indep", estimation=estimation).fit(skewed)
    assert network.parameters(skewed).empty


def test_shrunk_estimates_say_so(skewed):
    table = CopulaNetwork(TRIANGLE).fit(skewed).parameters(skewed)
    assert set(table.dropna()["note"]) == {"error before shrinkage"}


def test_other_rows_are_refused_and_ties_are_doubted(skewed):
    network = CopulaNetwork(TRIANGLE, pair="frank").fit(skewed)
    for other in (skewed[:400], skewed.assign(A=1 - skewed["A"])):
        with pytest.raises(BnpccError, match="very 500 rows"):
            network.parameters(other)
    tied = bnpcc.to_uniforms(skewed.assign(A=skewed["A"].clip(0.2)))
    network.fit(tied)
    with pytest.warns(bnpcc.PrecisionWarning, match="share one value"):
        network.parameters(tied)
