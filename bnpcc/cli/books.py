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
By = Annotated[str | None, Option(help="A column of the positions to group by, such as desk.")]
GivenLoss = Annotated[
    str | None,
    Option(metavar="LOSS", help="A reverse stress test: what loses 2000000, 2m or 5% or more?"),
]

_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "bn": 1e9}
_LOSS = re.compile(r"(\d{1,3}(?:,\d{3})+(?:\.\d*)?|[\d_]*\.?\d+(?:e[-+]?\d+)?) *(k|m|bn|%|)", re.I)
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


def typed_loss(text: str, baseline: Any) -> float:
    """Read --given-loss in the units of a Risk. A percentage is of capital, or of net value."""
    from bnpcc.risk.result import net_value, scale_of

    match = _LOSS.fullmatch(text.strip())
    if not match:
        raise BnpccError(
            f"Cannot read --given-loss {text!r}. Write the loss as a positive amount, such as "
            "2000000 or 2m, or as a share, such as 5%."
        )
    size = float(re.sub("[,_]", "", match[1]))
    if match[2] != "%":
        return size * _MULTIPLES[match[2].lower()]
    whole = net_value(baseline) if baseline.in_money else scale_of(baseline).whole
    if whole is None:
        raise BnpccError(
            f"--given-loss {text} is a share of the net value, and this book has none. Give an "
            "amount."
        )
    return size / 100 * whole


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
