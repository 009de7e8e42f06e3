import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bnpcc
from bnpcc.cli import app
from tests.structure.planted import ARCS, planted


@pytest.fixture(autouse=True)
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    returns = rng.standard_normal((700, 7))
    returns[:, 1] += returns[:, 0]
    returns += rng.standard_normal((700, 1))
    dates = pd.bdate_range("2020-01-01", periods=700, name="Date")
    pd.DataFrame(100 * np.exp(returns.cumsum(0) / 100), dates, list("ABCDEFG")).to_csv("p.csv")


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_from_prices_to_a_table_a_picture_and_a_graph():
    text = run("graph p.csv -n 5 --seed 1 -o g.csv -o g.png -o g.dot").stdout
    assert "factors='market'" in text and ("A -- B" in text or "B -- A" in text)
    (arc,) = pd.read_csv("g.csv").itertuples()
    assert ({arc.parent, arc.child}, arc.identified, arc.stability) == ({"A", "B"}, False, 1)
    assert arc.strength == pytest.approx(np.sqrt(0.5), abs=0.06)
    assert Path("g.png").read_bytes().startswith(b"\x89PNG")
    for name in ("g.csv", "g.dot"):
        assert list(bnpcc.as_dag(name).edges(data="identified")) == [(arc.parent, arc.child, False)]


def test_the_fitted_model_has_the_commands_graph_and_says_so_on_one_screen():
    (arc,) = json.loads(run("graph p.csv -n 0 --json").stdout)["arcs"]
    lines = run("fit p.csv -o m.json").stdout.splitlines()
    ((parent, child, marks),) = bnpcc.load("m.json").network_.dag_.edges(data=True)
    assert {"parent": parent, "child": child} | marks == arc
    assert lines[1] == "Graph: 1 link of 21 possible, given a hidden market." and len(lines) < 24
    assert not any("c(" in line for line in lines) and "c(A," in run("show m.json").stdout


def test_a_named_factor_as_json():
    arcs = json.loads(run("graph p.csv --columns A,B,G --factors G -n 0 --json").stdout)["arcs"]
    assert {x["child"] for x in arcs if x["parent"] == "G" and x["identified"]} == {"A", "B"}


def test_the_structural_learner_with_its_evidence_lags_and_halves():
    returns = planted()
    returns["A"] += 0.3 * returns["G"].shift(fill_value=0)
    returns["B"] += 0.18 * returns["G"].shift(fill_value=0)
    returns = returns.drop(columns=["C", "E"])
    dates = pd.bdate_range("2015-01-01", periods=len(returns), name="Date")
    (100 * np.exp(returns.cumsum())).set_axis(dates).to_csv("s.csv")
    text = run("graph s.csv --method structural -n 2 --seed 0 -o g.csv -o g.svg").stdout
    assert all(part in text for part in ("A -> B", "evidence", "G -> A", "find 2 links"))
    for parent, child, coefficient in bnpcc.as_dag("g.csv").edges(data="coefficient"):
        assert coefficient == pytest.approx(ARCS[parent, child], abs=0.06)
    line = "graph s.csv --method structural --factors D --no-lags -n 0 --json"
    found = json.loads(run(line).stdout)
    assert found["lags"] == []
    assert {arc["evidence"] for arc in found["arcs"] if arc["parent"] == "D"} == {None}
    found = json.loads(run("bootstrap s.csv --method structural -n 2 --seed 0 --json").stdout)
    assert {(arc["parent"], arc["child"]) for arc in found["arcs"][:2]} <= set(ARCS)


def test_bootstrap_names_its_learner_and_takes_a_models():
    assert "refine=False" in run("bootstrap p.csv --columns A,B -n 2").stdout
    run("fit p.csv --columns A,B --pair gaussian --alpha 0.01 -o m.json")
    found = json.loads(run("bootstrap p.csv --model m.json -n 2 --json").stdout)
    assert found["learner"]["alpha"] == 0.01 and found["arcs"][0]["frequency"] == 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o g.csv -o g.jpeg", "must end in"),
        ("-o p.csv", "overwrite"),
        ("-n -1", "--samples"),
        ("--columns A,B --method lingam", "structural"),
        ("--method structural --alpha 0.01", "for PC"),
        ("--columns A,B --alpha low", "--alpha"),
        ("--columns A,B --factors Z", "unknown names"),
    ],
)
def test_refusals_write_nothing(options, message):
    result = run(f"graph p.csv {options}")
    assert result.exit_code == 2 and message in result.stderr
    assert [path.name for path in Path().iterdir()] == ["p.csv"]


def test_hidden_factors_and_longer_lags():
    returns = np.log(pd.read_csv("p.csv", index_col=0)).diff().fillna(0)
    returns["D"] += 0.5 * returns["C"].shift(2, fill_value=0)
    np.exp(returns.cumsum()).to_csv("s.csv")
    line = "graph s.csv --method structural --factors hidden --max-lag 2 -n 0"
    found = json.loads(run(f"{line} -o g.csv --json").stdout)
    assert found["n_hidden_factors"] == 1
    assert [found["lags"][0][key] for key in ("parent", "child", "lag")] == ["C", "D", 2]
    assert bnpcc.as_dag("g.csv").graph["lags"] == found["lags"]
    assert "C -> D  lag 2" in run(line.replace("hidden", "1")).stdout
    assert "Drop one" in run(f"{line} --no-lags").stderr
    assert "--method structural" in run("graph p.csv --factors 2").stderr
