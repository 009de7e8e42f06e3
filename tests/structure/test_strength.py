import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnpcc
from bnpcc.structure.search.strength import link_strengths


def strengths(dag):
    return [strength for *_, strength in dag.edges(data="strength")]


def normal_table(correlation):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.multivariate_normal(np.zeros(len(correlation)), correlation, 20_000))


@pytest.mark.filterwarnings("ignore::bnpcc.GraphWarning")
@pytest.mark.parametrize(
    "learn",
    [
        lambda x: bnpcc.learn_dag(bnpcc.to_uniforms(x), refine=False),
        lambda x: bnpcc.learn_dag(bnpcc.to_uniforms(x)),
        lambda x: bnpcc.learn_dag(bnpcc.to_uniforms(x), method="boss", refine=False),
        lambda x: bnpcc.learn_structural_dag(x, lags=False),
    ],
)
def test_identical_links_have_the_partial_correlation_of_the_closed_form(learn):
    dag = learn(normal_table(0.6 + 0.4 * np.eye(5)))
    assert strengths(dag) == pytest.approx([0.6 / (1 + 3 * 0.6)] * 10, abs=0.025)


def test_the_links_of_a_chain_are_as_strong_in_its_middle_as_at_its_ends():
    steps = np.abs(np.arange(5) - np.arange(5)[:, None])
    dag = bnpcc.learn_dag(bnpcc.to_uniforms(normal_table(0.7**steps)), "auto", refine=False)
    assert strengths(dag) == pytest.approx([0.7] * 4, abs=0.03)


@given(st.integers(0, 1000), st.permutations(range(7)))
def test_turning_the_arrows_that_are_not_identified_changes_no_strength(seed, order):
    rng = np.random.default_rng(seed)
    covariance = np.cov(rng.normal(size=(7, 20)))
    arcs = np.triu(rng.random((7, 7)) < 0.5, 1)
    identified = arcs & (rng.random((7, 7)) < 0.3)
    is_open = arcs & ~identified
    turned = identified | ((is_open | is_open.T) & np.less.outer(order, order))
    first, second = (link_strengths(covariance, x, identified, 500) for x in (arcs, turned))
    np.testing.assert_allclose(first + first.T, second + second.T, atol=1e-12)
