"""A digest of what settings hold, the same in every process.

A user's function counts by its code and by every value that it reads: defaults, closure and
globals. Installed code counts by its name and its package's version.
"""

import copyreg
import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from functools import cached_property
from numbers import Integral
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import Estimator
from bnpcc._core.notes import Note, warn

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
# What Python itself keeps on a class: caches, and the place in the file.
_BOOKKEEPING = {
    "__annotate_func__",
    "__annotations__",
    "__annotations_cache__",
    "__dataclass_fields__",
    "__dataclass_params__",
    "__dict__",
    "__doc__",
    "__firstlineno__",
    "__module__",
    "__orig_bases__",
    "__slotnames__",
    "__weakref__",
    "_abc_impl",
}


def fingerprint(value: Any) -> str:
    """Return a digest that changes with the content; warn of parts that cannot be read."""
    digester = _Digester()
    try:
        digest = digester.digest(value)
    except RecursionError:
        raise BnpccError(
            "The model's settings are nested too deeply for a checkpoint. Run without one."
        ) from None
    if digester.opaque:
        text = (
            f"The checkpoint cannot see into the model's {', '.join(sorted(digester.opaque))}. "
            "Delete the checkpoint if that changes."
        )
        warn(Note(text, "backtest.opaque_setting"))
    return digest.hex()


class _Digester:
    def __init__(self) -> None:
        self.opaque: set[str] = set()
        self._open: list[int] = []
        self._known: dict[int, tuple[Any, bytes]] = {}  # holds each value, so no id is used again

    def digest(self, value: Any) -> bytes:
        if id(value) in self._known:
            return self._known[id(value)][1]
        if id(value) in self._open:
            return hashlib.sha256(b"cycle %d" % self._open[::-1].index(id(value))).digest()
        self._open.append(id(value))
        kind, content = self._content(value)
        if not isinstance(content, bytes):
            parts = list(map(self.digest, content))
            content = b"".join(sorted(parts) if kind == "set" else parts)
        self._open.pop()
        digest = hashlib.sha256(f"{kind}:".encode() + content).digest()
        if isinstance(value, FunctionType | type):
            self._known[id(value)] = value, digest
        return digest

    def _content(self, value: Any) -> tuple[str, Any]:
        """Return a kind, and either bytes or the values that make this one up."""
        if type(value) in (tuple, list):
            return type(value).__name__, value
        match value:
            case None | bool():
                return "constant", repr(value).encode()
            case str():
                return "text", value.encode(errors="surrogatepass")
            case bytes():
                return "bytes", value
            case np.timedelta64():  # which counts as an integer, and may be NaT
                return "duration", repr(value).encode()
            case Integral() | float():
                number = int(value) if isinstance(value, Integral) else float(value)
                return "number", repr(number).encode()
            case np.ndarray() if type(value) is np.ndarray:
                data = value.tolist() if value.dtype.hasobject else value.tobytes()
                return "array", [str(value.dtype), value.shape, data]
            case pd.DataFrame() | pd.Series():
                return "table", [*value.axes, value.to_numpy()]
            case pd.Index():
                return "index", repr(value.tolist()).encode()
            case nx.Graph():
                described = [arc for arc in value.edges(data=True) if arc[2]]
                facts = [fact for fact in value.graph.items() if fact[1] != []]
                return "graph", [set(value), set(value.edges), described, facts]
            case Set():
                return "set", value
            case Mapping() if _is_installed(type(value).__module__):
                return "mapping", list(value.items())
            case Estimator():
                settings = value.get_params(deep=False)
                return "model", [type(value), [x for x in settings.items() if x[0] != "n_jobs"]]
        return self._code_content(value)

    def _code_content(self, value: Any) -> tuple[str, Any]:
        match value:
            case CodeType():
                counts = value.co_argcount, value.co_kwonlyargcount
                return "code", [value.co_code, value.co_consts, value.co_names, counts]
            case FunctionType():
                return "function", _function_parts(value)
            case MethodType():
                return "method", [value.__func__, value.__self__]
            case staticmethod() | classmethod():
                return "method", [value.__func__]
            case property() | cached_property():
                return "property", [value.fget if isinstance(value, property) else value.func]
            case ModuleType():
                return "module", _named(value.__name__, "")
            case type() if _is_installed(value.__module__):
                return "class", _named(value.__module__, value.__qualname__)
            case type():
                members = [x for x in vars(value).items() if x[0] not in _BOOKKEEPING]
                return "class", [value.__bases__, members]
        if _is_installed(type(value).__module__) and hasattr(value, "__wrapped__"):
            return "wrapper", [type(value), value.__wrapped__]  # the rest is its cache
        try:
            reducer: Any = copyreg.dispatch_table.get(type(value))
            recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:  # an object may refuse to be pickled in any way
            self.opaque.add(type(value).__name__)
            return "opaque", [type(value), getattr(value, "__dict__", None)]
        if isinstance(recipe, str):
            return "named", _named(getattr(value, "__module__", None) or "", recipe)
        return "object", [list(x) if isinstance(x, Iterator) else x for x in recipe]


def _function_parts(function: FunctionType) -> list[Any]:
    module = function.__globals__.get("__name__", "")
    held = [function.__defaults__, function.__kwdefaults__]
    cells = [value for cell in function.__closure__ or () for value in _cell_contents(cell)]
    if _is_installed(module):
        return [_named(module, function.__code__.co_qualname), function.__code__, held, cells]
    steps = list(_instructions(function.__code__))
    loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    read = {name: function.__globals__[name] for name in sorted(loaded & {*function.__globals__})}
    names = sorted({step.argval for step in steps if step.opcode in dis.hasname})
    inner = list(_module_members([*read.values(), *cells], names, set()))
    return [function.__code__, held, cells, read, inner, vars(function)]


def _cell_contents(cell: CellType) -> Iterator[Any]:
    with suppress(ValueError):  # not assigned yet
        yield cell.cell_contents


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _module_members(values: list[Any], names: list[str], seen: set[str]) -> Iterator[Any]:
    """Yield what a function may read from the user's own modules, as in `config.power`."""
    for value in values:
        if not isinstance(value, ModuleType) or value.__name__ in seen:
            continue
        seen.add(value.__name__)
        if not _is_installed(value.__name__):
            members = [vars(value)[name] for name in names if name in vars(value)]
            yield from (*members, *_module_members(members, names, seen))


def _is_installed(module: str) -> bool:
    package = module.partition(".")[0]
    if package == "bnpcc" or package in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package != "__main__" and file.startswith(_INSTALLED)


def _named(module: str, name: str) -> list[str]:
    package = sys.modules.get(module.partition(".")[0])
    return [module, name, str(getattr(package, "__version__", ""))]
