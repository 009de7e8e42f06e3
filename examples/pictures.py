"""Draw the README's picture, as overview.png."""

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
fan.set_title("NASDAQ, after the S&P 500 falls 3% or more", size=10)
figure.savefig("overview.png", dpi=100)
