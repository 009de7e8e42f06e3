"""Columns of text cells, held by Arrow so that a million of them cost little."""

import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Cells: TypeAlias = Any  # a pyarrow array of trimmed strings, "" where blank
Mask: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]

# Valid in both Python's `re` and Arrow's RE2, as are all patterns given to `matches`.
MISSING = (
    "|[.]{1,3}|[-\u2013\u2014]{1,3}|[?:]|null|none|nil|-?nan|nat|<na>|n[./]? ?[ad][.]?"
    "|k[.] ?a[.]|missing|no data|#n/?a.*|#nv|#[a-z/0\u00a1]+[!?]"
)


_MISSING = re.compile(MISSING, re.I)


def is_missing(text: str) -> bool:
    """Tell whether a cell is blank or marks a missing value."""
    return _MISSING.fullmatch(text) is not None


def matches(cells: Cells, pattern: str) -> Mask:
    """Tell which cells match a pattern from end to end, in any letter case."""
    import pyarrow.compute as pc

    found = pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True)
    return np.array(found.to_numpy(zero_copy_only=False), dtype=bool)


def replace(cells: Cells, pattern: str, replacement: str) -> Cells:
    """Replace every match of a pattern, in any letter case."""
    import pyarrow.compute as pc

    return pc.replace_substring_regex(cells, f"(?i){pattern}", replacement)


def distinct(cells: Cells) -> tuple[list[str], Integers]:
    """Return the distinct texts in order of appearance, and each cell's position among them."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)


def to_floats(cells: Cells, missing: Mask | None = None) -> Floats | None:
    """Convert plainly written numbers; None if any cell that is not `missing` is something else."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if missing is not None:
        cells = pc.if_else(missing, pa.scalar(None, cells.type), cells)
    try:
        return np.array(cells.cast(pa.float64()).to_numpy(zero_copy_only=False), dtype=np.float64)
    except pa.ArrowInvalid:
        return None


def from_texts(texts: list[str]) -> Cells:
    """Make cells of Python strings."""
    import pyarrow as pa

    return pa.array(texts, pa.large_string())
