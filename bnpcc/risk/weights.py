"""A portfolio's weights, matched to the assets by name."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import known_names, listing, number
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import amount
from bnpcc._core.names import name_of
from bnpcc.data.lists import read_weights
from bnpcc.returns.fitting.admission import refuse_left_out


def match_weights(
    weights: Any, names: Sequence[Hashable], left_out: Mapping[Hashable, str] | None = None
) -> tuple[Floats, list[str]]:
    """Return a weight per name, and notes on what may be an oversight; refuse those `left_out`."""
    reasons = dict(left_out or {})
    if isinstance(weights, str) and weights == "equal":
        note = f"Equal weights leave out {listing(reasons)}, which the model does not hold."
        return np.full(len(names), 1 / len(names)), [note] * bool(reasons)
    if isinstance(weights, str | os.PathLike):
        weights = {
            name_of(text, [*names, *reasons]): value
            for text, value in read_weights(weights).items()
        }
    if not hasattr(weights, "items"):
        raise BnpccError(
            f'weights must be "equal", a file, or a dict or Series by name; got {weights!r}.'
        )
    by_name = {name: number(f"The weight of {name!r}", value) for name, value in weights.items()}
    if len(by_name) < len(weights):
        raise BnpccError("weights names an asset twice. Give it one weight.")
    refuse_left_out("weights", [name for name in by_name if by_name[name]], reasons)
    known_names("weights", by_name, [*names, *reasons])
    vector, notes = np.array([by_name.get(name, 0.0) for name in names]), []
    if not vector.any():
        raise BnpccError("weights are all zero or missing. Give at least one position.")
    if absent := [name for name in names if name not in by_name]:
        notes.append(f"The weights leave out {listing(absent)}, taken as 0.")
    if abs(vector.sum() - 1) > 1e-6:
        notes.append(f"The weights sum to {amount(float(vector.sum()))} and are not rescaled.")
    return vector, notes
