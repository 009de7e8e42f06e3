"""Estimators and their settings as plain JSON values, and back without running any code."""

import os
from collections.abc import Mapping
from importlib import import_module
from numbers import Integral, Real
from typing import Any, NoReturn

import networkx as nx
import numpy as np

from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import OWN_CLASSES, Estimator, Kind
from bnpcc.saving.values import State, require


def to_saved(estimator: Estimator) -> State:
    """Return a fitted estimator's class, settings and fit."""
    return dict(encode(estimator)) | {"fitted": fitted_state(estimator)}


def from_saved(state: State, kind: type[Kind]) -> Kind:
    """Rebuild what `to_saved` returned, if it is of this kind."""
    estimator = decode(state)
    if not isinstance(estimator, kind):
        raise BnpccError(f"expected a {kind.__name__}")
    return restored(estimator, state["fitted"])


def fitted_state(estimator: Estimator) -> State:
    """Return an estimator's fit alone."""
    return estimator._to_state()  # noqa: SLF001


def restored(estimator: Kind, state: State) -> Kind:
    """Give an estimator the fit that `fitted_state` returned."""
    return estimator._restore(state)  # noqa: SLF001


def encode(value: Any) -> Any:
    """Spell a setting or a column name in JSON; a function keeps its name alone."""
    match value:
        case None | bool() | str():
            return value
        case np.bool_() | np.ndarray():
            return encode(value.tolist())
        case Integral():
            return int(value)
        case Real():
            return float(value)
        case os.PathLike():
            return os.fspath(value)
        case list():
            return [encode(item) for item in value]
        case tuple() | set() | frozenset():
            return {"tuple": [encode(item) for item in value]}
        case nx.DiGraph():
            return {"nodes": encode(list(value)), "arcs": encode([list(e) for e in value.edges])}
        case Mapping():
            return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
        case Estimator() if type(value) in OWN_CLASSES.values():
            chosen = value._saved_settings()  # noqa: SLF001
            settings = {key: encode(item) for key, item in chosen.items()}
            return {"class": type(value).__name__, "settings": settings}
        case _ if callable(value):
            return {"function": getattr(value, "__name__", "function")}
    raise BnpccError(
        f"A model file cannot hold the {type(value).__name__} {value!r}. Use texts or numbers as "
        "column names and settings, or keep the model with pickle."
    )


def decode(value: Any) -> Any:
    """Undo `encode`."""
    match value:
        case list():
            return [decode(item) for item in value]
        case {"tuple": list(items)}:
            return tuple(decode(items))
        case {"dict": list(items)}:
            return dict(decode(items))
        case {"nodes": list(nodes), "arcs": list(arcs)}:
            graph = nx.DiGraph()
            graph.add_nodes_from((node, {}) for node in decode(nodes))
            graph.add_edges_from((parent, child) for parent, child in decode(arcs))
            return graph
        case {"class": str(name), "settings": dict(settings)}:
            if name not in OWN_CLASSES:  # the rivals are slow to import, and seldom needed
                import_module("bnpcc.rivals.by_name")
            require(name in OWN_CLASSES, f"{name!r} is not one of this release's models")
            return OWN_CLASSES[name](**{key: decode(item) for key, item in settings.items()})
        case {"function": str(name)}:
            return _Absent(name)
    require(not isinstance(value, dict), "a setting has an unknown form")
    return value


class _Absent:
    """Stands for a user's function in a loaded model, which evaluates without it."""

    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __call__(self, *arguments: Any) -> NoReturn:
        raise BnpccError(
            f"The function {self.__name__!r} is not kept in a model file. Pass it again to refit."
        )
