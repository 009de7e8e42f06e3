"""Portfolio risk and its backtest."""

from bnpcc.risk.backtesting import Backtest, backtest
from bnpcc.risk.portfolio import Risk, portfolio_risk

__all__ = ["Backtest", "Risk", "backtest", "portfolio_risk"]
