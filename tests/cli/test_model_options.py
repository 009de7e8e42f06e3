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
