"""When a refit is due."""

from bnpcc.returns import updating
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.present.defaults import REFIT_ROWS

__all__ = ["REFIT_ROWS", "refit_line", "rows_since_fit"]


def rows_since_fit(model: ReturnsModel) -> int:
    """Return how many rows were taken in without a refit."""
    return fitted_of(model).rows_since_fit


def refit_line(model: ReturnsModel) -> str:
    """Say when a refit is due."""
    return updating.refit_line(fitted_of(model))
