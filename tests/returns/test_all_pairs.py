import numpy as np
import pandas as pd
import pytest

import bnpcc
from bnpcc import BnpccError
from tests.truths import garch_returns


@pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")
@pytest.mark.parametrize("factors", [None, ["B"]])
def test_every_pair_at_once_is_each_pair_alone(factors):
    rows = garch_returns(500, 4)
    rows["D"] = rows["D"].mask(np.random.default_rng(0).random(500) < 0.3, 0.0)
    rows.iloc[450, 2] = np.nan
    model = bnpcc.ReturnsModel(factors=factors).fit(rows[:400])
    found = model.dependence(rows)
    assert ["".join(pair) for pair in found] == ["AB", "AC", "AD", "BC", "BD", "CD"]
    for first, second in found:
        alone = model.dependence(rows, second, first)
        pd.testing.assert_series_equal(found[first, second], alone, check_names=False)


def test_one_name_alone_is_refused(model, returns):
    with pytest.raises(BnpccError, match="or none for every pair"):
        model.dependence(returns, "A")
