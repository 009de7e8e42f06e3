import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from bnpcc import BnpccError, compare_graphs
from bnpcc.comparison.periods.permutation import change_test
from tests.structure.planted import planted

PERIODS = {"before": ("2001", "2003"), "after": ("2004", None)}
STAYS = {("G", "H"): 0.6}


def history(before, after):
    names = "ABCDEFGH"
    halves = [planted(before, names=names, rows=783), planted(after, names=names, rows=783, seed=1)]
    return pd.concat(halves).set_axis(pd.bdate_range("2001", periods=1566))


def changes(found):
    return {a + b: change for a, b, change in found.links[["first", "second", "change"]].to_numpy()}


@pytest.fixture(scope="module")
def changed():
    before = STAYS | {("C", "D"): 0.7, ("E", "F"): 0.5}
    return history(before, STAYS | {("A", "B"): 0.7, ("E", "F"): -0.5})


def test_links_that_came_went_changed_and_stayed_also_with_gaps_and_a_wild_day(changed):
    table = changed.mask(np.random.default_rng(0).random(changed.shape) < 0.02)
    table.iloc[1000] = -0.2
    found = compare_graphs(table, dict(reversed(PERIODS.items())), seed=1, factors=None)
    assert changes(found) == {"AB": "came", "CD": "went", "EF": "changed", "GH": "stayed"}
    assert found.p_value < 0.02 and list(found.graphs) == ["before", "after"]
    assert found.periods["rows"].tolist() == [783, 783]
    link = found.links.set_index(["first", "second"]).loc["A", "B"]
    assert [link["before"], link["after"]] == pytest.approx([0, 0.7 / np.hypot(1, 0.7)], abs=0.12)
    assert "graph.gaps_filled" in [note.code for note in found.notes]
    assert "1 came, 1 went" in repr(found) and "A -- B" in found._repr_html_()


def test_a_burst_of_volatility_alone_is_no_change(returns):
    table = returns.copy()
    table.iloc[750:] *= [4, 2, 1]
    table.index = table.index.strftime("%Y-%m-%d")
    periods = {"calm": (None, "2002"), "between": ("2003", "2003"), "wild": ("2004", "2006")}
    found = compare_graphs(table, periods, n=499, seed=1)
    assert found.p_value > 0.05 and set(changes(found).values()) <= {"stayed", "unclear"}
    assert found.periods.at["calm", "last"] == pd.Timestamp("2002-12-31")


def test_the_level_holds_where_correlations_wander_and_the_periods_are_unequal():
    rng = np.random.default_rng(0)
    p_values = []
    for _ in range(100):
        loading = np.exp(lfilter([0.1], [1, -0.9], rng.normal(size=(900, 1)), axis=0))
        scores = rng.normal(size=(900, 4)) + loading * rng.normal(size=(900, 1))
        test = change_test([scores[:600], scores[600:]], 99, rng)
        p_values.append([test.p_value, test.pair_p_values.min()])
    assert np.mean(p_values, axis=0) == pytest.approx([0.5, 0.5], abs=0.08)
    assert (np.mean(np.array(p_values) <= 0.05, axis=0) < 0.1).all()


def test_partial_correlations_are_those_of_a_regression():
    rng = np.random.default_rng(0)
    periods = [rng.normal(1, 1, (n, 3)) @ rng.normal(size=(3, 3)) for n in (100, 70)]
    for scores, found in zip(periods, change_test(periods, 9, rng)[0], strict=True):
        design = np.column_stack([scores[:, 2], np.ones(len(scores))])
        left = scores[:, :2] - design @ np.linalg.lstsq(design, scores[:, :2])[0]
        assert found[0] == pytest.approx(np.corrcoef(left.T)[0, 1])


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ({"all": (None, None)}, "two or more"),
        (PERIODS | {"after": "2004"}, "a first and a last row"),
        ({"first": ("2001", "2003"), "last": ("2004", None)}, "another name"),
        (PERIODS | {"after": ("2003", "2005")}, "overlap"),
        (PERIODS | {"after": ("2030", "2031")}, "0 rows.*2001-01-01 to"),
        (PERIODS | {"after": (2004, 2005)}, "as a text"),
        (PERIODS | {"after": ("soon", None)}, "Cannot find the period 'after'"),
    ],
)
def test_bad_periods_are_refused(changed, periods, message):
    with pytest.raises(BnpccError, match=message):
        compare_graphs(changed[["A", "B"]], periods)


def test_unsuited_columns_and_options_are_refused(changed):
    with pytest.raises(BnpccError, match=r"period 'before'.*'B' are missing"):
        compare_graphs(changed[["A", "C"]].assign(B=changed["B"][400:]), PERIODS)
    with pytest.raises(BnpccError, match="two columns"):
        compare_graphs(changed[["A"]], PERIODS)
    with pytest.raises(BnpccError, match="options"):
        compare_graphs(changed, PERIODS, lags=2)
