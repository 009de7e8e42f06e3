"""Portfolio risk and its backtest."""

from bnpcc.risk.backtests.backtesting import backtest
from bnpcc.risk.backtests.result import Backtest
from bnpcc.risk.ledger.updating import update_ledger
from bnpcc.risk.portfolio import portfolio_risk
from bnpcc.risk.positions import Portfolio
from bnpcc.risk.result import Risk
from bnpcc.risk.stress import Stress
from bnpcc.risk.systemic.measuring import systemic_risk
from bnpcc.risk.systemic.result import SystemicRisk

__all__ = [
    "Backtest",
    "Portfolio",
    "Risk",
    "Stress",
    "SystemicRisk",
    "backtest",
    "portfolio_risk",
    "systemic_risk",
    "update_ledger",
]
