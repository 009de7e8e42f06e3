"""Pictures and the HTML page. Each `plot_` function draws on `ax`, or on a new pyplot figure."""

from bnpcc.report.check_plots import (
    plot_bin_moments,
    plot_joint_tail,
    plot_rank_correlations,
    plot_rosenblatt,
    plot_tail_concentration,
)
from bnpcc.report.dependence_plots import plot_dependence
from bnpcc.report.graph_plot import plot_dag
from bnpcc.report.page import write_report
from bnpcc.report.pair_plot import plot_pair
from bnpcc.report.period_plot import plot_graph_comparison
from bnpcc.report.risk_plots import plot_backtest, plot_fan

__all__ = [
    "plot_backtest",
    "plot_bin_moments",
    "plot_dag",
    "plot_dependence",
    "plot_fan",
    "plot_graph_comparison",
    "plot_joint_tail",
    "plot_pair",
    "plot_rank_correlations",
    "plot_rosenblatt",
    "plot_tail_concentration",
    "write_report",
]
