import contextlib
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bnpcc
from bnpcc.cli.parsing import parse_conditions
from tests.cli.calling import run, values

pytestmark = pytest.mark.usefixtures("folder")


def test_the_demo_prints_its_analysis_and_writes_its_files(folder):
    text = run("demo -o out").stdout
    assert all(part in text for part in ("VIX <-", "c(VIX,SPX)", "network-parametric", "heldout"))
    assert pd.read_csv("out/demo-scenarios.csv").shape == (10_000, 4)
    assert "expected shortfall" in (folder / "out/demo-report.html").read_text("utf-8")


def test_fit_show_score_and_update_agree_with_the_library(model, returns):
    fitted = values("fit short.csv -o m.json")
    expected = bnpcc.ReturnsModel().fit(bnpcc.read_returns("short.csv"))
    assert fitted["loglik"] == expected.network_.loglik_ == values("show m.json")["loglik"]
    assert "from c(" in run("show m.json --plan --write-dag g.csv").stdout
    assert set(bnpcc.as_dag("g.csv").edges) == set(map(tuple, fitted["arcs"]))
    scored = values("score model.json all.csv -o s.csv")
    assert scored["unseen_mean_logpdf"] == pytest.approx(model.score(returns[1200:]))
    np.testing.assert_allclose(pd.read_csv("s.csv")["logpdf"], model.logpdf(returns))
    assert values("update model.json all.csv -o new.json")["added_rows"] == 300
    assert bnpcc.load("new.json").last_prices_["A"] == pytest.approx(
        pd.read_csv("all.csv").iat[-1, 1]
    )


def test_presets_and_a_graph_file_reach_the_model(folder):
    (folder / "dag.csv").write_text("parent,child\nC,A\n")
    paper = values("fit short.csv -o m.json --preset paper --dag dag.csv")
    assert (paper["arcs"], paper["n_parameters"]) == ([["C", "A"]], 4)
    assert bnpcc.load("m.json").innovations == "kernel"
    assert values("fit short.csv -o m.json --preset student")["copula"] == "StudentCopula"


def test_show_prints_the_readers_notes():
    pd.read_csv("short.csv").assign(OLD=np.nan).to_csv("gaps.csv", index=False)
    assert "OLD" in run("fit gaps.csv -o m.json").stderr
    assert "OLD" in run("show m.json").stdout


@pytest.mark.parametrize("name", ["x.csv", "x.parquet"])
def test_streamed_draws_are_the_librarys(model, name):
    found = values(f"sample model.json -n 500 --seed 3 --horizon 2 -o {name} --given B<=-0.01")
    expected = model.sample(500, seed=3, horizon=2, given={"B": (None, -0.01)})
    np.testing.assert_allclose((pd.read_csv if "csv" in name else pd.read_parquet)(name), expected)
    assert found["probability"] == expected.attrs["probability"]


def test_a_saved_copula_draws_and_scores_uniforms(model):
    model.network_.save("net.json")
    values("sample net.json -n 300 --seed 1 -o u.csv")
    expected = model.network_.score(model.network_.sample(300, seed=1))
    assert values("score net.json u.csv")["mean_logpdf"] == pytest.approx(expected)


def test_risk_takes_weights_from_a_list_or_a_file(model, folder):
    (folder / "w.csv").write_text("asset;weight\nB;40%\nA;60%\n")
    expected = bnpcc.portfolio_risk(model, {"A": 0.6, "B": 0.4}, seed=1).table.at[0.99, "var"]
    for weights in ("A=0.6,B=40%", "w.csv"):
        found = values(f"risk model.json --seed 1 --weights {weights} --do A=-0.05")
        assert found["baseline"]["table"][1]["var"] == pytest.approx(expected)
        assert found["stress"]["table"][1]["var"] > 0.03


def test_compare_bootstrap_backtest_and_report(folder):
    ranking = values("compare short.csv --models gaussian,student")["models"]
    assert {row["model"] for row in ranking} == {"gaussian", "student"}
    assert values("bootstrap short.csv -n 4 --seed 1")["arcs"][0]["adjacency"] == 1
    summary = values("backtest short.csv --days 60 -n 2000 -o b.csv")["summary"]
    days = pd.read_csv("b.csv")
    assert summary[0]["breaches"] == (days["loss"] > days["model_var"]).sum() and len(days) == 60
    assert not list(folder.glob("*.checkpoint"))
    values("report model.json -o r.html --backtest b.csv --given A=-0.03 --mean B=0 --skip terms")
    page = (folder / "r.html").read_text("utf-8")
    breaches = f"breached on {summary[0]['breaches']} of 60 days"
    assert all(part in page for part in ("Graph", breaches, "A = -0.03", "Views replace"))


def test_names_stay_text_on_the_terminal_and_in_csv(returns):
    names = ["[bold]A", "\x1b[31mB", "=cmd()"]
    bnpcc.ReturnsModel().fit(returns[:300].set_axis(names, axis=1)).save("odd.json")
    for text in (run("show odd.json").stdout, run("risk odd.json -n 2000").stdout):
        assert "[bold]A" in text and r"\x1b[31mB" in text and "\x1b" not in text
    run("sample odd.json -n 5 -o x.csv")
    assert pd.read_csv("x.csv").columns[2] == "'=cmd()"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv -o m.json", "absent.csv"),
        ("fit short.csv -o short.csv", "would overwrite the input"),
        ("fit short.csv -o nowhere/m.json", "does not exist"),
        ("fit short.csv -o m.json --preset student --pair mi", "takes no such"),
        ("fit short.csv -o m.json --preset rvine --dag g.csv", "takes no such"),
        ("fit short.csv -o m.json --alpha 5", "alpha"),
        ("show short.csv", "not a bnpcc model"),
        ("sample model.json -o x.txt", ".csv or .parquet"),
        ("sample model.json -o x.csv -n 0", "-n must be"),
        ("sample model.json -o x.csv --given Z<=0", "unknown names"),
        ("sample model.json -o x.csv --given A<=three", "Cannot read --given"),
        ("sample model.json -o x.csv --given A<=0 --given A<=1", "twice"),
        ("sample model.json -o x.csv --as prices", "start-prices"),
        ("risk model.json --weights A=1,Z=2", "unknown names"),
        ("risk model.json --weights A=1,A=2", "once"),
        ("backtest short.csv --checkpoint short.csv", "not an intact checkpoint"),
        ("backtest short.csv -o b.csv --innovations normal", "innovations must be"),
        ("report model.json -o r.html --backtest short.csv", "no file from `bnpcc backtest"),
        ("update model.json all.csv -o all.csv", "would overwrite"),
        ("report model.json -o model.json", "would overwrite"),
    ],
)
def test_a_refusal_is_one_message_and_changes_no_file(folder, line, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = run(line)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["EURUSD=X<=-1e-2"], {"EURUSD=X": (None, -0.01)}),
        (["CL=F = .5", "7>0"], {"CL=F": 0.5, 7: (0.0, None)}),
        (["-0.05 <= S&P 500 < -0.03"], {"S&P 500": (-0.05, -0.03)}),
        (["A<=1", "A>=0"], {"A": (0.0, 1.0)}),
    ],
)
def test_conditions_are_read(texts, expected):
    assert parse_conditions("given", texts, [7]) == expected


@pytest.mark.parametrize("line", ["show model.json", "sample model.json -n 5 -o x.csv"])
def test_a_saved_model_is_used_without_the_reader_or_the_pictures(line):
    command = [sys.executable, "-X", "importtime", "-m", "bnpcc", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    unneeded = {"matplotlib", "rich", "sklearn", "bnpcc.data.reading", "bnpcc.comparison.ranking"}
    assert "pandas" in loaded and not loaded & unneeded


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "bnpcc", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "backtest" in done.stdout and "typer" in done.stderr and "numpy" not in done.stderr


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "bnpcc", "sample", "model.json", "-o", "x.csv"]
    shown = b""
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.DEVNULL):
        os.close(terminal)
        with contextlib.suppress(OSError):  # how Linux says that the other side has closed
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert b"Drawing scenarios" in shown


def test_show_writes_the_parameters(folder):
    run("fit short.csv -o own.json --pair frank --volatility garch --hidden-market no")
    run("show own.json --data short.csv --write-parameters parameters.csv")
    expected = bnpcc.load("own.json").parameters(bnpcc.read_returns("short.csv"))
    written = pd.read_csv("parameters.csv")
    assert list(written) == list(expected)
    assert written["se"].to_numpy() == pytest.approx(expected["se"], nan_ok=True)
    assert written["se"].notna().any()
    assert run("show own.json --write-parameters other.csv").exit_code != 0
    assert run("show own.json --data short.csv --write-parameters short.csv").exit_code != 0
