import numpy as np
import pandas as pd
import pytest

import bnpcc
from bnpcc import ReturnsModel
from bnpcc.margins import defaults
from bnpcc.margins.period import dynamics_per_row, spread_per_row, trading_days_per_row

pytestmark = pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")


@pytest.mark.parametrize(
    ("rule", "days"), [("h", 1), ("B", 1), ("D", 1), ("W", 5), ("ME", 21), ("QE", 63), ("YE", 252)]
)
def test_a_row_has_its_trading_days(rule, days):
    assert trading_days_per_row(pd.date_range("1950", periods=60, freq=rule)) == days


def test_a_component_keeps_its_half_life_and_its_variance():
    daily = defaults.TYPICAL_DYNAMICS
    assert dynamics_per_row(daily, 1) == daily and spread_per_row(1) == defaults.DYNAMICS_SPREAD
    monthly = dynamics_per_row(daily, 21)
    assert monthly.long_beta**12 == pytest.approx(daily.long_beta**252)
    variances = [x.common_alpha**2 / (1 - x.common_beta**2) for x in (daily, monthly)]
    assert variances[0] == pytest.approx(variances[1])


@pytest.mark.parametrize(("rule", "per_year"), [("W", 52), ("ME", 12), ("YE", 1)])
def test_paths_leave_todays_calm_within_a_year_and_a_view_holds(rule, per_year, tmp_path):
    values = np.random.default_rng(1).normal(0, 0.04, (200, 2))
    values[100:, 1] /= 2.5
    rows = pd.DataFrame(values, pd.date_range("1800", periods=200, freq=rule), ["A", "B"])
    ReturnsModel(dynamics=False).fit(rows).save(tmp_path / "model.json")
    model = bnpcc.load(tmp_path / "model.json")

    def second_year(model):
        paths = model.sample(1500, horizon=2 * per_year, paths=True, seed=1)["B"].unstack()
        return paths.to_numpy()[:, per_year:].std()

    assert 0.022 < second_year(model) < 1.1 * rows["B"].std()
    assert second_year(model.with_views(volatility={"B": 0.05})) == pytest.approx(0.05, rel=0.15)
