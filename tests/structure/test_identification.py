from itertools import permutations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import bnpcc
from bnpcc import learn_dag
from bnpcc.structure.search.identification import compelled_arcs
from tests.truths import GaussianTruth, market_table, random_dag

CHAIN, COLLIDER = [("A", "B"), ("B", "C")], [("A", "B"), ("C", "B")]


def rows_of(arcs, count=2000):
    return GaussianTruth(arcs, low=0.6, high=0.9).sample(count)


def identified(dag):
    return {(a, b) for a, b in dag.edges if dag.edges[a, b]["identified"]}


@pytest.mark.parametrize(
    "options",
    [{}, {"refine": False}, *({"method": x} for x in ("causal-learn-pc", "ges"))],
)
def test_a_chain_has_no_identified_arc_and_a_collider_two_under_any_renaming(options):
    for names in permutations("XYZ"):
        new = dict(zip("ABC", names, strict=True))
        chain, collider = (
            learn_dag(rows_of(arcs).rename(columns=new), 0.01, **options)
            for arcs in (CHAIN, COLLIDER)
        )
        assert chain.number_of_edges() == 2 and not identified(chain)
        assert identified(collider) == {(new[a], new[b]) for a, b in COLLIDER}


def test_a_hill_climb_claims_no_more_than_its_equivalence_class():
    assert not identified(learn_dag(rows_of(CHAIN), method="hill-climb", refine=False))


@given(st.integers(0, 9999), st.integers(3, 9), st.floats(0.2, 0.8))
def test_compelled_arcs_are_those_of_causal_learns_cpdag(seed, nodes, density):
    from causallearn.utils.DAG2CPDAG import dag2cpdag

    dag = random_dag(nodes, seed, density)
    arcs, marks = nx.to_numpy_array(dag, dtype=bool), dag2cpdag(bnpcc.to_causal_learn(dag)).graph
    assert (compelled_arcs(arcs, np.zeros_like(arcs)) == (marks == -1) & (marks.T == 1)).all()


@given(st.integers(0, 9999))
def test_with_rules_they_are_the_arcs_that_every_equivalent_dag_shares(seed):
    def colliders(x):
        return x[:, None] & x & ~(x | x.T | np.eye(5, dtype=bool))[..., None]

    arcs = nx.to_numpy_array(random_dag(5, seed, 0.7), dtype=bool)
    rules, shared = arcs & (np.random.default_rng(seed).random((5, 5)) < 0.25), arcs.copy()
    for order in map(np.array, permutations(range(5))):
        other = (arcs | arcs.T) & (order[:, None] < order)
        if (other >= rules).all() and (colliders(other) == colliders(arcs)).all():
            shared &= other
    assert (compelled_arcs(arcs, rules) == shared).all()


def test_without_conflicts_the_cpdag_is_the_one_that_causal_learns_pc_finds():
    from causallearn.search.ConstraintBased.PC import pc

    agrees = []
    for seed in range(12):
        u = GaussianTruth(random_dag(7, seed, 0.3), seed).sample(8000)
        dag = learn_dag(u, 0.001, refine=False, max_depth=None)
        if not dag.graph["n_conflicts"]:  # causal-learn settles them by the order of the columns
            marks = pc(norm.ppf(bnpcc.to_uniforms(u)), 0.001, show_progress=False).G.graph
            agrees.append((bnpcc.to_causal_learn(dag, cpdag=True).graph == marks).all())
    assert len(agrees) >= 9 and all(agrees)


def test_the_cpdag_in_pgmpy_is_its_own():
    dag = learn_dag(rows_of([*COLLIDER, ("B", "D"), ("A", "E")]), 0.01, refine=False)
    ours, theirs = bnpcc.to_pgmpy(dag, cpdag=True), bnpcc.to_pgmpy(dag).to_pdag()
    assert ours.directed_edges == theirs.directed_edges == {*COLLIDER, ("B", "D")}
    assert set(ours.edges) == set(theirs.edges)


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({"required": [("A", "B")]}, set(CHAIN)),
        ({"forbidden": [("B", "C")]}, {("C", "B"), ("B", "A")}),
        ({"tiers": [["B"], ["C"]]}, {("B", "C")}),
        # No test has said that B stands between A and C.
        ({"required": [("A", "B")], "nonadjacent": [("A", "C")]}, {("A", "B")}),
    ],
)
def test_knowledge_identifies_arrows_and_what_follows_from_them(rules, expected):
    assert identified(learn_dag(rows_of(CHAIN), 0.01, **rules)) == expected


@pytest.mark.parametrize("method", ["pc", "causal-learn-pc"])
def test_no_arrow_of_a_conflict_is_identified(method):
    u = rows_of([("A", "B"), ("H", "B"), ("H", "C"), ("D", "C")], 4000).drop(columns="H")
    dag = learn_dag(u, 0.01, refine=False, method=method)
    assert dag.number_of_edges() == 3 and not identified(dag)


def test_marks_on_a_tangle_ignore_names_and_refinement_adds_none():
    for seed, refine in product(range(4), (True, False)):
        u = market_table(9, 400, seed)
        new = dict(zip(u.columns, "zyxwvutsr", strict=True))
        known = identified(learn_dag(u, refine=refine))
        renamed = identified(learn_dag(u.rename(columns=new), refine=refine))
        assert renamed == {(new[a], new[b]) for a, b in known}
        assert known <= identified(learn_dag(u, refine=False))
