"""Pair-copula Bayesian networks for financial returns."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bnpcc._core.errors import BnpccError, BnpccWarning

if TYPE_CHECKING:
    from bnpcc.data.reading import read_returns

__version__ = "0.1.0"

__all__ = ["BnpccError", "BnpccWarning", "read_returns"]

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "read_returns": "data.reading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bnpcc' has no attribute {name!r}")
    return getattr(import_module(f"bnpcc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
