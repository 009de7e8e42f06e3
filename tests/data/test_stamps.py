"""Unix times of any age, and local midnights that are written in UTC."""

import pandas as pd
import pytest

from bnpcc._core.errors import BnpccError
from bnpcc.data.table.dates import dates_of
from tests.data.samples import PRICES, assert_clean, assert_returns, make_bars, read


def from_day(start, freq="B"):
    return PRICES.set_axis(pd.date_range(start, periods=len(PRICES), freq=freq, name="Date"))


def unix(prices, unit="s", hours=0):
    stamps = (prices.index + pd.Timedelta(hours=hours)).as_unit(unit).asi8
    return prices.set_axis(pd.Index(stamps, name="time"))


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
@pytest.mark.parametrize(
    "start", ["1885-02-16", "1969-12-04", "1970-01-01", "1970-08-03", "1973-02-01", "1976-01-05"]
)
def test_unix_times_of_any_age(save, start, unit):
    prices = from_day(start)
    for hours in (0, 14.5):
        stamped = unix(prices, unit, hours)
        assert_clean(save(stamped.to_csv()), prices)
        assert_clean(save(stamped[::-1].rename_axis("t").to_csv()), prices)
        assert_clean(
            save(stamped.stack().rename("close").rename_axis(["time", "id"]).to_csv()), prices
        )
        assert_clean(stamped, prices)
        assert list(dates_of(stamped).normalize()) == list(prices.index)


def test_monthly_bars_that_start_before_1970(save):
    prices = from_day("1968-01-01", "MS")[["AAA"]]
    assert_clean(save(unix(make_bars(prices["AAA"])).to_csv(), "AAA.csv"), prices)


@pytest.mark.parametrize("stray", [0, -1, 45_000, 20240131])
def test_a_stray_number_among_unix_times_is_refused(save, stray):
    stamped = unix(PRICES).rename_axis("date")
    with pytest.raises(BnpccError, match="is not a date"):
        read(save(stamped.rename({stamped.index[7]: stray}).to_csv()))


def test_days_of_the_year_are_no_unix_times(save):
    with pytest.raises(BnpccError, match="is not a date"):
        read(save(PRICES.to_csv(date_format="%Y%j")))


def in_utc(prices, zone):
    return prices.tz_localize(zone).tz_convert("UTC")


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "Asia/Shanghai", "Europe/Berlin"])
@pytest.mark.parametrize("special", [["2024-01-20"], ["2024-01-20", "2024-02-11"]])
def test_weekend_sessions_do_not_leave_midnights_a_day_early(zone, special):
    prices = PRICES.set_axis(PRICES.index.union(pd.to_datetime(special))[:40])
    returns, warned = read(in_utc(prices, zone))
    assert_returns(returns, prices)
    assert "moved to the next day" in warned


@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri Sat", "Sun Mon Tue Wed Thu"])
def test_midnights_of_other_weeks_are_warned_of(week):
    prices = from_day("2024-01-08", pd.offsets.CustomBusinessDay(weekmask=week))
    assert "a day early" in read(in_utc(prices, "Asia/Riyadh"))[1]


def test_western_closes_with_a_stray_sunday_stay_on_their_days():
    prices = PRICES.set_axis(PRICES.index.union(pd.to_datetime(["2024-01-21"]))[:40])
    assert_clean(prices.shift(21, "h"), prices)
