import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from bnpcc._core.errors import BnpccError
from bnpcc.data.reading import read_levels
from tests.data.samples import PRICES, assert_clean, assert_returns, read


def workbook(date=pd.Timestamp.to_pydatetime):
    book = openpyxl.Workbook()
    book.active.append(["Date", *PRICES])
    for day, *values in PRICES.itertuples():
        book.active.append([date(day), *values])
    return book


@pytest.fixture
def store(tmp_path):
    def store(book):
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return store


@pytest.mark.parametrize(
    ("style", "factor"),
    [
        ("0.0_%", 1),
        ('0"% p.a."', 1),
        ("0\\%", 1),
        ("0*%", 1),
        ("[$%-409]0", 1),
        ("0%", 100),
        ('0%" p.a."', 100),
        ("0%_);(0%)", 100),
    ],
)
def test_only_a_true_percent_format_scales(store, style, factor):
    book = workbook()
    for cell in book.active["B"][1:]:
        cell.number_format = style
    assert read_levels(store(book))["AAA"].tolist() == pytest.approx(list(factor * PRICES["AAA"]))


def test_formulas_with_no_stored_value_are_named(store):
    book = workbook()
    book.active.append(["=A41+1", "=B41", "=C41", "=D41"])
    returns, warned = read(store(book))
    assert_returns(returns)
    assert "4 formulas with no stored value (A42" in warned


def test_a_hidden_sheet_is_read_only_by_name(store):
    book = workbook()
    book.active.sheet_state = "hidden"
    shown = book.create_sheet("Shown")
    book.active = 1
    with pytest.raises(BnpccError, match="hidden sheet 'Sheet'"):
        read(store(book))
    for row in range(1, 42):
        shown.append([f"=Sheet!A{row}", f"=Sheet!B{row}"])
    with pytest.raises(BnpccError, match="'Shown' has 82 formulas"):
        read(store(book))
    assert_clean(store(book), sheet="Sheet")


@pytest.mark.parametrize(
    "date", [pd.Timestamp.to_pydatetime, lambda day: (day - pd.Timestamp("1904-01-01")).days]
)
def test_dates_counted_from_1904(store, date):
    book = workbook(date)
    book.epoch = CALENDAR_MAC_1904
    assert_clean(store(book))
