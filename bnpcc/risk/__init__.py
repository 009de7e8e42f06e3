"""Portfolio risk and its backtest."""

from bnpcc.risk.backtests.backtesting import Backtest, backtest
from bnpcc.risk.portfolio import Risk, portfolio_risk
from bnpcc.risk.stress import Stress

__all__ = ["Backtest", "Risk", "Stress", "backtest", "portfolio_risk"]
