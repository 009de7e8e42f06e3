import numpy as np
import pytest

from bnpcc._core.errors import BnpccError
from tests.data.samples import PRICES, assert_clean, log_returns, notes, read, table

LOG = log_returns(PRICES)
SIMPLE = np.expm1(LOG)


def test_small_signed_values_are_log_returns(save):
    returns = assert_clean(save(LOG.to_csv()))
    assert "taken as log returns" in notes(returns)
    assert returns.attrs["bnpcc"]["last_prices"] is None


def test_simple_and_percent():
    assert_clean(SIMPLE, kind="simple")
    assert_clean(SIMPLE * 100, kind="percent")


@pytest.mark.parametrize("kind", ["auto", "simple", "percent"])
def test_percent_signs_are_divided_out_once(save, kind):
    assert_clean(save(table(SIMPLE, number="{:.14%}".format)), kind=kind)


@pytest.mark.parametrize("scale", [0.01, 1, 100, 1e6])
def test_log_takes_values_as_they_are(save, scale):
    returns, warned = read(save((LOG * scale).to_csv()), kind="log")
    assert (returns.to_numpy() == (LOG * scale).to_numpy()).all()
    assert not warned


@pytest.mark.parametrize(
    "frame",
    [SIMPLE * 100, SIMPLE + 1, LOG.abs(), LOG.assign(BBB=PRICES["BBB"])],
    ids=["percent", "gross", "unsigned", "mixed"],
)
def test_ambiguous_values_name_the_option(frame):
    with pytest.raises(BnpccError, match="--kind"):
        read(frame)


def test_a_title_that_says_percent_stops_the_guess(save):
    with pytest.raises(BnpccError, match="mentions percent"):
        read(save("Bill returns in percent\n" + LOG.to_csv()))


@pytest.mark.parametrize("price", [-37.63, 0.0])
@pytest.mark.parametrize("kind", ["auto", "prices"])
def test_a_price_that_is_not_positive(price, kind):
    prices = PRICES.copy()
    prices.loc["2024-01-15", "BBB"] = price
    with pytest.raises(BnpccError, match=r"'BBB'.*2024-01-15.*--kind 'BBB=difference'"):
        read(prices, kind=kind)
    differences, _ = read(prices, kind="difference")
    np.testing.assert_array_equal(differences, prices.diff()[1:])
    assert differences.attrs["bnpcc"]["differences"] is True


def test_percent_given_as_simple():
    with pytest.raises(BnpccError, match="--kind percent"):
        read(SIMPLE * 100, kind="simple")


def test_prices_given_as_returns():
    assert "look like prices" in read(PRICES, kind="log")[1]


def test_the_kind_chooses_between_a_price_and_a_return_column():
    both = PRICES.stack().rename("PRC").to_frame().assign(RET=SIMPLE.stack())
    assert_clean(both)
    assert_clean(both, kind="simple")


def test_a_yield_is_differenced_beside_stocks():
    yields = PRICES["BBB"] / 10 - 4.8
    returns, warned = read(PRICES.assign(BBB=yields), kind={"BBB": "difference"})
    np.testing.assert_allclose(returns, LOG.assign(BBB=yields.diff()), atol=1e-12)
    facts = returns.attrs["bnpcc"]
    assert (facts["differenced"], facts["differences"], warned) == (["BBB"], False, "")
    assert facts["last_prices"]["BBB"] == yields.iloc[-1]


@pytest.mark.parametrize("missing", ["drop", "keep"])
def test_returns_beside_prices_span_the_same_period(missing):
    table = PRICES.assign(BBB=100 * SIMPLE["BBB"], CCC=LOG["CCC"])
    table.iloc[10, 0] = np.nan
    returns, _ = read(table, kind={"AAA": "prices", "BBB": "percent", "*": "log"}, missing=missing)
    expected = LOG.assign(AAA=np.log(table["AAA"]).diff())
    np.testing.assert_allclose(returns, expected.dropna() if missing == "drop" else expected)


def test_rates_beside_stocks_name_the_option_by_column():
    table = PRICES.assign(DGS10=PRICES["BBB"][::-1].to_numpy() / 10)
    for kind in ("auto", "difference"):
        assert "--kind 'DGS10=difference'" in read(table, kind=kind)[1]


@pytest.mark.parametrize(
    ("kind", "message"), [({"X": "log"}, "kind names 'X'"), ({"AAA": "diff"}, "kind of 'AAA'")]
)
def test_a_wrong_kind_by_column(kind, message):
    with pytest.raises(BnpccError, match=message):
        read(PRICES, kind=kind)
