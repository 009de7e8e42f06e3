import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnpcc
from bnpcc import BnpccError, learn_dag
from bnpcc.structure.search.market import market_loadings, robust_loadings
from bnpcc.structure.search.normal_scores import NormalScores
from tests.truths import market_table

OWN = {("A", "C"), ("B", "C"), ("D", "E")}


def skeleton(edges):
    return {frozenset(edge) for edge in edges}


@pytest.fixture(scope="module")
def u():
    rng = np.random.default_rng(0)
    own = pd.DataFrame(rng.standard_normal((3000, 10)), columns=list("ABCDEFGHIJ"))
    for parent, child in sorted(OWN):
        own[child] += 0.6 * own[parent]
    index = rng.standard_normal(3000)
    loadings = rng.uniform(0.7, 1.3, 10) * np.where(own.columns == "J", -1, 1)
    return bnpcc.to_uniforms((own + np.outer(index, loadings)).assign(index=index))


@pytest.mark.parametrize("method", ["pc", "boss", "causal-learn-pc", "ges"])
def test_a_hidden_market_is_taken_out(u, method):
    dag = learn_dag(u.drop(columns="index"), "auto", factors="market", method=method)
    assert skeleton(dag.edges) == skeleton(OWN)
    assert {(a, b) for a, b, mark in dag.edges(data="identified") if mark} == OWN - {("D", "E")}
    assert dag.edges["A", "C"]["strength"] == pytest.approx(0.6 / np.hypot(1, 0.6), abs=0.04)
    assert dag.graph["notes"][0].code == "graph.market_left_out"


@pytest.mark.parametrize("options", [{}, {"refine": True}, {"test": "copula"}, {"method": "ges"}])
def test_a_named_factor_is_a_parent_of_all_and_leaves_the_rest(u, options):
    dag = learn_dag(u[[*"ABCDE", "index"]][:1000], "auto", factors=["index"], **options)
    assert all(dag.edges["index", name]["identified"] for name in "ABCDE")
    assert skeleton(dag.subgraph("ABCDE").edges) == skeleton(OWN)
    assert dag.edges["A", "C"]["identified"] and dag.graph["factors"] == ["index"]


def test_factors_are_linked_to_each_other_with_no_claim_of_direction(u):
    dag = learn_dag(u, "auto", factors=["index", "J"], forbidden=[("J", "A")])
    assert [mark for *_, mark in dag.subgraph(["index", "J"]).edges(data="identified")] == [False]
    assert set(dag.predecessors("A")) == {"index"}


def test_a_column_called_market_is_that_column(u):
    assert learn_dag(u.rename(columns={"index": "market"}), factors="market").has_edge(
        "market", "A"
    )


@pytest.mark.parametrize("columns", [4, 6, 40])
def test_a_market_alone_leaves_no_arc_at_any_width(columns):
    assert learn_dag(market_table(columns, 3000), "auto", factors="market").size() == 0


def test_a_missing_market_is_noted_and_auto_finds_nothing_in_wide_noise():
    noise = np.random.default_rng(0).random((500, 60))
    assert learn_dag(noise, "auto", False).size() == 0 < learn_dag(noise, 0.05, False).size()
    assert learn_dag(noise, "auto", factors="market").graph["notes"][1].code == "graph.weak_market"


@given(st.integers(0, 999), st.integers(4, 12))
def test_what_is_left_is_the_correlation_of_the_scores_that_are_left(seed, columns):
    rng = np.random.default_rng(seed)
    whole = NormalScores.of(
        rng.standard_normal((60, columns)) @ rng.normal(0.5, 1, (columns, columns))
    )
    hidden = whole.given_hidden(robust_loadings(whole.correlation, 60))
    for left in (hidden, whole.given_columns(np.arange(columns) < 2)):
        np.testing.assert_allclose(np.corrcoef(left.scores.T), left.correlation, atol=1e-6)


def test_given_the_true_graph_the_loadings_lose_most_of_the_bias_that_its_links_give():
    arcs, truth = np.eye(8, k=1, dtype=bool), np.linspace(0.5, 0.7, 8)
    spread, chain = np.sqrt(1 - truth**2), 0.6 ** np.abs(np.subtract.outer(range(8), range(8)))
    correlation = np.outer(truth, truth) + np.outer(spread, spread) * chain
    first, last = (
        robust_loadings(correlation, 1e4),
        market_loadings(correlation, 1e4, lambda _: arcs),
    )
    assert np.abs(np.abs(last) - truth).max() < np.abs(np.abs(first) - truth).max() / 2


def test_real_stocks_given_the_market_fall_into_sectors():
    prices = pytest.importorskip("skfolio.datasets").load_sp500_dataset().loc["2010":]
    dag = learn_dag(bnpcc.to_uniforms(prices.pct_change().dropna()), "auto", factors="market")
    sectors = "AAPL AMD MSFT, BAC JPM, BBY HD, CVX RRC XOM, JNJ LLY MRK PFE UNH, KO PEP PG WMT"
    within = sum(dag.subgraph(sector.split()).size() for sector in sectors.split(","))
    assert dag.size() / 2 < within <= dag.size() <= 40
    assert skeleton([("BAC", "JPM"), ("CVX", "XOM"), ("KO", "PEP")]) <= skeleton(dag.edges)
    assert nx.is_directed_acyclic_graph(dag)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": "indx"}, "Did you mean 'index'"),
        ({"factors": True}, "list of column names"),
        ({"factors": ["A", "B", "index"]}, "every column"),
        ({"factors": "market"}, "at least 4 columns"),
        ({"factors": "index", "required": [("A", "index")]}, "into a factor"),
        ({"factors": "index", "tiers": [["A"], ["index"]]}, "against the tiers"),
        ({"factors": "index", "method": "causal-learn-pc", "test": "kci"}, "cannot be given"),
        ({"alpha": "best"}, "'auto'"),
    ],
)
def test_bad_factors_are_refused(u, options, message):
    with pytest.raises(BnpccError, match=message):
        learn_dag(u[["A", "B", "index"]], **options)
