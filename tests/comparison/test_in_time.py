"""Comparing and checking models whose dependence moves, and tables with gaps."""

import numpy as np
import pytest
from scipy import stats

from bnpcc import (
    BnpccWarning,
    CopulaNetwork,
    ReturnsModel,
    check_fit,
    compare,
    to_uniforms,
)
from bnpcc.comparison import RIVALS, DccCopula, GaussianCopula, rival
from bnpcc.comparison.splits import Split, make_splits
from bnpcc.returns.model import fitted_of
from bnpcc.rivals.by_name import default_rivals, dynamics_of
from tests.truths import market_table, switching_returns


@pytest.fixture(scope="module")
def switching():
    return switching_returns(2000)


def test_the_default_set_parts_dynamics_from_minimum_information(switching):
    table = compare(switching, margins=ReturnsModel())
    moving = ["mi", "network-student", "network-gaussian", "dcc"]
    assert set(table.index[table["moves"]]) == set(moving) == set(table.index[:4])
    for name in ("mi", "network-student"):
        assert table.at[name, "heldout"] > table.at[f"{name}-static", "heldout"] + 0.05
        assert table.at[name, "aic"] < table.at[f"{name}-static", "aic"] - 100


@pytest.mark.parametrize("columns", [4, 20, 100])
@pytest.mark.parametrize("moving", [False, True])
def test_two_networks_run_both_ways_at_any_size(columns, moving):
    names = default_rivals(columns, moving)
    others = [name for name in names if dynamics_of(name) is (not moving)]
    assert len(others) == 2 and {x.rpartition("-")[0] for x in others} < set(names) < set(RIVALS)
    assert "dcc" in names and "dcc" not in default_rivals(columns)


@pytest.mark.parametrize("name", ["mi", "mi-static", "dcc", "student"])
def test_the_held_out_figure_is_that_of_the_returns_model(switching, name):
    rows = switching[:1000].mask(np.random.default_rng(0).random((1000, 2)) < 0.02)
    model = ReturnsModel(rival(name), dynamics=dynamics_of(name) is None and "auto")
    fitted = fitted_of(model.fit(rows[:750]))
    (later,) = fitted.stretches(fitted.checked(rows[750:]))
    found = compare(rows, name, margins=ReturnsModel()).at[name, "heldout"]
    assert found == pytest.approx(fitted.follow(later, "logpdf").mean(), abs=1e-3)


@pytest.mark.parametrize("template", [CopulaNetwork(), DccCopula()])
def test_a_fold_is_scored_from_earlier_rows_alone(switching, template):
    u = to_uniforms(switching[:1500])
    split = make_splits(u, "kfold", 0.25, 3, None)[1][1]
    part, changed = split.train.fit(template, True), u.to_numpy(copy=True)
    changed[700:, 0] = 1 - changed[700:, 0]
    before, after = split.scores(part), Split(split.train, changed, split.held).scores(part)
    assert part.moves and np.array_equal(before[:200], after[:200])
    changed[499] = 0.001, 0.999  # the day before the fold does count
    assert Split(split.train, changed, split.held).scores(part)[0] != before[0]


def test_uniforms_move_only_by_name_and_cross_sections_never(switching):
    table = compare(to_uniforms(switching), ["mi", "mi-moving"])
    assert table["moves"].to_dict() == {"mi-moving": True, "mi": False}
    table = compare(switching, ["mi", "mi-moving"], margins=ReturnsModel(filter=False))
    assert "no time series" in table.at["mi-moving", "reason"] and not table["moves"].any()


def test_gaps_are_scored_by_the_density_of_what_is_seen():
    u = market_table(3, 400)
    u.iloc[300:, 2] = np.nan
    correlation = GaussianCopula().fit(u[:300]).correlation_.to_numpy()[:2, :2]
    z = stats.norm.ppf(u.iloc[300:, :2])
    exact = stats.multivariate_normal(cov=correlation).logpdf(z) - stats.norm.logpdf(z).sum(axis=1)
    assert compare(u, "gaussian")["heldout"].iloc[0] == pytest.approx(exact.mean(), abs=0.01)


def test_a_column_too_young_to_train_on_is_named_and_leaves_the_graph(returns):
    rows, names = returns[:600].copy(), ["network-gaussian"]
    rows.iloc[:500, 2] = np.nan
    with pytest.warns(BnpccWarning, match="training rows cannot fit 'C'"):
        table = compare(rows, names, margins=ReturnsModel(), dag=[("A", "B"), ("B", "C")])
    without = compare(rows[["A", "B"]], names, margins=ReturnsModel(), dag=[("A", "B")])
    assert table["heldout"].equals(without["heldout"])


def test_checks_do_not_blame_a_moving_model_for_what_moves(switching):
    moving, static = (
        check_fit(ReturnsModel(dynamics=x).fit(switching[:1750]), switching, n=20_000)
        for x in ("auto", False)
    )

    def error(checks):  # the held-out rows are one spell of high correlation
        tail = checks.joint_tail.query("rows == 'heldout' and q <= 0.5")
        return (tail["observed"] - tail["model"]).abs().mean()

    assert error(moving) < 0.7 * error(static)
    pair = moving.rank_correlations.iloc[0]
    assert pair["low"] < pair["model"] < pair["high"]
    assert moving.rosenblatt[["uniformity_p", "independence_p"]].min(axis=None) > 0.01


def test_checks_use_the_rows_that_each_pair_has():
    u = market_table(4, 1500)
    model, ragged = CopulaNetwork().fit(u), u.copy()
    ragged.iloc[:1200, 0] = ragged.iloc[1200:, 1] = np.nan
    whole, checks = (check_fit(model, x, n=20_000) for x in (u, ragged))
    pairs, (a, b, c, _) = checks.rank_correlations.set_index(["first", "second"]), u.columns
    assert (a, b) not in pairs.index and len(pairs) == 5
    rho = stats.spearmanr(u[a][1200:], u[c][1200:]).statistic
    assert pairs.at[(a, c), "observed"] == pytest.approx(rho, abs=0.01)  # ranks are by column
    widths = (x["high"] - x["low"] for x in (pairs.loc[a, c], whole.rank_correlations.iloc[1]))
    assert next(widths) / next(widths) == pytest.approx(np.sqrt(5), rel=0.25)
    for table in checks[:3]:
        assert table["model"].between(table["low"], table["high"]).mean() > 0.8
    assert checks.rosenblatt.notna().all(axis=None) and len(checks.bin_moments)
