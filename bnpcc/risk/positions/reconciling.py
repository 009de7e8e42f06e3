"""A row's quantity, held against the value and the price beside it, and against the model's price.

They reconcile if

    value x the rate of the value's currency = quantity x multiplier x unit x price x its rate.

The unit is 1, unless the price is quoted in hundredths: in pence, or in percent of a nominal. A
value that names no currency may be in that of the price, in its major unit, or in the book's.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from bnpcc._core.figures import amount
from bnpcc._core.notes import Note, inform, report, warn
from bnpcc.data.positions.agreement import SAME_FIGURE
from bnpcc.data.positions.currencies import BASE, major_unit, unit_size, usual_minor_unit
from bnpcc.risk import defaults
from bnpcc.risk.positions.rates import ExchangeRates

_UNITS = (1.0, 0.01, 100.0)
_SAME_RATIO = 1 + SAME_FIGURE
_PRICED_IN_HUNDREDTHS = ("GBP", "ZAR", "ILS")


class Reconciled(NamedTuple):
    """The quantity at the model's price, or else None and the currency of the value to use."""

    quantity: float | None
    value_currency: str | None = None
    doubt: str = ""


@dataclass(frozen=True)
class PricedRow:
    """A row with a quantity of a column. `quantity` includes the multiplier and a bond's 1/100."""

    row: dict[Any, Any]
    name: Any
    quantity: float
    level: float  # the model's price
    currency: str | None  # of that price
    rates: ExchangeRates

    def reconciled(self) -> Reconciled:
        """Return the size to use, with any disagreement in words."""
        value = self.row["value"]
        if math.isnan(value) or (self._is_future and self._may_be_profit):
            return self._by_price()
        if not self.quantity or math.isnan(self.level):
            doubt = f"the value of {amount(value)} was used, though the quantity is 0."
            return Reconciled(
                None, self._likeliest_currency(), doubt if value and not self.quantity else ""
            )
        if unit := self._unit_of_value():
            self._note_unit(unit)
            # Some brokers sign only the value of a short position.
            quantity = math.copysign(self.quantity * unit, min(value, self.quantity))
            return Reconciled(
                quantity, doubt="" if self._agrees_with_own_price() else self._own_gap
            )
        code = self._likeliest_currency()
        given = amount(value * self._rate(code))
        worth = amount(self.quantity * self.level)
        # Beside a multiplier, a value may be no more than the unrealised profit.
        if not value or self._is_future or self.row["multiplier"] != 1:
            doubt = f"the quantity was used, which is worth {worth}, though its value is {given}."
            return Reconciled(self.quantity, doubt=doubt)
        doubt = f"the value of {given} was used, though the quantity is worth {worth}."
        return Reconciled(None, code, doubt)

    @property
    def _is_future(self) -> bool:
        return bool(self.row["kind"] == "future")

    @property
    def _may_be_profit(self) -> bool:
        """Whether a future's value is so small that it is no notional, but its profit so far."""
        most = (defaults.WIDEST_PRICE_RATIO - 1) * abs(self.quantity * self.level)
        return not self.row["is_notional"] and abs(self.row["value"]) <= most

    def _by_price(self) -> Reconciled:
        """Check a quantity that has no value by the row's price, which may show pence."""
        price = self.row["price"]
        if not price > 0 or not self.quantity:
            self._doubt_minor_unit()
            return Reconciled(self.quantity)
        if self._is_near(price / self.level, self._currencies, defaults.WIDEST_PRICE_RATIO):
            self._doubt_minor_unit()
            return Reconciled(self.quantity)
        code = self.currency or ""
        unit = 0.01 if code in _PRICED_IN_HUNDREDTHS else 1 / unit_size(code)
        if _gap(price / self.level / unit) < math.log(defaults.WIDEST_PRICE_RATIO):
            self._note_unit(unit)
            return Reconciled(self.quantity * unit)
        doubt = f"one unit is given as {amount(price)}, and was valued at {amount(self.level)}."
        return Reconciled(self.quantity, doubt=doubt)

    def _unit_of_value(self) -> float | None:
        """Return the unit in which the quantity, at the model's price, is worth the value."""
        ratio = self.row["value"] / (self.quantity * self.level)
        # An unrealised profit may well be a hundredth of a contract's worth.
        may_be_profit = self.row["multiplier"] != 1 and not self.row["is_notional"]
        for unit in _UNITS[:1] if may_be_profit else _UNITS:
            if self._is_near(ratio / unit, self._value_currencies, defaults.WIDEST_PRICE_RATIO):
                return unit
        return None

    def _agrees_with_own_price(self) -> bool:
        """Say whether the row's own figures multiply out. They are of one time, so nearly so."""
        if not self.row["price"] > 0:
            return True
        ratio = self.row["value"] / (self.quantity * self.row["price"])
        # A bond's value may include the accrued interest.
        widest = defaults.WIDEST_PRICE_RATIO if self.row["kind"] == "bond" else _SAME_RATIO
        if any(_gap(ratio / unit) < math.log(widest) for unit in _UNITS):
            return True
        own = major_unit(self.currency or "")
        others = [code for code in self._value_currencies if major_unit(code or "") != own]
        return any(self._is_near(ratio / x, others, defaults.WIDEST_PRICE_RATIO) for x in _UNITS)

    @property
    def _own_gap(self) -> str:
        worth = amount(self.quantity * self.row["price"])
        return (
            f"the quantity was used. At the row's own price it is worth {worth}, and its value is "
            f"{amount(self.row['value'])}."
        )

    def _likeliest_currency(self) -> str | None:
        """Return the currency in which the value comes nearest to the quantity's worth."""
        codes = self._value_currencies
        price = self.row["price"] if self.row["price"] > 0 else self.level
        ratio = self.row["value"] / (self.quantity * price or math.nan)
        if len(codes) == 1 or math.isnan(ratio) or not ratio:
            return codes[0]
        gaps = [_gap(ratio * self._rate(code)) for code in codes]
        if not min(gaps) * defaults.BETTER_CURRENCY_FIT < gaps[0]:
            return codes[0]
        best = codes[gaps.index(min(gaps))]
        text = (
            f"The value of {self.name!r} was taken as in {best}, not {self.currency}, since that "
            "agrees with its quantity."
        )
        inform(Note(text, "portfolio.value_currency", columns=[self.name]))
        return best

    @property
    def _currencies(self) -> list[str | None]:
        """Those that the row's price or an unmarked value may be in, the likeliest first."""
        if self.currency is None:
            return [None]
        return list(dict.fromkeys([self.currency, major_unit(self.currency), self.rates.base]))

    @property
    def _value_currencies(self) -> list[str | None]:
        stated = self.row["value_currency"]
        return [self.rates.base if stated == BASE else stated] if stated else self._currencies

    def _rate(self, code: str | None) -> float:
        """Return the worth of one unit of a currency, in that of the price."""
        if code is None or self.currency is None or code == self.currency:
            return 1.0
        return self.rates.level(code) / self.rates.level(self.currency)

    def _is_near(self, ratio: float, codes: Iterable[str | None], widest: float) -> bool:
        return any(_gap(ratio * self._rate(code)) < math.log(widest) for code in codes)

    def _note_unit(self, unit: float) -> None:
        if unit == 1:
            return
        text = (
            f"Each unit of {self.name!r} was taken as worth {unit:g} times the model's price, "
            "since only that agrees with the row's own figures. Prices in pence or cents, or in "
            "percent of a nominal, are like that."
        )
        is_usual = major_unit(self.currency or "") in _PRICED_IN_HUNDREDTHS
        is_confirmed = self.row["price"] > 0 and self._agrees_with_own_price()
        note = Note(text, "portfolio.quoting_unit", columns=[self.name], values={"unit": unit})
        report(note, is_serious=not (is_usual or is_confirmed))

    def _doubt_minor_unit(self) -> None:
        """Warn of a ticker whose exchange quotes in a minor unit, if its row says the major one."""
        minor = usual_minor_unit(str(self.name))
        if self.quantity and minor and self.currency == major_unit(minor):
            word = "pence" if minor == "GBp" else "cents or the like"
            text = (
                f"{self.name!r} is in {self.currency}, so the model's price of it was taken as in "
                f"whole {self.currency}. Its exchange's prices are usually {word}: if so write "
                f"{minor}, or the position is {1 / unit_size(minor):,.0f} times too large."
            )
            warn(Note(text, "portfolio.pounds_or_pence", columns=[self.name]))


def _gap(ratio: float) -> float:
    """Return how far a ratio is from 1, in either direction and whatever its sign."""
    return abs(math.log(abs(ratio))) if ratio else math.inf
