"""Backtests beyond a day, over gaps, and of dependence that moves."""

import numpy as np
import pandas as pd
import pytest

from bnpcc import (
    BnpccError,
    BnpccWarning,
    CopulaNetwork,
    Note,
    ReturnsModel,
    backtest,
    portfolio_risk,
)
from bnpcc._core.notes import held_notes
from bnpcc.comparison import DccCopula, StudentCopula
from bnpcc.risk.backtests.notes import report_windows
from tests.truths import switching_returns

QUICK = {"window": 250, "refit_every": 100, "n": 1000}


@pytest.mark.parametrize(("horizon", "factors"), [(1, None), (4, None), (2, ["A"])])
def test_a_forecast_is_the_risk_of_the_model_updated_to_that_day(horizon, factors):
    rows = switching_returns(1004 + horizon).set_axis(["A", "B"], axis=1)
    book, settings = {"A": 1, "B": -1}, {"horizon": horizon, "n": 20_000}
    model = ReturnsModel(factors=factors)
    found = backtest(rows, book, model=model, window=1000, level=0.95, **settings).forecasts
    for method, copula in (("model", None), ("dcc", DccCopula()), ("student", StudentCopula())):
        fitted = ReturnsModel(copula, factors=factors).fit(rows[:1000]).update(rows[1000:1004])
        risk = portfolio_risk(fitted, book, levels=0.95, seed=1, **settings).table.iloc[0]
        for measure in ("var", "es"):
            gap = found[f"{method}_{measure}"].iloc[4] - risk[measure]
            assert abs(gap) < 5 * risk[f"{measure}_se"]


def test_moving_dependence_beats_static_on_a_hedged_book():
    rows = switching_returns(1750).set_axis(["A", "B"], axis=1)
    summary = backtest(
        rows, {"A": 1, "B": -1}, refit_every=750, window=1000, level=0.9, n=500
    ).summary
    assert summary.at["gaussian", "versus_model"] == "worse"
    assert summary.at["dcc", "pinball"] < summary.at["student", "pinball"]


def test_a_horizon_covers_the_days_from_its_row_and_reads_none_of_them(returns):
    rows, changed = returns[:280], returns[:280].copy()
    changed.iloc[265] -= 0.1
    before, after = (backtest(x, horizon=5, days=20, **QUICK) for x in (rows, changed))
    losses = -np.expm1(rows.rolling(5).sum().shift(-4)).mean(axis=1)
    assert (before.horizon, before.units) == (5, "fraction")
    pd.testing.assert_series_equal(before.forecasts["loss"], losses[256:276], check_names=False)
    past = np.quantile(losses[9:255], 0.99, method="weibull")
    assert before.forecasts["historical_var"].iloc[3] == pytest.approx(past)
    first, second = (x.forecasts.drop(columns="loss") for x in (before, after))
    assert first[:10].equals(second[:10]) and (first.iloc[10] != second.iloc[10])[:6].all()
    with pytest.raises(BnpccError, match="needs a window of at least 400"):
        backtest(returns, horizon=200, **QUICK)


def test_an_unknown_return_is_left_out_of_forecast_and_loss(returns, tmp_path):
    rows = returns[:270].copy()
    rows.iloc[255, 1] = rows.iloc[260, :2] = np.nan
    settings = QUICK | {"checkpoint": tmp_path / "run.json"}
    with pytest.warns(BnpccWarning) as raised:
        result = backtest(rows, {"A": 0.5, "B": 0.5}, **settings)
        resumed = backtest(rows, {"A": 0.5, "B": 0.5}, **settings)
        alone = backtest(rows, {"A": 0.5}, **QUICK).forecasts
    warned = {warning.message.note.code: warning.message.note for warning in raised}
    assert warned["backtest.unknown_returns"].columns == ("B",)
    assert warned["backtest.unknown_returns"].dates == (rows.index[255],)
    assert warned["backtest.unscored_days"].dates == (rows.index[260],)
    # The book's own GARCH was fitted to another book on the other days.
    np.testing.assert_allclose(result.forecasts.iloc[5, :11], alone.iloc[5, :11])
    assert rows.index[260] not in alone.index
    assert alone["loss"].iloc[5] == pytest.approx(-np.expm1(rows.iat[255, 0]) / 2)
    assert resumed.forecasts.equals(result.forecasts) and resumed.notes == result.notes


def test_a_young_asset_joins_once_a_window_can_fit_it(returns):
    rows = returns[:360].copy()
    rows.iloc[:240, 2] = np.nan
    model = ReturnsModel(CopulaNetwork([("A", "B"), ("B", "C")]))
    with pytest.warns(BnpccWarning, match="In 1 of 2 windows: Left out of the model: 'C'"):
        losses = backtest(rows, model=model, **QUICK).forecasts["loss"]
    np.testing.assert_allclose(losses[:100], -np.expm1(rows.iloc[250:350, :2]).mean(axis=1))
    np.testing.assert_allclose(losses[100:], -np.expm1(rows[350:]).mean(axis=1))
    with held_notes() as notes:
        assert backtest(rows, {"C": 1}, **QUICK).forecasts.index.equals(rows.index[350:])
        backtest(rows[:355], {"A": 1, "C": 1}, **QUICK)
    by_code = {note.code: note for note in notes.warnings}
    assert len(by_code["backtest.unscored_days"].dates) == 100
    assert by_code["backtest.partial_book"].columns == ("C",)
    rows.iloc[300:, 0] = np.nan
    with pytest.raises(BnpccError, match=r"'A' \(ended"):
        backtest(rows, {"A": 1}, **QUICK)


def test_doubtful_units_are_warned_of(returns):
    with pytest.warns(BnpccWarning, match="may be in percent"):
        backtest(returns[:255] / returns[:250].std() * 0.15, **QUICK)


def test_notes_that_differ_only_in_their_figures_are_one():
    def thin(miss):
        return Note(f"The tail is {miss}% too thin.", "fit.thin_tail", values={"miss": miss})

    first, second = (Note(f"{name} ended.", "data.left_out", columns=[name]) for name in "XY")
    with held_notes() as notes:
        report_windows([[thin(12), first], [thin(9), second], [first], []])
    assert notes == [
        "In 2 of 4 windows, with the figures of the last: The tail is 9% too thin.",
        "In 2 of 4 windows: X ended.",
        "In 1 of 4 windows: Y ended.",
    ]
    assert [note.code for note in notes.warnings] == ["fit.thin_tail", "data.left_out"]


def test_a_windows_notes_keep_their_codes_through_workers_and_a_checkpoint(returns, tmp_path):
    rows = returns[:270].copy()
    rows.iloc[:240, 2] = np.nan
    settings = QUICK | {"refit_every": 10, "checkpoint": tmp_path / "run.json"}
    with held_notes():
        results = [backtest(rows, n_jobs=2, **settings), backtest(rows, **settings)]
    for result in results:
        assert ("data.left_out", ("C",)) in [(note.code, note.columns) for note in result.notes]
