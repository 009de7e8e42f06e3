"""The generator of paths, stale prices, and replays across holidays."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bnpcc
from bnpcc.network.stress import sampler
from bnpcc.returns.model import fitted_of
from bnpcc.returns.scenarios import rejection
from bnpcc.returns.scenarios.paths import PathGenerator, states_before

pytestmark = pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")


@pytest.fixture(scope="module")
def prices(returns):
    return 100 * np.exp(returns[:600].cumsum())


@pytest.fixture(scope="module")
def on_holiday(prices):
    """A was last priced three periods before the last row, and B one."""
    ragged = prices.copy()
    ragged.iloc[-3:, 0] = np.nan
    ragged.iloc[-1, 1] = np.nan
    return bnpcc.ReturnsModel().fit(bnpcc.read_returns(ragged, missing="keep"))


def test_stale_prices_add_the_covariance_of_the_periods_that_they_share(on_holiday):
    one_period = copy.copy(on_holiday)
    one_period.last_prices_ = None
    plain = one_period.sample(2**16, seed=1, sobol=True)
    with pytest.warns(bnpcc.BnpccWarning) as raised:
        whole = on_holiday.sample(2**16, seed=1, sobol=True)
    note = raised[0].message.note
    assert (note.code, note.columns) == ("data.stale_price", ("A", "B"))
    missed = np.array([3, 1, 0])
    expected = plain.cov() * (1 + np.minimum.outer(missed, missed))
    np.testing.assert_allclose(whole.cov(), expected, rtol=0.05)
    np.testing.assert_allclose(whole.mean(), plain.mean(), atol=1e-4)


@pytest.mark.parametrize(("argument", "horizon"), [("given", 1), ("given_total", 2)])
def test_a_condition_holds_for_a_stale_prices_whole_move(
    on_holiday, argument, horizon, monkeypatch
):
    monkeypatch.setattr(rejection, "_MOST_PATHS", 0)
    monkeypatch.setattr(sampler, "_BATCH", 4096)
    free = on_holiday.sample(80_000, horizon=horizon, seed=1)
    limit = free["B"].quantile(0.04)
    found = on_holiday.sample(2000, horizon=horizon, seed=2, **{argument: {"B": (None, limit)}})
    assert found.attrs["probability"] == pytest.approx(0.04, rel=0.08)
    assert min(stats.ks_2samp(found[x], free[free["B"] <= limit][x]).pvalue for x in found) > 1e-4


@pytest.mark.parametrize("argument", ["given", "do"])
def test_a_value_is_a_stale_prices_whole_move(on_holiday, argument):
    assert (on_holiday.sample(200, seed=1, **{argument: {"B": -0.02}})["B"] == -0.02).all()


def test_totals_cover_just_the_periods_that_the_prices_book(model):
    fitted = fitted_of(model)
    state = fitted.present.forecast_state
    generator = PathGenerator(fitted, horizon=3, missed_draws=1)
    noise = generator.noise(50, np.random.default_rng(0))
    days = generator.paths(state, noise)
    # A reopens within the horizon, B closes before its end, and C was closed before it.
    periods = np.array([[0, 1, 0], [0, 1, 4], [3, 0, 1]], dtype=float)
    totals = generator.totals(state, noise, periods)
    np.testing.assert_allclose(totals[:, 0], days[:, :, 0].sum(axis=1))
    np.testing.assert_allclose(totals[:, 1], days[:, :2, 1].sum(axis=1))
    stale = generator.paths(state, noise, missed=np.array([0.0, 0.0, 2.0]))
    np.testing.assert_allclose(totals[:, 2], stale[:, :, 2].sum(axis=1))
    np.testing.assert_allclose(generator.totals(state, noise[7:9], periods), totals[7:9])


@pytest.mark.parametrize("draws", [1, 2, 3, 4])
def test_any_number_of_draws_gives_each_stale_price_its_own_variance(model, draws):
    fitted = fitted_of(model)
    state = fitted.present.forecast_state
    generator = PathGenerator(fitted, horizon=1, missed_draws=draws)
    noise = generator.sobol_noise(np.random.default_rng(0))(2**14)
    missed = np.array([4.0, 0.0, 1.0])
    ratios = generator.paths(state, noise, missed).var(0) / generator.paths(state, noise).var(0)
    np.testing.assert_allclose(ratios[0], 1 + missed, rtol=0.06)


def test_a_later_days_state_gives_the_paths_of_the_updated_model(model, returns):
    fitted = fitted_of(model)
    state = states_before(fitted, fitted.checked(returns[1200:1210]).rows)[6]
    generator = PathGenerator(fitted, horizon=2)
    totals = generator.totals(state, generator.noise(100, np.random.default_rng(1)))
    updated = copy.deepcopy(model).update(returns[1200:1206])
    np.testing.assert_allclose(totals, updated.sample(100, horizon=2, seed=1), atol=1e-9)


@given(
    closed=st.sets(st.tuples(st.integers(300, 310), st.integers(0, 1)), max_size=8),
    first=st.integers(300, 305),
    days=st.integers(1, 5),
)
def test_a_replay_is_plain_arithmetic_on_the_prices(model, prices, closed, first, days):
    ragged = prices[280:330].copy()
    for row, column in closed:
        ragged.iloc[row - 280, column] = np.nan
    dates = prices.index[first : first + days]
    path = bnpcc.read_returns(ragged, missing="keep").loc[dates]
    found = model.sample(1, horizon=days, given_path=path, paths=True, seed=1)
    np.testing.assert_allclose(found, np.log(ragged.ffill()).diff().loc[dates], atol=1e-12)


def test_the_others_respond_to_a_move_across_a_holiday_as_to_its_parts(model, prices):
    ragged = prices[280:330].copy()
    ragged.iloc[20:, 0] *= 0.97
    ragged.iloc[20, 0] = np.nan
    path = bnpcc.read_returns(ragged, missing="keep")[["A"]][19:21]
    found = model.sample(500, horizon=2, given_path=path, seed=1)
    half = np.log(ragged.iloc[21, 0] / ragged.iloc[19, 0]) / 2
    expected = model.sample(500, horizon=2, given_path={"A": [half, half]}, seed=1)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert [note.code for note in found.attrs["notes"]] == ["scenario.replay_closures"]


def test_a_weekend_beside_a_coin_books_nothing(model, prices):
    ragged = prices[:90].set_axis(pd.date_range("2021-01-04", periods=90))
    ragged.loc[ragged.index.day_of_week > 4, "A"] = np.nan
    path = bnpcc.read_returns(ragged, missing="keep").loc["2021-02-05":"2021-02-13"]
    found = model.sample(2, horizon=9, given_path=path, seed=1)
    np.testing.assert_allclose(found.iloc[1], np.log(ragged.ffill()).diff().loc[path.index].sum())


def test_a_cell_that_the_user_emptied_is_drawn(model, prices):
    path = bnpcc.read_returns(prices)[100:104].copy()
    path.iloc[[1, 3], 0] = np.nan
    found = model.sample(100, horizon=4, given_path=path, paths=True, seed=1)["A"].unstack()
    assert found.nunique().tolist() == [1, 100, 1, 100]
