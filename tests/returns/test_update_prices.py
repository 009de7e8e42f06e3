"""Any way of delivering the same prices ends in the same state."""

import copy
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bnpcc
from bnpcc import BnpccError, ReturnsModel
from bnpcc._core.notes import held_notes
from bnpcc.comparison import rival
from bnpcc.returns.model import fitted_of
from tests.truths import garch_returns

FITTED = 300  # rows of prices
FULL = 100 * np.exp(garch_returns(FITTED + 40, seed=7).cumsum())
PRICES = FULL.mask(np.random.default_rng(0).random(FULL.shape) < 0.08).dropna(how="all")
PRICES.iloc[FITTED + 5 : FITTED + 8] = FULL.loc[PRICES.index[FITTED + 5 : FITTED + 8]]
# On the second of these days the only prices are of assets that reopen.
PRICES.iloc[FITTED + 6, :2] = PRICES.iloc[FITTED + 7, 2] = np.nan


def fit(prices, kind="prices", **settings):
    with warnings.catch_warnings(action="ignore"):
        return ReturnsModel(**settings).fit(bnpcc.read_returns(prices, kind=kind, missing="keep"))


@pytest.fixture(scope="module")
def ragged():
    return fit(PRICES[:FITTED])


@pytest.fixture(scope="module")
def full():
    return fit(FULL[:FITTED])


def deliver(model, *batches):
    """Return an updated copy, and the notes of the last batch by code."""
    model = copy.copy(model)
    for batch in batches:
        with held_notes() as notes:
            model.update_prices(batch)
    return model, {note.code: note for note in notes}


def assert_same_state(first, second):
    assert first.as_of_ == second.as_of_
    np.testing.assert_allclose(first.last_prices_, second.last_prices_, rtol=1e-10)
    with held_notes():
        draws = [model.sample(20, horizon=2, seed=1) for model in (first, second)]
    np.testing.assert_allclose(*draws, rtol=1e-7, atol=1e-11)
    ours, theirs = fitted_of(first).present, fitted_of(second).present
    assert ours.history.rows == theirs.history.rows
    np.testing.assert_array_equal(ours.staleness.missed, theirs.staleness.missed)
    np.testing.assert_allclose(ours.regression.covariance, theirs.regression.covariance, rtol=1e-7)


def random_batches(prices, rng):
    """Yield overlapping batches, in which some cells are absent or wrong until a later one."""
    pending = pd.DataFrame(False, prices.index, prices.columns)
    ends = np.unique([*rng.integers(FITTED + 1, len(prices), 6), len(prices)])
    for start, end in zip([FITTED, *ends], ends, strict=False):
        batch = prices[start - rng.integers(3) : end].copy()
        is_new = np.arange(end - len(batch), end)[:, None] >= start
        late = is_new & (rng.random(batch.shape) < 0.15)
        # Wrong prices in a row that share one factor would be an adjustment, so these alternate.
        errors = rng.uniform(0.005, 0.02, batch.shape) * (-1) ** np.arange(len(batch))[:, None]
        wrong = is_new & (rng.random(batch.shape) < 0.1)
        pending.loc[batch.index] = late | wrong
        batch = (batch * (1 + errors * wrong)).mask(late)
        if batch.notna().any(axis=None):
            yield from [batch] * rng.integers(1, 3)
    for date in rng.permutation(prices.index[(pending & prices.notna()).any(axis=1)]):
        yield prices.loc[[date]].where(pending)


@settings(max_examples=6)
@given(seed=st.integers(0, 2**32))
def test_random_batches_with_late_and_wrong_cells_end_in_the_state_of_one_delivery(ragged, seed):
    batches = random_batches(PRICES, np.random.default_rng(seed))
    assert_same_state(deliver(ragged, *batches)[0], deliver(ragged, PRICES)[0])


@pytest.mark.parametrize(
    "settings", [{"factors": ["A"]}, {"network": rival("dcc"), "volatility": "gjr"}]
)
def test_so_do_they_with_thin_trading_beside_factors_or_dcc(settings):
    trades = np.random.default_rng(1).random(len(PRICES)) > 0.2
    prices = PRICES.assign(C=PRICES["C"].where(trades).ffill().where(PRICES["C"].notna()))
    model = fit(prices[:FITTED], **settings)
    assert model.margins_.at["C", "idle"] > 0.1
    batches = random_batches(prices, np.random.default_rng(2))
    assert_same_state(deliver(model, *batches)[0], deliver(model, prices)[0])


def test_one_delivery_books_the_moves_that_plain_arithmetic_gives(ragged):
    model, _ = deliver(ragged, PRICES[FITTED:])
    recent = fitted_of(model).present.recent
    moves = np.log(PRICES.ffill()).diff().loc[recent.dates]
    np.testing.assert_allclose(recent.moves, moves, atol=1e-12)
    rows = PRICES.notna().mul(np.arange(len(PRICES)), axis=0).where(PRICES.notna())
    periods = (rows - rows.ffill().shift()).fillna(0).loc[recent.dates]
    np.testing.assert_array_equal(recent.periods, periods)


@pytest.mark.parametrize("first", [0, 100, FITTED - 1])
def test_returns_from_the_reader_lead_where_their_prices_do(ragged, first):
    with held_notes():
        returns = bnpcc.read_returns(PRICES, missing="keep")
        sliced = copy.copy(ragged).update(returns[returns.index >= PRICES.index[first + 1]])
        cut = copy.copy(ragged).update(bnpcc.read_returns(PRICES[first:], missing="keep"))
    assert_same_state(sliced, deliver(ragged, PRICES)[0])
    assert_same_state(cut, sliced)


def test_long_tables_series_and_files_are_the_same_prices(ragged, tmp_path):
    later = PRICES[FITTED : FITTED + 9]
    long = later.rename_axis(columns="Ticker").stack().dropna().rename("Close").reset_index()
    long.to_csv(tmp_path / "long.csv", index=False)
    right, _ = deliver(ragged, later)
    assert_same_state(deliver(ragged, tmp_path / "long.csv")[0], right)
    assert_same_state(deliver(ragged, *(day for _, day in long.groupby("Date")))[0], right)
    assert_same_state(deliver(ragged, *(row for _, row in later.iterrows()))[0], right)


def test_a_saved_model_can_still_be_corrected(ragged, tmp_path):
    deliver(ragged, PRICES[FITTED:].assign(B=np.nan))[0].save(tmp_path / "model.json")
    model, notes = deliver(bnpcc.load(tmp_path / "model.json"), PRICES[["B"]])
    assert notes["update.late_price"].columns == ("B",)
    assert_same_state(model, deliver(ragged, PRICES)[0])


@pytest.mark.parametrize("days_given", [3, 10, 200])
@pytest.mark.parametrize(
    ("factor", "code"), [(0.98, "update.adjusted"), (0.25, "update.other_basis")]
)
def test_a_past_that_is_adjusted_again_changes_no_return(full, days_given, factor, code):
    ex_date = FITTED + 10
    adjusted = FULL[: ex_date + 1] * [factor, 1, 1]
    model, notes = deliver(full, FULL[FITTED:ex_date], adjusted[-days_given:])
    assert list(notes) == [code] and notes[code].columns == ("A",)
    right, _ = deliver(full, FULL[: ex_date + 1])
    right.last_prices_ = adjusted.iloc[-1]
    assert_same_state(model, right)


@pytest.mark.parametrize("row", [0, 1])
@pytest.mark.parametrize("factor", [0.98, 0.25])
def test_a_correction_may_come_with_an_adjustment(full, factor, row):
    wrong = FULL[FITTED : FITTED + 9].copy()
    wrong.iloc[2 + row, 0] *= 1.01
    adjusted = FULL[: FITTED + 10] * [factor, 1, 1]
    model, _ = deliver(full, wrong, adjusted[FITTED + 2 :])
    assert_same_state(model, deliver(full, adjusted)[0])


def test_an_adjustment_removes_the_fall_that_the_dividend_first_showed(full):
    paid = FULL.copy()
    paid.iloc[FITTED + 10 :, 0] *= 0.97
    adjusted = FULL * [0.97, 1, 1]
    assert_same_state(deliver(full, paid, adjusted)[0], deliver(full, adjusted)[0])


def test_an_old_file_on_the_basis_before_an_adjustment_changes_nothing(full):
    adjusted = FULL * [0.97, 1, 1]
    model, notes = deliver(full, adjusted, FULL[: FITTED + 5])
    assert list(notes) == ["update.nothing_new"]
    assert_same_state(model, deliver(full, adjusted)[0])


def test_one_changed_price_is_a_correction_and_is_named(full):
    wrong = FULL[FITTED : FITTED + 1] * [1, 1.02, 1]
    model, notes = deliver(full, wrong, FULL[FITTED : FITTED + 2])
    assert notes["update.revised"].columns == ("B",)
    assert notes["update.revised"].dates == (FULL.index[FITTED],)
    assert_same_state(model, deliver(full, FULL[: FITTED + 2])[0])


def test_a_skipped_day_passes_for_a_holiday_until_its_prices_come(full):
    skipping, notes = deliver(full, FULL[FITTED + 1 : FITTED + 2])
    assert list(notes) == ["update.holiday"]
    model, _ = deliver(skipping, FULL[FITTED : FITTED + 1])
    assert_same_state(model, deliver(full, FULL[: FITTED + 2])[0])


def test_a_closure_as_long_as_a_fitted_one_is_a_holiday(full):
    closed = FULL.drop(FULL.index[100:105])
    today = FULL[FITTED + 5 : FITTED + 6]
    model, notes = deliver(fit(closed.loc[: FULL.index[FITTED - 1]]), today)
    assert list(notes) == ["update.holiday"]
    assert (fitted_of(model).present.recent.periods[-1] == 1).all()
    model, notes = deliver(full, today)
    assert list(notes) == ["update.skipped_rows"]
    assert (fitted_of(model).present.recent.periods[-1] == 6).all()


def test_swapped_columns_are_other_data(full):
    _, notes = deliver(full, FULL.set_axis(list("BAC"), axis=1))
    assert notes["update.other_data"].columns == ("A", "B")


def test_frozen_and_ended_prices_are_named_in_updates_and_in_scenarios(full):
    later = FULL[FITTED:].assign(A=FULL["A"].iloc[FITTED - 1], C=np.nan)
    assert not deliver(full, later[:9])[1]
    model, notes = deliver(full, later[:24], later[24:25])
    assert {code: note.columns for code, note in notes.items()} == {
        "data.frozen": ("A",),
        "data.ended": ("C",),
    }
    with held_notes() as drawn:
        model.sample(5, seed=1)
    assert {note.code for note in drawn} == {"data.frozen", "data.ended", "data.stale_price"}


def test_rows_of_another_frequency_are_named(full):
    assert "7 days apart" in deliver(full, FULL[FITTED - 1 :: 5])[1]["update.other_frequency"]
    weeks = FULL.set_axis(pd.date_range(end=FULL.index[-1], periods=len(FULL), freq="7D"))
    weekly = fit(weeks[:FITTED])
    midweek = weeks[FITTED : FITTED + 1].shift(-6, "D")
    assert "1 day apart" in deliver(weekly, midweek)[1]["update.other_frequency"]
    assert not deliver(weekly, weeks[FITTED : FITTED + 1].shift(-1, "D"))[1]


def test_a_weekend_is_no_gap_for_stocks_beside_a_coin():
    prices = FULL.set_axis(pd.date_range("2020-01-06", periods=len(FULL)))
    prices.loc[prices.index.day_of_week > 4, ["A", "B"]] = np.nan
    days = [prices[row : row + 1] for row in range(FITTED, FITTED + 9)]
    model, notes = deliver(fit(prices[:FITTED]), *days)
    assert not notes and fitted_of(model).present.recent.periods.max() == 1


def test_a_differenced_yield_sits_beside_prices(tmp_path):
    prices = FULL.assign(C=np.log(FULL["C"] / 100))  # it passes through 0
    fit(prices[:FITTED], kind={"C": "difference"}).save(tmp_path / "model.json")
    model, notes = deliver(bnpcc.load(tmp_path / "model.json"), prices[FITTED : FITTED + 1])
    assert not notes and model.differenced_ == ["C"] and model.units_ == "fraction"
    moves = np.log(FULL).diff().iloc[FITTED]
    np.testing.assert_allclose(fitted_of(model).present.recent.moves[-1], moves)
    with pytest.raises(BnpccError, match="'C' was read with another kind"):
        model.update(bnpcc.read_returns(FULL))


def test_a_model_fitted_to_returns_takes_its_prices_from_its_last_day(full):
    returns = 100 * np.log(FULL).diff()[1:]
    model = ReturnsModel().fit(returns[: FITTED - 1])
    with pytest.raises(BnpccError, match="knows no prices"):
        model.update_prices(FULL[FITTED:])
    right = copy.copy(model).update(returns)
    right.last_prices_ = FULL.iloc[-1]
    assert_same_state(deliver(model, FULL[FITTED - 1 :])[0], right)


def test_rows_that_a_fit_dropped_for_their_gaps_stay_out():
    with held_notes():
        model = ReturnsModel().fit(bnpcc.read_returns(PRICES[:FITTED]))
    later = PRICES[PRICES.index > model.as_of_]
    assert_same_state(deliver(model, PRICES)[0], deliver(model, later)[0])


def test_rows_without_dates_are_recognised_by_their_prices():
    bare = FULL.reset_index(drop=True)
    model = fit(bare[:FITTED])
    assert_same_state(deliver(model, bare[FITTED : FITTED + 1], bare)[0], deliver(model, bare)[0])


def test_the_record_stays_short_and_its_last_year_can_be_corrected(full):
    prices = 100 * np.exp(garch_returns(FITTED + 600, seed=8).cumsum())
    prices = pd.concat(
        [FULL[:FITTED], prices[FITTED:] / prices.iloc[FITTED - 1] * FULL.iloc[FITTED - 1]]
    )
    holed = prices.copy()
    holed.iloc[-240, 0] = np.nan
    model, _ = deliver(full, holed[:-1], holed[-1:], prices[-240:-239])
    assert len(fitted_of(model).present.recent.moves) == 251
    assert_same_state(model, deliver(full, prices)[0])


def test_updates_on_two_threads_lose_nothing(full):
    model = copy.copy(full)

    def update(column):
        with held_notes():
            model.update_prices(FULL[[column]])

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(update, "ABC"))
    assert_same_state(model, deliver(full, FULL)[0])


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (FULL[FITTED:].assign(B=0.0), "'B' is not positive"),
        (FULL[FITTED:].reset_index(drop=True), "Add a column of dates"),
    ],
)
def test_bad_prices_are_refused_and_change_nothing(full, prices, message):
    model = copy.copy(full)
    with pytest.raises(BnpccError, match=message):
        model.update_prices(prices)
    assert_same_state(model, full)
