"""Pair-copula Bayesian networks for financial returns."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bnpcc._core.errors import (
    BnpccError,
    BnpccWarning,
    ConvergenceWarning,
    ExtrapolationWarning,
    FitWarning,
    GraphWarning,
    PrecisionWarning,
)
from bnpcc._core.notes import Note

if TYPE_CHECKING:
    from bnpcc.comparison import check_fit, compare, compare_graphs
    from bnpcc.copulas.foreign import PairProtocol
    from bnpcc.copulas.mininfo.copula import MinInfoCopula
    from bnpcc.copulas.parametric.copula import ParametricCopula
    from bnpcc.data.demo import demo_returns
    from bnpcc.data.reading import read_returns
    from bnpcc.data.table.checking import to_uniforms
    from bnpcc.factorisation.closing import close_margins
    from bnpcc.factorisation.ordering import factorise, needs_integration
    from bnpcc.network.model import CopulaNetwork
    from bnpcc.returns.model import ReturnsModel
    from bnpcc.risk import Portfolio, backtest, portfolio_risk, systemic_risk, update_ledger
    from bnpcc.saving.loading import load
    from bnpcc.structure.bootstrap import arc_frequencies
    from bnpcc.structure.graphs import as_dag, to_causal_learn, to_pgmpy, write_dag
    from bnpcc.structure.learning import learn_dag
    from bnpcc.structure.structural.learning import learn_structural_dag
    from bnpcc.tables.model import BayesianNetwork

__version__ = "0.4.0"

__all__ = [
    "BayesianNetwork",
    "BnpccError",
    "BnpccWarning",
    "ConvergenceWarning",
    "CopulaNetwork",
    "ExtrapolationWarning",
    "FitWarning",
    "GraphWarning",
    "MinInfoCopula",
    "Note",
    "PairProtocol",
    "ParametricCopula",
    "Portfolio",
    "PrecisionWarning",
    "ReturnsModel",
    "arc_frequencies",
    "as_dag",
    "backtest",
    "check_fit",
    "close_margins",
    "compare",
    "compare_graphs",
    "demo_returns",
    "factorise",
    "learn_dag",
    "learn_structural_dag",
    "load",
    "needs_integration",
    "portfolio_risk",
    "read_returns",
    "systemic_risk",
    "to_causal_learn",
    "to_pgmpy",
    "to_uniforms",
    "update_ledger",
    "write_dag",
]

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "comparison": ("check_fit", "compare", "compare_graphs"),
    "copulas.foreign": ("PairProtocol",),
    "copulas.mininfo.copula": ("MinInfoCopula",),
    "copulas.parametric.copula": ("ParametricCopula",),
    "data.demo": ("demo_returns",),
    "data.reading": ("read_returns",),
    "data.table.checking": ("to_uniforms",),
    "factorisation.closing": ("close_margins",),
    "factorisation.ordering": ("factorise", "needs_integration"),
    "saving.loading": ("load",),
    "network.model": ("CopulaNetwork",),
    "returns.model": ("ReturnsModel",),
    "risk": ("Portfolio", "backtest", "portfolio_risk", "systemic_risk", "update_ledger"),
    "structure.bootstrap": ("arc_frequencies",),
    "structure.graphs": ("as_dag", "to_causal_learn", "to_pgmpy", "write_dag"),
    "structure.learning": ("learn_dag",),
    "structure.structural.learning": ("learn_structural_dag",),
    "tables.model": ("BayesianNetwork",),
}
_PACKAGES = ("comparison", "integrations", "report", "risk")


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"bnpcc.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bnpcc.{module}"), name)
    raise AttributeError(f"module 'bnpcc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
