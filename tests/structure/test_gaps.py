import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnpcc
from bnpcc import BnpccError, learn_dag
from bnpcc.structure.search.ragged import ragged_correlation
from tests.truths import GaussianTruth, market_table

ARCS = [("A", "C"), ("B", "C"), ("C", "D"), ("D", "E")]


@pytest.fixture(scope="module")
def u():
    rows = GaussianTruth(ARCS, low=0.6, high=0.9).sample(3000)
    rows.loc[:1999, "A"] = rows.loc[2500:, "E"] = np.nan
    return rows.mask(np.random.default_rng(0).random(rows.shape) < 0.02)


def test_a_ragged_table_gives_the_graph_and_says_that_it_has_gaps(u):
    dag = learn_dag(u, 0.01, refine=False)
    assert set(dag.edges) == set(ARCS) and dag.graph["notes"][0].code == "graph.gaps"
    assert set(learn_dag(u, 0.01).edges) >= set(ARCS)
    assert (bnpcc.arc_frequencies(u, 4, seed=0, alpha="auto")["adjacency"] == 1).sum() >= 4


def test_the_correlation_is_stambaughs_closed_form():
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 1000)
    z[:700, 1] = np.nan
    short = np.cov(z[700:].T, bias=True)
    slope, variance = short[0, 1] / short[0, 0], z[:, 0].var()
    expected = slope * np.sqrt(variance / (short[1, 1] + slope**2 * (variance - short[0, 0])))
    assert ragged_correlation(z)[0, 1] == pytest.approx(expected, abs=1e-3)


def test_a_test_with_a_short_history_holds_its_level():
    truth, kept = GaussianTruth([("A", "B"), ("B", "C")], low=1.2, high=1.3), 0
    for seed in range(150):
        rows = truth.sample(600, seed)
        rows.loc[:449, "C"] = np.nan
        kept += learn_dag(rows, 0.1, refine=False).size() == 3
    assert 6 <= kept <= 26


def test_columns_that_never_meet_are_not_joined_and_make_no_collider():
    rows = GaussianTruth([("B", "A"), ("B", "C")], low=0.6, high=0.9).sample(1000)
    rows.loc[:499, "A"] = rows.loc[500:, "C"] = np.nan
    dag = learn_dag(rows, refine=False)
    assert [mark for *_, mark in dag.edges(data="identified")] == [False, False]
    assert dag.graph["notes"][1].values == {"pairs": 1}


@given(st.integers(0, 999), st.sampled_from([None, "market", "S0"]), st.booleans())
def test_any_gaps_give_one_dag_whatever_the_column_order(seed, factors, refine):
    rng, u = np.random.default_rng(seed), market_table(6, 120, seed)
    u = u.mask(np.arange(120)[:, None] < rng.integers(0, 95, 6))
    dag, other = (learn_dag(x, refine=refine, factors=factors) for x in (u, u.iloc[:, ::-1]))
    assert nx.is_directed_acyclic_graph(dag) and nx.utils.graphs_equal(dag, other)


def test_what_cannot_take_gaps_is_refused(u):
    for options in ({"method": "ges"}, {"test": "copula"}):
        with pytest.raises(BnpccError, match="NaN in 'A'"):
            learn_dag(u, **options)
    with pytest.raises(BnpccError, match="'A' of u has fewer than 20"):
        learn_dag(u[:2010])
