import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bnpcc
from bnpcc import CopulaNetwork, MinInfoCopula, ParametricCopula
from bnpcc.copulas.base import pair_of
from bnpcc.copulas.moving.estimation import time_varying_copula
from bnpcc.copulas.moving.score_driven import FURTHEST, ScoreParameters
from bnpcc.copulas.pair import Wanted

PACE = ScoreParameters(0.04, 0.98)
ALL = Wanted(True, True, True)
POINTS = np.random.default_rng(0).uniform(0.01, 0.99, (2, 50))
places = st.floats(-FURTHEST, FURTHEST)


def student(rho, df=5.0):
    return ParametricCopula.from_parameters("student", [rho, df])


@pytest.fixture(scope="module")
def ladder():
    return time_varying_copula(
        pair_of(MinInfoCopula().fit(student(0.5).sample(20_000, seed=1))), PACE
    )


@given(places, st.sampled_from([1, 50]))
def test_a_ladder_is_an_exact_copula_at_every_place(ladder, place, count):
    u, v = POINTS
    link = ladder.at(np.full(count, place))
    _, h1, h2 = link.evaluate(u, v, (), ALL)
    np.testing.assert_allclose(link.invert(u, h1, (), True), v, atol=1e-6)
    np.testing.assert_allclose(link.invert(v, h2, (), False), u, atol=1e-6)
    nodes, weights = ladder.grid.nodes, ladder.grid.weights
    along = ladder.at(np.full(len(nodes), place))
    # P(V <= v | u) is linear between nodes, so this integral over u is exact.
    below = along.evaluate(nodes, np.full(len(nodes), v[0]), (), ALL).h1
    assert weights @ below == pytest.approx(v[0], abs=1e-9)


@pytest.mark.parametrize("place", [-0.9, -0.13, 0.31, 0.7])
def test_a_ladder_is_near_the_t_copula_of_that_correlation(ladder, place):
    truth = student(np.tanh(np.arctanh(0.5) + place))
    rows = truth.sample(20_000, seed=2)
    found = ladder.at(np.array([place])).evaluate(*rows.T.copy(), (), ALL).logpdf
    assert found.mean() == pytest.approx(truth.score(rows), abs=0.004)


@given(places, st.sampled_from(["gaussian", "student"]))
def test_moving_formulas_are_pyvinecopulibs(place, family):
    def copula(rho):
        return ParametricCopula.from_parameters(family, [rho, 5.0][: 1 + (family == "student")])

    link = time_varying_copula(pair_of(copula(0.2)), PACE).at(np.array([place]))
    truth, rows = copula(np.tanh(np.arctanh(0.2) + place)), POINTS.T
    expected = truth.logpdf(rows), truth.hfunc1(rows), truth.hfunc2(rows)
    np.testing.assert_allclose(link.evaluate(*POINTS, (), ALL), expected, atol=1e-7)
    np.testing.assert_allclose(link.invert(*POINTS, (), True), truth.hinv1(rows), atol=1e-7)


@pytest.mark.parametrize("kind", ["ladder", "formula"])
def test_a_place_climbs_the_slope_of_the_log_density(ladder, kind):
    varying_pair = ladder if kind == "ladder" else time_varying_copula(pair_of(student(0.5)), PACE)
    seen = np.arange(50) % 7 > 0
    path = varying_pair.follow(*POINTS, (), seen, 0.03)
    above, below = (
        varying_pair.at(path[:-1] + x).evaluate(*POINTS, (), ALL).logpdf for x in (1e-7, -1e-7)
    )
    slopes = varying_pair.at(path[:-1]).slopes(*POINTS, ())
    np.testing.assert_allclose(slopes, (above - below) / 2e-7, atol=1e-5)
    np.testing.assert_allclose(path[1:], np.where(seen, PACE.step(path[:-1], slopes), path[:-1]))


@pytest.mark.parametrize("tail", [1e-2, 1e-5, 1e-8, 1 - 1e-8])
def test_the_response_stays_on_its_line_far_into_the_tails(tail):
    rows = stats.multivariate_t(shape=0.6 + 0.4 * np.eye(3), df=4, seed=0).rvs(6000)
    network = CopulaNetwork().fit(bnpcc.to_uniforms(rows))
    for stressed in network.factorisation_.order[::2]:
        medians = (
            network.sample(3000, given={stressed: tail}, seed=1).drop(columns=stressed).median()
        )
        np.testing.assert_allclose(stats.t(4).ppf(medians), 0.6 * stats.t(4).ppf(tail), rtol=0.2)


def test_a_crash_past_the_data_never_turns_into_the_others_rally():
    rng = np.random.default_rng(0)
    rows = stats.multivariate_t(shape=[[1, 0.8], [0.8, 1]], df=8, seed=1).rvs(5000)
    rows += 8 * rng.standard_normal(rows.shape) * (rng.random(rows.shape) < 0.01)  # own jumps
    pair = MinInfoCopula().fit(bnpcc.to_uniforms(rows))
    assert (pair.hfunc1([[1e-6, 0.02], [1e-9, 0.02]]) > 0.7).all()
