import numpy as np
import pandas as pd
import pytest

import bnpcc
from tests.cli.calling import run, values


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    dose = rng.choice(["none", "low", "high"], 200)
    x = rng.normal(size=200)
    y = 3 * (dose == "high") + x + rng.normal(0, 0.3, 200)
    table = pd.DataFrame({"dose": dose, "x": x, "y": y, "ill": 1 * (y + rng.normal(size=200) > 1)})
    table.to_csv("t.csv", index=False, sep=";", decimal=",")
    return table


def test_a_table_with_text_is_fitted_and_used(table):
    assert values("fit t.csv --no-filter -o m.json")["names"] == list(table)
    network = bnpcc.load("m.json")
    values("predict m.json t.csv --target y -o p.csv")
    expected = network.predict(table.drop(columns="y"))
    assert pd.read_csv("p.csv")["y"].tolist() == pytest.approx(expected["y"].tolist())
    values("predict m.json t.csv --target dose --probability -o p.csv")
    assert list(pd.read_csv("p.csv")) == ["dose_high", "dose_low", "dose_none"]
    assert values("score m.json t.csv")["mean_logpdf"] == pytest.approx(network.score(table))
    values("sample m.json -n 50 --given dose=high --given x>=1 -o s.csv")
    draws = pd.read_csv("s.csv")
    assert set(draws["dose"]) == {"high"} and draws["x"].min() >= 1
    assert "3 categories" in run("show m.json").stdout
    assert "--target" in run("predict m.json t.csv").stderr
    assert "only --dag and --pair" in run("fit t.csv --no-filter -o m.json --alpha 0.1").stderr


@pytest.mark.parametrize("columns", ["x,y", "x,y,ill"])
def test_a_table_of_numbers_is_predicted_too(table, columns):
    values(f"fit t.csv --no-filter --columns {columns} -o m.json")
    pd.DataFrame({"x": [-1, 1]}).to_csv("new.csv", index=False)
    values("predict m.json new.csv --target y -o p.csv")
    model = bnpcc.load("m.json")
    means = [model.sample(10_000, given={"x": x}, seed=1)["y"].mean() for x in (-1, 1)]
    assert pd.read_csv("p.csv")["y"].tolist() == pytest.approx(means, abs=0.08)
    assert means[1] - means[0] > 1
