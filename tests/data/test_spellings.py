import pandas as pd
import pytest

from bnpcc._core.errors import BnpccError
from tests.data.samples import PRICES, assert_clean, assert_returns, notes, read, table


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(save, encoding):
    prices = PRICES.rename(columns={"AAA": "Nestlé"})
    assert_clean(save(table(prices).encode(encoding)), prices)


def test_another_code_page_is_warned_of_and_can_be_named(save):
    prices = PRICES.rename(columns={"AAA": "Газпром"})
    path = save(table(prices).encode("cp1251"))
    assert "encoding" in read(path)[1]
    assert_clean(path, prices, encoding="cp1251")


@pytest.mark.parametrize("sep", [",", ";", "\t", "|", " ", " ; "])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_delimiters_and_line_ends(save, sep, newline):
    assert_clean(save(table(sep=sep, first="DATE").replace("\n", newline)))


NUMBERS = {
    "grouped": "{:,.2f}".format,
    "german": german,
    "dollars": "${:,.2f}".format,
    "euros": lambda x: f"{german(x)} €",
    "french": lambda x: german(x).replace(".", "\u202f"),
    "swiss": lambda x: f"CHF {x:,.2f}".replace(",", "'"),
    "exponent": "{:.6E}".format,
    "signed": "{:+.2f}".format,
}


@pytest.mark.parametrize("sep", [",", ";"])
@pytest.mark.parametrize("spelling", NUMBERS)
def test_numbers(save, spelling, sep):
    returns = assert_clean(save(table(number=NUMBERS[spelling], sep=sep)))
    assert returns.attrs["bnpcc"]["last_prices"] == PRICES.iloc[-1].to_dict()


@pytest.mark.parametrize("minus", ["-{}", "\u2212{}", "({})", "{}-", "-${}", "$({})"])
def test_negative_numbers(save, minus):
    path = save(f"Date;A\n2024-01-08;{minus.format('1,234.5')}\n2024-01-09;2.5\n")
    assert read(path, kind="log")[0]["A"].tolist() == [-1234.5, 2.5]


def test_a_mark_that_may_be_decimal_or_thousands(save):
    path = save("Date;A\n2024-01-08;1.234\n2024-01-09;1.250\n")
    with pytest.raises(BnpccError, match=r"line 2.*'1\.234'.*--decimal"):
        read(path)
    for decimal, last in ((".", 1.25), (",", 1250)):
        assert read(path, decimal=decimal)[0].attrs["bnpcc"]["last_prices"] == {"A": last}


def test_other_columns_settle_the_mark(save):
    path = save("Date;A;B\n2024-01-08;1.234;5,5\n2024-01-09;1.250;5,6\n")
    assert read(path)[0].attrs["bnpcc"]["last_prices"] == {"A": 1250, "B": 5.6}


def test_one_column_of_decimal_commas(save):
    path = save("A\n10,5\n10,6\n10,4\n")
    with pytest.raises(BnpccError, match="no header above it"):
        read(path)
    assert read(path, decimal=",")[0].attrs["bnpcc"]["last_prices"] == {"A": 10.4}


DATES = {
    **{
        spelling: f"{{:{spelling}}}".format
        for spelling in (
            *("%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y"),
            *("%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%A, %B %d, %Y", "%d%b%Y", "%Y年%m月%d日"),
            *("%Y-%m-%d 00:00:00-05:00", "%Y-%m-%dT00:00:00+09:00", "%Y-%m-%dT21:00:00.000Z"),
            "%m/%d/%Y 4:00 PM",
        )
    },
    "german": lambda day: f"{day.day}. {['Januar', 'Februar', 'März'][day.month - 1]} {day.year}",
    "serial": lambda day: str((day - pd.Timestamp("1899-12-30")).days),
    "unix": lambda day: str(int(day.timestamp())),
    "unix milliseconds": lambda day: str(int(day.timestamp()) * 1000),
}


@pytest.mark.parametrize("first", ["Date", ""])
@pytest.mark.parametrize("spelling", DATES)
def test_dates(save, spelling, first):
    assert_clean(save(table(date=DATES[spelling], first=first)))


def test_dates_in_parts(save):
    assert_clean(save(table(date="{:%Y %m %d}".format, first="Year Month Day").replace(" ", ",")))


def test_months(save):
    prices = PRICES.set_axis(pd.date_range("2020-01-01", periods=len(PRICES), freq="MS"))
    for spelling in ("%Y%m", "%Y-%m", "%b %Y", "%b-%y"):
        assert_clean(save(table(prices, date=f"{{:{spelling}}}".format, first="")), prices)


def test_ambiguous_dates_need_the_option(save):
    path = save("Date,A\n03/04/2024,10.5\n03/05/2024,10.6\n")
    with pytest.raises(BnpccError, match=r"line 2.*03/04/2024.*--dayfirst.*--monthfirst"):
        read(path)
    assert read(path, dayfirst=True)[0].index[0] == pd.Timestamp("2024-05-03")
    assert read(path, dayfirst=False)[0].index[0] == pd.Timestamp("2024-03-05")


@pytest.mark.parametrize(
    ("dates", "options", "message"),
    [
        (("13/01/2024", "01/14/2024"), {}, "mix two orders"),
        (("01/13/2024", "01/14/2024"), {"dayfirst": True}, "cannot have the day first"),
        (("24-01-08", "24-01-09"), {}, "which part is the year"),
        (("2024-02-28", "2024-02-30"), {}, "line 3.*not a date"),
        (("2024-02-28", "", "2024-03-01"), {}, "line 3.*date is missing"),
        (("2024-02-28", "soon", "2024-03-01"), {}, "line 3.*'soon' is not a date"),
        (("2024-02-2x", "2024-02-29", "2024-03-01"), {}, "line 2.*not a date"),
    ],
)
def test_bad_dates(save, dates, options, message):
    with pytest.raises(BnpccError, match=message):
        read(save("Date,A\n" + "".join(f"{date},10.5\n" for date in dates)), **options)


def test_intraday_times_are_kept_and_put_in_utc(save):
    times = pd.date_range("2024-01-08 09:30", periods=len(PRICES), freq="5min")
    path = save(table(PRICES.set_axis(times), date="{:%Y-%m-%d %H:%M}-05:00".format))
    assert_clean(path, PRICES.set_axis(times + pd.Timedelta(hours=5)))
    apart = table(PRICES.set_axis(times), date="{:%Y-%m-%d_%H:%M}".format, first="Date_Time")
    assert_clean(save(apart.replace("_", ",")), PRICES.set_axis(times))


def test_local_midnights_written_in_utc_are_warned_of():
    assert "a day early" in read(PRICES.tz_localize("Europe/Berlin").tz_convert("UTC"))[1]


@pytest.mark.parametrize(
    "marker", ["", "null", "N/A", "NaN", ".", "-", "#N/A N/A", "#DIV/0!", "-99.99", "ND"]
)
def test_missing_markers(save, marker):
    prices = PRICES.copy()
    prices.iloc[5, 1] = 7777.77
    returns, _ = read(save(table(prices).replace("7777.77", marker)))
    assert_returns(returns, PRICES.drop(PRICES.index[5]))
    assert "'BBB' lacks 1" in notes(returns)


@pytest.mark.parametrize("cell", ["4x.1", "48,14", "inf", "1e999", "48.1.4", "48.1%", "about 48"])
@pytest.mark.parametrize("row", [0, 5, 39])
def test_a_bad_cell_is_named(save, cell, row):
    prices = PRICES.copy()
    prices.iloc[row, 1] = 7777.77
    with pytest.raises(BnpccError, match=r"line \d+, column 'BBB'"):
        read(save(table(prices, sep=";").replace("7777.77", cell)))


def test_two_currencies_in_a_column(save):
    with pytest.raises(BnpccError, match=r"line 3.*one currency"):
        read(save("Date,A\n2024-01-08,$10.5\n2024-01-09,€9.6\n"))
