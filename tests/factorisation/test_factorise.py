import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnpcc import BnpccError, close_margins, factorise, needs_integration
from bnpcc.factorisation import ordering
from bnpcc.factorisation.translator import plan_state, restore_plan
from tests.truths import DIAMOND, PAPER_ARCS, PAPER_TAUS, GaussianTruth, random_dag

dags = st.builds(random_dag, st.integers(1, 9), st.integers(0, 9999), st.floats(0.2, 0.9))


def test_the_2018_dag_gives_equation_9():
    plan = factorise(PAPER_ARCS, taus=PAPER_TAUS)
    assert sorted(map(str, plan.terms)) == [
        *("c(1,2|5,3)", "c(1,3|5)", "c(1,5)", "c(3,2|4)", "c(3,4)", "c(5,3|4)", "c(5,4)", "c(6,4)")
    ]
    assert sorted(map(str, plan.open_margins)) == ["F(2|5,3)", "F(3|5)"]
    assert "F(3|5) OPEN" in str(plan)


def test_parents_go_by_absolute_tau_then_by_name():
    arcs = [("b", "x"), ("a", "x"), ("c", "x")]
    taus = {("a", "x"): 0.2, ("b", "x"): 0.2, ("x", "c"): -0.5}
    assert factorise(arcs, taus=taus).parents["x"] == ("c", "a", "b")
    assert factorise(arcs, taus=taus, parent_orders={"x": list("bca")}).parents["x"] == tuple("bca")
    u = GaussianTruth(arcs, seed=2).sample(2000)
    expected = u.corr("kendall")["x"].drop("x").abs().sort_values(ascending=False).index
    assert factorise(arcs, u).parents["x"] == tuple(expected)


@given(dags)
def test_each_input_is_the_margin_that_its_pair_needs(dag):
    plan = factorise(dag)
    assert sorted((term.parent, term.child) for term in plan.terms) == sorted(dag.edges)
    for pair in plan.terms + plan.auxiliary:
        for name, margin in ((pair.child, pair.child_margin), (pair.parent, pair.parent_margin)):
            assert margin.variable == name
            assert set(margin.given) <= set(pair.given)
            if dropped := set(pair.given) - set(margin.given):
                assert nx.is_d_separator(dag, {name}, dropped, set(margin.given))
    assert needs_integration(dag) == bool(plan.auxiliary)
    inner = ordering.make_plan(dag, None, None, None, "auxiliary")
    assert restore_plan(plan_state(inner)) == inner


@given(dags)
def test_closing_keeps_the_arcs_and_leaves_nothing_open(dag):
    closed, orders = close_margins(dag)
    assert set(closed.edges) >= set(dag.edges)
    assert not needs_integration(closed, parent_orders=orders)
    if not needs_integration(dag):
        assert set(closed.edges) == set(dag.edges)


def test_closing_adds_an_arc_only_where_no_order_will_do():
    assert close_margins(DIAMOND)[0].number_of_edges() == 5
    complete = nx.DiGraph(np.triu(np.ones((5, 5)), 1))
    taus = {arc: 0.1 * (arc[0] + 1) if arc[1] == 4 else 0 for arc in complete.edges}
    assert needs_integration(complete, taus=taus)
    assert close_margins(complete, taus=taus)[0].number_of_edges() == 10


def test_the_auxiliary_budget_reorders_late_parents_and_says_so(monkeypatch):
    u = GaussianTruth(random_dag(14, 0)).sample(200)
    dag = [(a, b) for i, b in enumerate(u.columns) for a in u.columns[:i]]
    free = factorise(dag, u)
    monkeypatch.setattr(ordering, "_AUXILIARY_BUDGET", 0)
    bounded = factorise(dag, u)
    assert len(bounded.auxiliary) <= len(bounded.terms) < len(free.auxiliary)
    assert (len(free.notes), len(bounded.notes)) == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parent_orders": {4: [2]}}, "each of its parents once"),
        ({"parent_orders": {9: []}}, "unknown names: 9"),
        ({"taus": {(4, 2): 0.3}}, r"lacks the pair \(4, 3\)"),
        ({"open_margins": "ignore"}, "open_margins"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(BnpccError, match=message):
        factorise(DIAMOND, **arguments)
