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
# These name cash wherever they stand. Other codes, such as COP and NOK, are tickers as often.
MAJOR_CODES = frozenset(("USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "HKD", "CNY"))
# Each minor unit's currency, and its share of that. Bloomberg writes one with a small last letter.
MINOR_UNITS = {
    "GBp": ("GBP", 0.01),
    "ZAc": ("ZAR", 0.01),
    "ILA": ("ILS", 0.01),
    "USX": ("USD", 0.01),
    "EUr": ("EUR", 0.01),
    "AUd": ("AUD", 0.01),
    "CAd": ("CAD", 0.01),
    "KWF": ("KWD", 0.001),
}
_MINOR_SPELLINGS = {"ZAr": "ZAc", "ILs": "ILA", "ILa": "ILA", "USd": "USX", "KWd": "KWF"}
_MINOR_WORDS = {
    "GBp": ("gbx", "pence", "p"),
    "ZAc": ("zac", "zax"),
    "ILA": ("agorot",),
    "USX": ("usc",),
    "EUr": ("eux",),
}
# The tickers of the exchanges that quote in a minor unit.
_MINOR_TICKERS = {
    "GBp": r".*(\.(L|LON|LSE)| LN( Equity)?)|(LON|LSE):.*",
    "ZAc": r".*(\.(JO|J|JSE)| SJ( Equity)?)|JSE:.*",
    "ILA": r".*(\.(TA|TLV)| IT( Equity)?)|(TLV|TASE):.*",
    "KWF": r".*(\.KW| KK( Equity)?)",
    "USX": r"(ZC|ZS|ZW|ZO|ZL|KE|KC|SB|CT|OJ|LE|HE|GF)=F",
}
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
    if text in MINOR_UNITS or text in _MINOR_SPELLINGS:
        return _MINOR_SPELLINGS.get(text, text)
    folded = text.casefold()
    for code, words in _MINOR_WORDS.items():
        if folded in words:
            return code
    if re.fullmatch("[A-Z]{2}[a-z]", text):
        return None  # the minor unit of another currency, whose size is not known
    if folded in _SIGNS:
        codes = _SIGNS[folded]
        return next((code for code in likely if code in codes), codes[0])
    return text.upper() if re.fullmatch("[A-Za-z]{3}", text) else None


def names_a_currency(word: str) -> bool:
    """Tell whether a word among others, as in a header, is a currency."""
    return word.upper() in COMMON_CODES or word.casefold() in (*_SIGNS, "gbx", "pence")


def major_unit(code: str) -> str:
    """Return GBP for pence, and any other code as it is."""
    return MINOR_UNITS[code][0] if code in MINOR_UNITS else code


def unit_size(code: str) -> float:
    """Return 0.01 for pence, and 1 for a whole currency."""
    return MINOR_UNITS[code][1] if code in MINOR_UNITS else 1.0


def usual_minor_unit(ticker: str) -> str | None:
    """Return the minor unit in which a ticker's exchange quotes, if it has one."""
    found = (code for code, form in _MINOR_TICKERS.items() if re.fullmatch(form, ticker, re.I))
    return next(found, None)
