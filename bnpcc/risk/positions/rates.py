"""Exchange rates among a model's columns, and the conversions that they allow."""

import math
import re
from functools import cached_property

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.data.positions.currencies import MAJOR_CODES, major_unit, unit_size
from bnpcc.risk import defaults
from bnpcc.risk.valuation import Columns

# EURUSD is the price of a euro in dollars. Vendors write EUR/USD, EURUSD=X or EURUSD Curncy.
_PAIR = re.compile(r"(?:C:|FX[:_])?([A-Z]{3})[-/._ ]?([A-Z]{3})(?:=X?|\.FOREX| (?:\w+ )?CURNCY)?")
_PER_DOLLAR = re.compile(r"([A-Z]{3})=X")  # Yahoo Finance writes USDJPY as JPY=X


class ExchangeRates:
    """Converts currencies into a book's own, directly or through one other currency."""

    def __init__(self, columns: Columns, base: str | None) -> None:
        self._columns = columns
        self.base = base
        self._levels: dict[str, float] = {}

    def knows(self, code: str) -> bool:
        """Say whether a column is the rate of this code against the book's currency."""
        return self.base is not None and (code, major_unit(self.base)) in self._legs

    def mentions(self, code: str) -> bool:
        """Say whether a column is the rate of this code against a major currency."""
        return any((code, other) in self._legs for other in MAJOR_CODES)

    def level(self, code: str) -> float:
        """Return the value of one unit of a currency, at the last rates."""
        if code not in self._levels:
            unit, powers = self.conversion(code, needs_level=True)
            levels = self._columns.levels
            used = powers != 0
            self._levels[code] = (
                unit if levels is None else unit * np.prod(levels[used] ** powers[used])
            )
        return float(self._levels[code])

    def quoted_per(self, column: int) -> float:
        """Return how many units of its first currency a rate prices: 100 for JPYEUR at 0.62."""
        name = self._columns.names[column]
        first, second = currency_pair(name) or ("", "")
        levels = self._columns.levels
        is_small = first in defaults.SMALL_CURRENCIES and second in MAJOR_CODES
        if not is_small or levels is None or not levels[column] > 0:
            return 1.0
        sizes = defaults.SMALL_CURRENCIES
        ratio = levels[column] * sizes[first] / sizes.get(second, 1)
        digits = round(math.log10(ratio))
        if digits < 2:
            return 1.0
        text = (
            f"{name!r} is {levels[column]:.4g}, which is far too much for one {first}. It was "
            f"taken as the price of {10**digits:,} {first} in {second}. If it is the price of one "
            f"{second} in {first}, name it {second}{first}."
        )
        warn(Note(text, "portfolio.rate_scale", columns=[name], values={"per": 10**digits}))
        return float(10**digits)

    def conversion(self, code: str, needs_level: bool) -> tuple[float, Floats]:
        """Return one unit's value: a constant, and the power of each column in the product."""
        assert self.base is not None
        unit = unit_size(code) / unit_size(self.base)
        powers = np.zeros(len(self._columns.names))
        for column, power in self._route(major_unit(code), major_unit(self.base)):
            self._check(column, needs_level)
            powers[column] += power
            unit /= self.quoted_per(column) ** power
        return unit, powers

    @cached_property
    def _legs(self) -> dict[tuple[str, str], tuple[int, int]]:
        """For each (from, to) pair of currencies, the column and its power."""
        legs: dict[tuple[str, str], tuple[int, int]] = {}
        for column, name in enumerate(self._columns.names):
            if pair := currency_pair(name):
                legs.setdefault(pair, (column, 1))
                legs.setdefault((pair[1], pair[0]), (column, -1))
        return legs

    def _route(self, code: str, base: str) -> list[tuple[int, int]]:
        if code == base:
            return []
        if (code, base) in self._legs:
            return [self._legs[code, base]]
        for source, between in self._legs:
            if source == code and (between, base) in self._legs:
                return [self._legs[code, between], self._legs[between, base]]
        advice = f"Fit it with a column named {code}{base} or {base}{code}."
        for name, reason in self._columns.left_out.items():
            if code in (currency_pair(name) or ()):
                advice = (
                    f"It left out {name!r} ({reason}). If that rate is fixed, give those positions "
                    f"as values in {base}."
                )
        raise BnpccError(
            f"Some positions are in the currency {code}, and the model has no rate between {code} "
            f"and {base}. {advice}"
        )

    def _check(self, column: int, needs_level: bool) -> None:
        name = self._columns.names[column]
        if self._columns.differenced[column]:
            raise BnpccError(
                f"The model differences the exchange rate {name!r}. To convert currencies by it, "
                "read that column as prices."
            )
        levels = self._columns.levels
        if needs_level and (levels is None or not levels[column] > 0):
            raise BnpccError(
                f"Converting the positions' currencies needs the last rate of {name!r}, which the "
                "model does not know. Fit it to prices, or set last_prices_."
            )


def currency_pair(name: object) -> tuple[str, str] | None:
    """Return the currency that a column prices, and the one in which it does."""
    text = str(name).upper()
    if match := _PAIR.fullmatch(text):
        return match[1], match[2]
    match = _PER_DOLLAR.fullmatch(text)
    return ("USD", match[1]) if match else None
