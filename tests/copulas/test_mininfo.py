import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from bnpcc import BnpccError, MinInfoCopula, ParametricCopula
from tests.truths import gaussian_logpdf, gaussian_rows, turning_rows


def clayton(theta=2.0):
    return ParametricCopula.from_parameters("clayton", [theta])


def assert_is_copula(copula, given=None):
    t = np.r_[1e-6, np.linspace(0.01, 0.99, 40), 1 - 1e-6]
    ones = np.ones_like(t)
    np.testing.assert_allclose(copula.cdf(np.c_[t, ones], given), t, atol=1e-8)
    np.testing.assert_allclose(copula.cdf(np.c_[ones, t], given), t, atol=1e-8)
    points = np.random.default_rng(0).random((300, 2))
    known, level = points.T
    v, u = copula.hinv1(points, given), copula.hinv2(points[:, ::-1], given)
    np.testing.assert_allclose(copula.hfunc1(np.c_[known, v], given), level, atol=1e-8)
    np.testing.assert_allclose(copula.hfunc2(np.c_[u, known], given), level, atol=1e-8)


@given(st.floats(-0.99, 0.99), st.integers(20, 600), st.integers(0, 99), st.booleans())
def test_any_fit_is_a_copula_whose_inverses_round_trip(rho, rows, seed, tied):
    uv = gaussian_rows(rho, rows, seed)
    assert_is_copula(MinInfoCopula().fit(uv.round(1 + (abs(rho) > 0.9)) if tied else uv))


@pytest.mark.parametrize("grid", ["normal", "uniform", "chebyshev"])
@pytest.mark.parametrize("basis", ["polynomial", "legendre", "fourier"])
def test_stepwise_fits_are_copulas_that_meet_their_moments(basis, grid):
    uv = clayton().sample(800, seed=1)
    copula = MinInfoCopula(basis, terms=3, reference="uniform", grid=grid, grid_size=60).fit(uv)
    assert_is_copula(copula)
    assert len(copula.multipliers_) == copula.n_parameters_ == 3
    functions = {
        "polynomial": lambda x, k: x**k,
        "legendre": lambda x, k: np.sqrt(2 * k + 1) * np.polynomial.Legendre.basis(k)(2 * x - 1),
        "fourier": lambda x, k: 2**0.5 * (np.sin, np.cos)[k % 2](2 * np.pi * ((k + 1) // 2) * x),
    }
    phi, middle = functions[basis], (np.arange(500) + 0.5) / 500
    u, v = np.repeat(middle, 500), np.tile(middle, 500)
    density, ranks = copula.pdf(np.c_[u, v]), (stats.rankdata(uv, axis=0) - 0.5) / len(uv)
    for (k, m), moment in copula.moments_.items():
        assert moment == pytest.approx(np.mean(phi(ranks[:, 0], k) * phi(ranks[:, 1], m)))
        assert np.mean(density * phi(u, k) * phi(v, m)) == pytest.approx(moment, abs=2e-3)


def test_h_functions_and_density_are_derivatives_of_the_cdf():
    copula = MinInfoCopula().fit(
        ParametricCopula.from_parameters("joe", [2], 90).sample(900, seed=2)
    )
    points, step = np.random.default_rng(1).uniform(0.02, 0.98, (50, 2)), 1e-6 * np.eye(2)

    def slope(function, axis):
        return (function(points + step[axis]) - function(points - step[axis])) / 2e-6

    np.testing.assert_allclose(slope(copula.cdf, 0), copula.hfunc1(points), atol=1e-6)
    np.testing.assert_allclose(slope(copula.cdf, 1), copula.hfunc2(points), atol=1e-6)
    np.testing.assert_allclose(slope(copula.hfunc1, 1), copula.pdf(points), atol=1e-5)


def test_it_learns_a_clayton_copula_that_its_reference_cannot_be():
    truth = clayton()
    train, test = truth.sample(3000, seed=1), truth.sample(30_000, seed=2)
    copula = MinInfoCopula().fit(train)
    assert truth.score(test) - copula.score(test) < 0.02
    assert copula.score(test) - ParametricCopula("student").fit(train).score(test) > 0.05
    assert copula.tau == pytest.approx(0.5, abs=0.02)
    draws = copula.sample(20_000, seed=3)
    assert stats.kendalltau(*draws.T).statistic == pytest.approx(copula.tau, abs=0.01)


@pytest.mark.parametrize("rho", [0.0, 0.6, 0.95, -0.99, 0.995, 0.999, -0.99999])
def test_little_is_lost_to_the_true_gaussian_at_any_strength(rho):
    copula, test = MinInfoCopula().fit(gaussian_rows(rho, 2000)), gaussian_rows(rho, 20_000, 1)
    assert gaussian_logpdf(test, rho).mean() - copula.score(test) < 0.025
    assert any("too strong" in note for note in copula.notes_) == (abs(rho) > 0.996)


@pytest.mark.parametrize("seed", range(3))
def test_bins_win_most_of_a_turning_correlation(seed):
    uv, s = turning_rows(3000, seed)
    noise = np.random.default_rng(seed).random(3000)
    copula = MinInfoCopula().fit(uv, np.c_[noise, s])
    test, s = turning_rows(40_000, 99)
    assert copula.n_bins_ > 1
    ours = copula.logpdf(test, np.c_[s[::-1], s]).mean()
    assert ours > 0.8 * gaussian_logpdf(test, 1.4 * s - 0.7).mean()
    for level in (0.05, 0.5, 0.95):
        assert_is_copula(copula, [[0.5, level]])
    with pytest.raises(BnpccError, match="given must have 2 columns"):
        copula.pdf(test)


def test_bins_are_rare_under_constant_dependence():
    fits = [
        MinInfoCopula().fit(clayton(1).sample(3000, seed=seed), gaussian_rows(0.3, 3000, seed))
        for seed in range(60)
    ]
    assert sum(copula.n_bins_ > 1 for copula in fits) <= 2


def test_equal_width_bins_pool_the_thin_ones_and_say_so():
    uv, given = gaussian_rows(0.5, 1000), gaussian_rows(0.9, 1000, seed=5)
    copula = MinInfoCopula("legendre", terms=2, reference="uniform", grid_size=30, bins=4)
    table = copula.fit(uv, given).table().set_index("bin")
    counts = np.histogram2d(*given.T, bins=4, range=[[0, 1], [0, 1]])[0]
    assert table.loc["thin bins", "rows"] == counts[counts < 30].sum()
    assert sorted(table.drop("thin bins")["rows"]) == sorted(counts[counts >= 30])
    assert table["loglik"].sum() == pytest.approx(copula.logpdf(uv, given).sum())
    assert f"{(counts < 30).sum()} of 16 bins" in copula.notes_[0]


def test_stepwise_finds_the_true_terms_and_stops():
    truth = MinInfoCopula.from_moments({(1, 1): 0.3, (2, 3): 0.2}, grid_size=60)
    uv, settings = truth.sample(5000, seed=4), {"reference": "uniform", "grid_size": 60}
    for stop in ({"terms": "bic"}, {"precision": 0.003}, {"terms": 2}):
        copula = MinInfoCopula("legendre", **stop, **settings).fit(uv)
        assert copula.multipliers_ == pytest.approx(truth.multipliers_, abs=0.04)
    assert len(MinInfoCopula("legendre", terms="aic", **settings).fit(uv).multipliers_) > 2


def test_own_functions_give_the_copula_of_the_same_named_terms():
    uv, settings = gaussian_rows(0.5, 500), {"reference": "uniform", "grid_size": 40}
    own = MinInfoCopula({"uv": lambda u, v: u * v}, terms="all", **settings).fit(uv)
    named = MinInfoCopula("polynomial", terms=[(1, 1)], **settings).fit(uv)
    np.testing.assert_allclose(own.logpdf(uv), named.logpdf(uv), atol=1e-6)


def test_scikit_learn_can_clone_and_score_it():
    scores = cross_val_score(clone(MinInfoCopula(degree=3)), gaussian_rows(0.7, 900), cv=3)
    assert scores.mean() == pytest.approx(-np.log(1 - 0.49) / 2, abs=0.06)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"basis": "wavelet"}, "basis must be"),
        ({"grid_size": 10**6}, "grid_size"),
        ({"terms": 99}, "terms"),
        ({"bins": 0}, "bins"),
        ({"basis": [lambda u, v: u + v]}, "every copula"),
        ({"basis": [lambda u, v: u * np.nan]}, "finite"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(BnpccError, match=message):
        MinInfoCopula(**settings).fit(gaussian_rows(0.3, 100))


@pytest.mark.parametrize("grid", ["normal", "uniform", "chebyshev"])
@pytest.mark.parametrize("rho", [-0.95, 0.3, 0.9])
def test_quantiles_are_exact_where_their_first_guess_is_poor(grid, rho):
    """Far tails, heavy-tailed pairs and uneven nodes all put the guess many cells off."""
    rows = ParametricCopula.from_parameters("student", [rho, 3]).sample(500, seed=1)
    copula = MinInfoCopula(grid=grid, grid_size=60).fit(rows)
    edges = 10.0 ** -np.arange(1, 8)
    values = np.r_[edges, np.linspace(0.15, 0.85, 9), 1 - edges]
    level, v = (x.ravel() for x in np.meshgrid(values, values))
    u = copula.hinv2(np.c_[level, v])
    np.testing.assert_allclose(copula.hfunc2(np.c_[u, v]), level, rtol=1e-6, atol=1e-10)
