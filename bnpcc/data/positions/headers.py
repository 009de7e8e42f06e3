"""What each column of a table of positions means, by its header."""

import re
from typing import NamedTuple

from bnpcc.data.positions.currencies import names_a_currency
from bnpcc.data.table.date_spellings import without_accents
from bnpcc.data.values import vocabulary

AMOUNTS = ("quantity", "value", "weight", "dv01")
# "Position" heads numbers of shares at some brokers, and amounts of money at others.
UNCLEAR = "unclear"

# Each role's words, the most telling first, in lower case and without spaces or punctuation.
_WORDS = {
    "asset": " ".join(vocabulary.TICKERS) + " tickersymbol symbolcusip stocksymbol epic wkn "
    "financialinstrument securityid securityname instrumentname assetname product description "
    "securitydescription wertpapier titel bezeichnung titre",
    "quantity": "quantity qty shares units numberofshares noofshares numshares sharesheld "
    "unitsheld quantityheld sharecount sharequantity positionquantity contracts lots stuck "
    "stuckzahl anzahl menge quantite cantidad quantita aantal antal",
    "value": "value marketvalue mktvalue mktval marketval mv currentvalue currentmarketvalue "
    "positionvalue totalvalue endingvalue fairvalue valuation marktwert kurswert wert valeur "
    "valorisation valor valore waarde exposure notional notionalvalue amount betrag montant",
    "weight": " ".join(vocabulary.WEIGHTS) + " weighting gewichtung ofaccount ofacct ofportfolio "
    "ofnav ofnetassets ofassets oftotal",
    "dv01": "dv01 pv01 bpv pvbp",
    UNCLEAR: "position positions pos holding holdings size balance nominal bestand",
    "multiplier": "multiplier mult contractmultiplier contractsize pointvalue lotsize",
    "currency": "currency ccy curr cur crncy currencycode pricecurrency quotecurrency "
    "tradingcurrency currencyprimary wahrung devise divisa moneda valuta",
    "value_currency": "valuecurrency valueccy",
    "side": "side longshort ls direction buysell bs positionside",
    "price": "price lastprice last marketprice mktprice markprice currentprice closeprice "
    "closingprice close shareprice unitprice kurs cours",
    "option": "strike strikeprice putcall callput optiontype",
    "date": "date asof asofdate positiondate holdingdate reportdate valuationdate datum",
    "unapplied": "delta beta leverage duration hedged hedgeratio fx fxrate fxratetobase "
    "exchangerate factor unit",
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


def read_header(text: str) -> Header:
    """Find a header's role, and what else it says of its numbers."""
    written = _WORD.findall(text[:200])
    words = [without_accents(word) for word in written]
    if "".join(words) in _ROLES:
        return Header(text, *_ROLES["".join(words)])
    currencies = [word for word in written if names_a_currency(word)]
    multiples = {
        word: size for size, known in _MULTIPLES.items() for word in known if word in words
    }
    passed_over = {*_FILLERS, *multiples, *map(without_accents, currencies)}
    core = "".join(word for word in words if word not in passed_over)
    side = next((word for word in words if word in ("long", "short")), "")
    role, rank = _role(core, text)
    if not role and _QUANTITY.fullmatch(core):
        role = "quantity"
        rank = len(_ROLES)
    if not core and (currencies or side):
        role = "value" if currencies else UNCLEAR
    in_percent = any(word in _PERCENT_WORDS for word in words)
    if in_percent and role in ("value", UNCLEAR):
        role = "weight"
        rank += len(vocabulary.WEIGHTS)
    in_base_currency = any(word in _BASE_WORDS for word in words)
    is_amount = role in (*AMOUNTS, UNCLEAR)
    # "Base Currency" is not that of the asset's price, and "Short Name" is not its ticker.
    if not is_amount and (in_base_currency or in_percent or side):
        return Header(text)
    return Header(
        text,
        role,
        rank,
        currency=currencies[0] if currencies and is_amount else "",
        in_base_currency=in_base_currency,
        multiple=next(iter(multiples.values()), 1.0),
        in_percent=in_percent,
        side=side,
    )


def _role(core: str, text: str) -> tuple[str, int]:
    """Look a header up by its bare words, or else without a remark in brackets."""
    spellings = (re.sub("(ccy|currency)$", "", core), core, vocabulary.key(text))
    return next((_ROLES[word] for word in spellings if word in _ROLES), ("", 0))
