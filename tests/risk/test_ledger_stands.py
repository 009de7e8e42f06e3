"""A recorded day changes for a corrected price, and for nothing else."""

import copy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bnpcc
from bnpcc._core.notes import held_notes
from bnpcc.report.sections.ledger import ledger_section
from bnpcc.risk.ledger import days
from bnpcc.risk.ledger.record import read_ledger
from tests.cli.calling import run
from tests.truths import garch_returns

FITTED = 300
CENTS = (100 * np.exp(garch_returns(330, seed=2).cumsum())).round(2)
LEDGER = Path("ledger.csv")


def fitted_to(prices):
    network = bnpcc.CopulaNetwork([("A", "B"), ("A", "C")], pair="gaussian")
    model = bnpcc.ReturnsModel(network, dynamics=False, lags=False, volatility="garch")
    with held_notes():
        return model.fit(bnpcc.read_returns(prices))


@pytest.fixture(scope="module")
def template():
    return fitted_to(CENTS[:FITTED])


@pytest.fixture
def model(template):
    return copy.copy(template)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(days, "_DRAWS", 2000)  # no test here needs a precise VaR


def shares(**quantities):
    table = pd.DataFrame({"asset": list(quantities), "quantity": list(quantities.values())})
    return bnpcc.Portfolio(table, "USD")


def update(model, prices, weights, **options):
    """Return the notes by code."""
    with held_notes() as notes:
        bnpcc.update_ledger(model, prices, weights, LEDGER, **options)
    return {note.code: note for note in notes}


def until(day, first=FITTED - 8):
    return CENTS[first : FITTED + day + 1].copy()


MORNINGS = st.fixed_dictionaries(
    {
        "trade": st.sampled_from([(0, 0), (0, 0), (300, 0), (0, -700), (-1000, 0)]),
        "factors": st.tuples(*[st.sampled_from([1, 1, 1, 0.25, 2 / 3, 5, 0.97, 0.996])] * 2),
        # An error of just a dividend's size would look like a dividend that is adjusted late.
        "error": st.sampled_from([1, 1, 1.02, 0.985]),
        "corrects": st.booleans(),
        "refits": st.sampled_from([False] * 5 + [True]),
        "window": st.sampled_from([8, 12, 1000]),
    }
)


@settings(max_examples=6, phases=[Phase.generate])  # shrinking would take minutes
@given(st.lists(MORNINGS, min_size=4, max_size=6), st.sampled_from([2, 4, 12]))
def test_the_ledger_always_equals_plain_arithmetic(template, mornings, decimals):
    """Each morning the vendor sends the past again, adjusted and rounded, with A perhaps wrong."""
    LEDGER.unlink(missing_ok=True)
    model = copy.copy(template)
    adjusted = CENTS[:FITTED].copy()  # without errors, and not rounded
    errors = pd.Series(1.0, CENTS.index)
    quantities = np.array([1000.0, 2000.0, -400.0])
    booked = []
    earlier = None
    for number, morning in enumerate(mornings):
        date = CENTS.index[FITTED + number]
        factors = np.array([*morning["factors"], 1])
        adjusted *= factors
        adjusted.loc[date] = (adjusted.iloc[-1] * (1 + CENTS.pct_change().loc[date])).round(2)
        is_split = np.abs(np.log(factors)) > 0.1
        quantities = np.where(is_split, quantities / factors, quantities)
        quantities[:2] += morning["trade"]
        is_corrected = morning["corrects"] and any(
            held[0] and (errors[prices.index] != 1).any() for held, prices in booked
        )
        if morning["corrects"]:
            errors[:] = 1.0
        if (errors == 1).all():
            errors[date] = morning["error"]
        booked.append((quantities, adjusted[-2:].copy()))
        vendor = adjusted.assign(A=adjusted["A"] * errors).round(decimals)
        notes = update(
            model, vendor[-morning["window"] :], shares(**dict(zip("ABC", quantities, strict=True)))
        )

        ledger = read_ledger(LEDGER)
        for loss, (held, prices) in zip(ledger["loss"], booked, strict=True):
            shown = prices.assign(A=prices["A"] * errors)
            # A price is known to its last decimal, on its day's basis or on today's.
            step = 10.0**-decimals * np.maximum(1, prices.iloc[1] / adjusted.loc[prices.index[1]])
            right = -held @ shown.diff().iloc[1]
            assert loss == pytest.approx(right, abs=2 * np.abs(held) @ step + 1e-6)
        assert ("update.restated" in notes) == is_corrected
        if earlier is not None and not is_corrected:
            pd.testing.assert_frame_equal(ledger[:-1], earlier, check_exact=True)
        if earlier is not None and not any(morning["trade"]):
            assert ledger["from_positions"].iloc[-1] == 0
        earlier = ledger
        if morning["refits"]:
            model = fitted_to(vendor)


def test_a_correction_is_told_with_its_old_and_new_figures(model):
    wrong = until(0)
    wrong.iloc[-1, 0] -= 9
    update(model, wrong, shares(A=1000))
    model.save("m.json")
    until(1).to_csv("days.csv")
    Path("book.csv").write_text("asset,quantity,currency\nA,50,USD\n")
    told = run("update m.json days.csv --weights book.csv --ledger ledger.csv").stdout
    right = -1000 * CENTS["A"].diff().iloc[FITTED]
    assert f"the loss from {right + 9000:,.0f} to {right:,.0f}" in told
    assert "no longer a breach" in told


def test_a_correction_that_came_by_a_refit_restates_the_loss_alone(model):
    wrong = until(1)
    wrong.iloc[-1, 0] += 0.01
    update(model, wrong, shares(A=1000))
    made = read_ledger(LEDGER)
    update(fitted_to(until(1, 0)), until(2)[-1:], shares(A=1000))
    ledger = read_ledger(LEDGER)
    np.testing.assert_allclose(ledger["loss"], -1000 * until(2)["A"].diff()[-3:], atol=1e-6)
    np.testing.assert_array_equal(ledger["var"][:2], made["var"])


def test_a_dividend_that_is_adjusted_late_changes_no_figure(model):
    paid = until(4)
    paid.iloc[-3:, 0] = (0.97 * paid.iloc[-3:, 0]).round(2)
    update(model, paid[:-2], shares(A=1000))
    made = read_ledger(LEDGER).drop(columns="prices")
    adjusted = (until(4) * [0.97, 1, 1]).round(2)
    update(model, adjusted[:-1], shares(A=1000))
    update(model, (adjusted * [0.5, 1, 1]).round(2), shares(A=2000))
    pd.testing.assert_frame_equal(read_ledger(LEDGER).drop(columns="prices")[:3], made)


@pytest.mark.parametrize("quantity", [1000, 4000])
def test_a_split_that_was_booked_as_a_crash_is_restated(model, quantity):
    update(model, until(0), shares(A=1000))
    update(model, until(1)[-1:] * [0.25, 1, 1], shares(A=quantity))
    assert "update.restated" in update(model, until(2) * [0.25, 1, 1], shares(A=4000))
    np.testing.assert_allclose(read_ledger(LEDGER)["loss"], -1000 * until(2)["A"].diff()[-3:])


def test_a_quantity_that_ignores_a_split_is_warned_of_and_can_be_restated(model):
    update(model, until(0), shares(A=1000))
    halved = until(1) * [0.5, 1, 1]
    assert "update.unsplit_quantity" in update(model, halved, shares(A=1000))
    update(model, halved, shares(A=2000), restate=True)
    np.testing.assert_allclose(read_ledger(LEDGER)["loss"], -1000 * until(1)["A"].diff()[-2:])


def test_a_day_run_again_with_other_positions_is_refused_unless_restated(model, template):
    update(model, until(0), {"A": 100_000})
    made = LEDGER.read_bytes()
    yesterdays = copy.copy(template)
    for again in (model, yesterdays):
        with pytest.raises(bnpcc.BnpccError, match=r"other positions.*--restate"):
            update(again, until(0), {"A": 900_000})
    assert LEDGER.read_bytes() == made and yesterdays.as_of_ == template.as_of_
    update(model, until(0), {"B": 0, "A": 100_000})
    assert LEDGER.read_bytes() == made
    old, new = update(yesterdays, until(0), {"A": 900_000}, restate=True)["update.restated"].values[
        "var"
    ]
    assert new == pytest.approx(9 * old) == read_ledger(LEDGER)["var"].iloc[0]


def test_this_mornings_values_do_not_replace_the_quantities(model):
    prices = until(0)
    prices.iloc[-1, 0] = last = round(0.9 * prices.iloc[-2, 0], 2)
    Path("book.csv").write_text(
        f"Symbol,Quantity,Price,Market Value\nA,1000,{last},{1000 * last}\n"
    )
    with held_notes():
        rows = bnpcc.update_ledger(model, prices, "book.csv", LEDGER)
    assert list(rows["loss"]) == pytest.approx([1000 * (prices.iloc[-2, 0] - last)])
    assert model.as_of_ == rows.index[0]


@pytest.mark.parametrize("is_wide", [True, False])
def test_holdings_by_date_earn_the_days_after_their_own(model, is_wide):
    dates = CENTS.index[[FITTED, FITTED + 2]]
    wide = pd.DataFrame({"A": [1e5, 0], "B": [2e5, -3e5]}, dates.rename("date"))
    table = wide if is_wide else wide.rename_axis(columns="asset").stack().rename("value")
    table.to_csv("held.csv")
    model.save("m.json")
    until(4).to_csv("days.csv")
    assert run("update m.json days.csv --weights held.csv --ledger ledger.csv").exit_code == 0
    held = wide.reindex(CENTS.index).ffill().shift()
    right = -(held * CENTS.pct_change()).sum(axis=1)[FITTED + 1 : FITTED + 5]
    pd.testing.assert_series_equal(
        read_ledger(LEDGER)["loss"],
        right,
        check_names=False,
        check_freq=False,
        check_index_type=False,
    )


@pytest.mark.parametrize(
    "content", ["A,B\n100000,200000\n", "asset,value,date\nA,1e5,2001-03-01\nB,2e5,2001-05-02\n"]
)
def test_one_book_is_not_taken_for_holdings_by_date(model, content):
    Path("book.csv").write_text(content)
    update(model, until(0), "book.csv")
    right = -until(0).pct_change().iloc[-1] @ [1e5, 2e5, 0]
    assert list(read_ledger(LEDGER)["loss"]) == pytest.approx([right])


def test_a_breach_is_told_by_position_and_group(model):
    model.save("m.json")
    fallen = CENTS.iloc[FITTED - 1] * [0.92, 0.95, 0.99]
    fallen.to_frame(CENTS.index[FITTED]).T.to_csv("days.csv")
    Path("book.csv").write_text("asset,value,desk\nA,1e5,north\nB,2e5,south\nC,3e5,north\n")
    line = "update m.json days.csv --weights book.csv --nav 1m --ledger ledger.csv --force"
    told = run(line).stdout
    sources = "B 10,000, A 8,000, C 3,000; by desk, north 11,000, south 10,000"
    assert sources in told and "lost 21,000 (2.10% of NAV)" in told
    assert sources in "".join(ledger_section(LEDGER, None))


def saved_as(table, form):
    table = table.assign(Comment=["checked; très bien", "", ""], Fee=[-5, 1, 2])
    if form == "German":
        return table.to_csv(index=False, date_format="%d.%m.%Y", sep=";", decimal=",").encode(
            "cp1252"
        )
    if form == "US":
        table = table.round({"loss": 2, "var": 0})[::-1].assign(level="99%")
        return (table.to_csv(index=False, date_format="%m/%d/%y") + ",,,\r\n").encode("utf-8-sig")
    table = table[table.columns[::-1]].rename(columns={"date": "Date"})
    return ("Our ledger\n\n" + table.to_csv(index=False, sep="\t")).encode("utf-16")


@pytest.mark.parametrize("form", ["German", "US", "rearranged"])
def test_a_ledger_that_a_spreadsheet_saved_carries_on_with_its_own_columns(model, form):
    wrong = until(2)
    wrong.iloc[-1, 0] += 1
    update(model, wrong, shares(A=1000))
    LEDGER.write_bytes(saved_as(pd.read_csv(LEDGER, parse_dates=["date"]), form))
    update(model, until(3), shares(A=1000))
    ledger = pd.read_csv(LEDGER, index_col="date", parse_dates=True)
    right = -1000 * until(3)["A"].diff()[-4:]
    assert list(ledger.index) == list(right.index) and (ledger["level"] == 0.99).all()
    np.testing.assert_allclose(ledger["loss"], right, atol=0.01)
    assert ledger["Comment"].iloc[0] == "checked; très bien" and ledger["Fee"].iloc[0] == -5


def test_a_row_whose_positions_were_lost_is_not_restated_with_others(model):
    update(model, until(0), shares(A=1000))
    update(model, until(1), shares(A=5000))
    wrong = until(2)
    wrong.iloc[-1, 0] += 1
    update(model, wrong, shares(A=5000))
    pd.read_csv(LEDGER).drop(1).to_csv(LEDGER, index=False)
    made = read_ledger(LEDGER)["loss"]
    assert "update.ledger_unvalued" in update(model, until(3), shares(A=5000))
    pd.testing.assert_series_equal(read_ledger(LEDGER)["loss"][:2], made)


def test_a_ledger_of_release_0_3_carries_on_through_a_split_and_a_correction(model):
    shutil.copy(Path(__file__).with_name("ledger_0.3.0.csv"), LEDGER)
    made = read_ledger(LEDGER).drop(columns="prices")
    model.update_prices(until(3))
    split = (until(5) * [0.25, 1, 1]).round(2)
    update(model, split[:-1], shares(A=4000, B=-500))
    ledger = read_ledger(LEDGER)
    pd.testing.assert_frame_equal(ledger.drop(columns="prices")[:4], made)
    assert ledger["from_positions"].iloc[4] == 0
    split.iloc[-3, 1] += 1
    update(model, split, shares(A=4000, B=-500))
    changes = read_ledger(LEDGER)["loss"][:5] - ledger["loss"]
    np.testing.assert_allclose(changes, [0, 0, 0, 500, -500], atol=1e-6)
