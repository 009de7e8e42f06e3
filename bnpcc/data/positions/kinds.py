"""Each row's kind of position, and the terms of its options."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.data.positions.cells import PositionCells, is_error
from bnpcc.data.positions.headers import OPTION_TERMS
from bnpcc.data.positions.layout import PositionLayout
from bnpcc.data.table.dates import date_readings
from bnpcc.data.table.notes import quoted
from bnpcc.data.values.number_spellings import looks_like_number

# "option" is a call or a put that does not say which.
OPTIONS = ("call", "put", "option")
UNFUNDED = ("future", "fx")  # these cost nothing to enter, and so add nothing to the net value

_OF = r"(?:(?:european|equity|index|stock|commodity|currency|fx|bond|interest rate) )*"
_KINDS = {
    "call": rf"{_OF}calls?( options?)?",
    "put": rf"{_OF}puts?( options?)?",
    "option": rf"({_OF}|equity and index |futures? )(options?( on futures)?|opt)|fop",
    "future": rf"{_OF}(futures?|fut)( contracts?)?|cfds?",
    "fx": r"(fx|forex|currency)[ _](spot|forward|fwd|pair|trade)s?|fx|forex|spot fx",
    "bond": r"((corporate|corp|government|govt|municipal|treasury|sovereign|convertible) )?"
    r"(bonds?|notes?|bills?)|gilts?|treasury|treasuries|anleihen?",
    "cash": r"cash(( and| &|,| and/or) .*| equivalents?| balance| collateral.*)?|money market.*"
    r"|sweep|deposits?|currency",
}
_SECURITY = re.compile(r"stock|stk|equit|share|etf|adr|reit|aktie", re.I)
_RIGHTS = {"c": "call", "p": "put"}
_FACE = re.compile(r"face|^par\b|nennwert", re.I)
# No option trades at a volatility of 500% a year, or is discounted at 50%.
_LARGEST_FRACTION = {"volatility": 5.0, "rate": 0.5}


class Kinds(NamedTuple):
    """What the rows say of their kind.

    `kinds` is blank for an ordinary holding, and `is_security` says whether such a row has a type
    like "Stock". `table` has the type and the options' terms, if any row needs them, and `columns`
    says where each was read.
    """

    kinds: list[str]
    is_security: list[bool]
    table: dict[str, Any]
    columns: dict[str, int]


def read_kinds(cells: PositionCells, layout: PositionLayout) -> Kinds:
    """Read the columns of types, and the terms of the rows that are options."""
    count = len(cells.rows)
    kinds = [""] * count
    is_security = [False] * count
    columns: dict[str, int] = {}
    types = _type_columns(cells, layout)
    for column in types:
        header = cells.headers[column].text
        texts = cells.texts(column)
        by_text = {text: _kind(text, header) for text in set(texts)}
        for row, text in enumerate(texts):
            is_security[row] |= not by_text[text] and bool(_SECURITY.search(text))
            if by_text[text] and (not kinds[row] or _is_more_exact(by_text[text], kinds[row])):
                kinds[row] = by_text[text]
                columns.setdefault("type", column)
    for column in cells.with_role("strike")[:1]:
        for row, text in enumerate(cells.texts(column)):
            if text.strip("0.,") and kinds[row] not in OPTIONS:
                kinds[row] = "option"
    _find_bonds(cells, layout, kinds, types)
    table: dict[str, Any] = {}
    if any(kinds):
        own = [i for i in types if cells.headers[i].text == "type"]
        written = cells.texts(own[0]) if own else [""] * count
        table["type"] = [kind or text for kind, text in zip(kinds, written, strict=True)]
        columns |= {"type": own[0]} if own else {}
    if options := [row for row in range(count) if kinds[row] in OPTIONS]:
        for term in OPTION_TERMS:
            for column in cells.with_role(term)[:1]:
                values = pd.Series(_terms(cells.part(options), term, column), options)
                blank = "" if term == "underlying" else None
                table[term] = values.reindex(range(count), fill_value=blank)
                columns[term] = column
    return Kinds(kinds, is_security, table, columns)


def _type_columns(cells: PositionCells, layout: PositionLayout) -> list[int]:
    """Return the columns that may give a row's kind, the best first."""
    known = cells.with_role("type")
    if known and cells.headers[known[0]].is_mapped:
        return known[:1]
    others = [i for i in cells.with_role("") if re.search("type", cells.headers[i].text, re.I)]
    return [i for i in (*known, *others) if i in layout.labels]


def _kind(text: str, header: str) -> str:
    text = " ".join(text.casefold().split())
    if text in _RIGHTS and re.search("put|call|right|option|^type$", header, re.I):
        return _RIGHTS[text]
    return next((kind for kind, words in _KINDS.items() if re.fullmatch(words, text)), "")


def _is_more_exact(kind: str, earlier: str) -> bool:
    """Say whether a later column overrules an earlier one. "Cash" may be a type of account."""
    return earlier == "cash" or (earlier == "option" and kind in OPTIONS)


def _find_bonds(
    cells: PositionCells, layout: PositionLayout, kinds: list[str], types: list[int]
) -> None:
    """Mark the rows whose price or header shows a nominal, and warn where nothing settles it."""
    if "quantity" not in layout.roles:
        return
    texts = {
        role: cells.texts(layout.roles[role]) if role in layout.roles else [""] * len(kinds)
        for role in ("quantity", "value", "price")
    }
    header = cells.headers[layout.roles["quantity"]].text
    is_face = bool(_FACE.search(header))
    in_percent = any(
        re.search(r"^(clean )?(price|kurs).*(%|percent|pct)", x.text, re.I) for x in cells.headers
    )
    doubtful = []
    for row, kind in enumerate(kinds):
        if kind not in ("", "bond") or not texts["quantity"][row]:
            continue
        if is_face or in_percent or texts["price"][row].endswith("%"):
            kinds[row] = "bond"
        elif not texts["value"][row]:
            written = {cells.headers[i].text.casefold(): cells.rows[row].cells[i] for i in types}
            # A class of assets named "Bonds" holds funds of bonds as well, priced by the share.
            is_class = not any("typ" in name and _kind(x, "") for name, x in written.items())
            is_mapped = any(cells.headers[i].is_mapped for i in types)
            is_nominal = "nominal" in header.casefold()
            if kind == "bond":
                is_open = is_class and not is_mapped and not is_nominal
            else:
                is_fixed_income = "fixed income" in " ".join(written.values()).casefold()
                is_open = is_fixed_income or (is_nominal and not any(written.values()))
            doubtful += [row] if is_open else []
    if doubtful:
        taken = "a nominal, priced in percent" if kinds[doubtful[0]] else "a number of shares"
        text = (
            f"{cells.place(doubtful[0])}: {quoted(header)} was taken as {taken}, and no value "
            "confirms that. Add a column headed 'type', with 'bond' for a nominal that is priced "
            "in percent and 'stock' for a number of shares."
        )
        warn(Note(text, "portfolio.nominal_or_shares"))


def _terms(options: PositionCells, term: str, column: int) -> Any:
    """Read one term of the options. A volatility is a number, or the name of a column."""
    for row, (_, texts) in enumerate(options.rows):
        if is_error(texts[column]):
            raise BnpccError(
                f"{options.place(row)}: the {term} is the error {quoted(texts[column])}. Correct "
                "it."
            )
    texts = options.texts(column)
    if term == "underlying":
        return texts
    if term == "expiry":
        return _expiries(options, texts)
    read = options.numbers_among_texts if term == "volatility" else options.amounts
    numbers, in_percent, _ = read(column)
    numbers = np.where(in_percent, numbers / 100, numbers)
    is_large = ~in_percent & (np.abs(numbers) >= _LARGEST_FRACTION.get(term, np.inf))
    if is_large.any():
        row = int(is_large.argmax())
        raise BnpccError(
            f"{options.place(row)}: a {term} of {texts[row]} is {numbers[row]:.0%} a year. If it "
            f"is in percent, write {texts[row]}%."
        )
    pairs = zip(texts, numbers.tolist(), strict=True)
    return [text if text and not looks_like_number(text) else number for text, number in pairs]


def _expiries(options: PositionCells, texts: list[str]) -> list[pd.Timestamp | None]:
    written = list(dict.fromkeys(filter(None, texts)))
    readings = date_readings(pd.Index(written))
    if written and not (readings and readings[0].equals(readings[-1])):
        wrong = next((text for text in written if not date_readings(pd.Index([text]))), written[0])
        problem = "can be read with the day or with the month first" if readings else "is no date"
        raise BnpccError(
            f"{options.place(texts.index(wrong))}: the expiry {quoted(wrong)} {problem}. Write it "
            "as 2024-03-15."
        )
    dates = {text: readings[0][i].tz_localize(None).normalize() for i, text in enumerate(written)}
    return [dates.get(text) for text in texts]
