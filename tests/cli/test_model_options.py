import numpy as np
import pandas as pd
import pytest

import bnpcc
from tests.cli.calling import run, values

pytestmark = pytest.mark.usefixtures("folder")


def settings(line):
    values(f"fit short.csv -o m.json {line}")
    model = bnpcc.load("m.json")
    return model.dynamics, model.volatility, model.lags, model.factors


def test_the_options_of_time_reach_the_model():
    asked = "--no-dynamics --volatility gjr --no-lags --factors A"
    assert settings(asked) == (False, "gjr", False, ["A"])
    assert settings("--preset paper") == (False, "garch", False, None)
    assert settings("--preset paper --lags") == (False, "garch", "auto", None)


def test_a_ragged_file_keeps_its_rows_unless_told(levels):
    ragged = levels[:301].assign(OLD=levels["A"][:100] * levels["B"][:100])
    ragged.iloc[:150, 2] = np.nan
    ragged.to_csv("ragged.csv")
    fitted = values("fit ragged.csv -o m.json")
    assert (fitted["rows"], list(fitted["left_out"])) == (300, ["OLD"])
    assert values("fit ragged.csv -o d.json --missing drop --columns A,B,C")["rows"] == 150
    expected = bnpcc.load("m.json").score(np.log(ragged).diff()[1:])
    assert np.isclose(values("score m.json ragged.csv")["mean_logpdf"], expected)
    assert "left out of the model" in run("risk m.json --weights OLD=1").stderr


def test_measurements_are_taken_as_they_are():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(50 + rng.normal(size=(200, 1)) + rng.normal(size=(200, 3)))
    table.add_prefix("x").to_csv("t.csv", index=False)
    assert values("fit t.csv -o m.json --no-filter")["rows"] == 200
    assert values("score m.json t.csv")["mean_logpdf"] > -6
    values("sample m.json -n 2000 --seed 1 -o x.csv")
    np.testing.assert_allclose(pd.read_csv("x.csv").mean(), table.mean(), atol=0.3)


def test_a_kind_by_column_stays_with_the_model(levels):
    spread = np.log(levels["C"] / 100)
    levels.assign(C=spread)[:321].rename(columns={"C": "C=X"}).to_csv("mixed.csv")
    pd.read_csv("mixed.csv")[:301].to_csv("early.csv", index=False)
    fitted = values("fit early.csv -o m.json --kind prices --kind C=X=difference")
    assert fitted["differenced"] == ["C=X"]
    returns = np.log(levels[:321]).diff()[1:].rename(columns={"C": "C=X"})
    expected = bnpcc.load("m.json").score(returns)
    assert np.isclose(values("score m.json mixed.csv")["mean_logpdf"], expected)
    assert "two kinds for all columns" in run("fit all.csv -o m.json --kind log,prices").stderr


def test_the_hidden_market_can_be_asked_for():
    assert values("fit short.csv -o m.json --hidden-market yes")["hidden_market"] is True
    assert "--hidden-market must be" in run("fit short.csv -o m.json --hidden-market 1").stderr


def test_json_gives_each_warning_its_code(levels):
    levels[:301].assign(EMPTY=np.nan).to_csv("gap.csv")
    fitted = values("fit gap.csv -o m.json --preset gaussian")
    (note,) = [x for x in fitted["note_codes"] if x["code"] == "data.empty_column"]
    assert note["columns"] == ["EMPTY"]
    assert note["text"] in fitted["warnings"]


def test_fit_like_repeats_a_models_settings_columns_and_kinds(folder):
    settings = "--pair gaussian --volatility gjr --no-dynamics --columns A,C --kind C=difference"
    first = values(f"fit short.csv -o first.json {settings}")
    again = values("fit short.csv --like first.json -o first.json --threads 1")
    assert all(again[key] == first[key] for key in ("names", "differenced", "margins", "loglik"))
    refused = run("fit short.csv --like first.json -o other.json --pair student")
    assert refused.exit_code == 2 and "--pair" in refused.stderr
