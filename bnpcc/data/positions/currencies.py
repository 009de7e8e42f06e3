"""Currencies as they are written: codes, signs, and minor units such as pence."""

import re
import unicodedata

BASE = "base"  # stands for the book's own currency, whichever that is
# Enough to tell cash from a ticker of three letters. A currency column may hold any other code.
COMMON_CODES = frozenset(
    re.findall(
        r"\w+",
        "AED ARS AUD BGN BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK "
        "JPY KRW KWD MXN MYR NGN NOK NZD PEN PHP PKR PLN QAR RON RUB SAR SEK SGD THB TRY TWD UAH "
        "USD VND ZAR",
    )
)
# Each is a hundredth of its major unit.
MINOR_UNITS = {"GBp": "GBP", "ZAc": "ZAR", "ILA": "ILS", "USX": "USD"}
_MINOR_SPELLINGS = {"gbx": "GBp", "pence": "GBp", "p": "GBp", "zac": "ZAc", "zax": "ZAc"}
# A sign stands for its first currency, unless the row or the book is in another of them.
_SIGNS = {
    "$": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN"),
    "us$": ("USD",),
    "a$": ("AUD",),
    "au$": ("AUD",),
    "c$": ("CAD",),
    "ca$": ("CAD",),
    "hk$": ("HKD",),
    "nz$": ("NZD",),
    "s$": ("SGD",),
    "r$": ("BRL",),
    "mx$": ("MXN",),
    "nt$": ("TWD",),
    "€": ("EUR",),
    "£": ("GBP",),
    "¥": ("JPY", "CNY", "CNH"),
    "￥": ("JPY", "CNY", "CNH"),
    "₹": ("INR",),
    "₩": ("KRW",),
    "₽": ("RUB",),
    "₺": ("TRY",),
    "₪": ("ILS",),
    "฿": ("THB",),
    "zł": ("PLN",),
    "kč": ("CZK",),
    "kr": ("SEK", "NOK", "DKK", "ISK"),
    "fr": ("CHF",),
}


def currency_code(text: str, *likely: str | None) -> str | None:
    """Return the code that a text stands for, or None. `likely` codes settle a sign such as $."""
    text = unicodedata.normalize("NFKC", text).removesuffix(".")
    if text in MINOR_UNITS:
        return text
    folded = text.casefold()
    if folded in _MINOR_SPELLINGS:
        return _MINOR_SPELLINGS[folded]
    if folded in _SIGNS:
        codes = _SIGNS[folded]
        return next((code for code in likely if code in codes), codes[0])
    return text.upper() if re.fullmatch("[A-Za-z]{3}", text) else None


def names_a_currency(word: str) -> bool:
    """Tell whether a word among others, as in a header, is a currency."""
    return word.upper() in COMMON_CODES or word.casefold() in (*_SIGNS, "gbx", "pence")


def major_unit(code: str) -> str:
    """Return GBP for pence, and any other code as it is."""
    return MINOR_UNITS.get(code, code)
