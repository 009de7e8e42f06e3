"""The test of the simplifying assumption: its size, its power, and where it declines."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bnpcc
from bnpcc import CopulaNetwork, ParametricCopula
from bnpcc.comparison.simplifying import _across_bins

TRIANGLE = [("A", "B"), ("A", "C"), ("B", "C")]


def rows_with(slope, rows=600):
    """B and C have a correlation, given A, that changes with A by this slope."""
    a, first, second = np.random.default_rng(1).standard_normal((3, rows))
    rho = np.tanh(0.5 + slope * a)
    other = rho * first + np.sqrt(1 - rho**2) * second
    return bnpcc.to_uniforms(pd.DataFrame({"A": a, "B": a + first, "C": a + other}))


def simplifying(u, data=None, **settings):
    network = CopulaNetwork(TRIANGLE, pair="gaussian", parent_orders={"C": ["A", "B"]}, **settings)
    return bnpcc.check_fit(network.fit(u), u if data is None else data, n=1000).simplifying


@pytest.mark.parametrize("theta", [0.01, 2, 8])
def test_p_values_are_uniform_under_the_null(theta):
    draws = ParametricCopula.from_parameters("clayton", [theta]).sample(400 * 500, seed=1)
    given = np.random.default_rng(2).random(400)
    p_values = np.array([_across_bins(*x.T, given).p_value for x in np.split(draws, 500)])
    assert 0.02 <= np.mean(p_values < 0.05) <= 0.09
    assert stats.kstest(p_values, "uniform").statistic < 0.08


def test_a_changing_correlation_is_found():
    changing, constant = (simplifying(rows_with(slope)).iloc[0] for slope in (0.4, 0))
    assert changing[["term", "rows", "variable", "df"]].tolist() == ["c(C,B|A)", 600, "A", 3]
    assert changing["p_value"] < 1e-6
    assert constant["p_value"] > 0.01


def test_gaps_few_rows_and_a_hidden_market():
    u = rows_with(0.4)
    assert simplifying(u, u.assign(A=u["A"][:450]))["rows"].tolist() == [450]
    assert simplifying(u, u[:50])["p_value"].isna().tolist() == [True]
    assert simplifying(u, hidden_market=True)["p_value"].isna().tolist() == [True] * 3


def test_the_checks_still_unpack_into_five_tables():
    u = bnpcc.to_uniforms(bnpcc.demo_returns()[-300:])
    checks = bnpcc.check_fit(bnpcc.CopulaNetwork("cvine").fit(u), u, n=1000)
    *_, last = pickle.loads(pickle.dumps(checks))
    assert len(checks) == 5 and last.equals(checks.bin_moments)
    assert len(pickle.loads(pickle.dumps(checks)).simplifying) == 3
