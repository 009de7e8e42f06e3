"""Take one written date apart."""

import re
import unicodedata
from typing import NamedTuple

# English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_CLOCK = re.compile(
    r"(?:^|t|,? +)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?"
    r" ?(?:(z|utc|gmt)|[a-z]{1,3}t)? ?(?:([+-])(\d\d):?(\d\d)?)?$",
    re.ASCII,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_YEAR = r"((?:1[6-9]|2[0-2])\d\d)"
_YEAR_FIRST = re.compile(_YEAR + r"([-/.])(\d\d?)\2(\d\d?)\.?", re.ASCII)
_COMPACT = re.compile(r"((?:1[89]|2[0-2])\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?", re.ASCII)
_EAST_ASIAN = re.compile(_YEAR + r"[年.] ?(\d\d?)[月.] ?(\d\d?)[日.]?", re.ASCII)
_TAIWANESE = re.compile(r"(1[0-4]\d)[/年](\d\d)[/月](\d\d)日?", re.ASCII)  # year 1 is 1912
_MONTHLY = re.compile(_YEAR + r"[-/m](0[1-9]|1[0-2]|[1-9])", re.ASCII)
_MONTHLY_YEAR_LAST = re.compile(r"(0?[1-9]|1[0-2])[-/]" + _YEAR, re.ASCII)
_QUARTERLY = re.compile(_YEAR + r"[- ]?q([1-4])", re.ASCII)


class WrittenDate(NamedTuple):
    """A date's parts. With a `separator`, it was written day-month or month-day: either may be."""

    year: int
    month: int
    day: int
    separator: str = ""
    seconds: float = 0.0
    utc_offset: float | None = None


def without_accents(text: str) -> str:
    """Fold letter case and drop accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def looks_like_date(text: str) -> bool:
    """Tell whether a cell is spelled as a date, whether or not that day exists."""
    return split_date(text) is not None


def split_clock(text: str) -> tuple[str, float, float | None] | None:
    """Return the text before a time of day, the time and its UTC offset in seconds."""
    clock = _CLOCK.search(text)
    if clock is None:
        return None
    hour, minute, second, half, utc, sign, zone_hours, zone_minutes = clock.groups()
    hours = int(hour)
    if half:
        hours = hours % 12 + (12 if half == "pm" else 0)
    if int(hour) > 23 or int(minute) > 59 or float(second or 0) >= 61:
        return None
    offset = 0.0 if utc else None
    if sign:
        offset = float(sign + "1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60)
    return text[: clock.start()], hours * 3600 + int(minute) * 60 + float(second or 0), offset


def split_date(text: str) -> WrittenDate | None:
    """Take a date apart, or return None if the text is not one."""
    if not 5 <= len(text) <= 60:
        return None
    text = (text.lower() if text.isascii() else without_accents(text)).lstrip("'")
    if ":" not in text:
        return _split_day(text)
    clock = split_clock(text)
    if clock is None:
        return None
    day_text, seconds, utc_offset = clock
    day = _split_day(day_text)
    return None if day is None else day._replace(seconds=seconds, utc_offset=utc_offset)


def _split_day(text: str) -> WrittenDate | None:
    if found := _YEAR_FIRST.fullmatch(text):
        return WrittenDate(int(found[1]), int(found[3]), int(found[4]))
    if found := _YEAR_LAST.fullmatch(text):
        return WrittenDate(int(found[4]), int(found[3]), int(found[1]), found[2])
    if found := _COMPACT.fullmatch(text) or _EAST_ASIAN.fullmatch(text):
        return WrittenDate(int(found[1]), int(found[2]), int(found[3]))
    if found := _TAIWANESE.fullmatch(text):
        return WrittenDate(1911 + int(found[1]), int(found[2]), int(found[3]))
    if found := _MONTHLY.fullmatch(text):
        return WrittenDate(int(found[1]), int(found[2]), 1)
    if found := _MONTHLY_YEAR_LAST.fullmatch(text):
        return WrittenDate(int(found[2]), int(found[1]), 1)
    if found := _QUARTERLY.fullmatch(text):
        return WrittenDate(int(found[1]), 3 * int(found[2]) - 2, 1)
    if found := _WEEKDAY.match(text):
        return _split_day(text[found.end() :])
    return _split_named_month(text)


def _split_named_month(text: str) -> WrittenDate | None:
    words = [w for w in re.findall(r"[^\W\d_]+", text) if w not in ("st", "nd", "rd", "th", "de")]
    if len(words) != 1 or words[0] not in _MONTHS:
        return None
    numbers = re.findall(r"[0-9]+", text)
    if len(numbers) == 2 and len(numbers[0]) == 4:
        numbers.reverse()
    if len(numbers) not in (1, 2) or len(numbers[-1]) not in (2, 4):
        return None
    day = int(numbers[0]) if len(numbers) == 2 else 1
    return WrittenDate(int(numbers[-1]), _MONTHS[words[0]], day) if day < 100 else None
