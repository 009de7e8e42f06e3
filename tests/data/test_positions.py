import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnpcc import BnpccError, BnpccWarning
from bnpcc.risk import Portfolio

pytestmark = pytest.mark.filterwarnings("error")

START = pd.Series({"A": 100.0, "B": 50.0, "L": 400.0, "GBPUSD": 1.25, "USDJPY": 100.0})
VALUES = {"A": 100_000, "B": -20_000}


def values_of(book):
    """Each asset's value, as its profit when every price doubles and the rates stay."""
    profits = book.pnl(START, START * [2, 2, 2, 1, 1]).iloc[0].groupby(level=0).sum()
    return pytest.approx(profits[profits != 0].to_dict())


def codes(book):
    return [note.code for note in book.notes]


@pytest.mark.parametrize(
    "content",
    [
        "Symbol,Quantity\nA,1000\nB,-400\n",
        "Symbol,Shares Owned\nA,1000\nB,-400\n",
        "Symbol,Qty (Quantity),Mkt Val (Market Value)\nA,1000,100000\nB,-400,-20000\n",
        "QTY;ticker\n1000;A\n-400;B\n",
        'Symbol,Value\nA,"100,000"\nB,"(20,000)"\n',
        "Symbol,Market Value (000s)\nA,100\nB,-20\n",
        "Symbol,MV ($m)\nA,0.1\nB,-0.02\n",
        "Wertpapier;Stück;Kurswert\nA;1.000;100.000,00\nB;-400;-20.000,00\n",
        "Symbol,Shares,Side\nA,1000,Long\nB,400,SHORT\n",
        "Symbol,Shares,L/S\nA,1000,L\nB,-400,S\n",
        "Symbol,Position,Value\nA,Long,100000\nB,Short,20000\n",
        "Symbol,Shares,Short\nA,1000,no\nB,400,yes\n",
        "Symbol,Long Qty,Short Qty\nA,1000,\nB,,400\n",
        "Symbol,Quantity,Market Value\nA,1000,100000\nB,-400,20000\n",
        "Symbol,Position,Price\nA,1000,100\nB,-400,50\n",
        "Symbol,Contracts,Multiplier\nA,20,50\nB,-400,\n",
        "Symbol,Quantity,Desk\nA,600,x\nB,-400,x\nA,400,y\n",
        "Symbol,Value\nA,60000\nA,40000\nSubtotal,100000\nB,-20000\nGrand Total,80000\n",
        "Symbol,Value\nA,100000\nB,-20000\n,80000\n",
        "Symbol,Value\nA,100000\nSymbol,Value\nb,-20000\n",
        "Symbol,Description,Qty,Price,Market Value,% of Account\n"
        'A,ALPHA INC,"1,000",$100.00,"$100,000.00",117%\nB,BETA,-400,$50.00,"($20,000.00)",-23%\n'
        '--,Cash & Cash Investments,--,--,"$5,000.00",6%\nAccount Total,--,--,--,"$85,000.00",\n',
    ],
)
def test_every_layout_gives_the_same_book(save, content):
    book = Portfolio(save(content))
    assert values_of(book) == VALUES
    assert "portfolio.columns" in codes(book)


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("Account,123\nCurrency,USD\nSymbol,Value\nA,100000\nB,-20000\n", "data.line_skipped"),
        ("Symbol,Value,Desk\nStocks,,\nA,100000,x\nB,-20000,x\n", "portfolio.row_skipped"),
        ("Symbol,Value\nA,100000\nB,-20000\nTotal,99000\n", "portfolio.total_left_out"),
        ("Symbol,Position\nA,100000\nB,-20000\n", "portfolio.unclear_column"),
        ("Symbol,Stake\nA,100000\nB,-20000\n", "portfolio.unclear_column"),
        ("Symbol,Value,Delta\nA,100000,0.5\nB,-20000,1\n", "portfolio.column_not_applied"),
        ("Symbol,Value,Term\nA,100000,Short\nB,-20000,Long\n", "portfolio.column_not_applied"),
        ("Symbol,Value,Notional\nA,100000,5e6\nB,-20000,1\n", "portfolio.column_not_applied"),
        (
            "Symbol,Value,Currency\nA,100000,USD\nB,-2000000,JPY\nTotal,-1900000,\n",
            "portfolio.total_across_currencies",
        ),
        ("Symbol,Qty,Mult,Value\nA,20,50,-312\nB,-400,1,-20000\n", "portfolio.price_mismatch"),
        ("Symbol,Contracts\nA,1000\nB,-400\n", "portfolio.no_multiplier"),
        ("Symbol\tQuantity\nA\t1,000\nB\t-400\n", "portfolio.thousands_separator"),
        ("Symbol,Qty,Price\nA,1000,50\nB,-400,50\n", "portfolio.price_mismatch"),
    ],
)
def test_what_may_change_the_meaning_is_warned_of(save, content, code):
    with pytest.warns(BnpccWarning) as caught:
        assert values_of(Portfolio(save(content), "USD")) == VALUES
    assert {warning.message.note.code for warning in caught} == {code}


@pytest.mark.parametrize(
    "content",
    [
        "Symbol,Quantity,Currency\nL,1000,GBp\n",
        "Symbol,Quantity,CCY\nL,1000,GBX\n",
        "Symbol,Value,Currency\nL,400000,GBp\n",
        "Symbol,Value\nL,£4000\n",
        "Symbol,Value (USD),Currency\nL,5000,GBp\n",
        "Symbol,Value in base currency,Currency\nL,5000,GBp\n",
        "Symbol,Quantity,Value,Currency\nL,1000,4000,GBp\n",
        "Symbol,Quantity,Value,Currency\nL,1000,5000,GBp\n",
        "Symbol,Quantity,Price,Value,Currency\nL,1000,400,4000,GBp\n",
    ],
)
def test_a_london_stock_is_worth_the_same_however_it_is_written(save, content):
    book = Portfolio(save(content), "USD")
    assert values_of(book) == {"L": 5000}
    assert book.pnl(START, START * [1, 1, 1, 1.1, 1]).iat[0, 0] == pytest.approx(500)


def test_a_london_quantity_in_pounds_is_doubted(save):
    book = Portfolio(save("Symbol,Quantity,Currency\nBP.L,1000,GBP\n"))
    with pytest.warns(BnpccWarning, match="usually pence"):
        assert book.pnl({"BP.L": 4.0}, {"BP.L": 5.0}).iat[0, 0] == 1000


def test_each_amount_keeps_the_currency_of_its_sign(save):
    book = Portfolio(save('Symbol,Value\nA,$100\nB,"¥5,000"\nL,£80\n'), "USD")
    assert values_of(book) == {"A": 100, "B": 50, "L": 100}


@pytest.mark.parametrize(
    "content",
    [
        "A,0.75\nB,0.25\n",
        "A,B\n75%,25%\n",
        "name,value\nA,75%\nB,25%\n",
        "Name,Ticker,Shares,Weight (%)\nAlpha,A,10,75\nBeta,B,3,25\n",
    ],
)
def test_weights_stay_weights(save, content):
    assert values_of(Portfolio(save(content))) == {"A": 0.75, "B": 0.25}


def test_a_stock_may_be_named_like_a_total_or_a_currency(save):
    book = Portfolio(save("Symbol,Value\nTotal SA,10\nSUM,10\nNOK,30\n"))
    start = pd.Series(1.0, ["Total SA", "SUM", "NOK"])
    assert book.pnl(start, 2 * start).iloc[0].tolist() == [10, 10, 30]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Symbol,Value\nA,100\nB,\nL,1\n", "line 3: 'B' has no amount"),
        ("Symbol,Value\nA,100\n,50\nB,1\n", "line 3 has an amount and no name"),
        ("Symbol,Value\nA,100\nB,1x\n", "line 3.*not a number"),
        ("Symbol,Value\nA,100,000\nB,1\n", "line 2.*no header"),
        ("Symbol,Value\nZ,100\n", "unknown names: 'Z'"),
        ("Symbol,Value,Side\nA,1,both\n", "line 2.*not a side"),
        ("Symbol,Value,Currency\nA,1,dollars\n", "line 2.*not a currency"),
        ("Symbol,Value,Currency\nA,1,USD\nB,1,CHF\n", "no rate between CHF and USD"),
        ("Symbol,Value,Weight\nA,100,\nB,,0.5\n", "line 3 has only a weight"),
        ("Symbol,Qty,Strike\nA,10,\nA,5,95\n", "line 3 is an option"),
        ("Symbol,Qty,Asset Class\nA,5,Option\n", "line 2 is an option"),
        ("Symbol,Qty,X\nA,1,x\nShort positions,,\nB,5,x\n", "line 3 heads short positions"),
        ("Date,Symbol,Qty\n2024-01-02,A,1\n2024-01-03,A,2\n", "several dates"),
        ("Symbol;Qty\nA;1,000\n", "--decimal"),
        ("Symbol,Qty\n", "no positions"),
    ],
)
def test_what_cannot_be_valued_is_refused(save, content, message):
    with pytest.raises(BnpccError, match=message), warnings.catch_warnings(action="ignore"):
        values_of(Portfolio(save(content), "USD"))


def test_the_decimal_option_is_followed(save):
    book = Portfolio(save("Symbol;Qty\nA;1,500\n"), decimal=",")
    assert values_of(book) == {"A": 150}


@given(st.lists(st.floats(1e-6, 1e12), min_size=2, max_size=2), st.sampled_from(["csv", "frame"]))
def test_numbers_survive_the_reading(tmp_path, amounts, kind):
    source = pd.DataFrame({"value": [*amounts, 1.234]}, ["A", "B", "L"])
    if kind == "csv":
        source.to_csv(tmp_path / "book.csv")
        source = tmp_path / "book.csv"
    np.testing.assert_array_equal(Portfolio(source).positions["value"], [*amounts, 1.234])
