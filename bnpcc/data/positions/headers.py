"""What each column of a table of positions means, by its header."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from bnpcc._core.checks import one_of
from bnpcc._core.errors import BnpccError
from bnpcc.data.positions.currencies import names_a_currency
from bnpcc.data.table.date_spellings import without_accents
from bnpcc.data.values import vocabulary

AMOUNTS = ("quantity", "value", "weight", "dv01")
# "Position" heads numbers of shares at some brokers, and amounts of money at others.
UNCLEAR = "unclear"
SIZES = (*AMOUNTS, "notional", UNCLEAR)
OPTION_TERMS = ("underlying", "strike", "expiry", "volatility", "rate")
LABEL = "label"  # the user's word that a column changes no figure
# What `columns=` may name.
ROLES = (
    *("asset", *AMOUNTS, "notional", "multiplier", "price", "side", "type", "date"),
    *("currency", "value_currency", "dv01_currency", *OPTION_TERMS, LABEL),
)

# Each role's words, the most telling first, in lower case and without spaces or punctuation.
_WORDS = {
    "asset": " ".join(vocabulary.TICKERS) + " tickersymbol symbolcusip stocksymbol epic wkn "
    "financialinstrument securityid securityname instrumentname assetname product description "
    "securitydescription investmentname fundname holdingname companyname "
    "wertpapier titel "
    "bezeichnung titre",
    "quantity": "quantity qty shares units numberofshares noofshares numshares sharesheld "
    "unitsheld quantityheld sharecount sharequantity positionquantity contracts lots stuck "
    "stuckzahl anzahl menge quantite cantidad quantita aantal antal face facevalue "
    "faceamount currentface par parvalue paramount sharespar nennwert nominalvalue nominalamount",
    "value": "value marketvalue mktvalue mktval marketval mv currentvalue currentmarketvalue "
    "positionvalue totalvalue endingvalue fairvalue valuation marktwert kurswert wert valeur "
    "valorisation valor valore waarde exposure amount betrag montant",
    "notional": "notional notionalvalue notionalamount notionalexposure contractvalue",
    "weight": " ".join(vocabulary.WEIGHTS) + " weighting gewichtung ofaccount ofacct ofportfolio "
    "ofnav ofnetassets ofassets oftotal",
    "dv01": "dv01 pv01 bpv pvbp",
    UNCLEAR: "position positions pos holding holdings size balance nominal bestand",
    "multiplier": "multiplier mult contractmultiplier contractsize pointvalue lotsize "
    "multiplikator kontraktgrosse",
    "currency": "marketcurrency pricecurrency quotecurrency tradingcurrency localcurrency "
    "localccy currency ccy curr cur crncy currencycode currencyprimary wahrung devise divisa "
    "moneda valuta",
    "value_currency": "valuecurrency valueccy",
    "dv01_currency": "dv01currency dv01ccy",
    "side": "side longshort ls direction buysell bs positionside sign richtung",
    "price": "price lastprice last marketprice mktprice markprice currentprice closeprice "
    "closingprice close closing shareprice unitprice cleanprice pxlast slotkoers kurs cours",
    "type": "type putcall callput optiontype right securitytype sectype instrumenttype assettype "
    "producttype positiontype investmenttype securitytyp kind assetclass assetcategory class "
    "category",
    "underlying": "underlying underlyingsymbol underlyingticker underlier",
    "strike": "strike strikeprice exerciseprice",
    "expiry": "expiry expirydate expiration expirationdate expdate",
    "volatility": "volatility impliedvolatility impliedvol iv vol",
    "rate": "rate interestrate riskfreerate",
    "fx_rate": "fx fxrate fxratetobase exchangerate",
    "date": "date asof asofdate positiondate holdingdate reportdate valuationdate datum",
    "unapplied": "delta beta leverage duration hedged hedgeratio factor unit",
}
_ROLES = {
    word: (role, rank) for role, words in _WORDS.items() for rank, word in enumerate(words.split())
}
_MULTIPLES = {
    1e3: ("000", "000s", "k", "thousand", "thousands", "tsd"),
    1e6: ("m", "mm", "mn", "mln", "mio", "million", "millions"),
    1e9: ("bn", "billion", "billions"),
}
_BASE_WORDS = ("base", "reporting")
_PERCENT_WORDS = ("%", "percent", "percentage", "pct")
_FILLERS = ("in", "local", "net", "native", "long", "short", *_BASE_WORDS, *_PERCENT_WORDS)
_QUANTITY = re.compile(
    "(current|total|open|ending|closing|settled|no|nr|of)*"
    "(quantity|qty|shares|shs|units)(owned|held)?"
)
# Numbers under these words describe a position, and cannot change its size.
_DESCRIPTIVE = re.compile(
    r"cost|gain|loss|p[&/n ]*l\b|profit|reali[sz]ed|change|chg|chng|return|yield|ytm|coupon|income"
    r"|dividend|accrued|fee|commission|tax|average|avg|purchase|paid|entry|open|high|low|prev|bid"
    r"|ask|volume|cap\b|p/e|eps|rating|rank|score|date|time|year|days|maturity|acc(oun)?t|desk|book"
    r"|portfolio|strategy|sector|group|fund|id\b|identifier|code|sedol|figi|number|^(no|nr|#)\W*$"
    r"|^(index|row|line|lot|level.\d|unnamed.*)$|einstand|gewinn|depot|konto",
    re.I,
)
_SCALING = re.compile(r"mult|fa[ck]tor|ratio\b|scal|size|notional", re.I)
_WORD = re.compile(r"(?:\b[a-z]{1,2})?[$]|[%€£¥￥₹₩]|[^\W_]+", re.I)


class Header(NamedTuple):
    """A column's header, and what it says. The role of a mere label is empty."""

    text: str
    role: str = ""
    rank: int = 0  # among the role's words; the lowest is preferred
    currency: str = ""  # as written, as in "Value (USD)"
    in_base_currency: bool = False
    multiple: float = 1.0  # as in "Value (000s)"
    in_percent: bool = False
    side: str = ""  # as in "Short Quantity"
    is_mapped: bool = False  # whether the user gave the role

    @property
    def is_descriptive(self) -> bool:
        """Whether the words show that the column's numbers are no sizes, as a cost is none."""
        return bool(_DESCRIPTIVE.search(self.text)) and not _SCALING.search(self.text)


def checked_mapping(columns: Any) -> dict[str, str]:
    """Turn `columns`, which has headers by role, into roles by header."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise BnpccError(
            'columns must be a dict of headers by role, such as {"asset": "Symbol", "quantity": '
            f'"Held"}}; got {columns!r}.'
        )
    roles: dict[str, str] = {}
    for role, given in columns.items():
        one_of("A key of columns (--columns)", role, ROLES)
        is_several = role == LABEL and isinstance(given, list | tuple)
        for header in given if is_several else [given]:
            if roles.setdefault(plain_header(header), role) != role:
                raise BnpccError(f"columns (--columns) gives {header!r} two roles. Give it one.")
    return roles


def plain_header(text: object) -> str:
    """Return a header as it is compared with those that the user names."""
    return " ".join(str(text).casefold().split())


def read_headers(texts: list[str], mapping: Mapping[str, str]) -> list[Header]:
    """Read a row of headers. The user's mapping goes before the known words."""
    headers = []
    for text in texts:
        role = mapping.get(plain_header(text))
        headers.append(_with_role(text, role, -2, is_mapped=True) if role else read_header(text))
    return headers


@lru_cache(maxsize=4096)
def read_header(text: str) -> Header:
    """Find a header's role, and what else it says of its numbers."""
    words = [without_accents(word) for word in _WORD.findall(text[:200])]
    if "".join(words) in _ROLES:
        return Header(text, *_ROLES["".join(words)])
    plain = _with_role(text, "value", 0)
    multiples = [word for known in _MULTIPLES.values() for word in known]
    core = "".join(x for x in words if x not in (*_FILLERS, *multiples) and not names_a_currency(x))
    role, rank = _role(core, text)
    if not role and _QUANTITY.fullmatch(core):
        role = "quantity"
        rank = len(_ROLES)
    if not core and (plain.currency or plain.side):
        role = "value" if plain.currency else UNCLEAR
    if plain.in_percent and role in ("value", UNCLEAR):
        role = "weight"
        rank += len(vocabulary.WEIGHTS)
    # "Base Currency" is not that of the asset's price, and "Short Name" is not its ticker.
    is_qualified = plain.in_base_currency or plain.in_percent or plain.side
    may_be_in_percent = plain.in_percent and role in ("price", "volatility", "rate")
    if is_qualified and role not in SIZES and not may_be_in_percent:
        return Header(text, "unapplied" if role == "unapplied" else "")
    return _with_role(text, role, rank)


def _with_role(text: str, role: str, rank: int, is_mapped: bool = False) -> Header:
    """Return a header of this role, with the currency, multiple and side that its words give."""
    written = _WORD.findall(text[:200])
    words = [without_accents(word) for word in written]
    currencies = [word for word in written if names_a_currency(word)]
    multiples = [size for size, known in _MULTIPLES.items() if set(known) & set(words)]
    sides = {"long", "short"} & set(words)
    return Header(
        text,
        role,
        rank,
        currency=currencies[0] if currencies and role in SIZES else "",
        in_base_currency=any(word in _BASE_WORDS for word in words),
        multiple=multiples[0] if multiples else 1.0,
        in_percent=any(word in _PERCENT_WORDS for word in words),
        side=sides.pop() if len(sides) == 1 else "",
        is_mapped=is_mapped,
    )


def _role(core: str, text: str) -> tuple[str, int]:
    """Look a header up by its bare words, or else without a remark in brackets."""
    spellings = (re.sub("(ccy|currency)$", "", core), core, vocabulary.key(text))
    if found := next((_ROLES[word] for word in spellings if word in _ROLES), None):
        return found
    # Alternatives, as in "Symbol/ISIN".
    parts = [_ROLES.get(vocabulary.key(part), ("", 0)) for part in text.split("/")]
    return min(parts) if len({role for role, _ in parts}) == 1 else ("", 0)
