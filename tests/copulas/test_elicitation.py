import numpy as np
import pytest
from scipy import stats

from bnpcc import BnpccError, MinInfoCopula
from tests.truths import gaussian_logpdf

# Chatrabgoun et al. (2018), orthonormal basis: term -> (moment, multiplier).
C15 = {(1, 1): (0.29, 0.31), (2, 2): (0.13, 0.09), (4, 2): (0.08, 0.08), (2, 4): (0.07, 0.04)}
C46 = {(1, 1): (-0.18, -0.18), (2, 2): (0.13, 0.12), (4, 2): (-0.06, -0.06), (5, 5): (0.06, 0.06)}


@pytest.mark.parametrize("published", [C15, C46])
def test_published_moments_give_the_published_multipliers(published):
    moments, multipliers = ({term: pair[i] for term, pair in published.items()} for i in (0, 1))
    copula = MinInfoCopula.from_moments(moments, basis="legendre", grid_size=200)
    assert copula.multipliers_ == pytest.approx(multipliers, abs=0.03)


@pytest.mark.parametrize("rho", [-0.4, 0.7])
def test_the_product_of_normal_scores_gives_the_gaussian_copula(rho):
    copula = MinInfoCopula.from_moments({np.multiply: rho}, margins=[stats.norm, stats.norm])
    points = np.random.default_rng(0).uniform(0.01, 0.99, (200, 2))
    assert copula.multipliers_["multiply"] == pytest.approx(rho / (1 - rho**2), rel=0.005)
    np.testing.assert_allclose(copula.logpdf(points), gaussian_logpdf(points, rho), atol=0.02)


def test_a_rank_correlation_and_an_original_scale_moment_are_both_met():
    margins = [stats.expon(), stats.gamma(2)]
    moments = {"spearman": 0.5, (lambda x, y: np.abs(x - y)): 1.2}
    copula = MinInfoCopula.from_moments(moments, margins=margins, grid_size=80)
    u, v = copula.sample(200_000, seed=0).T
    assert stats.spearmanr(u, v).statistic == pytest.approx(0.5, abs=0.006)
    assert np.abs(margins[0].ppf(u) - margins[1].ppf(v)).mean() == pytest.approx(1.2, abs=0.01)


def test_the_range_of_a_first_moment_is_that_of_the_frechet_bounds():
    bounds = MinInfoCopula.feasible_range((1, 1), basis="polynomial", grid_size=60)
    assert bounds == pytest.approx((1 / 6, 1 / 3), abs=1e-3)


def test_an_infeasible_moment_is_refused_with_its_range():
    earlier = {(1, 1): 0.9}
    low, high = MinInfoCopula.feasible_range((2, 2), earlier, grid_size=40)
    assert 0 < low < high < 1
    for inside in (low + 0.03, high - 0.03):
        copula = MinInfoCopula.from_moments(earlier | {(2, 2): inside}, grid_size=40)
        assert copula.moments_[2, 2] == inside
    for outside in (low - 0.01, high + 0.01):
        with pytest.raises(BnpccError, match=f"{low:.4g} to {high:.4g}"):
            MinInfoCopula.from_moments(earlier | {(2, 2): outside}, grid_size=40)
