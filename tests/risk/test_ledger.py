"""`bnpcc update` judges each day as plain arithmetic does, and its ledger keeps them all."""

import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bnpcc
from bnpcc._core.notes import held_notes
from bnpcc.report.sections.ledger import ledger_section
from bnpcc.risk.ledger.record import read_ledger
from tests.cli.calling import run, values
from tests.truths import garch_returns

FITTED = 400  # rows of prices
FULL = 100 * np.exp(garch_returns(FITTED + 30, seed=2).cumsum())
PRICES = FULL.copy()
PRICES.iloc[FITTED + 1, :2] = np.nan
PRICES.iloc[FITTED + 2 :, :2] *= 0.9
BOOK = pd.Series({"A": 5e6, "B": 3e6, "C": -1e6})
WEIGHTS = "A=5000000,B=3000000,C=-1000000"


@pytest.fixture(scope="module")
def template():
    return bnpcc.ReturnsModel().fit(bnpcc.read_returns(PRICES[:FITTED]))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, template):
    monkeypatch.chdir(tmp_path)
    template.save("m.json")


def update(rows, weights=WEIGHTS, more=""):
    rows.to_csv("today.csv")
    return values(f"update m.json today.csv --weights {weights} --ledger ledger.csv {more}")


def day(row, prices=PRICES):
    return prices[FITTED + row : FITTED + row + 1]


def var_of(model, book):
    with held_notes():
        return bnpcc.portfolio_risk(model, book, levels=[0.99], seed=1).table.at[0.99, "var"]


def test_each_days_loss_is_the_whole_books_marked_to_market():
    days = update(PRICES)["days"]
    right = -(PRICES.ffill().pct_change() @ BOOK)[FITTED:]
    ledger = read_ledger("ledger.csv")
    assert ledger.index.equals(right.index)
    np.testing.assert_allclose(ledger["loss"], right)
    np.testing.assert_allclose([day["loss"] for day in days], right)
    assert days[1]["without_return"] == days[2]["reopened"] == ["A", "B"]
    assert ledger["breached"].iloc[2] and days[2]["breached"]


def test_the_forecast_covers_the_same_spans_as_the_loss(template):
    update(PRICES[: FITTED + 3])
    ordinary, holiday, reopening = read_ledger("ledger.csv")["var"]
    model = copy.copy(template)
    assert ordinary == pytest.approx(var_of(model, BOOK), rel=0.06)
    assert holiday == pytest.approx(var_of(model.update_prices(day(0)), BOOK[["C"]]), rel=0.06)
    assert reopening == pytest.approx(var_of(model.update_prices(day(1)), BOOK), rel=0.06)
    assert reopening > 1.2 * ordinary


def test_mornings_with_late_and_wrong_prices_end_in_the_ledger_of_one_delivery(template):
    update(PRICES[: FITTED + 5])
    right = read_ledger("ledger.csv")
    Path("ledger.csv").unlink()
    template.save("m.json")
    for rows in (day(0).assign(C=np.nan), day(1), day(2) * [1, 1.01, 1], day(4), day(4)):
        update(rows)
    assert len(update(PRICES[: FITTED + 5])["days"]) == 5
    pd.testing.assert_frame_equal(read_ledger("ledger.csv"), right, atol=1e-6)


def test_the_change_in_var_is_split_into_positions_and_market():
    update(day(0, FULL), "A=1000000")
    update(day(1, FULL), "A=1000000")
    update(day(2, FULL), "A=3000000")
    ledger = read_ledger("ledger.csv")
    first, second, third = ledger["var"]
    assert ledger[["from_market", "from_positions"]].iloc[0].isna().all()
    np.testing.assert_allclose(ledger["from_positions"][1:], [0, third * 2 / 3])
    np.testing.assert_allclose(ledger["from_market"][1:], [second - first, third / 3 - second])
    np.testing.assert_allclose(ledger["var_change"][1:], np.diff(ledger["var"]))


def test_a_late_price_restates_its_day_with_the_quantities_held_then():
    Path("then.csv").write_text("asset,quantity,desk\nA,1000,x\nB,2000,y\n")
    Path("now.csv").write_text("asset,quantity,desk\nA,1000,x\nB,-500,y\n")
    update(day(0, FULL).assign(B=np.nan), "then.csv")
    update(FULL[FITTED : FITTED + 2], "now.csv")
    changes = FULL.diff()[FITTED : FITTED + 2]
    right = -(1000 * changes["A"] + [2000, -500] * changes["B"])
    np.testing.assert_allclose(read_ledger("ledger.csv")["loss"], right)


def test_a_dv01_beside_a_stock_loses_what_the_yield_and_the_price_say():
    levels = FULL.assign(C=3 + 10 * np.log(FULL["C"] / 100))
    bnpcc.ReturnsModel().fit(bnpcc.read_returns(levels[:FITTED], kind={"C": "difference"})).save(
        "m.json"
    )
    Path("book.csv").write_text("asset,quantity,dv01\nA,1000,\nC,,800\n")
    day(0, levels).to_csv("today.csv")
    told = run("update m.json today.csv --weights book.csv --ledger ledger.csv").stdout
    change = levels.diff().iloc[FITTED]
    loss = 800 * 100 * change["C"] - 1000 * change["A"]
    assert read_ledger("ledger.csv")["loss"].iloc[0] == pytest.approx(loss)
    assert f"C {100 * change['C']:.1f}bp" in told


def test_a_refit_does_not_rewrite_the_forecasts_that_were_made():
    wrong = FULL[: FITTED + 3].copy()
    wrong.iloc[-2, 0] *= 1.01
    update(wrong)
    made = read_ledger("ledger.csv")
    bnpcc.ReturnsModel().fit(bnpcc.read_returns(wrong)).save("m.json")
    update(FULL[: FITTED + 4])
    ledger = read_ledger("ledger.csv")
    np.testing.assert_array_equal(ledger["var"][:3], made["var"])
    np.testing.assert_allclose(ledger["loss"], -(FULL.pct_change() @ BOOK)[FITTED : FITTED + 4])


def test_a_new_ledger_invents_no_positions_for_the_days_before_it(template):
    copy.copy(template).update_prices(FULL[: FITTED + 5]).save("m.json")
    revised = FULL[: FITTED + 6].copy()
    revised.iloc[FITTED + 1, 0] *= 1.01
    update(revised)
    assert list(read_ledger("ledger.csv").index) == [revised.index[-1]]


def test_a_day_on_which_no_holding_has_a_price_is_no_breach():
    days = update(PRICES[: FITTED + 2], "A=1000000")["days"]
    assert (days[1]["loss"], days[1]["var"], days[1]["breached"]) == (0, 0, False)


def test_days_that_the_ledger_missed_are_named():
    update(day(0, FULL))
    day(1, FULL).to_csv("today.csv")
    run("update m.json today.csv")
    assert update(day(2, FULL))["note_codes"][0]["code"] == "update.ledger_gap"


@pytest.mark.parametrize(
    ("content", "weights", "message"),
    [("date,price\n2020-01-01,1\n", WEIGHTS, "is no ledger"), (None, "equal", "same --weights")],
)
def test_another_file_or_another_unit_is_refused_and_nothing_is_written(content, weights, message):
    update(day(0))
    if content:
        Path("ledger.csv").write_text(content)
    before = [Path(name).read_bytes() for name in ("m.json", "ledger.csv")]
    day(1).to_csv("today.csv")
    result = run(f"update m.json today.csv --weights {weights} --ledger ledger.csv")
    assert result.exit_code == 2 and message in result.stderr
    assert [Path(name).read_bytes() for name in ("m.json", "ledger.csv")] == before


def test_the_report_shows_the_record_with_its_tests():
    PRICES.to_csv("today.csv")
    values(f"update m.json today.csv --weights {WEIGHTS} --ledger ledger.parquet")
    ledger = read_ledger("ledger.parquet")
    page = "".join(ledger_section("ledger.parquet", PRICES.index[-1]))
    assert f"breached on {ledger['breached'].sum()} of 30 days" in page
    assert f"{-ledger['loss'].iloc[2]:,.0f}" in page
