"""The table of a model of returns."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model

import bnpcc
from bnpcc import BnpccError, CopulaNetwork, ReturnsModel
from bnpcc.comparison import rival


@pytest.fixture(scope="module")
def demo():
    return bnpcc.demo_returns()[["WTI", "VIX"]]


def static(**settings):
    network = CopulaNetwork([("WTI", "VIX")], pair="gaussian")
    return ReturnsModel(network, dynamics=False, lags=False, **{"volatility": "garch"} | settings)


@pytest.mark.parametrize(("volatility", "asymmetric"), [("garch", 0), ("gjr", 1)])
def test_a_margins_errors_are_archs(demo, volatility, asymmetric):
    table = static(volatility=volatility).fit(demo).parameters(demo)
    ours = table[table["term"] == "margin(WTI)"]["se"].to_numpy(copy=True)
    ours[[0, 2]] *= 100, 100**2
    peer = arch_model(100 * demo["WTI"], mean="AR", lags=1, o=asymmetric, dist="skewt")
    theirs = peer.fit(disp="off")
    assert ours == pytest.approx(theirs.std_err.to_numpy(), rel=0.1)


@pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")  # of the later rows
def test_the_pairs_errors_are_those_of_the_residuals_ranks(demo):
    model = static().fit(demo[:1000])
    ranks = bnpcc.to_uniforms(model.uniforms(demo[:1000]))
    expected = model.network_.parameters(ranks)
    table = model.update(demo[1000:]).parameters(demo)
    pd.testing.assert_frame_equal(table[-1:].reset_index(drop=True), expected)


def test_gaps_leave_the_complete_rows(demo):
    ragged = demo.copy()
    ragged.iloc[:300, 1] = np.nan
    row = static().fit(ragged).parameters(ragged).iloc[-1]
    assert row["note"] == "from the complete rows"
    assert row["se"] == pytest.approx((1 - row["estimate"] ** 2) / np.sqrt(952), rel=0.2)


def test_the_default_model_has_estimates_and_no_errors():
    returns = bnpcc.demo_returns()
    model = ReturnsModel().fit(returns)
    table = model.parameters(returns).set_index(["term", "parameter"]).sort_index()
    assert table["se"].isna().all()
    assert table["note"].all()
    assert table.loc[("margin(SPX)", "df"), "estimate"].item() == model.margins_.at["SPX", "df"]


def test_other_rows_and_other_copulas_are_refused(demo):
    model = static().fit(demo[:600])
    changed = demo.copy()
    changed.iloc[300, 0] = 0.1
    for other in (demo[:500], demo[50:], 100 * demo, changed):
        with pytest.raises(BnpccError, match="very 600 rows"):
            model.parameters(other)
    with pytest.raises(BnpccError, match="no table of parameters"):
        ReturnsModel(rival("gaussian"), volatility="garch").fit(demo).parameters(demo)
