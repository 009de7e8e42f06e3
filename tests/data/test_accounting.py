"""Each column and line of an export is used, shown to agree, or named."""

import pandas as pd
import pytest

from bnpcc import BnpccError, Portfolio
from bnpcc._core.notes import held_notes

START = pd.Series({"A": 100.0, "B": 50.0, "L.JO": 1200.0, "EURUSD": 1.25, "USDZAR": 20.0})
VALUES = {"A": 100_000, "B": -20_000}


@pytest.fixture
def read(save):
    def exposures_and_warnings(content, currency="USD", **options):
        """Each asset's profit when every price doubles and the rates stay; the warnings' codes."""
        with held_notes() as notes:
            book = Portfolio(save(content), currency, **options)
            end = START * [2, 2, 2, 1, 1]
            profits = book.pnl(START, end).iloc[0].groupby(level=0).sum()
        if "columns" not in options:
            with held_notes():
                again = Portfolio(book.positions, currency, nav=book.nav)
                pd.testing.assert_frame_equal(again.pnl(START, end), book.pnl(START, end))
        return pytest.approx(profits[profits != 0].to_dict()), {x.code for x in notes.warnings}

    return exposures_and_warnings


@pytest.mark.parametrize(
    "content",
    [
        # The quantity is used, though the file's prices are of another hour.
        "Symbol,Qty,Price,Value\nA,1000,91,91000\nB,-400,52,-20800\n",
        "Symbol,Qty,Value\nA,1000,100000\nB,400,-20000\n",
        "Symbol,Qty,Price,Value,Pool\nA,1000,100,100000,7\nB,-400,50,-20000,8\n",
        "Symbol,Qty,Cost Basis,Gain/Loss,Account\nA,1000,5,6,7\nB,-400,5,6,7\n",
        "Symbol,Qty,Currency,FX Rate\nA,800,EUR,1.24\nB,-400,USD,1\n",
        "Symbol,Value,Currency,Market Currency\nA,100000,USD,EUR\nB,-20000,USD,USD\n",
        "Symbol,Nominal,Price\nA,100000,100%\nB,-40000,50%\n",
        "Symbol,Type,Nominal\nA,Corporate Bond,100000\nB,Stock,-400\n",
        "Symbol;Nominal;Kurs in %\nA;100.000;100,00\nB;-40.000;50,00\n",
        "Symbol,Qty,Sign\nA,1000,+\nB,400,-\n",
        "Symbol,Type,Value,Exposure\nA,Stock,100000,100000\nB,Future,0,-20000\n",
        "Symbol,Type,Ccy,Value,Notional (USD)\nA,Future,EUR,0,100000\nB,,USD,-20000,\n",
        "Investment Name,Symbol,Shares,Total Value\nA,A,1000,1e5\nB,B,-400,-2e4\n"
        "FEDERAL MONEY MARKET FUND,MMXX,50,50\n",
        "Symbol,Qty,Value,Ccy\nA,1000,1e5,USD\nB,-400,-2e4,USD\nZAR,100,5,ZAR\n",
        "Symbol,Face Value\nA,100000\nB,-40000\n",
        "Symbol,Type,Notional\nA,bond,100000\nB,future,-20000\n",
        "Symbol,Type,Qty,Mult\nA,bond,100000,0.01\nB,stock,-400,1\n",
        "Symbol,Qty,Price,Value\nA,100000,100,100000\nB,-400,50,-20000\n",
        "Symbol,Asset Class,Qty,Price,Value\nA,Bonds,1000,100,100000\nB,Equity,-400,50,-20000\n",
        "Symbol,Type,Qty,Price,Value,Notional\nA,Futures,20,99,0,99000\nB,Stock,-400,50,-20000,-20000\n",
        "Symbol,Type,Qty,Mult,Value\nA,FUT,20,50,-1000\nB,STK,-400,1,-20000\n",
        "Level,Symbol,Qty\nSummary,A,1000\nLot,A,700\nLot,A,300\nSummary,B,-400\nLot,B,-400\n",
        "Level,Symbol,Qty\nLot,A,700\nLot,A,300\nLot,B,-400\n",
        "Symbol,Qty\nA,1000\n\nTicker,Contracts,Multiplier\nB,-4,100\n",
        'Product,Symbol/ISIN,Amount,Closing,Local value,,Value in USD\nCASH (EUR),,,,EUR,"5,00",6\n'
        'A AG,A,800,"100,00",EUR,"80000,00",100000\nB INC,B,-400,"50,00",USD,"-20000,00",-20000\n',
        "Symbol,Description,Qty,Value,Type\nXX**,HELD IN MONEY MARKET,,15,Cash\n"
        "A,A INC,1000,100000,Cash\nB,B INC,-400,-20000,Short\nPending Activity,,,-25,\n",
        "Symbol,Value,Type\nA,100000,Stock\nB,-20000,Stock\nCollateral,7,Cash\n",
        "Symbol,Value,Currency\nA,100000,USD\nB,-20000,USD\nZAR,5,ZAR\n",
    ],
)
def test_a_file_that_accounts_for_itself_is_read_without_a_warning(read, content):
    assert read(content) == (VALUES, set())


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("Symbol,Qty,Faktor\nA,1000,50\nB,-400,1\n", "portfolio.column_not_applied"),
        ("Symbol,Qty,FX Rate\nA,1000,1.25\nB,-400,1\n", "portfolio.column_not_applied"),
        (
            "Symbol,Qty,Currency,CCY\nA,1000,USD,EUR\nB,-400,USD,USD\n",
            "portfolio.column_not_applied",
        ),
        (
            "Symbol,Qty,Price,Value\nA,1000,100,110000\nB,-400,50,-20000\n",
            "portfolio.price_mismatch",
        ),
        ("Symbol,Qty,Value\nA,20,100000\nB,-400,-20000\n", "portfolio.price_mismatch"),
        ("Symbol,Qty,Value\nA,1000,0\nB,-400,-20000\n", "portfolio.price_mismatch"),
        ("Symbol,Qty,Value\nA,100000,100000\nB,-400,-20000\n", "portfolio.quoting_unit"),
        ("Symbol,Qty,Faktor\nA,1000,#N/A\nB,-400,\n", "portfolio.column_not_applied"),
        ("Symbol,Value,Type\nA,100000,\nB,-20000,\nL.JO,0,future\n", "portfolio.no_size"),
        (
            "Symbol,Qty,Value,Ccy\nA,1000,1e5,USD\nB,-400,-2e4,USD\nEUR,1,500,EUR\n",
            "portfolio.price_mismatch",
        ),
        ("Symbol,Qty,Type\nA,1000,future\nB,-400,\n", "portfolio.no_multiplier"),
        (
            "Symbol,Qty,Asset Class\nA,1000,Fixed Income\nB,-400,Equity\n",
            "portfolio.nominal_or_shares",
        ),
        ("Symbol,Nominal,Price\nA,1000,100\nB,-400,50\n", "portfolio.nominal_or_shares"),
        ("Symbol,Qty,Mult\nA,1000,N/A\nB,-4,100\n", "portfolio.error_cell"),
        ("Symbol,Qty,Price\nA,1000,#N/A\nB,-400,50\n", "portfolio.error_cell"),
        ("Symbol,Qty\nA,500\nA,300\nA,200\nB,-400\n", "portfolio.counted_twice"),
        ("Symbol,Value,Ccy\nA,100000,USD\nB,-20000,USD\nZAR,5,\n", "portfolio.taken_as_cash"),
        ("Holdings:,As of today\nAccount,12\nSymbol,Qty\nA,1000\nB,-400\n", "data.line_skipped"),
        (
            "Symbol,Qty\nA,1000\nB,-400\n\nWhen,What,Debit\n2024-01-02,Fee,5\n",
            "portfolio.table_left_out",
        ),
        (
            "Trade Date,Symbol,Qty\n2024-01-02,A,5\n2024-01-02,B,1\n2024-01-03,A,2\n\n"
            "Symbol,Qty\nA,1000\nB,-400\n",
            "portfolio.table_left_out",
        ),
    ],
)
def test_what_does_not_agree_is_named(read, content, code):
    assert read(content) == (VALUES, {code})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Symbol,Qty,Mult\nA,1,#N/A\n", "line 2.*'Mult' holds the error '#N/A'"),
        ("Symbol,Qty,Side\nA,1,long\nB,1,#REF!\n", "line 3.*'Side' holds the error"),
        ("Symbol,Qty,Currency\nA,1,#NAME?\n", "'Currency' holds the error"),
        ("Symbol,Qty,Type\nA,1,#NV\n", "'Type' holds the error"),
        ("Symbol,Value\nA,1\nZ,#DIV/0!\n", "'Value' holds the error"),
        ("Symbol,Value\nA,1\nCOP,5\n", "unknown names: 'COP'"),
        ("Symbol,Name,Value\nA,Alpha,1\nEUR,Europa Inc,5\n", "unknown names: 'EUR'"),
        ("Symbol,Qty,Price\nA,1,100\nUSD,5,45\n", "unknown names: 'USD'"),
        ("Symbol,Qty,Value\nA,1,100\nCASH,5,250\n", "unknown names: 'CASH'"),
        ("Symbol,Value,Type\nA,1,Cash\nZ,5,Cash\n", "unknown names: 'Z'"),
        ("Level,Symbol,Qty\nSummary,A,10\nLot,A,7\n", "line 2: the lots.*do not add up"),
        ("Symbol,Qty,Currency\nA,1,BWp\n", "not a currency"),
        ("Papier,Stand,Art\nA,1,x\n", "expected a name and a weight"),
    ],
)
def test_a_refusal_says_how_to_name_the_columns(read, content, message):
    with pytest.raises(BnpccError, match=f"{message}.*--columns"):
        read(content)


@pytest.mark.parametrize("code", ["ZAc", "ZAr"])
def test_cents_are_cents(read, code):
    assert read(f"Symbol,Qty,CRNCY\nL.JO,1000,{code}\n") == ({"L.JO": 600}, set())


def test_a_price_or_a_value_shows_cents_and_their_absence_is_warned_of(read):
    assert read("Symbol,Qty,Ccy,Value\nL.JO,1000,ZAR,12000\n") == ({"L.JO": 600}, set())
    assert read("Symbol,Qty,Ccy,Price\nL.JO,1000,ZAR,12\n") == ({"L.JO": 600}, set())
    assert read("Symbol,Qty,Ccy,Price\nL.JO,1000,ZAR,1200\n")[1] == {"portfolio.pounds_or_pence"}


def test_weights_are_held_against_the_money_beside_them(read):
    header = "Ticker,Asset Class,Market Value,Weight (%),Notional Value,Quantity\n"
    fund = header + "A,Equity,600,60,600,6\nUSD,Cash,400,40,400,400\nB,Futures,0,0,500,-2\n"
    assert read(fund, None) == ({"A": 0.6, "B": -0.5}, set())
    for rows in ("Weight,Value\nA,0.5,700\nB,0.5,300\n", "Weight,Qty\nA,1,7\nB,0,3\n"):
        assert read(f"Ticker,{rows}", None)[1] == {"portfolio.weights_disagree"}


def test_columns_name_any_header_and_go_before_the_known_words(read):
    content = "Depot 1\nName,Papier,Stand,Value,Faktor,Delta\nx,A,20,1,50,1\ny,B,-400,2,1,1\n"
    columns = {"asset": "papier", "quantity": "Stand", "multiplier": "Faktor"}
    found = read(content, columns=columns | {"label": ["Value", "Delta"]})
    assert found == (VALUES, {"data.line_skipped"})
    with pytest.raises(BnpccError, match=r"no column 'held'.*'Papier'"):
        read(content, columns={"quantity": "Held"})
    with pytest.raises(BnpccError, match="A key of columns"):
        read(content, columns={"Stand": "quantity"})


def test_weights_are_shares_of_a_nav(read):
    assert read("Symbol,Weight\nA,50%\nB,-10%\n", nav=200_000) == (VALUES, set())
    assert "portfolio.weights_in_percent" in read("Symbol,Weight\nA,60\nB,40\n", nav=1e6)[1]
