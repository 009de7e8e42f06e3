"""The portfolio that --weights and --currency stand for."""

from collections.abc import Hashable, Sequence
from typing import Annotated, Any

from typer import Option

from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.parsing import parse_weights

Currency = Annotated[
    str | None, Option(help="The currency to value the positions in, such as USD.")
]


def read_book(
    weights: str, names: Sequence[Hashable], currency: str | None, reader: ReaderOptions
) -> Any:
    """Return "equal", weights by name, or the positions of a file."""
    return parse_weights(weights, names)
