"""Rival dependence models, their comparison, and checks of a fitted model."""

from bnpcc.comparison.checks import Checks, check_fit
from bnpcc.comparison.elliptical import GaussianCopula, StudentCopula
from bnpcc.comparison.family_table import family_table
from bnpcc.comparison.hac import HierarchicalArchimedean
from bnpcc.comparison.hkc import HierarchicalKendall
from bnpcc.comparison.linear_gaussian import LinearGaussianNetwork
from bnpcc.comparison.metropolis import Posterior, metropolis
from bnpcc.comparison.ranking import compare
from bnpcc.comparison.rivals import RIVALS, rival

__all__ = [
    "RIVALS",
    "Checks",
    "GaussianCopula",
    "HierarchicalArchimedean",
    "HierarchicalKendall",
    "LinearGaussianNetwork",
    "Posterior",
    "StudentCopula",
    "check_fit",
    "compare",
    "family_table",
    "metropolis",
    "rival",
]
