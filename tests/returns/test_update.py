import copy
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bnpcc
from bnpcc import BnpccError, BnpccWarning, ReturnsModel
from tests.truths import garch_returns

pytestmark = pytest.mark.filterwarnings("error::bnpcc.BnpccWarning")
PRICES = 100 * np.exp(garch_returns(510, seed=4).cumsum())
ROWS = bnpcc.read_returns(PRICES)
FITTED = 500  # returns


@pytest.fixture(scope="module")
def template():
    return ReturnsModel().fit(bnpcc.read_returns(PRICES[: FITTED + 1]))


@pytest.fixture
def fresh(template):
    return copy.deepcopy(template)


def read(prices):
    return bnpcc.read_returns(prices, kind="prices")


def assert_same(first, second):
    np.testing.assert_allclose(
        first.sample(20, horizon=2, seed=1), second.sample(20, horizon=2, seed=1)
    )
    np.testing.assert_allclose(first.last_prices_, second.last_prices_)
    assert first.as_of_ == second.as_of_


def test_ordinary_days_pass_one_at_a_time(fresh, template):
    for day in range(FITTED, len(PRICES) - 1):
        fresh.update(read(PRICES[day : day + 2]))
    assert_same(fresh, copy.deepcopy(template).update(ROWS))


@pytest.mark.parametrize("form", [lambda x: x, pd.DataFrame.to_numpy, lambda x: x.iloc[0]])
def test_a_row_of_prices_is_refused_and_changes_nothing(fresh, template, form):
    with pytest.raises(BnpccError, match="look like prices"):
        fresh.update(form(PRICES[FITTED + 1 : FITTED + 2]))
    assert_same(fresh, template)


@pytest.mark.parametrize(
    ("factor", "message"), [(100, "far larger"), (0.01, "far smaller"), (0, "no asset moved")]
)
def test_one_row_in_other_units_is_named(fresh, factor, message):
    row = pd.DataFrame([[0.006, -0.009, 0.004]], ROWS.index[[FITTED]], ROWS.columns)
    with pytest.warns(BnpccWarning, match=message):
        fresh.update(row * factor)


@pytest.mark.parametrize(
    ("ratio", "message"),
    [
        (1 / 2, "split by 2"),
        (10, "split by 10"),
        (2 / 3, "split by 1.5"),
        (0.01, "pence to pounds"),
        (0.79, "beyond"),
    ],
)
def test_a_jump_in_one_price_is_named(fresh, ratio, message):
    today = PRICES[FITTED : FITTED + 2].copy()
    today.iloc[1, 1] *= ratio
    with pytest.warns(BnpccWarning, match=f"(?=.*'B' on).*{message}"):
        fresh.update(read(today))


def test_prices_on_another_basis_are_named(fresh):
    with pytest.warns(BnpccWarning, match="'A' are 0.01 times"):
        fresh.update(read(PRICES[FITTED:] * [0.01, 1, 1]))
    np.testing.assert_allclose(fresh.last_prices_, PRICES.iloc[-1] * [0.01, 1, 1])


def test_prices_that_start_a_day_late_lose_no_return(fresh, template):
    assert_same(fresh.update(read(PRICES[FITTED + 1 :])), copy.deepcopy(template).update(ROWS))


@pytest.mark.parametrize("rows", [ROWS[FITTED + 1 :], read(PRICES[FITTED + 3 :])])
def test_a_skipped_day_is_named(fresh, rows):
    with pytest.warns(BnpccWarning, match=r"skips [12] day"):
        fresh.update(rows)
    np.testing.assert_allclose(fresh.last_prices_, PRICES.iloc[-1])


@pytest.mark.parametrize("first", [0, FITTED - 1])
def test_a_revised_last_row_replaces_the_old_one(fresh, template, first, tmp_path):
    early = ROWS[FITTED : FITTED + 1] + 0.01
    fresh.update(early).save(tmp_path / "model.json")
    revised = bnpcc.load(tmp_path / "model.json")
    with pytest.warns(BnpccWarning, match="revised"):
        revised.update(ROWS[first + 1 : FITTED + 1])
    right = copy.deepcopy(template).update(ROWS[: FITTED + 1])
    assert_same(revised, right)
    ours, theirs = (
        x.sample(50, given={"A": -0.01}, seed=1).attrs["regression"] for x in (revised, right)
    )
    assert ours == pytest.approx(theirs)


def test_a_revised_row_of_returns_keeps_another_assets_move_across_a_gap(fresh):
    prices = PRICES[: FITTED + 4].copy()
    prices.iloc[-2, 2] = np.nan
    rows = bnpcc.read_returns(prices, missing="keep")
    right = copy.deepcopy(fresh).update(rows)
    fresh.update_prices(prices[:-1]).update_prices(prices[-1:] * [1.01, 1, 1])
    with pytest.warns(BnpccWarning, match="'A' on .* are revised"):
        fresh.update(pd.DataFrame(rows.to_numpy()[-1:], rows.index[-1:], rows.columns))
    np.testing.assert_allclose(fresh.sample(20, seed=1), right.sample(20, seed=1))
    np.testing.assert_allclose(fresh.last_prices_, prices.iloc[-1])


def test_other_data_is_no_revision(fresh):
    with pytest.warns(BnpccWarning, match="differ from those"):
        fresh.update(ROWS[: FITTED + 2] * 1.1)


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Los_Angeles", "UTC"])
def test_the_same_instants_in_another_zone_are_the_same_rows(zone):
    closes = ROWS.set_axis((ROWS.index + pd.Timedelta(hours=16)).tz_localize("America/New_York"))
    model = ReturnsModel().fit(closes[:FITTED])
    right = copy.deepcopy(model).update(closes)
    assert model.update(closes.tz_convert(zone)).sample(9, seed=1).equals(right.sample(9, seed=1))


@pytest.mark.parametrize("hours", [-5, 9])
def test_shifted_labels_without_a_zone_are_not_counted_twice(fresh, template, hours):
    with pytest.warns(BnpccWarning, match="not counted twice"):
        fresh.update(ROWS.set_axis(ROWS.index + pd.Timedelta(hours=hours)))
    assert fresh.sample(9, seed=1).equals(copy.deepcopy(template).update(ROWS).sample(9, seed=1))


def test_a_summary_describes_the_fit_and_not_later_settings(fresh):
    before = fresh.summary(), fresh.score(ROWS)
    assert (
        fresh.set_params(filter=False, innovations="kernel").summary(),
        fresh.score(ROWS),
    ) == before


def test_fits_on_threads_keep_their_warnings():
    def fit(number):
        rows = garch_returns(200, 2, number).add_suffix(str(number))
        rows.iloc[100:115, 1] = 0
        ReturnsModel().fit(rows)

    with pytest.warns(BnpccWarning) as raised, ThreadPoolExecutor(4) as pool:
        list(pool.map(fit, range(6)))
    assert all(any(f"'B{i}' does not move" in str(x.message) for x in raised) for i in range(6))


def test_a_split_within_a_gap_is_named(fresh):
    prices = PRICES[FITTED : FITTED + 4].copy()
    prices.iloc[1:3, 0], prices.iloc[3, 0] = np.nan, prices.iloc[3, 0] / 4
    with warnings.catch_warnings(action="ignore"):
        rows = bnpcc.read_returns(pd.concat([PRICES[:FITTED], prices]), missing="keep")
    with pytest.warns(BnpccWarning, match="'A' on .*split by 4"):
        fresh.update(rows)


def test_a_day_after_a_holiday_is_one_period(fresh, template):
    closed = PRICES.drop(PRICES.index[FITTED + 1])
    with pytest.warns(BnpccWarning, match="If it was closed"):
        fresh.update(read(closed[FITTED + 1 :]))
    assert_same(fresh, copy.deepcopy(template).update(read(closed)))
