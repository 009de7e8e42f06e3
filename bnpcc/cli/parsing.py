"""Conditions, views and names, as they are typed."""

import csv
import re
from collections.abc import Hashable, Sequence
from typing import Any

from bnpcc._core.errors import BnpccError
from bnpcc._core.names import name_of

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A comma is a decimal mark unless it may group thousands, as in 1,250.
_WITH_COMMA = r"[-+]?(?![1-9]\d{0,2},\d{3}(?!\d))\d+,\d+"
_MOVE = rf"(?:{_NUMBER}|{_WITH_COMMA})(?:\s*(?:%|[bB][pP][sS]?))?"
# A name may hold "=", as in EURUSD=X, so it ends at the first sign that only a move follows.
_RELATION = re.compile(
    rf"\s*(?:(?P<low>{_MOVE})\s*<=?\s*)?(?P<name>.+?)\s*(?P<sign><=?|>=?|==?)\s*(?P<move>{_MOVE})\s*"
)
_BETWEEN_CONDITIONS = re.compile(r"(?<=[\d%pPsS])\s*(?:;|,(?!\d))")
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2264": "<=", "\u2265": ">="})
_FORCING_OPTIONS = ("do", "shock")


def parse_conditions(option: str, texts: list[str], names: Sequence[Hashable]) -> dict[Any, Any]:
    """Read 'A=1', 'A<=-10%', 'A>=50bp' and '0<=A<=1'; two bounds on a name make an interval.

    A move with a unit stays a text, which the model converts for that column.
    """
    conditions: dict[Any, Any] = {}
    for text in texts:
        for item in _items(text, names):
            name, condition = _condition(option, item, names)
            if name in conditions:
                condition = _joined(option, name, conditions[name], condition)
            conditions[name] = condition
    return conditions


def _items(text: str, names: Sequence[Hashable]) -> list[str]:
    """Split several conditions at commas or semicolons, unless those are part of a name."""
    match = _RELATION.fullmatch(text)
    if match and name_of(match["name"], names) in names:
        return [text]
    return _BETWEEN_CONDITIONS.split(text)


def _condition(option: str, text: str, names: Sequence[Hashable]) -> tuple[Hashable, Any]:
    match = _RELATION.fullmatch(text.translate(_PLAIN_SIGNS))
    sign = match["sign"][0] if match else ""
    is_forced = option in _FORCING_OPTIONS
    if not match or (match["low"] and sign != "<") or (is_forced and sign != "="):
        examples = "'SPX=-10%' or 'UST10Y=+50bp'"
        if not is_forced:
            examples = "'SPX=-10%', 'UST10Y>=50bp' or '-0.05<=SPX<=-0.03'"
        raise BnpccError(f"Cannot read --{option} {text!r}. Write it as {examples}, in quotes.")
    # The name is taken as it was typed, in case it holds one of the signs that were made plain.
    typed = (name for name in names if str(name).translate(_PLAIN_SIGNS) == match["name"])
    name = next(typed, match["name"])
    move = _move(match["move"])
    if sign == "<":
        return name, (_move(match["low"]) if match["low"] else None, move)
    return name, (move, None) if sign == ">" else move


def _move(text: str) -> float | str:
    text = text.replace(",", ".")
    return float(text) if re.fullmatch(_NUMBER, text) else text


def _joined(option: str, name: Hashable, first: Any, second: Any) -> tuple[Any, Any]:
    """Join a lower and an upper bound, given in either order."""
    if isinstance(first, tuple) and isinstance(second, tuple):
        for lower, upper in ((first, second), (second, first)):
            if lower[1] is None and upper[0] is None:
                return lower[0], upper[1]
    raise BnpccError(f"--{option} names {name!r} twice. Give one value or one interval.")


def parse_values(
    option: str, texts: list[str], names: Sequence[Hashable], example: str
) -> dict[Any, float]:
    """Read 'A=0.01', several to a text or one in each."""
    values = {}
    for text in texts:
        for item in split_names(text) or ():
            match = re.fullmatch(rf"(.+?)\s*=\s*({_NUMBER})", item)
            if not match or name_of(match[1], names) in values:
                raise BnpccError(
                    f"Cannot read {item!r} in --{option}. Name each asset once, as in {example}."
                )
            values[name_of(match[1], names)] = float(match[2])
    return values


def split_names(text: str | None) -> list[str] | None:
    """Split at commas; quotes keep one in a name."""
    if text is None:
        return None
    rows = csv.reader([text.replace("\n", " ")], skipinitialspace=True)
    return [name.strip() for name in next(rows, [])]
