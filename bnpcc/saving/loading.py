"""Opening a saved model."""

import os
from importlib import import_module
from typing import Any

import numpy as np

from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import Estimator
from bnpcc.saving.encoding import from_saved
from bnpcc.saving.migration import migrated
from bnpcc.saving.model_file import read_model

# Importing a module makes its classes known; a file's own text never chooses one.
_MODEL_MODULES = ("network.model", "returns.model", "tables.model")


def load(path: str | os.PathLike[str]) -> Any:
    """Open a model written by `save` or `bnpcc fit`, in this release or an earlier one.

    The model gives the densities and the seeded draws that it gave when it was saved. The file is
    plain JSON with a checksum, and opening it runs no code from it.

    Parameters
    ----------
    path : str or path-like
        The model file.

    Returns
    -------
    ReturnsModel, CopulaNetwork, BayesianNetwork or a model of `bnpcc.comparison`
        The fitted model, of the class that saved it.

    Raises
    ------
    BnpccError
        If the file is foreign, truncated, edited, or from a newer release.

    Examples
    --------
    >>> import bnpcc
    >>> model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns()[:300])
    >>> model.save("model.json")
    >>> bnpcc.load("model.json").sample(5, seed=1).equals(model.sample(5, seed=1))
    True
    """
    state, version = read_model(path)
    for module in _MODEL_MODULES:
        import_module(f"bnpcc.{module}")
    try:
        with np.errstate(all="ignore"):
            return from_saved(migrated(state, version), Estimator)
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RuntimeError,
    ) as error:
        problem = error if isinstance(error, BnpccError) else f"{type(error).__name__}: {error}"
        raise BnpccError(
            f"{path} does not hold a valid model ({str(problem)[:300]}). Restore it, or fit again."
        ) from None
