"""Damaged files give right results or `BnpccError`, and nothing else."""

import gzip
import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bnpcc._core.errors import BnpccError, BnpccWarning
from bnpcc.data.lists import read_edges, read_weights
from tests.data.samples import assert_returns, make_prices, notes, read, table

seeded = settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
PRICES = make_prices(12)
TEXTS = {
    "wide": table(PRICES),
    "german": table(
        PRICES, "{:%d.%m.%Y}".format, sep=";", number=lambda x: f"{x}".replace(".", ",")
    ),
    "long": PRICES.reset_index().melt("Date", var_name="ticker").to_csv(index=False),
    "fields": pd.concat({"Close": PRICES, "Open": PRICES + 1}, axis=1).to_csv(),
    "undated": PRICES.to_csv(index=False),
}
JUNK = ["", "null", "#N/A", "x", "1x", "1..2", "inf", "-", '"', "1e999", "é", "%", "$", "\n", "\0"]
PIECES = [*JUNK, ",", ";", "\t", " ", "0", "9" * 25, "1e308", "-1", "2024-01-09", "Close", "Date"]
edits = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 5, 40, 2000]), st.sampled_from(PIECES)),
    min_size=1,
    max_size=4,
)


def edited(text, changes):
    for where, length, piece in changes:
        start = int(where * len(text))
        text = text[:start] + piece + text[start + length :]
    return text


def packed(format):
    stream = io.BytesIO()
    if format == "gzip":
        return gzip.compress(TEXTS["wide"].encode(), mtime=0)
    if format == "zip":
        with zipfile.ZipFile(stream, "w") as archive:
            archive.writestr(zipfile.ZipInfo("a.csv"), TEXTS["wide"], zipfile.ZIP_DEFLATED)
    elif format == "xlsx":
        PRICES.to_excel(stream)
    else:
        PRICES.to_parquet(stream)
    return stream.getvalue()


@pytest.mark.parametrize("layout", ["wide", "german", "long", "fields"])
@seeded
@given(data=st.data())
def test_spoilt_cells_and_rows_never_change_a_return(save, layout, data):
    sep = ";" if layout == "german" else ","
    rows = [line.split(sep) for line in TEXTS[layout].splitlines()]
    first = 3 if layout == "fields" else 1
    for _ in range(data.draw(st.integers(1, 3))):
        row = data.draw(st.integers(first, len(rows) - 1))
        cell = data.draw(st.integers(0, len(rows[row]) - 1))
        damage = data.draw(st.sampled_from(["spoil", "spoil", "drop cell", "drop", "repeat"]))
        if damage == "spoil":
            rows[row][cell] = data.draw(st.sampled_from(JUNK))
        elif damage == "drop cell" and len(rows[row]) > 1:
            del rows[row][cell]
        else:
            rows[row : row + 1] = [] if damage == "drop" else [rows[row], list(rows[row])]
    try:
        returns, _ = read(save("\n".join(sep.join(row) for row in rows)))
    except BnpccError:
        return
    # Each return must be the true one since the row before it; the first, since some earlier day.
    logs = np.log(PRICES)
    assert_returns(returns[1:], PRICES.loc[returns.index])
    start = logs.loc[returns.index[0]] - returns.iloc[0]
    assert np.isclose(logs, start, rtol=0, atol=1e-12).all(axis=1).any()
    if len(returns) < len({row[0] for row in rows[first:]} - set(JUNK)) - 1:
        assert notes(returns)


@pytest.mark.parametrize("layout", TEXTS)
@seeded
@given(changes=edits, kind=st.sampled_from(["auto", "log", "percent", "difference"]))
def test_any_edit_gives_a_sound_table_or_a_refusal(save, layout, changes, kind):
    try:
        returns, _ = read(save(edited(TEXTS[layout], changes)), kind=kind)
    except BnpccError:
        return
    assert returns.size
    assert np.isfinite(returns.to_numpy()).all()
    assert returns.index.is_monotonic_increasing
    assert returns.index.is_unique
    assert returns.columns.is_unique


@pytest.mark.parametrize("format", ["gzip", "zip", "xlsx", "parquet"])
def test_damaged_containers(save, format):
    whole = packed(format)
    rng = np.random.default_rng(0)
    for trial in range(seeded.max_examples):
        content = bytearray(whole)
        where = rng.integers(len(content))
        if trial % 4:
            content[where] ^= 1 << rng.integers(8)
        else:
            del content[where:]
        try:
            returns, _ = read(save(bytes(content)))
        except BnpccError:
            continue
        assert np.isfinite(returns.to_numpy()).all()
        if format != "parquet":  # which has no checksum unless its writer asks for one
            assert_returns(returns, PRICES)


@pytest.mark.parametrize(
    "text", ["name,weight\nA,0.5\nB,25%\n", "A,B\n0.5,0.5\n", "from,to\nA,B\n"]
)
@seeded
@given(changes=edits)
def test_damaged_lists(save, text, changes):
    path = save(edited(text, changes))
    for reader in (read_weights, read_edges):
        try:
            with warnings.catch_warnings(action="ignore", category=BnpccWarning):
                result = reader(path)
        except BnpccError:
            continue
        assert all(all(item) and item for item in result)
        assert reader is read_edges or np.isfinite(list(result.values())).all()
