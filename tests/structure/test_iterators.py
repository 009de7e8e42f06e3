"""Arcs and rules that are given as iterators hold for every fit."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from bnpcc import BnpccWarning, CopulaNetwork, ReturnsModel, as_dag, learn_dag, to_uniforms
from bnpcc.comparison import LinearGaussianNetwork

ARCS = [("A", "B"), ("B", "C")]
NOISE = to_uniforms(pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)), columns=[*"ABC"]))


@pytest.mark.parametrize(
    "make",
    [
        lambda: CopulaNetwork(zip("AB", "BC", strict=True)),
        lambda: CopulaNetwork().set_params(dag=(arc for arc in ARCS)),
        lambda: CopulaNetwork(ARCS, parent_orders={"C": iter("B")}),
        lambda: CopulaNetwork(
            dag_options={"required": iter(ARCS), "tiers": [iter("A"), iter("BC")]}
        ),
    ],
)
def test_every_fit_and_clone_has_the_arcs(make):
    network = make().set_params(pair="gaussian")
    for model in (clone(network), network, network):
        assert set(model.fit(NOISE).dag_.edges) >= set(ARCS)


def test_other_models_keep_their_iterators_too():
    assert clone(LinearGaussianNetwork(iter(ARCS))).dag == ARCS
    assert clone(ReturnsModel(factors=(name for name in "A"))).factors == ["A"]


@pytest.mark.parametrize(
    "call", [as_dag, CopulaNetwork, lambda arcs: learn_dag(NOISE, required=arcs)]
)
def test_an_iterator_that_was_used_up_is_warned_of(call):
    arcs = iter(ARCS)
    call(arcs)
    with pytest.warns(BnpccWarning, match="used it up"):
        call(arcs)
