from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv

from bnpcc import CopulaNetwork, ParametricCopula
from bnpcc.structure import paths
from tests.truths import GaussianTruth, market_table, random_dag


@pytest.fixture(scope="module")
def rows():
    return GaussianTruth(random_dag(6, 1, density=0.7)).sample(400)


def first_tree(network):
    return nx.Graph((t.child, t.parent) for t in network.factorisation_.terms if not t.given)


@pytest.mark.parametrize("seed", range(3))
def test_a_parametric_vine_has_pyvinecopulibs_density(seed):
    rng, size = np.random.default_rng(seed), 6
    structure = pv.RVineStructure.sample(size, seeds=[seed])
    choices = [
        ("student", [0.4, 5], 0),
        ("clayton", [0.8], 90),
        ("gumbel", [1.4], 270),
        ("bb1", [0.3, 1.2], 180),
    ]
    bicops, pairs = [], {}
    for tree in range(size - 1):
        bicops.append([])
        for edge in range(size - 1 - tree):
            family, parameters, rotation = choices[rng.integers(len(choices))]
            member = getattr(pv.BicopFamily, family)
            bicops[-1].append(
                pv.Bicop.from_family(member, rotation, np.c_[parameters].astype(float))
            )
            key = structure.order[edge], structure.struct_array(tree, edge)
            pairs[key] = ParametricCopula.from_parameters(family, parameters, rotation)
    theirs = pv.Vinecop.from_structure(structure=structure, pair_copulas=bicops)
    ours = CopulaNetwork.from_pairs([key[::-1] for key in pairs], pairs)
    u = pd.DataFrame(rng.uniform(0.01, 0.99, (300, size)), columns=range(1, size + 1))
    assert not ours.factorisation_.open_margins
    np.testing.assert_allclose(ours.logpdf(u), np.log(theirs.pdf(u.to_numpy())), atol=1e-8)


@pytest.mark.parametrize("truncate", [None, 1, 3])
@pytest.mark.parametrize("kind", ["dvine", "cvine", "rvine"])
def test_vines_have_full_trees_and_closed_margins(rows, kind, truncate):
    network = CopulaNetwork(kind, dag_options={"truncate": truncate}).fit(rows)
    depths = np.bincount([len(term.given) for term in network.factorisation_.terms])
    assert depths.tolist() == [5, 4, 3, 2, 1][:truncate]
    assert not network.factorisation_.open_margins
    tree = first_tree(network)
    assert nx.is_tree(tree)
    assert max(dict(tree.degree).values()) in {"dvine": [2], "cvine": [5], "rvine": range(6)}[kind]


def test_a_gaussian_r_vine_is_the_one_that_pyvinecopulib_selects(rows):
    controls = pv.FitControlsVinecop(family_set=[pv.BicopFamily.gaussian])
    theirs = pv.Vinecop.from_data(rows.to_numpy(), controls=controls)
    ours = CopulaNetwork("rvine", pair="gaussian").fit(rows)
    order = theirs.structure.order
    edges = [(order[i] - 1, theirs.structure.struct_array(0, i) - 1) for i in range(5)]
    expected = list(map(tuple, rows.columns.to_numpy()[edges]))
    assert nx.utils.edges_equal(first_tree(ours).edges, expected)
    assert ours.loglik_ == pytest.approx(theirs.loglik(), abs=0.1)


@pytest.mark.parametrize("weight", ["rho", "aic", "bic", "caic"])
def test_every_weight_finds_a_markov_tree(weight):
    arcs = [("A", "B"), ("B", "C"), ("B", "D"), ("D", "E")]
    u = GaussianTruth(arcs, low=0.8, high=1).sample(500)
    network = CopulaNetwork("rvine", pair="gaussian", dag_options={"weight": weight}).fit(u)
    assert nx.utils.edges_equal(first_tree(network).edges, arcs)


def test_the_d_vine_path_is_the_strongest(monkeypatch):
    weights = market_table(7, 60).corr("kendall").abs().to_numpy()

    def strength(path):
        return weights[path[:-1], path[1:]].sum()

    best = max(strength(list(path)) for path in permutations(range(7)))
    assert strength(paths.strongest_path(weights)) == pytest.approx(best)
    monkeypatch.setattr(paths, "EXACT_UP_TO", 0)
    assert sorted(path := paths.strongest_path(weights)) == list(range(7))
    assert strength(path) > 0.98 * best
