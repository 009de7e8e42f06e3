"""The graph that a network takes when that is left to it."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bnpcc
from bnpcc import CopulaNetwork
from bnpcc.network.construction.added_arcs import with_strong_arcs
from bnpcc.network.model import fitted_plan


def sectors(rows=1500, seed=0):
    """Twelve columns on a market. The first three pairs of neighbours share more."""
    rng = np.random.default_rng(seed)
    z = 0.7 * rng.normal(size=(rows, 1)) + rng.normal(size=(rows, 12))
    z[:, :6] += np.repeat(rng.normal(size=(rows, 3)), 2, axis=1)
    return bnpcc.to_uniforms(pd.DataFrame(z, columns=list("ABCDEFGHIJKL")))


def links(arcs):
    return {"".join(sorted(arc)) for arc in arcs}


@pytest.fixture(scope="module")
def network():
    return CopulaNetwork().fit(sectors())


def test_the_graph_is_pcs_given_the_market(network):
    learned = bnpcc.learn_dag(sectors(), alpha="auto", factors="market")
    assert network.hidden_market_ and links(network.dag_.edges) == {"AB", "CD", "EF"}
    assert dict(network.dag_.edges) == dict(learned.edges)
    assert len(network.pairs_) == 12 + 3


def test_the_summary_leads_with_the_links_and_shares_out_the_fit(network):
    lines = network.summary().split("\n")
    assert lines[2] == "Graph: 3 links of 66 possible, given a hidden market."
    assert links(line.split()[0:3:2] for line in lines[4:7]) == {"AB", "CD", "EF"}
    parts = fitted_plan(network).parts
    assert sum(parts) == pytest.approx(network.loglik_)
    # Given the market, each pair of neighbours has a correlation of a half. The estimated market
    # takes up a little of that.
    assert parts.arcs == pytest.approx(-1500 * 3 * np.log(0.75) / 2, rel=0.2)
    assert lines[7].startswith(f"Shares of the fit: market {parts.market / sum(parts):.0%}, arcs")


def test_an_intervention_says_that_the_market_is_taken_for_a_common_cause(network):
    with pytest.warns(bnpcc.GraphWarning, match="only its descendants respond"):
        forced = network.sample(100, do={"L": 0.01}, seed=1)
    assert forced.drop(columns="L").equals(network.sample(100, seed=1).drop(columns="L"))


def test_columns_that_share_no_market_get_none():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(1500, 9))
    for column in range(1, 9):
        z[:, column] = 0.8 * z[:, column // 2] + 0.6 * z[:, column]
    tree = CopulaNetwork().fit(bnpcc.to_uniforms(z))
    assert not tree.hidden_market_
    assert set(map(frozenset, tree.dag_.edges)) == {frozenset((j // 2, j)) for j in range(1, 9)}


def test_a_strong_link_that_pc_misses_is_added_within_the_rules():
    """The direct effect of A on C cancels the one through B, so the two seem independent."""
    a, b, c = np.random.default_rng(0).normal(size=(3, 2000))
    b += a
    c += b - a
    u = bnpcc.to_uniforms(pd.DataFrame({"A": a, "B": b, "C": c}))
    chain = nx.DiGraph([("A", "B"), ("B", "C")])
    marks = with_strong_arcs(chain, u, None, {}).edges["A", "C"]
    assert marks == {
        "added": True,
        "identified": False,
        "strength": pytest.approx(-0.577, abs=0.04),
    }
    assert len(with_strong_arcs(chain, u, None, {"nonadjacent": [("A", "C")]}).edges) == 2

    fitted = CopulaNetwork(dag_options={"tiers": [["A"], ["B"], ["C"]]}).fit(u)
    assert nx.get_edge_attributes(fitted.dag_, "added") == {("A", "C"): True}
    assert "the fit added 1 arc that PC had missed" in fitted.summary()


def test_a_curve_that_no_correlation_shows_gets_an_added_arc(tmp_path):
    x, y, z = np.random.default_rng(0).normal(size=(3, 1500))
    u = bnpcc.to_uniforms(pd.DataFrame({"x": x, "y": x**2 + 0.5 * y, "z": z}))
    fitted = CopulaNetwork().fit(u[:1000])
    assert "xy" in links(nx.get_edge_attributes(fitted.dag_, "added"))
    assert fitted.score(u[1000:]) > 0.3
    fitted.save(tmp_path / "network.json")
    assert dict(bnpcc.load(tmp_path / "network.json").dag_.edges) == dict(fitted.dag_.edges)


def test_parents_go_by_tau():
    rng = np.random.default_rng(1)
    z = rng.normal(size=(2000, 4))
    z[:, 3] += z[:, :3] @ [0.4, 1.0, 0.7]
    u = bnpcc.to_uniforms(z)
    parents = CopulaNetwork().fit(u).factorisation_.parents[3]
    assert parents == tuple(sorted(range(3), key=lambda j: -stats.kendalltau(u[j], u[3])[0]))


def test_past_the_bound_on_pairs_each_variable_keeps_its_strongest_parents(monkeypatch):
    causes = np.random.default_rng(0).normal(size=(2000, 4))
    table = pd.DataFrame(causes[:, :3], columns=list("abc")).assign(y=causes @ [2, 1, 0.5, 1])
    u = bnpcc.to_uniforms(table)
    assert set(CopulaNetwork().fit(u).dag_.predecessors("y")) == set("abc")
    monkeypatch.setattr("bnpcc.network.defaults.MOST_PAIRS_OF_PC", 1)
    monkeypatch.setattr("bnpcc.network.defaults.MOST_ADDED_ARCS", 0)
    network = CopulaNetwork(dag_options={"required": [("c", "y")]}).fit(u)
    assert set(network.dag_.predecessors("y")) == set("ac")
    assert "graph.parents_bounded" in [note.code for note in network.notes_]
