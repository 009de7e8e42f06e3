import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from bnpcc._core.errors import BnpccError, BnpccWarning
from bnpcc._core.notes import held_notes
from bnpcc.data.table.checking import as_table
from bnpcc.data.table.dates import dates_of, instants_of
from bnpcc.data.table.units import find_column_units, reader_facts
from tests.data.samples import PRICES, assert_clean, log_returns, make_prices, read

LOG = log_returns(make_prices(200))


def units_of(frame, setting="auto"):
    """Return the units, the note on them, and whether it is a warning."""
    with held_notes() as log:
        units = find_column_units(setting, as_table(frame, "x"), reader_facts(frame))
    return units.name, " ".join(log), bool(log.warnings)


@pytest.mark.parametrize(
    ("scale", "units", "doubtful"),
    [
        (1, "fraction", False),
        (12, "fraction", True),
        (30, "percent", True),
        (100, "percent", False),
        (2800, "percent", True),
        (1e4, "difference", False),
        ([1, 1, 100], "fraction", True),
    ],
)
def test_a_guess_is_recorded_and_a_close_one_doubted(scale, units, doubtful):
    found, note, doubt = units_of(LOG * scale)
    assert (found, doubt) == (units, doubtful)
    assert "--units" in note


def test_a_month_may_move_more_than_a_day():
    monthly = (10 * LOG).set_axis(pd.date_range("2000-01-01", periods=len(LOG), freq="MS"))
    assert units_of(monthly)[::2] == ("fraction", False)


def test_slices_stay_fractions_and_multiples_do_not():
    wild = read(np.exp(35 * LOG.cumsum()), kind="prices")[0]
    for part in (wild[:-1], wild[["BBB"]][20:90], wild.rename(columns=str.lower)):
        assert units_of(part) == ("fraction", "", False)
    assert units_of(100 * read(PRICES)[0][:-1])[0] == "percent"
    assert units_of(read(np.expm1(35 * LOG), kind="simple")[0])[0] == "fraction"


@pytest.mark.parametrize("par", [1, 100])
def test_gross_returns_are_named(par):
    gross = par * np.exp(LOG)
    for setting in ("auto", "fraction"):
        _, note, doubtful = units_of(gross, setting)
        assert doubtful
        assert "gross returns" in note
    with pytest.raises(BnpccError, match="gross returns"):
        read(gross)
    for kind in ("log", "simple", "prices"):
        assert "gross returns" in read(gross, kind=kind)[1]
    assert_clean(par * PRICES / PRICES.mean(), PRICES)


@pytest.mark.parametrize("name", ["DGS10", "Yield", "10 Yr", "^TNX", "EURIBOR_3M", "US10Y"])
def test_interest_rates_get_a_word_about_differences(name):
    rates = (PRICES[["BBB"]] / 12).set_axis([name], axis=1)
    assert "--kind difference" in read(rates)[1]
    assert not read(rates, kind="difference")[1]
    assert not read(20 * rates)[1]


SPELLINGS = [
    lambda x: x.strftime("%Y%m%d").astype(int),
    lambda x: x.strftime("%Y%m%d").astype(float),
    lambda x: x.as_unit("s").astype(int),
    lambda x: x.as_unit("ms").astype(int),
    lambda x: pd.CategoricalIndex(x.strftime("%Y-%m-%d")),
    lambda x: pd.MultiIndex.from_product([["close"], x]),
    *(
        lambda x, f=f: x.strftime(f)
        for f in ("%Y%m%d", "%m/%d/%Y", "%d/%m/%y", "%d.%m.%Y", "%b %d, %Y")
    ),
]


@pytest.mark.parametrize("spell", SPELLINGS)
def test_dates_in_any_spelling_must_rise(spell):
    frame = LOG.set_axis(spell(LOG.index))
    assert list(dates_of(frame)) == list(LOG.index)
    with pytest.raises(BnpccError, match="oldest first"):
        dates_of(frame[::-1])


def test_labels_that_are_not_surely_dates():
    for labels in (range(1900, 1903), list("cba"), ["01/02/2020", "01/03/2020", "01/04/2020"]):
        assert dates_of(LOG[:3].set_axis(labels)) is None
    with pytest.warns(BnpccWarning, match="count down"):
        dates_of(LOG[:3].set_axis([45002, 45001, 45000]))


def test_instants_are_the_same_in_every_zone():
    tokyo = LOG.tz_localize("Asia/Tokyo")
    expected = list((LOG.index - pd.Timedelta(hours=9)).tz_localize("UTC"))
    for frame in (
        tokyo,
        tokyo.tz_convert("America/New_York"),
        tokyo.set_axis(tokyo.index.astype(str)),
    ):
        assert list(instants_of(frame)) == expected
    assert instants_of(LOG) is None
    assert instants_of(LOG.set_axis(LOG.index.astype(str))) is None


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
        pl.from_pandas,
        lambda x: pl.from_pandas(x).lazy(),
        lambda x: pl.from_pandas(x).with_columns(pl.col("Date").dt.strftime("%Y-%m-%d")),
        lambda x: pa.Table.from_pandas(x.assign(Date=x["Date"].dt.date)),
        lambda x: x.to_records(index=False),
    ],
)
def test_frames_of_other_libraries_are_taken_by_name(convert):
    table = as_table(convert(LOG[["CCC", "AAA", "BBB"]].reset_index()), "x", list(LOG))
    np.testing.assert_array_equal(table, LOG)
    assert list(dates_of(table)) == list(LOG.index)
    assert_clean(convert(PRICES.reset_index()))
    with pytest.raises(BnpccError, match="CCC"):
        as_table(convert(LOG.reset_index()), "x", ["AAA", "BBB", "DDD"])


def test_the_checked_table_imports_no_reader():
    code = (
        "import sys, bnpcc.data.table.checking, bnpcc.data.table.units, bnpcc.data.table.spans;"
        "sys.exit(any(x in sys.modules for x in ('narwhals', 'bnpcc.data.values')))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
