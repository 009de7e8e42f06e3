import numpy as np
import pandas as pd
import pytest

import bnpcc
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.scenario_file import read_scenarios
from tests.cli.calling import run, values

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def week(returns):
    days = returns[100:105]
    return days, f"--replay all.csv --from {days.index[0].date()} --to {days.index[-1].date()}"


def test_a_replay_sets_the_horizon_and_passes_over_other_columns(levels, week):
    days, replay = week
    levels[["A"]].assign(Z=levels["B"]).to_csv("all.csv")
    found = values(f"sample model.json -n 50 --paths --seed 1 -o x.csv {replay}")
    assert found["rows"] == 250 and any("passes over 'Z'" in x for x in found["warnings"])
    drawn = pd.read_csv("x.csv")
    np.testing.assert_allclose(drawn["A"], np.tile(days["A"], 50))
    assert drawn["B"].nunique() == 250


def test_a_replay_of_every_holding_costs_what_it_did(week):
    days, replay = week
    found = values(f"risk model.json -n 2000 --weights A=1000000,B=-250000 {replay}")
    expected = np.expm1(days.sum()) @ [1e6, -2.5e5, 0]
    assert found["stress"]["stress"]["expected_pnl"] == pytest.approx(expected)
    assert found["horizon"] == 5


def test_totals_and_views_are_the_librarys(model):
    line = "--horizon 3 --given-total A<=-0.04 --mean B=0.01 --volatility-view C=0.05"
    values(f"sample model.json -n 200 --seed 1 -o x.csv {line}")
    viewed = model.with_views(mean={"B": 0.01}, volatility={"C": 0.05})
    expected = viewed.sample(200, seed=1, horizon=3, given_total={"A": (None, -0.04)})
    np.testing.assert_allclose(pd.read_csv("x.csv"), expected)


def test_risk_is_dated_and_writes_money_in_full(model):
    text = run("risk model.json -n 5000 --seed 1 --weights A=9e7,B=1250000 --given A=-0.03").stdout
    book = {"A": 9e7, "B": 1.25e6}
    risk = bnpcc.portfolio_risk(model, book, n=5000, seed=1, given={"A": -0.03})
    expected = (risk.stress.expected_pnl, risk.table.at[0.99, "es"], 1_250_000)
    assert all(f"{x:,.0f}" in text for x in expected) and "e+0" not in text
    assert f"as of {model.as_of_.date()}" in text and "A = -0.03" in text


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("s.toml", '[fall]\ngiven = ["A<=-0.02", "B=0.01"]'),
        ("s.json", '{"fall": {"given": ["A<=-0.02", "B=0.01"]}}'),
        ("s.csv", "scenario,A,B,C\nfall,<=-0.02,0.01,"),
    ],
)
def test_a_named_scenario_is_the_typed_one(folder, name, content):
    (folder / name).write_text(content)
    typed = "--given A<=-0.02 --given B=0.01"
    found = values(f"risk model.json -n 1000 --seed 1 --scenarios {name} {typed}")
    assert found["scenarios"]["fall"] == found["stress"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--from 2020-01-01", "add --replay"),
        ("--replay all.csv --from 03/04/2020", "Write a date as"),
        ("--replay all.csv --from 2020-13-01", "Write a date as"),
        ("--replay all.csv --from 1950-01-01 --to 1950-02-01", "No day lies between"),
        ("--replay short.csv --horizon 3", "has 300 periods"),
        ("--replay short.csv --horizon 0", "has 300 periods"),
        ("--mean A", "Cannot read 'A' in --mean"),
        ("--columns A", "for a --replay file"),
        ("--scenarios absent.toml", "Cannot read absent.toml"),
        ("--scenarios odd.toml", "odd.toml, scenario 'fall': A key must be"),
    ],
)
def test_refusals(folder, line, message):
    (folder / "odd.toml").write_text('[fall]\ngivn = "A=0"')
    result = run(f"risk model.json {line}")
    assert result.exit_code == 2 and message in result.stderr


def test_a_replay_books_the_move_across_a_holiday(levels, week):
    days, replay = week
    ragged = levels.copy()
    ragged.loc[days.index[[1, 2]], "A"] = np.nan
    ragged.loc[days.index[4], "B"] = np.nan
    ragged.to_csv("all.csv")
    found = values(f"sample model.json -n 3 --paths -o x.csv {replay}")
    expected = np.log(ragged.ffill()).diff().loc[days.index]
    np.testing.assert_allclose(pd.read_csv("x.csv")[list("ABC")][-5:], expected, atol=1e-9)
    assert [note["code"] for note in found["note_codes"]] == ["scenario.replay_closures"]


def test_a_percent_sign_means_a_simple_return():
    text = run("sample model.json -n 20 --as simple -o x.csv --given A=-3% --do B=1,5%").stdout
    np.testing.assert_allclose(pd.read_csv("x.csv")[["A", "B"]], [[-0.03, 0.015]] * 20)
    assert "A = -3%" in text and "-3.00%" in text


def test_a_shock_holds_the_others_still():
    found = values("sample model.json -n 2 --horizon 3 -o x.csv --shock A=-40%,B=0.01")
    np.testing.assert_allclose(pd.read_csv("x.csv"), [[np.log(0.6), 0.01, 0]] * 2)
    assert not found["warnings"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("s.csv", "scenario,A,B,C\nfall,-2%,<=-0.01,"),
        ("s.csv", "Scenario;a;b;c\nfall;\u22122,0 %;\u2264 -0,01;n/a"),
        ("s.csv", "Stresses of May\n\nNo,Name,Description,A,B\n1,fall,A bad day,(2%),<=-0.01"),
        ("s.csv", "scenario,A (%),B\nfall,-2,<=-0.01"),
        ("s.csv", ",fall\nA,-2%\nB,<=-0.01"),
        ("s.csv", "Scenario,Asset,Move\nfall,A,-2%\nfall,B,<=-0.01"),
        ("s.toml", '[fall]\rgiven = {A = "-2%", B = "<=-0.01"}'),
        ("s.json", '{"fall": {"given": "A=-2%, B<=-0.01"}}'),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")
def test_scenarios_are_read_as_people_write_them(model, folder, name, content, encoding):
    (folder / name).write_text(content, encoding)
    found = read_scenarios(folder / name, model, ReaderOptions())
    assert float(found["fall"]["given"].pop("A").removesuffix("%")) == -2
    assert found == {"fall": {"given": {"B": (None, -0.01)}}}


def test_a_table_names_each_scenarios_type_and_horizon(model, folder):
    (folder / "s.csv").write_text("scenario,type,horizon,A\nx,Shock,,50 bp\ny,given-total,5.0,<-9%")
    assert read_scenarios(folder / "s.csv", model, ReaderOptions()) == {
        "x": {"shock": {"A": "50bp"}},
        "y": {"given_total": {"A": (None, "-9%")}, "horizon": 5},
    }


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.json", "[" * 200_000, "s.json: it is nested too deeply"),
        ("s.toml", "a = " + "[" * 200_000, "s.toml: it is nested too deeply"),
        ("s.json", '{"x": {"given": [["A=0"]]}}', "given is nested too deeply"),
        ("s.json", '{"x": {"given": "A=0"}, "x": {"given": "B=0"}}', "'x' twice"),
        ("s.csv", "scenario,A,B\nx,down,1%", "line 2: 'down' is no move of 'A'"),
        ("s.csv", "scenario,A,B\nx,#REF!,1%", "'#REF!' is no move"),
        ("s.json", '{"x": {"given": "A=0", "horizon": "1,000"}}', "horizon must be"),
        ("s.csv", "scenario,A,Z\nx,1%,1%", "'Z' is not one of the model's columns"),
        ("s.csv", "scenario,A\nx,1%\nx,2%", "line 3: give each scenario a name"),
        ("s.csv", "scenario,A\nx,-0,07", "has no header above"),
        ("s.csv", "A,B\n-1%,-2%", "Add a column headed 'scenario'"),
        ("s.csv", "scenario,type,A\nx,force,1%", "the type must be"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_of_scenarios_is_refused(model, folder, name, content, message):
    (folder / name).write_text(content)
    with pytest.raises(bnpcc.BnpccError, match=message):
        read_scenarios(folder / name, model, ReaderOptions())


def test_yields_beside_stocks_are_replayed_and_shocked(levels, week):
    days, replay = week
    mixed = levels[:400].assign(C=5 * np.log(levels["C"]) - 20)
    mixed.to_csv("all.csv")
    bnpcc.ReturnsModel().fit(bnpcc.read_returns(mixed, kind={"C": "difference"})).save("m.json")
    run(f"sample m.json -n 1 -o x.csv {replay}")
    np.testing.assert_allclose(pd.read_csv("x.csv").iloc[0], days.sum() * [1, 1, 5])
    pd.DataFrame({"asset": ["A", "C"], "value": [1e6, None], "dv01": [None, 800]}).to_csv("b.csv")
    text = run("risk m.json -n 1000 --weights b.csv --shock A=-10%,C=+50bp").stdout
    shock = text.partition("Shock:")[2]
    assert "Profit or loss: -140,000." in shock and "+50.0bp" in shock and "DV01 800" in shock
