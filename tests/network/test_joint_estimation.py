"""A family for each arc, and joint maximum likelihood."""

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy.optimize import minimize

import bnpcc
from bnpcc import BnpccError, CopulaNetwork, ParametricCopula

FAMILIES = {("A", "B"): "clayton", ("A", "C"): "gumbel", ("B", "C"): "frank"}
DAG = list(FAMILIES)
ORDERS = {"C": ["A", "B"]}


def network_of(families, values):
    pairs = {
        (child, parent): ParametricCopula.from_parameters(family, [value])
        for ((parent, child), family), value in zip(families.items(), values, strict=True)
    }
    return CopulaNetwork.from_pairs(list(families), pairs)


def estimates(network):
    return np.concatenate([pair.parameters_ for pair in network.pairs_.values()])


@pytest.fixture(scope="module")
def u():
    return network_of(FAMILIES, [2, 2, 6]).sample(400, seed=1)


def test_a_family_is_named_for_all_arcs_or_for_each(u):
    assert {x.family_ for x in CopulaNetwork(DAG, pair="clayton").fit(u).pairs_.values()} == {
        "clayton"
    }
    network = CopulaNetwork(DAG, pair=FAMILIES).fit(u)
    assert {(x.parent, x.child): y.family_ for x, y in network.pairs_.items()} == FAMILIES


def test_joint_estimates_are_the_maximum_of_the_vines_likelihood(u):
    def loss(theta):
        ab, ac, bc = (
            pv.Bicop.from_family(getattr(pv.BicopFamily, family), 0, np.array([[value]]))
            for family, value in zip(FAMILIES.values(), theta, strict=True)
        )
        first, second = u[["A", "B"]].to_numpy(), u[["A", "C"]].to_numpy()
        third = np.c_[ab.hfunc1(first), ac.hfunc1(second)]
        return -ab.loglik(first) - ac.loglik(second) - bc.loglik(third)

    best = minimize(loss, [2, 2, 6], method="Nelder-Mead")
    network = CopulaNetwork(DAG, pair=FAMILIES, parent_orders=ORDERS)
    sequential = network.fit(u).loglik_
    network.set_params(estimation="joint").fit(u)
    assert estimates(network) == pytest.approx(best.x, abs=0.005)
    assert network.loglik_ == pytest.approx(-best.fun, abs=1e-3)
    assert network.loglik_ == pytest.approx(network.logpdf(u).sum())
    assert network.loglik_ > sequential + 0.01


def test_a_joint_fit_integrates_an_open_margin():
    families = dict.fromkeys([("A", "B"), ("A", "C"), ("B", "D"), ("C", "D")], "clayton")
    u = network_of(families, [1, 2, 2, 1]).sample(100, seed=1)
    orders = {"D": ["B", "C"]}
    joint = CopulaNetwork(list(families), pair=families, parent_orders=orders, estimation="joint")
    theta = estimates(joint.fit(u))
    assert not joint.factorisation_.auxiliary
    for shift in np.r_[np.eye(4), -np.eye(4)]:
        assert network_of(families, theta + 0.02 * shift).logpdf(u).sum() < joint.loglik_


def test_a_joint_fit_of_returns_with_gaps_holds_still(tmp_path):
    returns = bnpcc.demo_returns()[["SPX", "NASDAQ", "VIX"]][-300:].copy()
    returns.iloc[:40, 2] = np.nan
    network = CopulaNetwork(pair="gaussian", estimation="joint")
    model = bnpcc.ReturnsModel(network, volatility="garch").fit(returns)
    assert model.network_.background_ is None
    assert model.dependence(returns, "SPX", "VIX").std() < 1e-12
    model.save(tmp_path / "model.json")
    assert bnpcc.load(tmp_path / "model.json").network_.estimation == "joint"


def test_a_joint_fit_with_nothing_to_estimate(u):
    assert CopulaNetwork([], pair="frank", estimation="joint").fit(u).loglik_ == 0
    families = FAMILIES | {("A", "B"): "indep"}
    assert CopulaNetwork(DAG, pair=families, estimation="joint").fit(u).n_parameters_ == 2


def test_compare_holds_both_kinds_of_pair_on_one_dag(u):
    chain = [("A", "B"), ("B", "C")]
    models = {"mi": "mi", "frank": CopulaNetwork(pair="frank", estimation="joint")}
    table = bnpcc.compare(u, models, dag=chain)
    assert table.loc["frank", "n_parameters"] == 2
    expected = CopulaNetwork(chain).fit(u).loglik_
    assert table.loc["mi", "loglik"] == pytest.approx(expected, rel=0.05)
    assert models["frank"].dag is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dag": None, "pair": FAMILIES}, "dag must give those arcs"),
        ({"dag": "dvine", "pair": FAMILIES}, "dag must give those arcs"),
        ({"pair": {}}, "lacks a family"),
        ({"pair": FAMILIES | {("B", "A"): "joe"}}, r"no \(parent, child\)"),
        ({"pair": FAMILIES | {("A", "B"): "mi"}}, "must be one of"),
        ({"estimation": "joint"}, "needs parametric pairs"),
        ({"estimation": "full"}, "estimation must be one of"),
        ({"pair": "joe", "estimation": "joint", "background": True}, "does not go with"),
        ({"pair": "joe", "estimation": "joint", "hidden_market": True}, "does not go with"),
    ],
)
def test_bad_settings_are_refused(u, settings, message):
    with pytest.raises(BnpccError, match=message):
        CopulaNetwork(**{"dag": DAG} | settings).fit(u)
