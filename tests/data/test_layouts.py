import json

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
    log_returns,
    notes,
    read,
    table,
)


def bars(name):
    close = PRICES[name]
    noise = np.linspace(1, 2, len(close))
    fields = {"Open": close + noise, "High": close + 3, "Low": close - 3, "Close": close + 2}
    return pd.DataFrame({**fields, "Adj Close": close, "Volume": 20240100 + np.arange(len(close))})


BY_TICKER = pd.concat({name: bars(name) for name in NAMES}, axis=1, names=["Ticker", "Price"])
BY_FIELD = BY_TICKER.swaplevel(axis=1).sort_index(axis=1)
LONG = PRICES.reset_index().melt("Date", var_name="ticker", value_name="price")
LONG_BARS = pd.concat({name: bars(name) for name in NAMES}, names=["Symbol"])
FRAMES = {
    "wide": PRICES,
    "newest first": PRICES[::-1],
    "dates in a column": PRICES.reset_index(),
    "dates last": PRICES.reset_index()[[*NAMES, "Date"]],
    "time zone": PRICES.tz_localize("Asia/Tokyo"),
    "periods": PRICES.to_period("D"),
    "by ticker": BY_TICKER,
    "by field": BY_FIELD,
    "joined names": BY_TICKER.set_axis([".".join(pair) for pair in BY_TICKER], axis=1),
    "long": LONG,
    "long with other words": LONG.set_axis(["when", "what", "much"], axis=1),
    "long bars": LONG_BARS,
}


@pytest.mark.parametrize("layout", FRAMES)
def test_frames_and_what_pandas_saves_of_them(tmp_path, layout):
    frame = FRAMES[layout]
    before = frame.copy()
    assert_clean(frame)
    pd.testing.assert_frame_equal(frame, before)
    frame.to_csv(tmp_path / "a.csv")
    assert_clean(tmp_path / "a.csv")
    frame.to_parquet(tmp_path / "a.parquet")
    assert_clean(tmp_path / "a.parquet")
    if layout not in ("time zone", "periods"):
        frame.to_excel(tmp_path / "a.xlsx", merge_cells=layout != "long bars")
        assert_clean(tmp_path / "a.xlsx")


def test_result_describes_itself(save):
    returns = assert_clean(save(table()))
    assert json.loads(json.dumps(returns.attrs["bnpcc"])) == {
        "notes": [],
        "sources": ["prices.csv"],
        "differenced": [],
        "differences": False,
        "fractions": True,
        "as_is": False,
        "spanning": None,
        "sizes": returns.abs().mean().to_dict(),
        "first_date": "2024-01-08",
        "first_dates": dict.fromkeys(NAMES, "2024-01-08"),
        "first_prices": PRICES.iloc[0].to_dict(),
        "last_row": str(PRICES.index[-1]),
        "last_prices": PRICES.iloc[-1].to_dict(),
        "last_returns": returns.iloc[-1].to_dict(),
    }
    assert isinstance(returns.index, pd.DatetimeIndex)
    assert (returns.dtypes == np.float64).all()


def test_a_file_per_asset(save):
    paths = [save(bars(name).to_csv(), f"{name}.csv") for name in NAMES]
    assert "'Adj Close'" in notes(assert_clean(paths))


def test_one_ticker_from_yfinance_keeps_its_name(save):
    assert_clean(save(BY_FIELD.loc[:, (slice(None), "BBB")].to_csv()), PRICES[["BBB"]])


def test_blocks_with_their_own_dates(save):
    blocks = [PRICES["AAA"], PRICES["BBB"].drop(PRICES.index[7]), PRICES["CCC"][:-2]]
    columns = [[f"{day:%m/%d/%Y},{price}" for day, price in block.items()] for block in blocks]
    lines = [",,".join(c[i] if i < len(c) else "," for c in columns) for i in range(len(PRICES))]
    head = "AAA,,,BBB,,,CCC,\nDate,PX_LAST,,Date,PX_LAST,,Date,PX_LAST\n"
    for body in (lines, [line.rstrip(",") for line in lines]):
        assert_clean(save(head + "\n".join(body)), PRICES.drop(PRICES.index[7])[:-2])


def test_titles_and_notes(save):
    text = "Prices, daily\nAs of,2024-03-01\nRows,40\n\n" + table() + "\nSource: us, in 2024\n"
    returns = assert_clean(save(text))
    assert "Prices" in notes(returns)
    assert "Source" in notes(returns)


def test_a_row_of_units(save):
    assert_clean(save(table().replace("CCC\n", "CCC\n,USD,EUR,GBP\n")))


def test_a_row_of_averages_is_left_out_with_a_warning(save):
    returns, warned = read(save(table() + "Average,1.5,2.5,3.5\n"))
    assert_returns(returns)
    assert "Average" in warned


def test_a_second_table_is_left_out_with_a_warning(save):
    returns, warned = read(save(table() + "\nEqually weighted\n" + table(PRICES + 1)))
    assert_returns(returns)
    assert "second table" in warned


def test_files_pasted_together(save):
    assert_returns(read(save(table(PRICES[:20]) + table(PRICES[20:])))[0])


def test_index_without_a_label(save):
    assert_clean(save(PRICES.to_csv(index_label=False)))


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("names", [NAMES, ["7203", "6758", "9984"], ["0", "1", "2"]])
def test_no_dates(save, index, names):
    prices = PRICES.reset_index(drop=True).set_axis(names, axis=1)
    returns, warned = read(save(prices.to_csv(index=index)))
    assert list(returns) == names
    assert isinstance(returns.index, pd.RangeIndex)
    np.testing.assert_allclose(returns, log_returns(prices), atol=1e-12)
    assert "oldest first" in notes(returns)
    assert "--no-filter" in warned
    assert not read(save(prices.to_csv(index=index)), kind="prices")[1]


def test_no_header(save):
    returns, warned = read(save(PRICES.to_csv(header=False)))
    assert_returns(returns, PRICES.set_axis(["V1", "V2", "V3"], axis=1))
    assert "no header" in warned


@pytest.mark.parametrize(
    "names",
    [
        ["LOW", "OPEN", "AAA"],
        ["DAY", "NA", "TIME"],
        ["Value", "Vol", "Size"],
        ["Small Value", "Small Vol", "Large Value"],
        ["7203", "6758", "9984"],
        ["Mar-24", "Jun-24", "Sep-24"],
    ],
)
def test_names_that_look_like_something_else(save, names):
    prices = PRICES.set_axis(names, axis=1)
    assert_clean(save(table(prices)), prices)
    renamed = LONG.assign(ticker=LONG["ticker"].map(dict(zip(NAMES, names, strict=True))))
    assert_clean(save(renamed.to_csv(index=False)), prices)


def test_columns_are_chosen_before_alignment(save):
    prices = PRICES.astype(object)
    prices.iloc[:30, 1] = None
    prices.iloc[35, 1] = "halted"
    path = save(prices.to_csv())
    assert_clean(path, PRICES[["CCC", "AAA"]], columns=["CCC", "AAA"])
    with pytest.raises(BnpccError, match=r"'ZZZ'.*'AAA', 'BBB', 'CCC'"):
        read(path, columns=["ZZZ"])


def test_a_short_row_is_left_out_and_a_long_one_refused(save):
    lines = table().splitlines()
    date, _, *rest = lines[6].split(",")
    short = [*lines[:6], ",".join([date, *rest]), *lines[7:]]
    returns, warned = read(save("\n".join(short)), columns=["AAA"])
    assert_returns(returns, PRICES[["AAA"]].drop(PRICES.index[5]))
    assert "line 7" in warned
    with pytest.raises(BnpccError, match=r"line 7.*no header"):
        read(save("\n".join([*lines[:6], lines[6].replace(".", ",", 1), *lines[7:]])))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PRICES.T.to_csv(), "Transpose"),
        (LONG.drop(columns="Date").assign(volume=5).to_csv(index=False), "no dates"),
        (bars("AAA")[["Open", "High", "Low"]].to_csv(), "no closing price"),
        (table().replace("BBB", "AAA"), "'AAA' appears twice"),
        (table().replace("2024-01-10", '"2024-01-10'), "line 4.*quotation mark"),
        ("Date,AAA\n", "no rows of numbers"),
        ("Date,AAA\n2024-01-08,1.5\n", "Too few rows"),
    ],
    ids=lambda value: value[:12],
)
def test_refusals(save, text, message):
    with pytest.raises(BnpccError, match=message):
        read(save(text))


def test_one_day_in_the_long_layout_is_a_row_of_prices(tmp_path):
    (path := tmp_path / "today.csv").write_text(
        "Date,Ticker,Close\n2024-03-04,AA,10\n2024-03-04,BB,20\n"
    )
    assert read_levels(path).to_dict("records") == [{"AA": 10, "BB": 20}]
