import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnpcc
from bnpcc.copulas.grids.ranks import rank_pair


@given(st.integers(0, 1000), st.integers(2, 30))
def test_ranks_follow_their_rows_through_a_shuffle(seed, levels):
    rng = np.random.default_rng(seed)
    rows = rng.integers(levels, size=(3, 200)).astype(float)
    found = [
        sorted(zip(*rank_pair(u, v, [w]), w, strict=True))
        for u, v, w in (rows, rng.permutation(rows, axis=1))
    ]
    assert found[0] == found[1]
    for values, ranks in zip(rows, rank_pair(rows[0], rows[1]), strict=False):
        assert (np.sort(values)[ranks] == values).all() and len(set(ranks)) == 200


def test_breaking_ties_adds_no_dependence():
    u, v = np.random.default_rng(0).integers(2, size=(2, 20_000)).astype(float)
    assert abs(np.corrcoef(*rank_pair(u, v))[0, 1]) < 0.02


@pytest.mark.parametrize("step", [0.002, 0.01])
@pytest.mark.parametrize("make", [bnpcc.CopulaNetwork, bnpcc.CopulaNetwork.paper])
def test_a_network_on_tied_rows_ignores_their_order(returns, step, make):
    u = bnpcc.to_uniforms((returns[["A", "B", "C"]][:600] / step).round())
    dag = [("A", "B"), ("A", "C"), ("B", "C")]
    first, second = (make(dag=dag).fit(x).logpdf(u) for x in (u, u.sort_values("B")))
    np.testing.assert_allclose(first, second, atol=1e-6)
