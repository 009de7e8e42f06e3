"""The portfolio that --weights and --currency stand for."""

import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bnpcc._core.errors import BnpccError
from bnpcc._core.names import name_of
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.parsing import split_names

Currency = Annotated[
    str | None, Option(help="The currency to value the positions in, such as USD.")
]

_WEIGHT = re.compile(r"(.+?)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)")
_LONGEST_PATH = 250  # the system refuses to look up a longer file name


def read_book(
    weights: str, names: Sequence[Hashable], currency: str | None, reader: ReaderOptions
) -> Any:
    """Return "equal", weights by name, or a Portfolio."""
    from bnpcc.risk.positions import Portfolio

    if weights == "equal":
        if currency:
            raise BnpccError("--currency goes with positions. Give them with --weights FILE.")
        return weights
    if is_file(weights):
        return Portfolio(weights, currency, decimal=reader.decimal, encoding=reader.encoding)
    typed = _typed_weights(weights, names)
    return Portfolio(typed, currency) if currency else typed


def is_file(weights: str) -> bool:
    """Say whether --weights names a file."""
    if "=" not in weights:
        return weights != "equal"
    return len(weights) < _LONGEST_PATH and Path(weights).is_file()


def _typed_weights(text: str, names: Sequence[Hashable]) -> dict[Hashable, float]:
    weights = {}
    for item in split_names(text) or ():
        match = _WEIGHT.fullmatch(item)
        if not match or name_of(match[1], names) in weights:
            raise BnpccError(
                f"Cannot read {item!r} in --weights. Name each asset once, as in 'A=0.6,B=0.4' "
                "or 'A=1250000,B=-300000'."
            )
        weights[name_of(match[1], names)] = float(match[2]) / (100 if match[3] else 1)
    return weights
