"""Typed reading of the plain values that a model is saved as."""

import zlib
from base64 import b64decode, b64encode
from typing import Any, TypeAlias

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_COLUMNS

State: TypeAlias = dict[str, Any]

_COMPRESSED = "zlib:"
# Only arrays of these many values are compressed. The bound keeps a small file from asking for much
# memory, and still holds any matrix of the columns.
_COMPRESSED_SIZES = range(2_000, 2 * MAX_COLUMNS**2)


def require(condition: Any, problem: str) -> None:
    """Refuse a saved state that breaks a rule."""
    if not condition:
        raise BnpccError(problem)


def packed(values: Any) -> str:
    """Spell an array exactly, in half the room of its digits: little-endian doubles in Base64.

    A large one is compressed, with the first bytes of all its numbers first, and so on.
    """
    flat = np.asarray(values, dtype="<f8").ravel()
    if len(flat) not in _COMPRESSED_SIZES:
        return b64encode(flat.tobytes()).decode()
    by_byte = flat.view(np.uint8).reshape(-1, 8).T
    return _COMPRESSED + b64encode(zlib.compress(by_byte.tobytes())).decode()


def _unpacked(text: str) -> Floats:
    raw = b64decode(text.removeprefix(_COMPRESSED), validate=True)
    if text.startswith(_COMPRESSED):
        stream = zlib.decompressobj()
        try:
            raw = stream.decompress(raw, 8 * _COMPRESSED_SIZES.stop)
        except zlib.error:
            raise BnpccError("a compressed array is damaged") from None
        require(stream.eof, "a compressed array is too large, or cut short")
        raw = np.frombuffer(raw, np.uint8).reshape(8, -1).T.tobytes()
    return np.frombuffer(raw, dtype="<f8")


def floats(values: Any, *shape: int | None) -> Floats:
    """Read finite numbers, listed or packed, of a known shape; None stands for any length."""
    if isinstance(values, str):
        flat = _unpacked(values)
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
