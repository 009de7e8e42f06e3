from itertools import combinations
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import ArrowStyle
from scipy.spatial.distance import pdist, squareform

import bnpcc
from bnpcc import BnpccError
from bnpcc.report import plot_dag
from bnpcc.report.graph_plot import figure_size
from tests.truths import market_table


def drawn(model, nodes=6, **options):
    figure = Figure(figure_size(nodes), layout="constrained")
    ax = plot_dag(model, ax=figure.subplots(), **options)
    FigureCanvasAgg(figure).draw()
    return ax


def places(ax):
    return {x.get_text(): x.get_position() for x in ax.texts if x.get_text()[:1].isalpha()}


def lines(ax):
    names = {place: name for name, place in places(ax).items()}
    arrows = [x for x in ax.texts if not x.get_text()]
    return {(names[x.xyann], names[tuple(x.xy)]): x.arrow_patch for x in arrows}


def legend(ax):
    return " ".join(text.get_text() for text in ax.get_legend().get_texts())


def sectors(count):
    """Sectors of five or so, each joined weakly to the next."""
    graph = nx.DiGraph()
    for i in range(1, count):
        graph.add_edge(f"TIC{i - 1}", f"TIC{i}", strength=0.4 if i % 5 else 0.1)
        if i % 5 > 1:
            graph.add_edge(f"TIC{i - i % 5}", f"TIC{i}", strength=0.3)
    return graph


@pytest.mark.parametrize("count", [6, 20, 100])
def test_labels_stay_apart_and_sectors_together(count):
    ax = drawn(sectors(count), count)
    boxes = [x.get_bbox_patch().get_window_extent() for x in ax.texts if "TIC" in x.get_text()]
    assert len(boxes) == count and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    distance = squareform(pdist([places(ax)[f"TIC{i}"] for i in range(count)]))
    nearest = np.argsort(distance, axis=1)[:, 1]
    assert np.mean(nearest // 5 == np.arange(count) // 5) > 0.8


def test_positions_repeat_and_can_be_borrowed():
    graph = sectors(12)
    first = places(drawn(graph))
    assert places(drawn(nx.DiGraph(list(graph.edges(data=True))[::-1]), max_arcs=3)) == first
    assert places(drawn(nx.empty_graph(list(graph), nx.DiGraph), positions=graph)) == first
    typed = places(drawn(nx.DiGraph([("A", "B")]), positions={"A": (5, 0), "B": (-5, 0)}))
    assert typed["A"][0] > typed["B"][0] and typed["A"][1] == typed["B"][1]


def test_width_is_strength_shade_is_stability_and_heads_are_identified():
    graph = nx.DiGraph()
    graph.add_edge("A", "B", strength=0.7, identified=False)
    graph.add_edge("B", "C", strength=0.2, identified=True)
    table = pd.DataFrame({"parent": ["B", "B"], "child": ["A", "C"], "adjacency": [0.4, 1]})
    found = lines(drawn(graph, frequencies=table))
    strong, steady = found["A", "B"], found["B", "C"]
    assert strong.get_linewidth() > 2 * steady.get_linewidth()
    assert sum(strong.get_edgecolor()) > sum(steady.get_edgecolor())
    assert type(strong.get_arrowstyle()) is ArrowStyle.Curve
    assert type(steady.get_arrowstyle()) is ArrowStyle.CurveFilledB


def test_lags_and_factors_are_drawn_and_explained():
    network = bnpcc.CopulaNetwork([("S0", "S1")], pair="gaussian").fit(market_table(3, 200))
    lags = pd.DataFrame({"parent": ["S2"], "child": ["S0"], "coefficient": [0.2]})
    ax = drawn(SimpleNamespace(network_=network, lags_=lags, factors_=["S0"]))
    assert lines(ax)["S2", "S0"].get_linestyle() != lines(ax)["S0", "S1"].get_linestyle()
    assert "day before" in legend(ax) and "load on" in legend(ax)
    assert "day" not in legend(drawn(SimpleNamespace(network_=network, lags_=lags[:0])))


def test_a_factors_arcs_are_left_to_the_legend_and_a_tangle_stays_in_one_piece():
    u = market_table(12, 600)
    assert not lines(drawn(bnpcc.learn_dag(u[["S0", "S1"]], factors="S0")))
    ax = drawn(bnpcc.learn_dag(u), 12)
    shown = nx.Graph(list(lines(ax)))
    assert len(shown) == 12 and nx.is_connected(shown) and "of 66 arcs" in ax.get_title()


@pytest.mark.parametrize("nodes", ["", "A", "ABC"])
def test_a_graph_with_no_arcs(nodes):
    assert set(places(drawn(nx.empty_graph(nodes, nx.DiGraph)))) == set(nodes)


@pytest.mark.parametrize(
    "options",
    [
        {"max_arcs": 0},
        {"frequencies": [1]},
        {"positions": {"A": (0, 0)}},
        {"positions": {"A": 1, "B": "x"}},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(BnpccError, match=next(iter(options))):
        drawn(nx.DiGraph([("A", "B")]), **options)


def test_longer_lags_are_numbered_and_as_wide_as_their_size():
    graph = nx.empty_graph("ABCD", nx.DiGraph)
    keys = ("parent", "child", "lag", "coefficient", "size")
    lags = [("A", "B", 3, 0.01, 0.6), ("C", "D", 2, 30, 0.2), ("A", "B", 1, 0.002, 0.1)]
    graph.graph.update(lags=[dict(zip(keys, x, strict=True)) for x in lags], n_hidden_factors=3)
    ax = drawn(graph)
    assert lines(ax)["A", "B"].get_linewidth() > lines(ax)["C", "D"].get_linewidth()
    assert {"1, 3", "2"} <= {text.get_text() for text in ax.texts}
    assert "rows before" in legend(ax) and ax.get_title() == "Given 3 hidden factors"
