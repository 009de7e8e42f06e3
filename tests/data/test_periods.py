"""Weekly, monthly and intraday calendars."""

import numpy as np
import pandas as pd
import pytest

from bnpcc._core.errors import BnpccError
from bnpcc.data.table.oddities import find_oddities
from tests.data.samples import NAMES, assert_clean, assert_returns, codes, log_returns, read

ROWS = 80
_SHOCKS = np.random.default_rng(0).normal(0, 0.02, (ROWS, 4))
LEVELS = pd.DataFrame(100 * np.exp((_SHOCKS[:, :3] + 2 * _SHOCKS[:, 3:]).cumsum(axis=0)))
LEVELS.columns = NAMES


def dated(start, freq):
    return LEVELS.set_axis(pd.date_range(start, periods=ROWS, freq=freq, name="Date"))


def side_by_side(first, others):
    return pd.concat([first[["AAA"]], others[["BBB", "CCC"]]], axis=1, sort=True)


@pytest.mark.parametrize("missing", ["drop", "keep"])
@pytest.mark.parametrize(
    ("early", "late"),
    [("MS", "ME"), ("BMS", "BME"), ("QS", "QE"), ("W-SUN", "W-MON"), ("W-MON", "W-FRI")],
)
def test_rows_are_matched_by_their_period(save, early, late, missing):
    first = dated("2006-01-01", early)
    others = dated("2006-01-01", late)
    paths = [save(first[["AAA"]].to_csv(), "a.csv"), save(others[NAMES[1:]].to_csv(), "b.csv")]
    for source in (paths, side_by_side(first, others)):
        returns, warned = read(source, missing=missing)
        assert_returns(returns, others)
        assert "were matched by" in warned
    of_returns = side_by_side(log_returns(first), log_returns(others))
    assert_returns(read(of_returns, kind="log", missing=missing)[0], others)


@pytest.mark.parametrize(
    ("late", "day_after"),
    [(("2006-01-31", "ME"), ("2006-02-01", "MS")), (("2006-01-06", "W-FRI"), ("2006-01-08", "W"))],
)
def test_the_moves_show_a_date_that_belongs_to_the_period_before(late, day_after):
    returns, warned = read(side_by_side(dated(*day_after), dated(*late)))
    assert_returns(returns, dated(*day_after))
    assert "before, which moves with it" in warned


def test_months_that_end_on_each_markets_last_trading_day():
    calendar_ends = dated("2006-01-01", "ME")
    returns = assert_clean(side_by_side(dated("2006-01-01", "BME"), calendar_ends), calendar_ends)
    assert "data.matched_by_period" in codes(returns)


def test_a_second_row_in_a_month_is_refused():
    table = side_by_side(dated("2006-01-01", "MS"), dated("2006-01-01", "ME"))
    table.loc[pd.Timestamp("2007-03-09"), "AAA"] = 100
    with pytest.raises(BnpccError, match="'AAA' has a second row in one, at 2007-03-09"):
        read(table.sort_index())


def test_two_frequencies_are_warned_of():
    daily = dated("2006-01-02", "B")
    _, warned = read(side_by_side(daily[4::5], daily))
    assert "weekly for 'AAA', but daily for 'BBB', 'CCC'" in warned


def test_returns_that_share_no_row_are_odd():
    table = side_by_side(*(log_returns(dated("2006-01-01", freq)) for freq in ("MS", "ME")))
    (note,) = find_oddities(table)
    assert (note.code, note.columns) == ("data.no_shared_dates", ("BBB", "CCC"))


@pytest.mark.parametrize("hours", [range(10, 17), (10, 11, 14, 15), (12, 16)])
def test_overnight_moves_are_warned_of(hours):
    days = pd.bdate_range("2024-01-02", periods=400)
    index = pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in days for hour in hours])
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.002, (len(index), 3)), index, NAMES)
    assert find_oddities(returns) == []
    returns.loc[index.hour == hours[0], ["AAA", "BBB"]] *= 3
    (note,) = find_oddities(returns)
    assert (note.code, note.columns) == ("data.overnight", ("AAA", "BBB"))
    assert note.values["ratio"] == pytest.approx(3, rel=0.1)
