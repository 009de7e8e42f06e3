"""Sequential Monte Carlo for a rare event, against closed forms and rejection."""

import numpy as np
import pytest
from scipy import stats

import bnpcc
from bnpcc.comparison import StudentCopula
from bnpcc.network.stress.rare_events import RareEvent
from bnpcc.network.stress.sampler import Reliability
from bnpcc.returns.model import fitted_of
from bnpcc.returns.scenarios import rejection
from bnpcc.returns.scenarios.conditions import Event
from bnpcc.returns.scenarios.simulation import Simulation


def normals_given(measure, threshold, seed, particles=4000, rows=6000):
    rng = np.random.default_rng(seed)
    sampler = RareEvent(lambda z: (z[:, None].copy(), np.zeros(len(z))), measure, threshold, "it")
    draws = np.vstack(list(sampler.draws(rng.standard_normal((particles, 9)), rows, rng)))
    return draws[:, 0], sampler.reliability(Reliability(particles, particles, 1.0))


def scaled_sum(values):
    return values.sum(axis=(1, 2)) / 3


def test_a_far_half_space_has_the_normal_tail():
    draws, reliability = normals_given(scaled_sum, 4.5, seed=0)
    assert len(draws) == 6000
    assert reliability.probability == pytest.approx(stats.norm.sf(4.5), rel=0.25)
    mean = stats.truncnorm(4.5, np.inf).mean()
    assert draws.sum(axis=1).mean() / 3 == pytest.approx(mean, abs=0.015)
    np.testing.assert_allclose(draws.mean(axis=0), mean / 3, atol=0.1)


def test_the_effective_size_tells_the_error_of_an_event_with_two_modes():
    """The draws cannot cross between the modes, so their shares carry a large error."""
    runs = [
        normals_given(lambda x: np.abs(x[:, 0, 0]), 3.3, seed, 1000, 2000) for seed in range(30)
    ]
    error = np.std([np.mean(draws[:, 0] > 0) for draws, _ in runs])
    stated = np.mean([0.5 / np.sqrt(reliability.effective_size) for _, reliability in runs])
    assert stated == pytest.approx(error, rel=0.35)


@pytest.mark.parametrize(
    "measure", [lambda x: np.tanh(x[:, 0, 0]), lambda x: x[:, 0, 0].clip(0, 1)]
)
def test_what_cannot_happen_is_refused(measure):
    with pytest.raises(bnpcc.BnpccError, match="the most that any draw reached was 1"):
        normals_given(measure, 2.0, seed=0, particles=500)


def loss(paths):
    return -np.expm1(paths.sum(axis=1)) @ [0.5, 0.8, -0.3]


def paths_of(model, n, seed, **conditions):
    simulation = Simulation(fitted_of(model), 2, **conditions)
    return np.vstack(list(simulation.chunks(n, np.random.default_rng(seed)))), simulation.facts


@pytest.mark.parametrize(("given", "most_paths"), [(None, 10**6), (None, 0), ({"C": (0, None)}, 0)])
def test_paths_given_a_loss_agree_with_rejection(model, given, most_paths, monkeypatch):
    monkeypatch.setattr(rejection, "_MOST_PATHS", most_paths)
    free, _ = paths_of(model, 150_000, seed=1)
    limit = np.quantile(loss(free), 0.97)
    kept = free[(loss(free) >= limit) & (free[:, 0, 2] >= (0 if given else -1))]
    found, facts = paths_of(model, 1500, seed=2, given=given, event=Event(loss, limit, "a loss"))
    assert len(found) == 1500 and loss(found).min() >= limit
    assert facts["probability"] == pytest.approx(len(kept) / len(free), rel=0.12)
    for ours, theirs in zip(found.reshape(-1, 6).T, kept.reshape(-1, 6).T, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-4


def test_another_copula_serves_a_common_loss_and_refuses_a_rare_one(returns):
    model = bnpcc.ReturnsModel(StudentCopula()).fit(returns[:400])
    found, _ = paths_of(model, 100, seed=1, event=Event(loss, 0.02, "a loss"))
    assert loss(found).min() >= 0.02
    with pytest.raises(bnpcc.BnpccError, match="Refit with a CopulaNetwork"):
        paths_of(model, 100, seed=1, event=Event(loss, 0.5, "a loss"))
