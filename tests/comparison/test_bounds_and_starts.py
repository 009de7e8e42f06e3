import numpy as np
import pandas as pd
import pytest

from bnpcc import CopulaNetwork, ParametricCopula
from bnpcc.comparison import HierarchicalArchimedean, family_table, mcmc, metropolis
from bnpcc.comparison.mcmc import dispersed_starts

pair = ParametricCopula.from_parameters


@pytest.mark.parametrize("criterion", ["aic", "bayes"])
@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank", "joe"])
@pytest.mark.parametrize("sign", [1, -1])
def test_dependence_beyond_a_familys_reach_is_noted(family, criterion, sign):
    uv = pair("gaussian", [sign * 0.99995]).sample(300, seed=1)
    assert "theta stopped at" in ParametricCopula(family, criterion).fit(uv).notes_[0]


def test_only_fits_at_a_bound_are_noted_wherever_they_are_made():
    u = pd.DataFrame(pair("frank", [3]).sample(3000, seed=3), columns=["a", "b"])
    assert "df stopped at its upper bound, 50" in CopulaNetwork(pair="student").fit(u).summary()
    (note,) = family_table(u, ["student", "frank", "gaussian", "indep"]).attrs["notes"]
    assert note.startswith("a, b, student")
    for family, values in {"student": [0.5, 5], "gaussian": [0.999], "bb1": [1, 2]}.items():
        assert not ParametricCopula(family).fit(pair(family, values).sample(800, seed=1)).notes_


@pytest.mark.parametrize("sd", [1e-3, 5.0])
def test_chains_start_a_few_deviations_to_either_side(sd):
    rng = np.random.default_rng(0)
    starts = dispersed_starts(lambda x: -(x @ x) / (2 * sd**2), np.zeros(3), 4, rng) / sd
    assert ((starts > 0).sum(axis=0) == 2).all()
    assert ((np.abs(starts) > 1.8) & (np.abs(starts) < 4)).all()


def test_chains_start_apart_from_a_corner():
    def height(x):
        return -x.sum() if 0 <= x[1] <= x[0] else -np.inf

    starts = dispersed_starts(height, np.zeros(2), 6, np.random.default_rng(0))
    assert np.isfinite([height(x) for x in starts]).all() and (starts.std(axis=0) > 0.5).all()


def test_metropolis_walks_from_those_starts(monkeypatch):
    u = HierarchicalArchimedean.from_parameters("clayton", (0, 1), [2]).sample(300, seed=1)
    space, firsts = vars(mcmc), []
    walk = space["_walk"]
    monkeypatch.setitem(space, "_walk", lambda *x: firsts.append(x[1].copy()) or walk(*x))
    summary = metropolis(ParametricCopula("clayton"), u, draws=400, seed=1).summary
    assert firsts[0].std() > 1.5 * summary["sd"].item()


@pytest.mark.parametrize(
    ("truth", "family", "trials"),
    [
        (("clayton", [4]), "joe", np.linspace(1.5, 4, 26)),
        (("gumbel", [3]), "clayton", np.linspace(1.5, 4, 26)),
        (("gumbel", [35]), "gumbel", np.linspace(20, 50, 31)),
        (("gaussian", [-0.99995]), "gaussian", np.linspace(-0.99999, -0.9999, 10)),
    ],
)
def test_a_fit_does_not_stop_short_of_the_peak(truth, family, trials):
    uv = pair(*truth).sample(500, seed=1)
    fit = family_table(uv, family).loc[(0, 1, family)]
    assert fit["loglik"] > max(pair(family, [x]).logpdf(uv).sum() for x in trials) - 0.01


@pytest.mark.parametrize("family", ["gaussian", "student"])
def test_a_correlation_at_its_bound_is_noted(family):
    uv = pair("gaussian", [1 - 1e-7]).sample(5000, seed=1)
    assert "rho stopped at its upper bound" in ParametricCopula(family).fit(uv).notes_[0]
