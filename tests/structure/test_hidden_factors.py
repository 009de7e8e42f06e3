import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import bnpcc
from bnpcc import GraphWarning, learn_structural_dag
from bnpcc.structure.marks import graph_state, restore_graph
from bnpcc.structure.search.market import without_market
from tests.structure.planted import codes, garch_shocks, identified, links, planted

pytestmark = pytest.mark.filterwarnings("error::bnpcc.BnpccWarning")
OWN = {("A", "B"): 0.7, ("C", "D"): -0.6}
NAMES = "ABCDEFGHIJKL"


@pytest.fixture(scope="module")
def returns():
    """A persistent market, and a second factor that one column follows closely."""
    rng = np.random.default_rng(3)
    factors = garch_shocks(rng, 1500, 2) / 100
    factors[:, 0] = lfilter([1], [1, -0.3], factors[:, 0])
    loadings = [rng.uniform(1.5, 2.5, 12), np.append(np.resize([0.9, -0.9, 0.5], 11), 2.5)]
    return planted(OWN, names=NAMES) + factors @ np.array(loadings)


def test_the_number_of_factors_is_found_and_leaves_only_the_planted_arcs(returns):
    dag = learn_structural_dag(returns, "hidden")
    assert dag.graph["n_hidden_factors"] == 2 and codes(dag) == ["graph.factors_left_out"]
    assert set(dag.edges) == set(OWN) and ("A", "B") in identified(dag)
    assert dag.graph["lags"] == []  # the market's persistence is no column's lead
    for arc, coefficient in OWN.items():
        assert dag.edges[arc]["coefficient"] == pytest.approx(coefficient, abs=0.08)
    restored = restore_graph(bnpcc.as_dag(list(dag.edges), list(dag)), graph_state(dag))
    assert bnpcc.as_dag(restored).graph["n_hidden_factors"] == 2
    given_two = learn_structural_dag(returns[list(NAMES[::-1])] * 100, 2)
    assert (set(given_two.edges), identified(given_two)) == (set(OWN), identified(dag))


def test_beside_one_market_the_arrows_of_a_further_factor_are_not_identified(returns):
    with pytest.warns(GraphWarning):
        dag = learn_structural_dag(returns, "market")
    assert "graph.further_factors" in codes(dag)
    assert len(links(dag.edges) - links(OWN)) > 3
    assert identified(dag) <= set(OWN)


def test_no_factor_is_taken_out_where_there_is_none():
    star = {("A", child): 0.6 for child in "BCDE"}
    dag = learn_structural_dag(planted(star), "hidden")
    assert identified(dag) == set(star) and codes(dag) == ["graph.no_hidden_factor"]
    assert dag.graph["n_hidden_factors"] == 0 and "factors" not in dag.graph


def test_a_column_that_foretells_the_market_keeps_its_lags():
    own = planted({}, names=NAMES[:10])
    market = garch_shocks(np.random.default_rng(1), len(own), 1) / 100
    table = (own + market).add(0.5 * own["A"].shift(fill_value=0), axis=0)
    lags = learn_structural_dag(table, "market").graph["lags"]
    assert {arc["child"] for arc in lags if arc["parent"] == "A"} == set(table)


def test_a_number_that_names_a_column_is_that_column():
    table = pd.DataFrame(planted().to_numpy())
    with pytest.warns(GraphWarning, match="taken as the column"):
        assert learn_structural_dag(table, 0).graph["factors"] == [0]


@given(st.integers(0, 1000), st.integers(1, 3))
def test_taking_out_factors_lowers_the_covariance_by_theirs(seed, count):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(6, 6)) @ rng.normal(size=(6, 40))
    covariance = np.cov(values)
    loadings = np.linalg.cholesky(covariance) @ rng.uniform(-0.2, 0.2, (6, count))
    left = np.cov(without_market(values, covariance, loadings))
    np.testing.assert_allclose(left, covariance - loadings @ loadings.T, atol=1e-8)
