"""Typed reading of the plain values that a model is saved as."""

from base64 import b64decode, b64encode
from typing import Any, TypeAlias

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError

State: TypeAlias = dict[str, Any]


def require(condition: Any, problem: str) -> None:
    """Refuse a saved state that breaks a rule."""
    if not condition:
        raise BnpccError(problem)


def packed(values: Any) -> str:
    """Spell an array exactly, in half the room of its digits: little-endian doubles in Base64."""
    return b64encode(np.asarray(values, dtype="<f8").tobytes()).decode()


def floats(values: Any, *shape: int | None) -> Floats:
    """Read finite numbers, listed or packed, of a known shape; None stands for any length."""
    if isinstance(values, str):
        flat = np.frombuffer(b64decode(values, validate=True), dtype="<f8")
        values = flat.reshape([(-1 if flat.size else 0) if n is None else n for n in shape])
    array = np.array(values, dtype=float)
    fits = array.ndim == len(shape) and all(
        wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    )
    require(fits and np.isfinite(array).all(), f"expected finite numbers of shape {shape}")
    return array


def texts(values: Any) -> list[str]:
    """Read a list of strings."""
    valid = isinstance(values, list) and all(isinstance(value, str) for value in values)
    require(valid, "expected a list of texts")
    return list(values)
