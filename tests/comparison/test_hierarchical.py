from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.distributions.copula import api as sm

from bnpcc import BnpccError, ParametricCopula
from bnpcc.comparison import HierarchicalArchimedean as HAC
from bnpcc.comparison import HierarchicalKendall as HKC
from bnpcc.rivals.generators import GENERATORS
from bnpcc.rivals.trees import leaves_of

THETAS = {"clayton": (2, 0.8), "frank": (6, 3), "gumbel": (2, 1.4), "survival-gumbel": (2, 1.4)}
THREE, SIX = ((0, 1), 2), (((0, 1), (2, 3)), (4, 5))
PLAIN = {"clayton": sm.ClaytonCopula, "frank": sm.FrankCopula, "gumbel": sm.GumbelCopula}
kinds, families = (
    pytest.mark.parametrize("kind", [HAC, HKC]),
    pytest.mark.parametrize("family", THETAS),
)


@kinds
@families
def test_the_density_integrates_to_one_and_agrees_with_the_sampler(kind, family):
    model = kind.from_parameters(family, THREE, THETAS[family])
    z = (np.arange(96) - 47.5) / 9.6
    cube = np.array(np.meshgrid(z, z, z)).reshape(3, -1).T
    mass = np.exp(model.logpdf(stats.norm.cdf(cube)) + stats.norm.logpdf(cube).sum(axis=1)) / 9.6**3
    assert mass.sum() == pytest.approx(1, abs=3e-3)
    edges = [[-9, -1.25, 0, 1.25, 9]] * 3
    counts = np.histogramdd(stats.norm.ppf(model.sample(30_000, seed=1)), edges)[0]
    expected = np.histogramdd(cube, edges, weights=mass)[0] * 30_000
    assert np.abs((counts - expected) / np.sqrt(expected + 2)).max() < 4


@pytest.mark.parametrize("family", PLAIN)
@pytest.mark.parametrize("tree", [(((0, 1), 2), 3), ((0, 1), (2, 3))])
def test_a_hac_with_equal_parameters_is_the_plain_copula(family, tree):
    u, theta = np.random.default_rng(0).uniform(0.02, 0.98, (50, 4)), THETAS[family][0]
    plain = PLAIN[family](theta, k_dim=4).logpdf(u)
    np.testing.assert_allclose(
        HAC.from_parameters(family, tree, [theta] * 3).logpdf(u), plain, 1e-7
    )


@kinds
@families
def test_two_variables_give_the_pair_copula(kind, family):
    u, theta = np.random.default_rng(0).random((50, 2)), THETAS[family][0]
    pair = ParametricCopula.from_parameters(family.split("-")[-1], [theta], 180 * ("-" in family))
    model = kind.from_parameters(family, (0, 1), [theta])
    np.testing.assert_allclose(model.logpdf(u), pair.logpdf(u), atol=1e-9)
    assert GENERATORS[family].tau(theta) == pytest.approx(pair.tau)


def test_an_hkc_with_equal_parameters_is_its_formula_and_only_near_the_plain_copula():
    """K(C(u, v)) and w have an Archimedean copula here, which in the plain copula they have not."""
    pair, model = sm.ClaytonCopula(2), HKC.from_parameters("clayton", THREE, [2, 2])
    u = model.sample(3000, seed=1).to_numpy()
    t = pair.cdf(u[:, :2])
    formula = pair.logpdf(u[:, :2]) + pair.logpdf(np.c_[t + t * (1 - t**2) / 2, u[:, 2]])
    np.testing.assert_allclose(model.logpdf(u), formula, atol=1e-8)
    assert 0.005 < np.mean(formula - sm.ClaytonCopula(2, k_dim=3).logpdf(u)) < 0.1


@pytest.mark.parametrize("family", PLAIN)
def test_the_hac_density_is_the_mixed_difference_of_its_distribution_function(family):
    def joined(a, b, theta):
        return ParametricCopula.from_parameters(family, [theta]).cdf(np.c_[a, b])

    (inner, outer), step = THETAS[family], 0.004
    u = np.random.default_rng(1).uniform(0.25, 0.75, (10, 4))
    total = 0
    for signs in product([-1, 1], repeat=4):
        a, b, c, d = (u + step * np.array(signs)).T
        total += np.prod(signs) * joined(joined(a, b, inner + 1), joined(c, d, inner), outer)
    model = HAC.from_parameters(family, ((0, 1), (2, 3)), [inner + 1, inner, outer])
    np.testing.assert_allclose(np.exp(model.logpdf(u)), total / (2 * step) ** 4, rtol=5e-3)


@kinds
@pytest.mark.parametrize("family", ["frank", "survival-gumbel"])
def test_six_variables_give_back_their_hierarchy_and_parameters(kind, family):
    inner, outer = THETAS[family]
    thetas = [1.6 * inner, 1.4 * inner, inner, 1.2 * inner, outer]
    fitted = kind(family).fit(kind.from_parameters(family, SIX, thetas).sample(2500, seed=1))
    assert sorted(map(sorted, map(leaves_of, fitted.hierarchy_))) == [[0, 1, 2, 3], [4, 5]]
    np.testing.assert_allclose(sorted(fitted.parameters_), sorted(thetas), rtol=0.1)


def test_hierarchies_have_their_shapes_and_nesting_is_enforced():
    u = HAC.from_parameters("clayton", (((0, 1), 2), 3), [6, 3, 0.5]).sample(800, seed=1)
    assert HAC("clayton", "nested").fit(u).hierarchy_ == (((0, 1), 2), 3)
    paired = HAC("clayton", "non-nested").fit(u)
    assert paired.hierarchy_ == ((0, 1), (2, 3))
    assert paired.parameters_.iloc[2] <= paired.parameters_.iloc[1]
    assert HKC("clayton", "non-nested").fit(u).parameters_.diff().iloc[2] > 0
    with pytest.raises(BnpccError, match="outer parameter exceeds"):
        HAC.from_parameters("clayton", THREE, [1, 2])
    with pytest.raises(BnpccError, match="2 to 12 variables"):
        HAC().fit(np.random.default_rng(0).random((100, 13)))
    assert "no negative" in HAC().fit(pd.DataFrame({"a": u[0], "b": 1 - u[1]})).notes_[0]


@kinds
@families
@given(
    st.floats(0, 1),
    st.floats(0, 1),
    st.lists(st.sampled_from([0, 1e-9, 0.5, 1]), min_size=3, max_size=3),
)
def test_any_parameters_give_finite_densities_and_draws(kind, family, first, second, corner):
    low, high = GENERATORS[family].bounds
    inner = low + first * (high - low)
    model = kind.from_parameters(family, THREE, [inner, min(low + second * (inner - low), inner)])
    draws = model.sample(20, seed=0).to_numpy()
    assert ((draws > 0) & (draws < 1)).all()
    assert np.isfinite(model.logpdf(np.vstack([draws, corner]))).all()


@families
def test_the_hac_rosenblatt_transform_undoes_its_sampler(family):
    model = HAC.from_parameters(family, THREE, THETAS[family])
    residuals = model.rosenblatt(model.sample(3000, seed=1))
    assert np.abs(residuals.corr().to_numpy() - np.eye(3)).max() < 0.06
    assert stats.kstest(residuals.to_numpy().ravel(), "uniform").pvalue > 0.01
