import copy
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest

import bnpcc
from bnpcc.saving.lock import locked
from tests.cli.calling import run, values


@pytest.fixture(scope="module")
def priced(levels):
    return bnpcc.ReturnsModel().fit(bnpcc.read_returns(levels[:401]))


@pytest.fixture(autouse=True)
def saved(folder, priced):
    priced.save("m.json")


def update(rows, options=""):
    rows.to_csv("today.csv")
    return run(f"update m.json today.csv {options}")


def test_days_of_lone_prices_lead_where_the_history_does(levels, priced):
    for row in (401, 402, 403):
        result = update(levels[row : row + 1])
        assert (result.exit_code, result.stderr) == (0, "")
    whole, daily = copy.copy(priced).update(bnpcc.read_returns(levels[:404])), bnpcc.load("m.json")
    np.testing.assert_allclose(daily.sample(50, seed=1), whole.sample(50, seed=1), atol=1e-10)
    np.testing.assert_allclose(daily.last_prices_, levels.iloc[403])
    assert "due after 47 more" in result.stdout


def test_the_day_is_set_beside_the_day_befores_forecast(levels, priced):
    var = bnpcc.portfolio_risk(priced, {"A": 1e6}, seed=1).table.at[0.99, "var"]
    today = levels[401:402].copy()
    today["A"] = levels["A"].iloc[400] * (1 - 1.3 * var / 1e6)
    today.to_csv("today.csv")
    day = values("update m.json today.csv --weights A=1000000 -o new.json")["last_day"]
    assert day["loss"] == pytest.approx(1.3 * var) and day["var"] == pytest.approx(var, rel=0.06)
    assert day["breached"] and day["share_worse"] < 0.01 and day["moves"][0]["asset"] == "A"


@pytest.mark.parametrize(("factors", "row"), [([0.5, 1, 1], 401), (100, 401), (1, 404)])
def test_a_doubtful_row_replaces_the_model_only_by_force(folder, levels, factors, row):
    before, today = (folder / "m.json").read_bytes(), levels[row : row + 1] * factors
    for options in ("", "-o m.json"):
        refused = update(today, options)
        assert refused.exit_code == 2 and "--force" in refused.stderr
    assert "warning" in update(today, "-o other.json").stderr
    assert (folder / "m.json").read_bytes() == before
    assert update(today, "--force").exit_code == 0
    assert bnpcc.load("m.json").as_of_ == levels.index[row]


def test_a_second_run_changes_nothing(folder, levels):
    update(levels[401:402])
    before, again = (folder / "m.json").read_bytes(), update(levels[401:402])
    assert again.exit_code == 0 and "nothing changes" in again.stderr
    assert (folder / "m.json").read_bytes() == before


def test_a_holiday_costs_an_asset_two_returns_as_in_a_whole_file(levels, priced):
    gapped = levels[:405].copy()
    gapped.iloc[401, 1] = np.nan
    for row in range(401, 405):
        assert update(gapped[row : row + 1]).exit_code == 0
    whole = copy.copy(priced).update(bnpcc.read_returns(gapped, missing="keep"))
    daily = bnpcc.load("m.json")
    np.testing.assert_allclose(daily.sample(50, seed=1), whole.sample(50, seed=1), atol=1e-10)
    assert daily.notes_ == whole.notes_


def test_one_row_of_returns_is_no_row_of_prices(levels):
    assert update(np.log(levels).diff()[401:402], "--kind log").exit_code == 0
    np.testing.assert_allclose(bnpcc.load("m.json").last_prices_, levels.iloc[401])


def test_a_refit_falls_due(levels):
    levels[:460].to_csv("later.csv")
    found = values("update m.json later.csv")
    assert (found["rows_since_fit"], found["refit_due"]) == (59, True)


def test_a_file_that_lacks_an_asset_or_the_date_is_refused(levels):
    assert "The model holds 'C', which" in update(levels[401:402][["A", "B"]]).stderr
    levels[401:402].to_csv("bare.csv", index=False)
    assert "Add a column of dates" in run("update m.json bare.csv").stderr


@pytest.mark.parametrize("closed", [1, 2])
def test_a_lone_price_after_a_holiday_does_not_stop_the_run(levels, closed):
    result = update(levels[401 + closed : 402 + closed])
    assert result.exit_code == 0 and "holiday" in result.stderr


def test_catching_up_tells_of_an_earlier_days_breach(levels):
    days = levels[400:404].copy()
    days[1:] *= 0.94
    first = update(days, "--weights A=1000000").stdout.splitlines()[1]
    loss = 1e6 * (1 - days["A"].iloc[1] / days["A"].iloc[0])
    assert f"lost {loss:,.0f}" in first and "A BREACH" in first


def test_a_long_file_needs_no_row_of_an_asset_on_holiday(levels):
    today = levels[401:402][["A", "B"]].rename_axis(columns="Ticker").stack().rename("Close")
    assert update(today).exit_code == 0
    assert bnpcc.load("m.json").last_prices_["C"] == pytest.approx(levels["C"].iloc[400])


def test_an_update_waits_for_another_and_builds_on_its_result(levels, priced):
    levels[402:403].to_csv("today.csv")
    with ThreadPoolExecutor(1) as pool:
        with locked("m.json"):
            waiting = pool.submit(values, "update m.json today.csv")
            assert not wait([waiting], timeout=0.5).done
            copy.copy(priced).update_prices(levels[401:402]).save("m.json")
        found = waiting.result()
    assert (found["added_rows"], found["rows_since_fit"]) == (1, 2)


def test_a_model_fitted_to_returns_needs_the_day_befores_prices_once(model, levels):
    model.save("m.json")
    assert "knows no prices" in update(levels[1201:1202]).stderr
    assert update(levels[1200:1202]).exit_code == update(levels[1202:1203]).exit_code == 0
    np.testing.assert_allclose(bnpcc.load("m.json").last_prices_, levels.iloc[1202])
