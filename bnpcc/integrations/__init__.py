"""Plug-ins for other libraries: pgmpy, causal-learn and skfolio."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bnpcc.integrations.causal_learn import register_causal_learn
    from bnpcc.integrations.copula_test import CopulaTest
    from bnpcc.integrations.skfolio import SkfolioDistribution
    from bnpcc.integrations.structural_score import StructuralScore

__all__ = ["CopulaTest", "SkfolioDistribution", "StructuralScore", "register_causal_learn"]

# Each name loads on first use, so that nobody waits for the import of a library they do not use.
_HOMES = {
    "CopulaTest": "copula_test",
    "SkfolioDistribution": "skfolio",
    "StructuralScore": "structural_score",
    "register_causal_learn": "causal_learn",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
