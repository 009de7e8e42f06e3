"""Judging models: side by side, against the data, and by their posteriors.

The rival models live in `bnpcc.rivals`; their public names are here.
"""

from bnpcc.comparison.checks import Checks, check_fit
from bnpcc.comparison.family_table import family_table
from bnpcc.comparison.metropolis import Posterior, metropolis
from bnpcc.comparison.periods.graphs import compare_graphs
from bnpcc.comparison.periods.result import GraphComparison
from bnpcc.comparison.ranking import compare
from bnpcc.rivals.by_name import RIVALS, rival
from bnpcc.rivals.dcc_copula import DccCopula
from bnpcc.rivals.elliptical import GaussianCopula, StudentCopula
from bnpcc.rivals.hac import HierarchicalArchimedean
from bnpcc.rivals.hkc import HierarchicalKendall
from bnpcc.rivals.linear_gaussian import LinearGaussianNetwork

__all__ = [
    "RIVALS",
    "Checks",
    "DccCopula",
    "GaussianCopula",
    "GraphComparison",
    "HierarchicalArchimedean",
    "HierarchicalKendall",
    "LinearGaussianNetwork",
    "Posterior",
    "StudentCopula",
    "check_fit",
    "compare",
    "compare_graphs",
    "family_table",
    "metropolis",
    "rival",
]
