"""The words that vendors put in headers."""

import re
from functools import lru_cache
from itertools import product

from bnpcc.data.table.date_spellings import without_accents


@lru_cache(maxsize=4096)
def key(label: str) -> str:
    """Reduce a header to its word: '5. Adj. Close (USD)*' gives 'adjclose'."""
    bare = re.sub(r"^\d+[a-z]?\. |(?<=.)\((?!adj)[^()]*\)\W*$", "", without_accents(label[:200]))
    return re.sub(r"[\W_]", "", bare)


def _words(text: str) -> tuple[str, ...]:
    return tuple(map(key, text.split()))


# The date of a row in CRSP's and Compustat's tables, which hold many other dates too.
ROW_DATES = _words(
    "datadate caldt dlycaldt mthcaldt qtrcaldt anncaldt dailycalendardate monthlycalendardate"
)
DATES = ROW_DATES + _words(
    "date dates datetime timestamp time day month year period timeperiod observationdate tradedate "
    "tradingdate tradingday asof asofdate pricedate exchangedate unix opentime "
    "datum zeit fecha data dato jour tag 日期 交易日期 时间 日付 年月日 날짜 일자 дата"
)
# In order of preference, where a table has several.
TICKERS = _words(
    "ticker symbol tckrsymb tic ric permno tscode sccode secid 代码 股票代码 证券代码 證券代號 "
    "コード 銘柄コード 종목코드 isin cusip sedol asset instrument security stock code series "
    "seriesid variable fund name company id"
)
SEGMENTS = _words("series sctysrs boardid segment")  # of an exchange, on which a stock trades
COUNTERS = _words("index row obs no nr sno id n unnamed0")
WEIGHTS = _words("weight weights portfolioweight allocation gewicht poids peso")
# What statistical offices write to the left of the rows that describe each series.
METADATA = _words(
    "unit units unitmultiplier multiplier currency decimals comment source category frequency "
    "description lastupdate einheit dimension dezimalstellen kommentar quelle kategorie standvom"
)
ADJUSTED = _words(
    "adjclose adjustedclose adjcloseprice adjustedcloseprice adjustedclosingprice closeadj "
    "closeadjusted adjusted adjprice adjustedprice totreturnindexgrossdvds totalreturnindex "
    "adjustmentclose 复权收盘价 前复权收盘价 后复权收盘价 調整後終値 終値調整値 수정종가"
)
UNADJUSTED = _words(
    "close closelast closeprice closingprice closing clspric pxlast settle settlement pxsettle "
    "priceclose trpriceclose trcloseprice officialclose trdprc1 cflast last lastprice price prc "
    "dlyprc mthprc qtrprc annprc dailyprice monthlyprice dlyclose dailyclose prccd prccm nav "
    "schluss schlusskurs zuletzt letzter "
    "kurs cloture dernier cierre ultimo chiusura fechamento slotkoers zamkniecie "
    "收盘 收盘价 收盤 收盤價 終値 종가 закрытие"
)
PRICES = (*ADJUSTED, *UNADJUSTED)
RETURNS = _words(
    "logreturn return returns totalreturn dailytotalreturn monthlytotalreturn trtotalreturn1d ret "
    "dlyret mthret qtrret annret retx dlyretx mthretx qtrretx annretx pctchg 涨跌幅"
)
# The fields that can stand for an asset, the best first.
VALUES = (*PRICES, *_words("value obsvalue pxmid yldytmmid yldcnvmid yldcnvlast"), *RETURNS)
_SPLIT_FACTORS = (
    *_words(
        "split splits stocksplit stocksplits cfacpr cfacshr facpr facshr dlycumfacpr mthcumfacpr "
        "dlycumfacshr mthcumfacshr dlyfacprc ajexdi ajexm ajex cumulativefactortoadjustprices "
        "复权因子 前复权因子 后复权因子 調整係数 수정계수"
    ),
    *map(
        "".join,
        product(
            ("", "cum", "cumulative", "price"),
            ("split", "splitadj", "splitadjustment", "adj", "adjust", "adjustment"),
            ("factor", "ratio", "coefficient", "coef", "multiplier"),
        ),
    ),
)
# Looser, for a column that is already known to be among one asset's fields.
_SPLIT_WORDS = re.compile(
    r"split(?!.*(date|adjusted$|close|price$|volume))|adj.*(factor|fctr|coef|mult|ratio$)"
    r"|factor.*adj|^(cum|cumulative|price)?factor$|facpr|复权因子"
)
OTHER_FIELDS = _SPLIT_FACTORS + _words(
    "open high low volume vol change chg openprice highprice lowprice adjopen adjhigh adjlow "
    "adjvolume pxopen pxhigh pxlow pxvolume dividends dividend capitalgains openint "
    "priceopen pricehigh pricelow trpriceopen trpricehigh trpricelow tropenprice trhighprice "
    "trlowprice trvolume openprc high1 low1 acvoluns dlyopen dlyhigh dlylow dlyvol mthvol "
    "openinterest turnover vwap marketcap bid ask eroffnung erster hoch tief volumen umsatz "
    "ouverture plushaut plusbas apertura abertura maximo minimo maxima minima massimo otwarcie "
    "najwyzszy najnizszy wolumen 开盘 开盘价 最高 最高价 最低 最低价 成交量 成交额 交易量 開盤 "
    "開盤價 最高價 最低價 始値 高値 安値 出来高 시가 고가 저가 거래량"
)
FIELDS = frozenset((*VALUES, *OTHER_FIELDS))
_RATE = re.compile(
    r"yield|rendite|zins|libor|euribor|\b(yld|ytm|sofr|sonia|estr|eonia|effr|fed ?funds|taux|oas)\b"
    r"|\b(interest|swap|policy|bank|bill|mortgage|deposit|repo) ?rates?\b|^rates?$"
    r"|^(dgs|gs|dtb|tb|dfii|dswp|mortgage|usgg|gdbr|gukg|sveny)\d|^(dff|daaa|dbaa|t\d+y\w+|irltlt\w+)$"
    r"|^\^(tnx|tyx|fvx|irx)$|(^|\b[a-z]{2,4} ?|\s)\d\d?[ -]?(y|yr|years?|mo|months?)\b|^\d\d?m$"
)


@lru_cache(maxsize=4096)
def is_rate(label: str) -> bool:
    """Tell whether a header names an interest rate or a spread."""
    return _RATE.search(without_accents(label[:200]).replace("_", " ")) is not None


def is_split_factor(word: str) -> bool:
    """Tell whether one of an asset's fields, as `key` spells it, holds factors for splits."""
    return word in _SPLIT_FACTORS or _SPLIT_WORDS.search(word) is not None
