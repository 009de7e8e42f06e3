import json
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bnpcc
from bnpcc import BnpccError, BnpccWarning, GraphWarning, learn_structural_dag
from bnpcc.structure.bootstrap import halves_agreement
from bnpcc.structure.marks import graph_state, restore_graph
from bnpcc.structure.structural.shocks import StudentShocks
from tests.structure.planted import (
    ARCS,
    codes,
    garch_shocks,
    identified,
    links,
    planted,
    with_market,
)

pytestmark = pytest.mark.filterwarnings("error::bnpcc.BnpccWarning")


@pytest.fixture(scope="module")
def returns():
    return planted()


@pytest.fixture(scope="module")
def dag(returns):
    return learn_structural_dag(returns)


def test_every_planted_arrow_is_identified_with_its_coefficient(dag):
    assert set(dag.edges) == identified(dag) == set(ARCS)
    for arc, coefficient in ARCS.items():
        assert dag.edges[arc]["coefficient"] == pytest.approx(coefficient, abs=0.06)
        assert dag.edges[arc]["evidence"] > 2.5
    assert dag.graph["lags"] == [] and dag.graph["notes"] == []


def test_a_regression_is_the_maximum_likelihood_one_for_t_errors():
    rng = np.random.default_rng(0)
    x, errors = rng.standard_t(5, (2, 3000))
    values = np.array([x, 0.3 + 0.8 * x + 0.5 * errors])
    fit = StudentShocks(values, np.cov(values)).fit(1, [0])
    _, centre, scale = stats.t.fit(values[1] - fit.coefficients[0] * x, f0=5)

    def loglik(slope):
        return stats.t.logpdf(values[1] - slope * x, 5, centre, scale).sum()

    slope = fit.coefficients[0]
    assert fit.logpdf.sum() == pytest.approx(loglik(slope), abs=0.2)
    assert loglik(slope) > max(loglik(slope - 0.003), loglik(slope + 0.003))


def normal(rng, rows, columns):
    return rng.normal(size=(rows, columns))


def elliptical(rng, rows, columns):
    return normal(rng, rows, columns) * np.abs(garch_shocks(rng, rows, 4)).mean(axis=1)[:, None]


@pytest.mark.parametrize("shocks", [normal, elliptical])
def test_where_only_the_equivalence_class_can_be_known_no_more_is_claimed(shocks):
    with pytest.warns(GraphWarning):
        dag = learn_structural_dag(planted(shocks=shocks))
    assert codes(dag) == ["graph.elliptical_shocks"]
    assert links(dag.edges) == links(ARCS)
    assert identified(dag) == {("C", "E"), ("D", "E")}
    assert dag.to_undirected().edges["F", "G"]["evidence"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("heavy", [[], [0], [1, 5]])
def test_light_tails_never_identify_a_wrong_arrow(heavy):
    def shocks(rng, rows, columns):
        values = rng.uniform(-1.7, 1.7, (rows, columns))
        values[:, heavy] = garch_shocks(rng, rows, len(heavy))
        return values

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GraphWarning)
        assert identified(learn_structural_dag(planted(shocks=shocks))) <= set(ARCS)


@pytest.mark.parametrize("seed", range(5))
def test_a_complete_graph_is_directed_although_the_gaussian_search_cannot_start_it(seed):
    arcs = {("Z", "X"): 0.8, ("Z", "Y"): 0.7, ("X", "Y"): 0.4}
    assert set(learn_structural_dag(planted(arcs, names="XYZ", rows=2500, seed=seed)).edges) == set(
        arcs
    )


def test_rows_that_are_no_time_series_are_learned_from_their_tails():
    table = planted(shocks=lambda rng, rows, columns: rng.standard_t(3, (rows, columns)))
    assert identified(learn_structural_dag(table, lags=False)) == set(ARCS)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    order=st.permutations(range(7)),
    powers=st.lists(st.integers(-6, 6), min_size=7, max_size=7),
    case=st.sampled_from(["plain", "normal", "gaps", "market"]),
)
def test_the_order_the_names_and_the_units_play_no_part(order, powers, case):
    table = planted(rows=500, shocks=normal if case == "normal" else garch_shocks)
    if case == "gaps":
        table = table.mask(np.random.default_rng(0).random(table.shape) < 0.03)
    if case == "market":
        table, _ = with_market(table)
    factors = "market" if case == "market" else None
    units = pd.Series(10.0 ** np.array(powers), table.columns)
    numbers = {name: number for number, name in enumerate(table.columns[order])}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GraphWarning)
        dag = learn_structural_dag(table, factors)
        other = learn_structural_dag((table * units).iloc[:, order].to_numpy(), factors)
    assert set(other.edges) == {(numbers[a], numbers[b]) for a, b in dag.edges}
    for a, b, marks in dag.edges(data=True):
        expected = marks | {"coefficient": marks["coefficient"] * units[b] / units[a]}
        assert other.edges[numbers[a], numbers[b]] == pytest.approx(expected, rel=2e-3, abs=0)


def test_a_named_factor_is_a_parent_of_all_and_leaves_the_planted_arrows(returns):
    table, market = with_market(returns)
    dag = learn_structural_dag(table.assign(index=market), ["index"])
    assert identified(dag) == set(ARCS) | {("index", name) for name in returns}
    assert dag.graph["factors"] == ["index"] and dag.edges["index", "A"]["evidence"] == np.inf


def test_a_hidden_market_is_taken_out_and_is_warned_of_if_it_is_left_in():
    table, _ = with_market(planted(names="ABCDEFGHIJKL", rows=2000))
    dag = learn_structural_dag(table, "market")
    assert set(dag.edges) == identified(dag) == set(ARCS)
    assert dag.edges["A", "B"]["coefficient"] == pytest.approx(0.6, abs=0.08)
    with pytest.warns(GraphWarning):
        dag = learn_structural_dag(table)
    assert codes(dag) == ["graph.hidden_common_cause"] and not identified(dag)


def test_a_link_that_is_a_hidden_common_cause_is_not_identified():
    table = planted(ARCS | {("H", "X"): 1.5, ("H", "Y"): 0.8}, names="ABCDEFGHXY", rows=3000)
    with pytest.warns(GraphWarning):
        dag = learn_structural_dag(table.drop(columns="H"))
    (note,) = dag.graph["notes"]
    assert note.code == "graph.dependent_shocks" and set(note.columns) == {"X", "Y"}
    assert identified(dag) == set(ARCS) and frozenset("XY") in links(dag.edges)


def test_an_index_that_contains_the_columns_identifies_no_opposed_arrow():
    table, _ = with_market(planted({}, names="ABCDEFGHIJKLMNOPQRST", rows=2000))
    index = table @ np.array([3, 3, 2, 2, 1, 1, 1, 1] + [1.5] * 12) / 32
    with pytest.warns(GraphWarning):
        dag = learn_structural_dag(table.iloc[:, :8].assign(index=index), "index")
    assert "graph.index_contains_columns" in codes(dag) and dag.number_of_edges() > 8
    assert {parent for parent, _ in identified(dag)} == {"index"}


def test_a_market_that_closed_earlier_follows_yesterdays_return(returns):
    table = returns.copy()
    table["D"] += 0.5 * table["G"].shift(fill_value=0)
    table["E"] += 0.4 * (table["D"] - returns["D"])
    dag = learn_structural_dag(table)
    assert identified(dag) == set(ARCS)
    lag = {"parent": "G", "child": "D", "lag": 1, "coefficient": pytest.approx(0.5, abs=0.05)}
    lag["size"] = pytest.approx(0.5 * table["G"].std() / table["D"].std(), abs=0.05)
    assert dag.graph["lags"] == [lag]
    assert learn_structural_dag(table, lags=False).graph["lags"] == []


def test_prior_knowledge_is_kept_even_against_the_data(returns):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GraphWarning)
        dag = learn_structural_dag(
            returns,
            required=[("A", "F")],
            forbidden=[("A", "B")],
            nonadjacent=[("D", "E")],
            tiers=[["G"], ["F"]],
        )
    assert identified(dag) >= {("A", "F"), ("B", "A"), ("G", "F")}
    assert frozenset("DE") not in links(dag.edges) and nx.is_directed_acyclic_graph(dag)
    assert dag.edges["A", "F"]["evidence"] == np.inf


def test_scattered_gaps_are_filled_and_a_late_start_costs_rows(returns):
    table = returns.mask(np.random.default_rng(0).random(returns.shape) < 0.08)
    dag = learn_structural_dag(table)
    assert set(dag.edges) == identified(dag) == set(ARCS) and codes(dag) == ["graph.gaps_filled"]
    table = returns.copy()
    table.loc[:499, "D"] = np.nan
    with pytest.warns(BnpccWarning, match="1,000 of 1,500 rows, because 'D'"):
        dag = learn_structural_dag(table)
    assert list(dag.edges(data=True)) == list(learn_structural_dag(returns[500:]).edges(data=True))


@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (lambda x: x.assign(A=x["A"].cumsum()), "data.looks_like_levels"),
        (lambda x: x.assign(A=x["A"].mask(x.index % 3 == 0, 0)), "graph.zero_returns"),
    ],
)
def test_prices_and_stale_columns_are_warned_of(returns, spoil, code):
    with pytest.warns(BnpccWarning):
        note = learn_structural_dag(spoil(returns)).graph["notes"][0]
    assert (note.code, note.columns) == (code, ("A",))


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda x: x[:30], {}, "too few rows"),
        (lambda x: x.assign(Z=x["A"] - x["B"]), {}, "collinear"),
        (lambda x: x.assign(Z=x["A"].shift(fill_value=0)), {}, "'A of the row before'"),
        (lambda x: x.set_axis(pd.date_range("2000", periods=len(x))[::-1]), {}, "oldest first"),
        (lambda x: x.assign(A=x["A"][:700], B=x["B"][700:]), {}, "shortest histories"),
        (lambda x: x, {"factors": ["Z"]}, "unknown names"),
        (lambda x: x, {"lags": 1.5}, "lags must be a whole number"),
        (lambda x: x, {"lags": 400}, "fewer lags"),
        (lambda x: x, {"factors": -1}, "number of factors"),
        (lambda x: x, {"factors": 4}, "at most 3 hidden"),
        (lambda x: x[["A", "B", "C"]], {"factors": "hidden"}, "needs more columns"),
        (lambda x: x, {"required": [("A", "B"), ("B", "A")]}, "cycle"),
    ],
)
def test_bad_input_is_refused(returns, spoil, options, message):
    with pytest.raises(BnpccError, match=message):
        learn_structural_dag(spoil(returns), **options)


def test_one_column_has_no_arcs(returns):
    assert list(learn_structural_dag(returns[["A"]]).edges) == []


def test_the_bootstrap_and_the_halves_agree_with_the_planted_graph(returns):
    table = bnpcc.arc_frequencies(returns, 4, seed=0, method="structural", lags=False)
    frequency = table.set_index(["parent", "child"])["frequency"]
    assert set(frequency.index[frequency > 0.7]) == set(ARCS)
    halves = halves_agreement(returns, {"method": "structural"})
    assert halves.linked == 5 and halves.identified >= 2 and halves.identified_reversed == 0


def test_halves_with_opposite_arrows_are_counted_as_reversed():
    half = planted({("A", "B"): 0.7}, names="AB")
    table = pd.concat([half, half.rename(columns={"A": "B", "B": "A"})])
    assert halves_agreement(table, {"method": "structural"}) == (1, 1, 1, 1)


def test_coefficients_and_evidence_survive_every_export(dag, tmp_path):
    dag = dag.copy()
    dag.edges["A", "B"]["evidence"] = np.inf
    dag.add_node("lone")
    dag.graph["lags"] = [{"parent": "G", "child": "D", "lag": 2, "coefficient": 0.5}]
    state = json.loads(json.dumps(graph_state(dag), allow_nan=False))
    restored = restore_graph(bnpcc.as_dag(list(dag.edges), list(dag)), state)
    assert restored.graph["lags"] == dag.graph["lags"]
    copies = [restored, bnpcc.as_dag(bnpcc.to_pgmpy(dag))]
    for name in ("graph.csv", "graph.dot"):
        bnpcc.write_dag(dag, tmp_path / name)
        copies.append(bnpcc.as_dag(tmp_path / name))
    for copy in copies:
        for key in ("coefficient", "evidence", "identified"):
            assert nx.get_edge_attributes(copy, key) == nx.get_edge_attributes(dag, key)
