"""How numbers are written: signs, currencies, grouping and the decimal mark."""

import re

_SPACE = "[ \u00a0\u202f\u2009]"
_GROUP = "[ \u00a0\u202f\u2009'\u2019]"
MINUS = "[-\u2212\u2013]"
CURRENCY = (
    "(?:(?:us|a|au|c|ca|hk|nz|s|r|mx|nt)?[$]|[€£¥￥₹₩₽₺₪฿]|zł|kč|kr[.]?|fr[.]|usd|eur|gbp|gbx|jpy"
    "|chf|cad|aud|nzd|cny|hkd|sgd|inr|krw|sek|nok|dkk|pln|czk|huf|brl|mxn|zar)"
)
DECORATION = f"{CURRENCY}|%|{_GROUP}"
_SIGN = f"(?:[+]|{MINUS})"
_EXPONENT = "(?:e[+-]?[0-9]+)?"


def _digits(decimal: str) -> str:
    other = "," if decimal == "." else "[.]"
    groups = [f"[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})+" for mark in (other, _GROUP)]
    lakhs = f"[1-9][0-9]?(?:{other}[0-9]{{2}})+{other}[0-9]{{3}}"
    whole = "|".join(["[0-9]+", *groups, lakhs])
    return f"(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}"


def _number(digits: str) -> str:
    before = f"(?:{CURRENCY}{_SPACE}*)"
    after = f"(?:{_SPACE}*(?:{CURRENCY}|%))"
    return (
        f"(?:{_SIGN}{before}?|{before}{_SIGN}?|')?{digits}{after}?"
        f"|{before}?(?:[(]{before}?{digits}{after}?[)]{after}?|{digits}{MINUS})"
    )


# A number that is valid under each decimal mark.
NUMBER = {decimal: _number(_digits(decimal)) for decimal in ".,"}
ANY_NUMBER = f"{NUMBER['.']}|{NUMBER[',']}"
_IS_NUMBER = re.compile(ANY_NUMBER, re.I).fullmatch
_IS_NUMBER_UNDER = {mark: re.compile(pattern, re.I).fullmatch for mark, pattern in NUMBER.items()}


def looks_like_number(text: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return len(text) < 100 and _IS_NUMBER(text) is not None


def only_decimal_mark(text: str) -> str | None:
    """Return the one decimal mark under which a cell is a number; None if both or neither."""
    marks = [mark for mark, is_number in _IS_NUMBER_UNDER.items() if is_number(text[:100])]
    return marks[0] if len(marks) == 1 else None
