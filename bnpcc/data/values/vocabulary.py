"""The words that vendors put in headers."""

import re
from functools import lru_cache

from bnpcc.data.table.date_spellings import without_accents


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DATES = _words(
    "date dates datetime timestamp time day month year period timeperiod observationdate tradedate "
    "tradingdate tradingday asof asofdate pricedate datadate caldt dlycaldt unix opentime datum "
    "zeit fecha data dato jour tag"
)
# In order of preference, where a table has several.
TICKERS = _words(
    "ticker symbol tic ric permno isin cusip sedol asset instrument security stock code series "
    "seriesid variable fund name company id"
)
COUNTERS = _words("index row obs no nr sno id n unnamed0")
WEIGHTS = _words("weight weights portfolioweight allocation gewicht poids peso")
ADJUSTED = _words(
    "adjclose adjustedclose adjcloseprice adjustedcloseprice adjustedclosingprice closeadj "
    "closeadjusted adjusted adjprice adjustedprice totreturnindexgrossdvds totalreturnindex"
)
UNADJUSTED = _words(
    "close closelast closeprice closingprice closing pxlast settle settlement pxsettle last "
    "lastprice price prc prccd nav schluss schlusskurs zuletzt letzter kurs cloture dernier cierre "
    "ultimo chiusura fechamento slotkoers zamkniecie"
)
RETURNS = _words("logreturn return returns ret dlyret")
# The fields that can stand for an asset, the best first.
VALUES = (*ADJUSTED, *UNADJUSTED, "value", "obsvalue", *RETURNS)
OTHER_FIELDS = _words(
    "open high low volume vol change chg openprice highprice lowprice adjopen adjhigh adjlow "
    "adjvolume pxopen pxhigh pxlow pxvolume dividends dividend stocksplits capitalgains openint "
    "openinterest turnover vwap marketcap bid ask eroffnung erster hoch tief volumen umsatz "
    "ouverture plushaut plusbas apertura abertura maximo minimo maxima minima massimo otwarcie "
    "najwyzszy najnizszy wolumen"
)
FIELDS = frozenset((*VALUES, *OTHER_FIELDS))
_RATE = re.compile(
    r"yield|rendite|zins|libor|euribor|\b(yld|ytm|sofr|sonia|estr|eonia|effr|fed ?funds|taux|oas)\b"
    r"|\b(interest|swap|policy|bank|bill|mortgage|deposit|repo) ?rates?\b|^rates?$"
    r"|^(dgs|gs|dtb|tb|dfii|dswp|mortgage|usgg|gdbr|gukg|sveny)\d|^(dff|daaa|dbaa|t\d+y\w+|irltlt\w+)$"
    r"|^\^(tnx|tyx|fvx|irx)$|(^|\b[a-z]{2,4} ?|\s)\d\d?[ -]?(y|yr|years?|mo|months?)\b|^\d\d?m$"
)


def is_rate(label: str) -> bool:
    """Tell whether a header names an interest rate or a spread."""
    return _RATE.search(without_accents(label[:200]).replace("_", " ")) is not None


@lru_cache(maxsize=4096)
def key(label: str) -> str:
    """Reduce a header to its word: '5. Adj. Close (USD)*' gives 'adjclose'."""
    bare = re.sub(r"^\d+[a-z]?\. |(?<=.)\((?!adj)[^()]*\)\W*$", "", without_accents(label[:200]))
    return re.sub(r"[\W_]", "", bare)
