"""Importing libraries that warn, or add warning filters, as they load."""

import threading
import warnings
from importlib import import_module
from types import ModuleType

_LOCK = threading.Lock()
_loaded: dict[str, ModuleType] = {}


def quiet_import(name: str) -> ModuleType:
    """Import a module and leave the filters as they were; only the first call touches them."""
    with _LOCK:
        if name not in _loaded:
            with warnings.catch_warnings():
                for category in (DeprecationWarning, FutureWarning, SyntaxWarning):
                    warnings.simplefilter("ignore", category)
                _loaded[name] = import_module(name)
        return _loaded[name]
