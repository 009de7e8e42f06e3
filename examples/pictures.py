"""Draw the README's picture, as overview.png."""

from matplotlib.figure import Figure

import bnpcc
from bnpcc import report

returns = bnpcc.demo_returns()
model = bnpcc.ReturnsModel().fit(returns)

figure = Figure((11, 3.4), layout="constrained")
graph, pair, fan = figure.subplots(1, 3, width_ratios=(1, 0.9, 1.2))
report.plot_dag(model, ax=graph).set_title("The learned graph, with Kendall's tau", size=10)
report.plot_pair(model, "VIX", "SPX", returns, ax=pair)
report.plot_fan(model, {"NASDAQ": 1}, given={"SPX": (None, -0.03)}, n=50_000, ax=fan)
fan.set_title("NASDAQ, after the S&P 500 falls 3% or more", size=10)
figure.savefig("overview.png", dpi=100)
