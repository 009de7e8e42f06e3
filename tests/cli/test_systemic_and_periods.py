import pandas as pd
import pytest

import bnpcc
from tests.cli.calling import run, values

pytestmark = pytest.mark.usefixtures("folder")
PERIODS = "compare-graphs all.csv --period early=..2003 --period 2004..2006 -n 99 --seed 1"


def test_systemic_risk_is_the_librarys(model):
    line = "systemic model.json --weights A=0.7,B=0.3 -n 5000 --seed 1"
    expected = bnpcc.systemic_risk(model, {"A": 0.7, "B": 0.3}, n=5000, seed=1)
    assert "Delta CoVaR" in run(f"{line} -o assets.csv --pairs pairs.csv").stdout
    pd.testing.assert_frame_equal(pd.read_csv("assets.csv", index_col=0), expected.table)
    pairs = pd.read_csv("pairs.csv", index_col=["in_distress", "asset"])["delta_covar"]
    assert pairs["A", "C"] == pytest.approx(expected.delta_covar.loc["A", "C"])
    found = values(line)
    assert found["es"] == pytest.approx(expected.es) and len(found["pairs"]) == 9
    assert "a file each" in run(f"{line} -o x.csv --pairs x.csv").stderr


def test_periods_to_a_table_and_a_picture(folder):
    assert "Test of no change" in run(f"{PERIODS} -o links.csv -o periods.svg").stdout
    links = pd.read_csv("links.csv")
    assert list(links) == ["first", "second", "early", "2004..2006", "change", "p_value"]
    assert (folder / "periods.svg").stat().st_size
    found = values(PERIODS)
    assert found["periods"][0]["last"] == "2003-12-31" and len(found["links"]) == len(links)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--period late=2007", "Cannot read --period"),
        ("--period early=2007..2008", "each period once"),
        ("--method structural", "--method must be"),
        ("-o links.dot", "must end in"),
    ],
)
def test_bad_options_of_periods_are_refused(more, message):
    result = run(f"{PERIODS} {more}")
    assert result.exit_code == 2 and message in result.stderr
