"""The files of CRSP, Bloomberg, central banks, exchanges and Asian vendors."""

import numpy as np
import pandas as pd
import pytest

from bnpcc._core.errors import BnpccError
from bnpcc.data.reading import read_levels
from tests.data.samples import (
    NAMES,
    PRICES,
    assert_clean,
    assert_returns,
    codes,
    log_returns,
    make_bars,
    make_prices,
    read,
)

STOCKS = PRICES.set_axis(["10001", "10002", "10003"], axis=1)
SPLIT_DAY = PRICES.index[25]


def crsp(price="PRC", returns="RET"):
    """A table in which 10001 splits five for four, and 10002 pays a dividend of 0.4%."""
    traded = STOCKS.copy()
    traded.loc[SPLIT_DAY:, "10001"] /= 1.25
    traded.loc[SPLIT_DAY:, "10002"] *= 0.996
    table = pd.DataFrame({price: traded.stack(), returns: STOCKS.pct_change().stack()})
    table = table.rename_axis(["date", "PERMNO"]).reset_index()
    return table.sort_values(["PERMNO", "date"], ignore_index=True).assign(SHROUT=5000)


def as_csv(table):
    return table.to_csv(index=False, date_format="%Y%m%d")


@pytest.mark.parametrize("fields", [("PRC", "RET"), ("DlyPrc", "DlyRet")])
def test_stated_returns_adjust_the_prices(save, fields):
    table = crsp(*fields)
    returns = assert_clean(save(as_csv(table)), STOCKS)
    last_traded = table.groupby("PERMNO")[fields[0]].last().to_dict()
    assert returns.attrs["bnpcc"]["last_prices"] == pytest.approx(last_traded)
    assert_clean(table[::-1], STOCKS.iloc[:, ::-1])


@pytest.mark.parametrize("spelled", [lambda x: 100 * x, np.log1p])
def test_other_stated_returns_are_followed_with_a_warning(spelled):
    table = crsp("close", "Return")
    returns, warned = read(table.assign(Return=spelled(table["Return"])))
    assert_returns(returns, STOCKS)
    assert "'10001', '10002' depart from the returns" in warned


def test_a_split_between_two_yearly_files(save):
    table = crsp()
    is_early = table["date"] < PRICES.index[15]
    paths = [save(as_csv(table[is_early]), "a.csv"), save(as_csv(table[~is_early]), "b.csv")]
    assert_clean(paths, STOCKS)


def test_returns_that_agree_or_are_of_something_else_change_nothing():
    table = STOCKS.stack().rename("Close").to_frame()
    for stated in (STOCKS.pct_change().round(4), STOCKS.pct_change().shift(-1)):
        returns = assert_clean(table.assign(Return=stated.stack()), STOCKS)
        assert "data.prices_adjusted" not in codes(returns)


def test_a_zero_that_fills_the_return_after_a_gap_is_not_followed():
    prices = STOCKS.copy()
    prices.iloc[10] = np.nan
    stated = (prices / prices.shift() - 1).fillna(0)
    assert_clean(pd.concat({"Close": prices, "Return": stated}, axis=1), prices.dropna())


def test_one_stock_and_a_repeated_row():
    table = crsp()[:40]
    returns, _ = read(pd.concat([table[:26], table[25:]]))
    assert_returns(returns, STOCKS[["10001"]])


@pytest.mark.parametrize("kind", ["auto", "simple"])
@pytest.mark.parametrize("code", ["B", "C", "-99", "-66.0"])
def test_codes_and_negative_prices(save, kind, code):
    table = crsp().astype({"RET": object})
    table.loc[[0, 40, 80, 90], "RET"] = code
    table.loc[90, "PRC"] = 0
    table.loc[5:9, "PRC"] *= -1
    returns, warned = read(save(as_csv(table)), kind=kind, missing="keep")
    assert not warned
    assert returns.count().tolist() == [39, 39, 37 if kind == "auto" else 38]
    np.testing.assert_allclose(returns, log_returns(STOCKS).where(returns.notna()), atol=1e-12)


def test_crsp_returns_alone_are_simple():
    assert_clean(crsp().drop(columns="PRC"), STOCKS)


def test_a_cumulative_adjustment_undoes_splits():
    table = crsp().drop(columns="RET")[:40]
    assert_clean(table.assign(CFACPR=np.where(table.index < 25, 1.25, 1)), STOCKS[["10001"]])


@pytest.mark.parametrize("period", ["Dly", "Mth", "Qtr"])
@pytest.mark.parametrize("one_stock", [False, True])
def test_crsps_newer_files_with_their_other_dates(save, period, one_stock):
    table = crsp(f"{period}Prc", f"{period}Ret")
    table.insert(0, f"{period}PrevDt", table["date"] - pd.offsets.BDay())
    table.insert(0, "SecInfoStartDt", pd.Timestamp("1990-01-02"))
    table = table.rename(columns={"date": f"{period}CalDt"}).assign(DisExDt=SPLIT_DAY)
    if one_stock:
        table = table[:40].drop(columns="PERMNO")
    assert_clean(save(as_csv(table), "10001.csv"), STOCKS[["10001"]] if one_stock else STOCKS)


@pytest.mark.parametrize("other", ["NAMEENDT", "Prev Date", "Expiry Date"])
def test_the_date_of_another_event_does_not_date_the_rows(other):
    table = crsp()
    table.insert(0, other, table["date"] - pd.offsets.BDay())
    assert_clean(table, STOCKS)


@pytest.mark.parametrize(
    "fields",
    [
        ("Price Open", "Price Close", "Volume"),
        ("TR.PriceOpen", "TR.PriceClose", "TR.Volume"),
        ("OPEN_PRC", "TRDPRC_1", "ACVOL_UNS"),
        ("DlyOpen", "DlyClose", "DlyVol"),
    ],
)
def test_the_close_of_lseg_and_of_crsp(save, fields):
    bars = {x: make_bars(PRICES[x])[["open", "close", "volume"]] for x in NAMES}
    bars = {name: table.set_axis(fields, axis=1) for name, table in bars.items()}
    long = pd.concat(bars, names=["Instrument"])
    assert_clean(save(long.to_csv(date_format="%Y-%m-%dT00:00:00Z")))
    assert_clean(save(pd.concat(bars, axis=1).to_csv()))
    assert_clean(save(bars["BBB"].to_csv(), "BBB.csv"), PRICES[["BBB"]])


def test_tickers_name_the_stocks_unless_they_change():
    table = crsp().assign(TICKER=np.repeat(NAMES, 40))
    assert_clean(table)
    table.loc[30:39, "TICKER"] = "NEW"
    assert_clean(table, STOCKS)


BARS = make_bars(PRICES["BBB"])
HEADERS = {
    "chinese": "开盘 最高 最低 收盘 成交量",
    "japanese": "始値 高値 安値 終値 出来高",
    "korean": "시가 고가 저가 종가 거래량",
    "initials": "o h l c v",
    "capitals": "O H L C V",
    "finnish": "Avaus Ylin Alin Päätös Vaihto",
    "thai": "เปิด สูงสุด ต่ำสุด ปิด ปริมาณ",
    "partly known": "Open High Low Slutkurs Volume",
}


def headed(language, bars=BARS):
    return bars.set_axis(HEADERS[language].split(), axis=1)


@pytest.mark.parametrize("language", HEADERS)
def test_bars_in_any_language_and_order(save, language):
    bars = headed(language)
    assert_clean(save(bars.to_csv(), "BBB.csv"), PRICES[["BBB"]])
    assert_clean(save(bars.iloc[::-1, [3, 0, 4, 1, 2]].to_csv(), "BBB.csv"), PRICES[["BBB"]])


@pytest.mark.parametrize("language", ["chinese", "initials", "thai"])
def test_bars_of_several_assets(language):
    prices = PRICES.set_axis(["600000", "600001", "600002"], axis=1)
    each = {name: headed(language, make_bars(prices[name])) for name in prices}
    assert_clean(pd.concat(each, axis=1), prices)
    long = pd.concat(each, names=["kod"]).reset_index()
    assert_clean(long.astype({"kod": int}), prices)


def test_a_chinese_vendors_full_table(save):
    change = BARS["close"].diff()
    others = {"股票代码": "000001", "涨跌幅": (100 * change / BARS["close"].shift()).round(2)}
    table = headed("chinese").assign(**others, 涨跌额=change, 换手率=BARS["volume"] / 1e4)
    assert_clean(save(table.to_csv(), "BBB.csv"), PRICES[["BBB"]])
    table.index = [f"{day.year - 1911}/{day:%m/%d}" for day in table.index]  # as in Taiwan
    assert_clean(save(table.to_csv(), "BBB.csv"), PRICES[["BBB"]])


def test_initials_beside_unix_times(save):
    table = headed("initials").assign(t=BARS.index.as_unit("ms").astype(int))
    assert_clean(save(table.to_csv(index=False), "BBB.csv"), PRICES[["BBB"]])


def test_other_columns_beside_unknown_bars():
    close = BARS["close"]
    adjusted = close * np.where(np.arange(40) < 20, 0.9, 1)
    extras = {"a": BARS.iloc[:, :4].mean(axis=1), "b": 7 * close, "d": close.pct_change()}
    bars = headed("thai").assign(**extras)
    assert_clean(bars, close.to_frame("asset"))
    assert_clean(bars.assign(e=adjusted), adjusted.to_frame("asset"))


def test_a_close_that_only_its_place_tells_is_warned_of():
    close = BARS["close"]
    start = close * np.exp(np.random.default_rng(1).normal(0, 0.003, 40))
    bars = BARS.assign(
        open=start, high=1.01 * start.clip(close), low=0.99 * start.clip(None, close)
    )
    returns, warned = read(headed("thai", bars))
    assert_returns(returns, close.to_frame("asset"))
    assert "taken for the close" in warned
    named = headed("thai", bars).iloc[:, ::-1].rename(columns={"ปิด": "Cierre"})
    assert_clean(named, close.to_frame("asset"))


@pytest.mark.parametrize("width", [4, 12])
def test_short_histories_from_one_level_are_no_bars(width):
    rng = np.random.default_rng(0)
    for rows in (12, 15, 20, 30) * 5:
        steps = rng.normal(0, 0.01, (rows, 1)) + rng.normal(0, 0.005, (rows, width))
        prices = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), PRICES.index[:rows])
        assert read(prices.add_prefix("s"), kind="prices")[0].shape == (rows - 1, width)


def test_a_price_that_equals_the_code_asked_for_is_no_ticker(save):
    bars = (100 * BARS).round().astype(int)
    code = str(bars["close"].iloc[3])
    path = save(bars.to_csv(), f"{code}.csv")
    assert_clean(path, bars["close"].to_frame(code), columns=[code])


def test_bars_of_two_assets_under_unknown_names_are_refused():
    both = pd.concat([make_bars(PRICES[name]) for name in NAMES[:2]], axis=1)
    both.columns = list("abcdefgijk")
    with pytest.raises(BnpccError, match="bars of several assets"):
        read(both)
    assert_clean(both, PRICES[NAMES[:2]].set_axis(["d", "j"], axis=1), columns=["d", "j"])


def test_assets_that_resemble_bars_stay_assets():
    stocks = make_prices(seed=1).join(PRICES["BBB"].rename("D")).set_axis(list("HLOC"), axis=1)
    assert_clean(stocks, stocks)
    rng = np.random.default_rng(0)
    level = 3 + rng.normal(0, 0.05, (40, 1)).cumsum(axis=0)
    curve = pd.DataFrame(level + np.array([0, 0.1, 0.1, 0.2]) + rng.normal(0, 0.01, (40, 4)))
    assert read(curve.set_axis(PRICES.index).add_prefix("y"), kind="difference")[0].shape == (39, 4)


@pytest.mark.parametrize(
    ("language", "date", "encoding"),
    [("chinese", "日期", "gbk"), ("japanese", "日付", "shift_jis"), ("korean", "일자", "cp949")],
)
def test_asian_code_pages(save, language, date, encoding):
    text = headed(language).rename_axis(date).to_csv()
    assert_clean(save(text.encode(encoding), "BBB.csv"), PRICES[["BBB"]])


@pytest.mark.parametrize("field", ["YLD_YTM_MID", "OAS_SPREAD_BID", "Mid Yield"])
@pytest.mark.parametrize("count", [1, 3])
def test_bloombergs_field_row(save, field, count):
    prices = PRICES.iloc[:, :count].add_suffix(" Govt")
    head = f",{','.join(prices)}\n{',Some Words' * count}\nDates{f',{field}' * count}\n"
    assert_clean(save(head + prices.to_csv(header=False)), prices)


def test_bloombergs_blocks_with_an_unknown_field(save):
    rows = [f"{day:%F},{a},,{day:%F},{b}" for day, a, b, _ in PRICES.itertuples()]
    head = "AAA,,,BBB,\nDate,CDS_SPREAD_MID,,Date,CDS_SPREAD_MID\n"
    assert_clean(save(head + "\n".join(rows)), PRICES[["AAA", "BBB"]])


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize(
    "captions",
    [
        ["Decimals", "Comment (in english)", "unit", "last update"],
        ["Dezimalstellen", "Kommentar", "Einheit", "Stand vom"],
    ],
)
def test_the_bundesbanks_metadata(save, captions, count):
    prices = PRICES.iloc[:, :count].add_prefix("BBEX3.D.")
    cells = [["2", "2"], ["", ""], ["USD", "JPY"], ["2024-03-01 15:57:31", "2024-03-01 15:57:32"]]
    lines = ['""' + "".join(f",{name},{name}_FLAGS" for name in prices)]
    lines.append('""' + "".join(f",The title of {name}," for name in prices))
    for caption, row in zip(captions, cells, strict=True):
        lines.append(caption + "".join(f",{cell}," for cell in row[:count]))
    lines.append("2024-01-07" + ",.,No value available" * count)
    for day, *values in prices.itertuples():
        lines.append(f"{day:%F}" + "".join(f",{value}," for value in values))
    assert_clean(save("\n".join(lines)), prices)


def exchange_day(day, with_date=True):
    """One day's file of an exchange, which lists AAA in a second segment too."""
    close = PRICES.loc[day].to_numpy()[[0, 0, 1, 2]] * [1.02, 1, 1, 1]
    table = pd.DataFrame({"SYMBOL": ["AAA", *NAMES], "SERIES": ["BL", "EQ", "EQ", "EQ"]})
    table = table.assign(OPEN=close + 1, HIGH=close + 2, LOW=close - 2, CLOSE=close, LAST=close + 1)
    if with_date:
        return table.assign(TIMESTAMP=f"{day:%d-%b-%Y}".upper()).to_csv(index=False)
    return table[1:].to_csv(index=False)


@pytest.mark.parametrize("date_in", ["column", "name", "title"])
def test_an_exchanges_file_for_each_day(save, date_in):
    paths = []
    for number, day in enumerate(PRICES.index[:6]):
        title = f"Closing prices of {day:%d %B %Y}\n" if date_in == "title" else ""
        name = f"cm{day:%d%b%Y}bhav.csv" if date_in == "name" else f"{number}.csv"
        paths.append(save(title + exchange_day(day, date_in == "column"), name))
    assert_clean(paths[::-1], PRICES[:6])
    today = read_levels(paths[-1], ["CCC", "AAA"])
    assert today.to_dict("index") == PRICES[5:6][["CCC", "AAA"]].to_dict("index")


def test_a_days_list_of_closes_needs_its_date(save):
    text = "Symbol,Close\nAAA,1.5\nBBB,2.5\n"
    today = read_levels(save(text, "closes_2024-03-04.csv"), ["BBB", "AAA"])
    assert today.to_dict("index") == {pd.Timestamp("2024-03-04"): {"BBB": 2.5, "AAA": 1.5}}
    with pytest.raises(BnpccError, match="names an asset on each row"):
        read(save(text))


def test_a_file_per_period(save):
    pieces = [PRICES[:15], PRICES[14:30][::-1], PRICES[30:][["CCC", "BBB", "AAA"]]]
    paths = [save(piece.to_csv(), f"{number}.csv") for number, piece in enumerate(pieces)]
    assert "data.files_joined" in codes(assert_clean(paths))
    with pytest.raises(BnpccError, match=r"'AAA' appears twice at 2024-01-26.*0\.csv.*new\.csv"):
        read([paths[0], save((0.99 * PRICES[14:]).to_csv(), "new.csv")])


@pytest.mark.parametrize("columns", [None, ["AAA", "BBB"]])
def test_a_file_per_asset_and_month(save, columns):
    paths = [
        save(bars.to_csv(), f"{name}-{month}.csv")
        for name in ("AAA", "BBB")
        for month, bars in make_bars(PRICES[name]).groupby(PRICES.index.to_period("M"))
    ]
    assert_clean(paths, PRICES[["AAA", "BBB"]], columns=columns)


def test_contracts_named_by_their_year_stay_apart(save):
    prices = PRICES[["AAA", "BBB"]].set_axis(["CL_2024-06", "CL_2024-09"], axis=1)
    assert_clean([save(make_bars(prices[x]).to_csv(), f"{x}.csv") for x in prices], prices)
