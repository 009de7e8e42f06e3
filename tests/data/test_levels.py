"""Levels for an update: any layout of the model's assets, down to a single price."""

import numpy as np
import pandas as pd
import pytest

from bnpcc._core.errors import BnpccError
from bnpcc.data.reading import AbsentColumnsError, read_levels
from tests.data.samples import NAMES, PRICES, read

LONG = PRICES.stack().rename("px").rename_axis(["when", "what"]).reset_index()


@pytest.mark.parametrize("rows", [1, 2, 3, 5])
def test_a_few_rows_of_a_long_table(save, rows):
    levels = read_levels(save(LONG[:rows].to_csv(index=False)), NAMES)
    expected = PRICES[:2].to_numpy().ravel()
    expected = np.where(np.arange(6) < rows, expected, np.nan).reshape(2, 3)
    np.testing.assert_array_equal(levels, expected[: len(levels)])
    assert list(levels.index) == list(PRICES.index[: 1 if rows <= 3 else 2])
    assert levels.attrs["bnpcc"]["absent"] == []


def test_a_wide_table_says_which_columns_it_lacks():
    levels = read_levels(PRICES[:1].assign(BBB=np.nan).drop(columns="CCC"), ["CCC", "BBB", "AAA"])
    np.testing.assert_array_equal(levels, [[np.nan, np.nan, PRICES.iat[0, 0]]])
    assert levels.attrs["bnpcc"]["absent"] == ["CCC"]
    with pytest.raises(AbsentColumnsError, match="'X', which the data does not have"):
        read_levels(PRICES, ["X"])


def test_a_holidays_file_has_no_row(save):
    path = save("Date,AAA,BBB,CCC\n2024-03-04,,,\n")
    levels = read_levels(path, NAMES)
    assert (levels.shape, levels.attrs["bnpcc"]["absent"]) == ((0, 3), [])
    with pytest.raises(BnpccError, match="every value is missing"):
        read(path)


def test_one_row_as_a_series_or_a_dict():
    assert read_levels(PRICES.iloc[3], NAMES).to_dict() == PRICES[3:4].to_dict()
    assert read_levels({7: 1.5, 8: 2.5}, [8, 7]).to_dict("index") == {0: {8: 2.5, 7: 1.5}}


def test_a_lone_row_keeps_its_time_if_asked():
    row = PRICES[:1].shift(15, freq="h")
    assert read_levels(row, NAMES).index[0] == PRICES.index[0]
    assert read_levels(row, NAMES, intraday=True).index[0] == row.index[0]


def test_a_list_of_prices_needs_a_date():
    with pytest.raises(BnpccError, match="has no dates"):
        read_levels(pd.DataFrame({"ticker": NAMES, "close": [1.0, 2.0, 3.0]}), NAMES)
