"""causal-learn's kernel tests, drawing from a stream of their own.

They call `np.random` and start joblib workers. Seeding NumPy's global stream would disturb other
threads, be disturbed by them, and not reach the workers. So each class gets a subclass whose
methods are the same code, but see other objects under those global names.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np


@contextmanager
def seeded(test: Any) -> Iterator[Any]:
    """Give a new `CIT` object one private random stream, and keep its work on this thread."""
    from causallearn.utils.KCI.GaussianKernel import GaussianKernel
    from joblib import parallel_config

    stream = np.random.RandomState(0)
    names = {
        "np": _NumpyWith(stream),
        "permutation": stream.permutation,
        "warnings": SimpleNamespace(catch_warnings=warnings.catch_warnings, filterwarnings=_ignore),
    }
    names["GaussianKernel"] = _seeing(GaussianKernel, names)
    for part in vars(test).values():
        if hasattr(part, "compute_pvalue"):
            part.__class__ = _seeing(type(part), names)
    with parallel_config(backend="sequential"):
        yield test


class _NumpyWith:
    def __init__(self, stream: np.random.RandomState) -> None:
        self.random = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)


def _ignore(*_: Any, **__: Any) -> None:
    """Silence only fastkci's Gaussian processes, where it would silence every thread's warnings."""
    from sklearn.exceptions import ConvergenceWarning

    warnings.filterwarnings(
        "ignore", category=ConvergenceWarning, module="sklearn.gaussian_process"
    )


def _seeing(original: type, names: dict[str, Any]) -> type:
    methods = {
        key: FunctionType(f.__code__, f.__globals__ | names, key, f.__defaults__, f.__closure__)
        for key, f in vars(original).items()
        if isinstance(f, FunctionType)
    }
    return type(original.__name__, (original,), methods)
