"""Draw the README's picture as overview.png, and the method page's DAG as diamond.png."""

import networkx as nx
from matplotlib.figure import Figure

import bnpcc
from bnpcc import report

returns = bnpcc.demo_returns()
model = bnpcc.ReturnsModel().fit(returns)
most_opposed = model.network_.table().sort_values("tau").iloc[0]

figure = Figure((11, 6.4), layout="constrained")
(graph, pair), (moving, fan) = figure.subplots(2, 2, height_ratios=(1.25, 1))
report.plot_dag(model, ax=graph).set_title("The learned graph, with Kendall's tau", size=10)
report.plot_pair(model, most_opposed.child, most_opposed.parent, returns, ax=pair)
report.plot_dependence(model, returns, "SPX", "WTI", ax=moving)
report.plot_fan(model, {"NASDAQ": 1}, given={"SPX": (None, -0.03)}, n=50_000, ax=fan)
fan.set_title("NASDAQ, after the S&P 500 falls 3% or more", size=10, pad=22)  # above the legend
figure.savefig("overview.png", dpi=100)

diamond = nx.DiGraph([("A", "B"), ("A", "C"), ("B", "D"), ("C", "D")])
positions = {"A": (0, 0), "B": (1, 1), "C": (1, -1), "D": (2, 0)}
terms = {("A", "B"): "c(B,A)", ("A", "C"): "c(C,A)", ("B", "D"): "c(D,B)", ("C", "D"): "c(D,C|B)"}
figure = Figure((4.6, 2.6), layout="constrained")
ax = figure.subplots()
nx.draw_networkx(diamond, positions, ax=ax, node_size=900, node_color="#dbe7f4", arrowsize=18)
nx.draw_networkx_edge_labels(diamond, positions, terms, ax=ax, rotate=False)
ax.margins(0.08)
ax.set_axis_off()
figure.savefig("diamond.png", dpi=100)
