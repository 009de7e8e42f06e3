import re
from pathlib import Path

import pytest

import bnpcc
from tests.cli.calling import run, values

EXPORT = """Positions as of today
Symbol,Description,Quantity,Market Value,Desk
A,ALPHA INC,,"100,000",north
B,BETA INC,,"(20,000)",south
C,GAMMA INC,,"50,000",north
Cash,,,"70,000",
Account Total,,,"200,000",
"""
AMOUNTS = {"A": 100_000, "B": -20_000, "C": 50_000}
RISK = "risk model.json -n 2000 --seed 1"


@pytest.fixture(autouse=True)
def export(folder):
    Path("book.csv").write_text(EXPORT)


def test_a_brokers_file_gives_the_risk_of_its_amounts(model):
    found = values(f"{RISK} --weights book.csv --currency eur --by desk --decimal .")["baseline"]
    expected = bnpcc.portfolio_risk(model, AMOUNTS, n=2000, seed=1)
    assert [row["var"] for row in found["table"]] == pytest.approx(list(expected.table["var"]))
    assert found["currency"] == "EUR"
    assert [row["Desk"] for row in found["groups"][:3]] == ["north", "south", "(none)"]
    assert found["tail_moves"][0] == {
        "level": 0.95,
        "asset": "A",
        "move": pytest.approx(expected.tail_moves.iloc[0]),
    }
    text = run(f"{RISK} --weights book.csv").stdout
    assert "'Market Value' as the value" in text and "net 200,000" in text
    assert f"{expected.table.at[0.99, 'var'] / 200_000:.2%}" in text


@pytest.mark.parametrize("loss", ["2000", "2,000", "2k", "1%"])
def test_a_loss_is_typed_as_people_write_it(loss):
    found = values(f"{RISK} --weights book.csv --given-loss {loss}")["stress"]
    assert found["stress"]["conditions"] == ["a loss of 2,000 or more"]


def test_the_report_has_the_currency_and_the_groups():
    skip = "--skip dependence,graph,margins,terms --horizon 1"
    assert (
        run(f"report model.json -o r.html --weights book.csv --currency USD {skip}").exit_code == 0
    )
    page = Path("r.html").read_text("utf-8")
    assert all(x in page for x in ("99% VaR, 1 day, in USD", "of net value", "By Desk", "north"))
    assert page.index("Largest contributions") < page.index("as the value")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--currency USD", "goes with positions"),
        ("--weights book.csv --currency dollars", "a code such as"),
        ("--nav 5m", "--nav goes with positions"),
        ("--weights book.csv --nav 5%", "Cannot read --nav"),
        ("--weights book.csv --columns shares=Quantity", "the roles are asset"),
        ("--weights book.csv --by sector", "no label of the positions.*'Desk'"),
        ("--weights book.csv --given-loss lots", "Cannot read --given-loss"),
    ],
)
def test_refusals(options, message):
    result = run(f"{RISK} {options}")
    assert result.exit_code == 2 and re.search(message, result.stderr)


def test_columns_and_nav_read_an_unknown_export(model):
    Path("own.csv").write_text("Papier,Stand,Faktor\nA,100000,7\nB,-20000,7\nC,50000,7\n")
    options = "--weights own.csv --nav 2m --columns asset=Papier,value=Stand,label=Faktor"
    result = run(f"{RISK} {options} --given-loss 0.1%")
    var = bnpcc.portfolio_risk(model, AMOUNTS, n=2000, seed=1).table.at[0.99, "var"]
    assert result.stderr == "" and f"{var / 2e6:.2%}" in result.stdout
    assert "a loss of 2,000 or more" in result.stdout


def test_several_stresses_are_summed_up_first():
    Path("stresses.csv").write_text("scenario,A\nDown,-2%\nUp,+2%\n")
    line = f"{RISK} --weights A=100000 --scenarios stresses.csv"
    summary = run(line).stdout.partition("Baseline.")[0]
    assert re.search(r"Down +1 +-2,000 +-2.00%.*\nUp +1 +2,000", summary)
