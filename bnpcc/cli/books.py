"""The portfolio that --weights and the options beside it stand for."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bnpcc._core.errors import BnpccError
from bnpcc._core.names import name_of
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.parsing import split_names

By = Annotated[str | None, Option(help="A column of the positions to group by, such as desk.")]
GivenLoss = Annotated[
    str | None,
    Option(metavar="LOSS", help="A reverse stress test: what loses 2000000, 2m or 5% or more?"),
]

_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "bn": 1e9}
_AMOUNT = re.compile(
    r"(\d{1,3}(?:,\d{3})+(?:\.\d*)?|[\d_]*\.?\d+(?:e[-+]?\d+)?) *(k|m|bn|%|)", re.I
)
_WEIGHT = re.compile(r"(.+?)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)")
_LONGEST_PATH = 250  # the system refuses to look up a longer file name


@dataclass(frozen=True)
class BookOptions:
    """How to value the positions."""

    currency: Annotated[
        str | None, Option(help="The currency to value the positions in, such as USD.")
    ] = None
    nav: Annotated[
        str | None,
        Option(metavar="AMOUNT", help="The net asset value, such as 25m: the base of percentages."),
    ] = None

    def read(self, weights: str, names: Sequence[Hashable], reader: ReaderOptions) -> Any:
        """Return "equal", weights by name, or a Portfolio."""
        from bnpcc.risk.positions import Portfolio

        headers = _split_columns(reader.columns)[1]
        if is_file(weights):
            return Portfolio(
                weights,
                self.currency,
                nav=self._typed_nav(),
                columns=headers,
                decimal=reader.decimal,
                encoding=reader.encoding,
            )
        if headers:
            raise BnpccError(
                "--columns names the headers of positions. Give them with --weights FILE."
            )
        if weights == "equal":
            if self._given:
                raise BnpccError(
                    f"{self._given} goes with positions. Give them with --weights FILE."
                )
            return weights
        typed = _typed_weights(weights, names)
        return Portfolio(typed, self.currency, nav=self._typed_nav()) if self._given else typed

    def read_by_date(self, weights: str, names: Sequence[Hashable], reader: ReaderOptions) -> Any:
        """Return the same, or a table with a row per date and a column per asset."""
        from bnpcc.risk.backtests.holdings import is_table_by_date, read_table_by_date

        is_mapped = bool(_split_columns(reader.columns)[1])
        if is_mapped or not (is_file(weights) and is_table_by_date(weights, names)):
            return self.read(weights, names, reader)
        if self._given:
            raise BnpccError(
                f"{weights} has a column per asset, and so names no currencies. Leave out "
                f"{self._given}, or give a row per position, with the columns date, asset, "
                "quantity and currency."
            )
        return read_table_by_date(
            weights,
            names,
            dayfirst=reader.dayfirst,
            decimal=reader.decimal,
            encoding=reader.encoding,
        )

    @property
    def _given(self) -> str:
        """The first of these options that was given, if one was."""
        return "--currency" if self.currency else "--nav" if self.nav else ""

    def _typed_nav(self) -> float | None:
        if self.nav is None:
            return None
        match = _AMOUNT.fullmatch(self.nav.strip())
        if not match or match[2] == "%":
            raise BnpccError(f"Cannot read --nav {self.nav!r}. Write it as 25000000 or 25m.")
        return float(re.sub("[,_]", "", match[1])) * _MULTIPLES[match[2].lower()]


def for_prices(reader: ReaderOptions) -> ReaderOptions:
    """Return the reader without the part of --columns that is about the positions."""
    return replace(reader, columns=_split_columns(reader.columns)[0])


def _split_columns(text: str | None) -> tuple[str | None, dict[str, Any]]:
    """Part --columns into the assets to keep, and the positions' headers by role."""
    from bnpcc.data.positions.headers import LABEL, ROLES

    assets = []
    headers: dict[str, Any] = {}
    for item in split_names(text) or ():
        role, _, header = (part.strip() for part in item.partition("="))
        if role == LABEL and header:
            headers.setdefault(LABEL, []).append(header)
        elif role in ROLES and header:
            if headers.setdefault(role, header) != header:
                raise BnpccError(f"--columns gives two headers for {role!r}. Give one.")
        elif header and role.islower():  # unlike a ticker such as EURUSD=X
            raise BnpccError(f"--columns has {item!r}, and the roles are {', '.join(ROLES)}.")
        else:
            assets.append('"' + item.replace('"', '""') + '"')
    return (",".join(assets) or None) if headers else text, headers


def is_file(weights: str) -> bool:
    """Say whether --weights names a file."""
    if "=" not in weights:
        return weights != "equal"
    return len(weights) < _LONGEST_PATH and Path(weights).is_file()


def typed_loss(text: str, baseline: Any) -> float:
    """Read --given-loss in the units of a Risk. A percentage is of capital, NAV or net value."""
    from bnpcc.risk.result import net_value, scale_of

    match = _AMOUNT.fullmatch(text.strip())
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
            "amount, or --nav."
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
