import gzip
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

from bnpcc._core import limits
from bnpcc._core.errors import BnpccError
from tests.data.samples import NAMES, PRICES, assert_clean, make_prices, read, table


def test_gzip(save):
    assert_clean(save(gzip.compress(table().encode()), "prices.csv.gz"))


def test_zip_of_a_file_per_asset(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in NAMES:
            archive.writestr(f"daily/{name}.csv", PRICES[name].rename("Close").to_csv())
        archive.writestr("__MACOSX/._AAA.csv", b"\0\5")
        archive.writestr("README.txt", "Prices.")
    assert_clean(tmp_path / "all.zip")


def test_several_sheets_need_the_option(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        make_prices(seed=1).to_excel(book, sheet_name="Old")
        PRICES.to_excel(book, sheet_name="New", startrow=3, startcol=2)
    with pytest.raises(BnpccError, match=r"'Old', 'New'.*--sheet"):
        read(tmp_path / "book.xlsx")
    with pytest.raises(BnpccError, match="no sheet 'Next'"):
        read(tmp_path / "book.xlsx", sheet="Next")
    assert_clean(tmp_path / "book.xlsx", sheet="new")


def test_workbook_numbers_keep_their_meaning(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Date", "A", "B"], ["2024-01-08", 1.234, 0.012], ["2024-01-09", 1.235, -0.004]):
        book.active.append(row)
    book.active["C2"].number_format = book.active["C3"].number_format = "0.0%"
    book.save(tmp_path / "book.xlsx")
    prices, _ = read(tmp_path / "book.xlsx", columns=["A"])
    assert prices.attrs["bnpcc"]["last_prices"] == {"A": 1.235}
    returns, _ = read(tmp_path / "book.xlsx", columns=["B"])
    assert returns["B"].tolist() == pytest.approx([0.0119285709, -0.0040080214])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"<!DOCTYPE html><p>Too many requests", "web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .*Excel"),
        (b"\x01\x02\0\x03\x04\x05\x06\x07", "binary"),
        (gzip.compress(table().encode())[:-20], "cut short"),
        (b"PK\x03\x04 and no more", "cut short"),
        (b"PAR1\x15 and no more", "Parquet"),
    ],
    ids=range(7),
)
def test_files_that_are_no_table(save, content, message):
    with pytest.raises(BnpccError, match=f"prices.csv.*{message}"):
        read(save(content))


@pytest.mark.parametrize(
    ("source", "message"),
    [("nowhere.csv", "Cannot read"), (".", "folder"), ([], "empty list"), (3, "got int")],
)
def test_sources_that_are_no_file(source, message):
    with pytest.raises(BnpccError, match=message):
        read(source)


@pytest.mark.parametrize(
    "options",
    [{"kind": "x"}, {"decimal": ";"}, {"dayfirst": "no"}, {"encoding": "x"}, {"columns": []}],
)
def test_bad_options(save, options):
    with pytest.raises(BnpccError, match=next(iter(options))):
        read(save(table()), **options)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS", "MAX_FILE_BYTES"])
def test_limits(save, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(BnpccError, match=r"limit (of|is) 2"):
        read(save(table()))


def test_the_size_limit_holds_for_unpacked_files(save, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", table() * 20)
    for path in (tmp_path / "a.zip", save(gzip.compress(table().encode() * 20))):
        assert path.stat().st_size < 10_000
        with pytest.raises(BnpccError, match="limit of 10,000 bytes"):
            read(path)


def test_importing_the_reader_does_not_import_openpyxl():
    code = "import sys, bnpcc.data.reading; sys.exit('openpyxl' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
