import networkx as nx
import pandas as pd
import pytest
from matplotlib.figure import Figure

from bnpcc import BnpccError, report
from bnpcc.comparison import GraphComparison
from tests.report.test_graph_plot import lines, places


def test_periods_share_positions_and_widths_and_changes_are_marked():
    graphs = {name: nx.empty_graph("ABCD", nx.DiGraph) for name in ("calm", "crisis")}
    graphs["calm"].add_edge("A", "B", strength=0.4)
    graphs["crisis"].add_weighted_edges_from([("B", "A", 0.4), ("C", "D", 0.8)], "strength")
    links = pd.DataFrame({"first": ["C", "A"], "second": ["D", "B"], "change": ["came", "stayed"]})
    found = GraphComparison(links, 0.01, graphs, pd.DataFrame(), [])
    calm, crisis = report.plot_graph_comparison(found, ax=Figure((12, 5)).subplots(1, 2))
    assert places(calm) == places(crisis)
    assert lines(calm)["A", "B"].get_linewidth() == lines(crisis)["B", "A"].get_linewidth()
    (band,) = calm.lines
    assert list(map(tuple, band.get_xydata())) == [places(calm)[name] for name in "CD"]
    assert crisis.get_title().startswith("crisis")
    with pytest.raises(BnpccError, match="one for each period"):
        report.plot_graph_comparison(found, ax=calm)


def test_the_page_has_a_section_on_systemic_risk_unless_it_is_skipped(model, tmp_path):
    skip = ["dependence", "graph", "margins", "terms"]
    for more, is_shown in (([], True), (["systemic"], False)):
        report.write_report(model, tmp_path / "r.html", horizon=1, skip=skip + more)
        assert ("Delta CoVaR" in (tmp_path / "r.html").read_text("utf-8")) == is_shown
