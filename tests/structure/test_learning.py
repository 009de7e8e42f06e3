import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bnpcc
from bnpcc import BnpccError, learn_dag
from bnpcc.structure import defaults, dense
from bnpcc.structure.search import fisher_z, orientation
from bnpcc.structure.search.copula_test import RosenblattTest
from bnpcc.structure.search.seeded import seeded
from tests.truths import GaussianTruth, market_table, random_dag

COLLIDER = [("A", "C"), ("B", "C"), ("C", "D"), ("D", "E")]


def skeleton(edges):
    return {frozenset(edge) for edge in edges}


@pytest.fixture(scope="module")
def collider_rows():
    return GaussianTruth(COLLIDER, low=0.6, high=0.9).sample(1500)


@pytest.mark.parametrize("depth", [1, None])
@pytest.mark.parametrize("kind", ["sparse", "market"])
def test_the_skeleton_is_causal_learns_and_pgmpys(kind, depth):
    from causallearn.search.ConstraintBased.PC import pc
    from pgmpy.causal_discovery import PC

    u = market_table(8, 400) if kind == "market" else GaussianTruth(random_dag(8, 3)).sample(400)
    z = stats.norm.ppf(bnpcc.to_uniforms(u))
    ours = skeleton(learn_dag(u, refine=False, max_depth=depth).edges)
    marks = pc(z, 0.05, "fisherz", max_k=depth, show_progress=False).G.graph
    assert ours == skeleton(u.columns.to_numpy()[np.argwhere(marks)])
    search = PC(
        variant="stable",
        ci_test="fisher_z",
        significance_level=0.05,
        max_cond_vars=depth or 8,
        show_progress=False,
    )
    assert ours == skeleton(search.fit(pd.DataFrame(z, columns=u.columns)).skeleton_.edges)


@pytest.mark.parametrize(
    "options",
    [{}, {"refine": False}, {"test": "copula"}, {"method": "causal-learn-pc"}, {"method": "ges"}],
)
def test_an_identifiable_graph_is_found(collider_rows, options):
    assert set(learn_dag(collider_rows, alpha=0.01, **options).edges) == set(COLLIDER)


@pytest.mark.parametrize(
    "options", [{"method": "hill-climb"}, {"method": "causal-learn-pc", "test": "rcit"}]
)
def test_other_libraries_find_the_arcs_and_leave_global_state_alone(collider_rows, options, capsys):
    before = np.random.get_state()[1].copy(), list(warnings.filters)  # noqa: NPY002
    dag = learn_dag(collider_rows[:500], refine=False, forbidden=[("C", "A")], **options)
    assert skeleton(dag.edges) >= skeleton(COLLIDER)
    assert not dag.has_edge("C", "A")
    assert (np.random.get_state()[1] == before[0]).all()  # noqa: NPY002
    assert warnings.filters == before[1]
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("test", ["fastkci", "rcit"])
def test_kernel_tests_draw_from_a_stream_of_their_own(test):
    from causallearn.utils.cit import CIT

    def p_values(_):
        rows = np.random.default_rng(3).normal(size=(40, 3))
        with seeded(CIT(rows, test, J=2, K=2)) as tester:
            return tester(0, 1), tester(0, 1, [2])

    before = np.random.get_state()[1:3]  # noqa: NPY002
    with ThreadPoolExecutor(2) as pool:
        assert len(set(pool.map(p_values, range(2)))) == 1
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


def test_a_library_at_work_leaves_other_threads_their_output_and_warnings(monkeypatch):
    from causallearn.search.ScoreBased import GES

    u, search, seen = market_table(3, 100), GES.ges, []

    def watched(z):
        seen.append((sys.stdout, list(warnings.filters)))
        return search(z)

    monkeypatch.setattr(GES, "ges", watched)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: learn_dag(u, method="ges", refine=False), range(4)))
    assert seen == [(sys.stdout, warnings.filters)] * 4


def test_many_conflicts_are_counted_and_only_the_first_listed(monkeypatch):
    u = market_table(30, 1500)
    short = learn_dag(u, refine=False).graph
    monkeypatch.setattr(orientation, "LISTED_CONFLICTS", 10**6)
    whole = learn_dag(u, refine=False).graph["conflicts"]
    assert short["n_conflicts"] == len(whole) > 20 and short["conflicts"] == whole[:20]


def test_refinement_is_empty_for_noise_and_dense_for_a_hidden_factor():
    assert learn_dag(np.random.default_rng(0).random((1000, 8))).number_of_edges() == 0
    u = market_table(12, 1000)
    assert learn_dag(u).number_of_edges() == 66 > learn_dag(u, refine=False).number_of_edges()


@given(st.integers(0, 999), st.integers(2, 9), st.integers(20, 300), st.booleans())
def test_the_result_is_one_dag_whatever_the_column_order(seed, columns, rows, refine):
    u = market_table(columns, rows, seed)
    dag = learn_dag(u, refine=refine)
    shuffled = learn_dag(u.sample(frac=1, axis=1, random_state=seed), refine=refine)
    assert nx.is_directed_acyclic_graph(dag)
    assert list(dag) == list(u.columns)
    assert (set(dag.edges), dag.graph) == (set(shuffled.edges), shuffled.graph)


def test_the_hash_seed_plays_no_part():
    code = (
        "import bnpcc; from tests.truths import market_table;"
        "n = bnpcc.CopulaNetwork().fit(market_table(7, 300));"
        "print(n.dag_.edges, n.dag_.graph, n.sample(2, seed=0).values.tolist())"
    )
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(outputs) == 1


def test_conflicts_are_reported(collider_rows):
    # A hidden cause of B and C makes colliders at both, which no DAG can have.
    rows = GaussianTruth([("A", "B"), ("H", "B"), ("H", "C"), ("D", "C")], low=0.8, high=1).sample(
        3000
    )
    (conflict,) = learn_dag(rows.drop(columns="H"), 0.01, refine=False).graph["conflicts"]
    assert "collider" in conflict
    assert learn_dag(collider_rows, 0.01).graph["conflicts"] == []


@given(st.integers(0, 999), st.booleans())
def test_knowledge_always_holds(seed, refine):
    u = market_table(7, 200, seed)
    a, b, c, d, e, f, g = np.random.default_rng(seed).permutation(u.columns).tolist()
    rules = {"required": [(a, b), (b, c)], "forbidden": [(d, e)], "nonadjacent": [(f, a)]}
    dag = learn_dag(u, refine=refine, tiers=[[g, a], [c, d]], **rules)
    assert nx.is_directed_acyclic_graph(dag)
    assert {(a, b), (b, c)} <= set(dag.edges)
    assert not {(d, e), (f, a), (a, f), (c, g), (c, a), (d, g), (d, a)} & set(dag.edges)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"required": [("A", "B"), ("B", "A")]}, "cycle"),
        ({"required": [("A", "B")], "tiers": [["B"], ["A"]]}, "against the tiers"),
        ({"forbidden": [("A", "z")]}, "unknown names: 'z'"),
        ({"tiers": ["AB"]}, "lists of names"),
        ({"alpha": 5}, "alpha"),
        ({"test": "kci"}, "'fisherz', 'copula'"),
    ],
)
def test_bad_options_are_refused(collider_rows, options, message):
    with pytest.raises(BnpccError, match=message):
        learn_dag(collider_rows, **options)


def test_bounds_are_reported_when_they_bite(monkeypatch):
    monkeypatch.setattr(fisher_z, "MAX_TESTS", 100)
    for module in (defaults, dense):
        monkeypatch.setattr(module, "PAIR_BUDGET", 40)
    dag = learn_dag(market_table(12, 1000))
    assert dag.number_of_edges() <= 40
    assert [note.code for note in dag.graph["notes"]] == [
        "graph.depth_bound",
        "graph.hubs_and_clusters",
    ]


def test_past_its_bound_on_tests_pc_still_finds_a_chain(monkeypatch):
    steps = np.random.default_rng(0).normal(size=(3000, 30))
    u = bnpcc.to_uniforms(pd.DataFrame(steps.cumsum(axis=1)).add_prefix("X"))
    monkeypatch.setattr(fisher_z, "MAX_TESTS", 5000)
    dag = learn_dag(u, "auto", refine=False)
    assert [note.code for note in dag.graph["notes"]] == ["graph.depth_bound"]
    chain = {frozenset((f"X{i}", f"X{i + 1}")) for i in range(29)}
    assert set(map(frozenset, dag.edges)) == chain


def test_past_the_budget_a_dense_graph_keeps_sectors_whole_and_opens_no_margin(monkeypatch):
    monkeypatch.setattr(dense, "PAIR_BUDGET", 150)
    same_sector = np.equal.outer(np.arange(24) % 4, np.arange(24) % 4)
    arcs = dense.dense_arcs(0.3 + 0.3 * same_sector + 0.4 * np.eye(24), np.arange(24))
    assert arcs.sum() <= 150 and arcs[np.triu(same_sector, 1)].all() and arcs[0, 1:].all()
    orders = {child: np.flatnonzero(arcs[:, child]).tolist() for child in range(24)}
    assert not bnpcc.needs_integration(np.argwhere(arcs).tolist(), parent_orders=orders)


def test_the_copula_test_finds_a_parabola_that_fishers_misses():
    x, noise, other = np.random.default_rng(3).standard_normal((3, 800))
    u = bnpcc.to_uniforms(pd.DataFrame({"x": x, "y": x**2 + noise, "other": other}))
    assert learn_dag(u, refine=False).number_of_edges() == 0
    assert skeleton(learn_dag(u, test="copula").edges) >= {frozenset("xy")}
    assert skeleton(learn_dag(u, refine=False, test="copula").edges) == {frozenset("xy")}


@pytest.mark.parametrize("given", [(), (2,), (2, 3)])
def test_the_copula_test_holds_its_level(given):
    rng = np.random.default_rng(0)
    clayton = bnpcc.ParametricCopula.from_parameters("clayton", [2])
    p_values = []
    for _ in range(300):
        u = rng.random((400, 4))
        for cause in given[::-1]:
            for effect in (0, 1):
                u[:, effect] = clayton.hinv1(u[:, [cause, effect]])
        p_values.append(RosenblattTest(u)(0, 1, given).p_value)
    assert 0.02 < np.mean(np.array(p_values) < 0.05) < 0.085
