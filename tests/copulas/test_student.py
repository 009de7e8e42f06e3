import pytest

from bnpcc import ParametricCopula
from bnpcc.copulas.grids.ranks import midpoints, rank_pair
from bnpcc.copulas.grids.student import profile


@pytest.mark.parametrize(("rho", "df"), [(0.1, 4), (0.6, 8), (-0.9, 3)])
def test_the_quick_profile_agrees_with_pyvinecopulibs_likelihood(rho, df):
    ranks = rank_pair(
        *ParametricCopula.from_parameters("student", [rho, df]).sample(3000, seed=0).T
    )
    full = ParametricCopula("student").fit(midpoints(3000)[list(ranks)].T).parameters_
    quick = profile(*ranks)
    assert quick.rho_at(quick.inverse_df) == pytest.approx(full[0], abs=0.01)
    assert quick.inverse_df == pytest.approx(1 / full[1], abs=0.01)
