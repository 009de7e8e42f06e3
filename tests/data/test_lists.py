import pandas as pd
import pytest

from bnpcc._core.errors import BnpccError, BnpccWarning
from bnpcc.data.lists import read_edges, read_weights

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "content",
    [
        "A,0.75\nB,0.25\n",
        "name,weight\nA,0.75\nB,0.25\n",
        "Weight , Ticker\n0.75,A\n0.25,B\n",
        ",A,B\nweights,0.75,0.25\n",
        "Name,Ticker,Price,Weight (%)\nAlpha,A,10.5,75\nBeta,B,3.5,25\n",
        "A;75 %\nB;25,0 %\n",
        "A\t0,75\r\nB\t0,25\r\n".encode("utf-16"),
        "A,B\n0.75,0.25\n",
        "A,B\n75%,25%\n",
        "A 0.75\nB 0.25\n",
        "# mine\n\nA,0.75,\nB,0.25,\n",
    ],
)
def test_weights(save, content):
    assert read_weights(save(content)) == {"A": 0.75, "B": 0.25}


@pytest.mark.parametrize("content", ["7203,0.75\n6758,0.25\n", "7203,6758\n0.75,0.25\n"])
def test_weights_of_numbered_assets(save, content):
    assert read_weights(save(content)) == {"7203": 0.75, "6758": 0.25}


def test_weights_from_pandas(tmp_path):
    weights = pd.Series({"A": 1.125, "B": -0.125}, name="weight")
    weights.to_excel(tmp_path / "w.xlsx")
    weights.to_frame().to_parquet(tmp_path / "w.parquet")
    weights.rename(None).to_csv(tmp_path / "w.csv")
    for name in ("w.xlsx", "w.parquet", "w.csv"):
        assert read_weights(tmp_path / name) == weights.to_dict()


@pytest.mark.parametrize("content", ["A,0.75\nB,0.25\nTotal,1\n", "My fund\nA,0.75\nB,0.25\n"])
def test_lines_that_are_no_weight_are_warned_of(save, content):
    with pytest.warns(BnpccWarning, match="Total|My fund"):
        assert read_weights(save(content)) == {"A": 0.75, "B": 0.25}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A,0.5\nA,0.5\n", "line 2.*twice"),
        ("A,50%\nB,0.5\n", "line 2.*percent sign"),
        ("A,0.5\nB,\nC,0.5\n", "line 2.*missing"),
        ("A,n/a\nB,0.5\nC,0.5\n", "line 1.*missing"),
        ("A,0.5x\nB,0.5\n", "line 1.*not a number"),
        ("A,0,5\nB,0,3\nC,0,2\n", "decimal commas"),
        ("A,0,5\nB,0,5\n", "decimal commas"),
        ("name,weight\nA,0,5\nB,0,5\n", "line 2.*no header"),
        ("name,weight\n", "no weights"),
    ],
)
def test_bad_weights(save, content, message):
    with pytest.raises(BnpccError, match=message):
        read_weights(save(content))


@pytest.mark.parametrize(
    "content",
    [
        "A,B\nB,C\n",
        "Parent;Child\nA;B\nB;C\n",
        "child,parent\nB,A\nC,B\n",
        "TO\tFROM\nB\tA\nC\tB\n",
        ",source,target,weight\n0,A,B,0.5\n1,B,C,0.1\n",
        "A -> B\nB -> C\n",
        "A->B\nB->C\n",
    ],
)
@pytest.mark.parametrize("names", [None, ["A", "B", "C"]])
def test_edges(save, content, names):
    assert read_edges(save(content), names) == [("A", "B"), ("B", "C")]


def test_names_tell_a_header_from_an_arc(save):
    assert read_edges(save("FROM,TO\n"), ["FROM", "TO"]) == [("FROM", "TO")]
    assert read_edges(save("typo,B\n"), ["A", "B"]) == [("typo", "B")]
    with pytest.warns(BnpccWarning, match="as a header"):
        assert read_edges(save("x,y\nA,B\n"), ["A", "B"]) == [("A", "B")]


@pytest.mark.parametrize(
    ("content", "message"),
    [("A,B\nC\n", "line 2"), ("A,B,C\nB,C,D\n", "more columns"), ("A <- B\n", "more columns")],
)
def test_bad_edges(save, content, message):
    with pytest.raises(BnpccError, match=message):
        read_edges(save(content))
