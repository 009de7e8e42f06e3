"""Conditions and weights, as they are typed."""

import csv
import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

from bnpcc._core.errors import BnpccError
from bnpcc._core.names import name_of

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A name may hold "=", as in EURUSD=X, so it ends at the first sign that only a number follows.
_RELATION = re.compile(rf"\s*(?:({_NUMBER})\s*<=?\s*)?(.+?)\s*(<=?|>=?|==?)\s*({_NUMBER})\s*")


def parse_conditions(option: str, texts: list[str], names: Sequence[Hashable]) -> dict[Any, Any]:
    """Read 'A=1', 'A<=1', 'A>=0' and '0<=A<=1'; two bounds on a name make an interval."""
    conditions: dict[Any, Any] = {}
    for text in texts:
        match = _RELATION.fullmatch(text)
        if (
            not match
            or (match[1] and match[3][0] != "<")
            or (option == "do" and match[3][0] != "=")
        ):
            example = "'SPX=-0.03'" + ", 'SPX<=-0.03' or '-0.05<=SPX<=-0.03'" * (option != "do")
            raise BnpccError(f"Cannot read --{option} {text!r}. Write it as {example}, in quotes.")
        name, sign, value = name_of(match[2], names), match[3][0], float(match[4])
        low = float(match[1]) if match[1] else None
        new: Any = {"=": value, "<": (low, value), ">": (value, None)}[sign]
        if name in conditions:
            old = conditions[name]
            ends = zip(old, new, strict=True) if type(old) is type(new) is tuple else None
            bounds = [[x for x in both if x is not None] for both in ends or ()]
            if [len(found) for found in bounds] != [1, 1]:
                raise BnpccError(
                    f"--{option} names {name!r} twice. Give one value or one interval."
                )
            new = (bounds[0][0], bounds[1][0])
        conditions[name] = new
    return conditions


def parse_views(option: str, texts: list[str], names: Sequence[Hashable]) -> dict[Any, float]:
    """Read 'A=0.01', several to a text or one in each."""
    views = {}
    for item in (item for text in texts for item in split_names(text) or ()):
        match = re.fullmatch(rf"(.+?)\s*=\s*({_NUMBER})", item)
        if not match or name_of(match[1], names) in views:
            raise BnpccError(
                f"Cannot read {item!r} in --{option}. Name each asset once, as in 'A=0.02', per "
                "period and in the data's units."
            )
        views[name_of(match[1], names)] = float(match[2])
    return views


def parse_weights(text: str, names: Sequence[Hashable]) -> Any:
    """Return "equal", a path, or weights by name."""
    if text == "equal":
        return text
    if "=" not in text or (len(text) < 250 and Path(text).is_file()):
        return Path(text)
    weights = {}
    for item in split_names(text) or ():
        match = re.fullmatch(rf"(.+?)\s*=\s*({_NUMBER})\s*(%?)", item)
        if not match or name_of(match[1], names) in weights:
            raise BnpccError(
                f"Cannot read {item!r} in --weights. Name each asset once, as in 'A=0.6,B=0.4' "
                "or 'A=1250000,B=-300000'."
            )
        weights[name_of(match[1], names)] = float(match[2]) / (100 if match[3] else 1)
    return weights


def split_names(text: str | None) -> list[str] | None:
    """Split at commas; quotes keep one in a name."""
    if text is None:
        return None
    return [
        name.strip()
        for name in next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), [])
    ]
