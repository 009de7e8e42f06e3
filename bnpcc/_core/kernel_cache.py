"""The cache of compiled kernels on disk, keyed on all that a kernel is built from.

Machine code holds the constants that a kernel reads and the helpers that it calls. Numba watches
only the kernel's own file, and an upgrade leaves the cache behind. So a kernel's cache files carry
a digest of all its ingredients in their names, and no file of other ingredients is ever opened.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache of one kernel, in files that are named after its ingredients."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function)
        self._function = function
        self._options = options

    def is_empty(self) -> bool:
        """Say whether the disk holds no machine code for the kernel as it is now."""
        return not any(Path(self.cache_path).glob(f"{self._file_stem()}.*.nbc"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored machine code, or None. Numba calls this before each compilation."""
        # The digest waits until now, since a helper may be defined below its kernel.
        self._stem = self._file_stem()
        self._cache_file = IndexDataCacheFile(self.cache_path, self._stem, source_stamp=None)
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store machine code, and delete that of the kernel's earlier forms."""
        name = self._stem.partition("-")[0]
        python = f"py{sys.version_info.major}{sys.version_info.minor}"
        # The cache only saves time, so a full disk must not stop a fit.
        with suppress(OSError):
            super().save_overload(signature, compiled)
            for path in Path(self.cache_path).glob(f"{name}-*.{python}*.nb[ic]"):
                if not path.name.startswith(self._stem):
                    path.unlink()

    def _file_stem(self) -> str:
        package = sys.modules[self._function.__module__.partition(".")[0]]
        versions = (getattr(package, "__version__", None), numba.__version__, np.__version__)
        digest = hashlib.sha256(repr((versions, self._options)).encode())
        for ingredient in _Ingredients(self._function).of(self._function):
            digest.update(repr(ingredient).encode())
        return f"{self._impl.filename_base}.{digest.hexdigest()[:16]}"


class _Ingredients:
    """Lists the code and the values that a kernel reaches, alike in every process."""

    def __init__(self, kernel: Any) -> None:
        self._package = kernel.__module__.partition(".")[0]
        self._seen: set[Any] = set()

    def of(self, value: Any, names: tuple[str, ...] = ()) -> Iterator[Any]:
        """Describe a value. Of a module or a class, only the attributes in `names` count."""
        value = getattr(value, "py_func", value)  # one kernel may call another
        if isinstance(value, FunctionType | ModuleType | type):
            yield value.__name__
            visit = value if isinstance(value, FunctionType) else (value, frozenset(names))
            if self._is_own(value) and visit not in self._seen:
                self._seen.add(visit)
                if isinstance(value, FunctionType):
                    yield from self._of_function(value)
                else:
                    yield getattr(value, "_fields", None)  # the order of a named tuple
                    yield from self._of_namespace(vars(value), names)
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_names, value.co_varnames
            yield from self.of(value.co_consts)
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
        elif isinstance(value, tuple):
            yield len(value), getattr(value, "_fields", None)
            for item in value:
                yield from self.of(item, names)
        elif isinstance(value, frozenset):
            yield sorted(map(repr, value))
        else:
            yield value

    def _is_own(self, value: Any) -> bool:
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        return bool(module.partition(".")[0] == self._package)

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        code = function.__code__
        # The file counts too: it may register instructions that take the place of the body.
        with suppress(OSError):
            yield hashlib.sha256(Path(code.co_filename).read_bytes()).digest()
        names = tuple(_names_in(code))
        enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
        yield from self.of((code, function.__defaults__, enclosed), names)
        yield from self._of_namespace(function.__globals__, names)

    def _of_namespace(self, namespace: Any, names: tuple[str, ...]) -> Iterator[Any]:
        for name in names:
            if name in namespace:
                yield name
                yield from self.of(namespace[name], names)


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the globals and the attributes that code reads, with those of its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
