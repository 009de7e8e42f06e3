import numpy as np
import pytest
from sklearn.decomposition import FactorAnalysis

from bnpcc.structure.elliptical import choose_factors, fit_factors


def standardised_rows(factors):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(2000, factors)) @ rng.normal(size=(factors, 12))
    rows += rng.normal(size=rows.shape)
    return (rows - rows.mean(axis=0)) / rows.std(axis=0)


@pytest.mark.parametrize("factors", [1, 3])
def test_the_implied_correlations_are_scikit_learns(factors):
    rows = standardised_rows(factors)
    peer = FactorAnalysis(factors, svd_method="lapack", tol=1e-8).fit(rows)
    found = fit_factors(np.corrcoef(rows.T), factors, np.ones(12))
    np.testing.assert_allclose(found.correlation, peer.get_covariance(), atol=2e-3)


@pytest.mark.parametrize("factors", [0, 1, 3])
def test_the_planted_number_of_factors_is_chosen(factors):
    rows = standardised_rows(factors)
    found = choose_factors(np.corrcoef(rows.T), len(rows), 20)
    assert found.loadings.shape == (12, factors)
    np.testing.assert_allclose(np.diag(found.correlation), 1)
