"""Compilation of kernels."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from bnpcc._core.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk."""
    # Kernels release the GIL and run on the caller's threads: numba's own pool is global state.
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no writable cache folder: compile in each process
        compiled._cache = KernelCache(function, _OPTIONS)  # noqa: SLF001
    return cast(Function, compiled)


def awaits_compilation(compiled: Any) -> bool:
    """Say whether a kernel has a cache, but no machine code yet, in memory or on disk."""
    if not hasattr(compiled, "signatures") or compiled.signatures:
        return False
    cache = compiled._cache  # noqa: SLF001
    return isinstance(cache, KernelCache) and cache.is_empty()


def inlined(function: Function) -> Function:
    """Compile a small function into the kernels that call it. From Python it runs uncompiled.

    LLVM does the inlining. Numba's own would type the function anew at each call, which is slow.
    The function may not allocate or return an array: it counts no references, since doing so on
    every row would triple a kernel's time.
    """
    return cast(Function, register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function))
