import numpy as np
import pytest

import bnpcc
from bnpcc import BnpccError, CopulaNetwork, ParametricCopula
from tests.truths import DIAMOND, GaussianTruth


class Fgm:
    """Farlie, Gumbel and Morgenstern's copula, with only what the manual asks for."""

    def __init__(self, theta=0.0):
        self.theta = theta

    def fit(self, uv):
        self.theta = float(np.clip(3 * np.corrcoef(uv.T)[0, 1], -1, 1))

    def logpdf(self, uv):
        return np.log1p(self.theta * (1 - 2 * uv).prod(axis=1))

    def hfunc1(self, uv):
        u, v = uv.T
        return v + self.theta * (1 - 2 * u) * v * (1 - v)

    def hinv1(self, uv):
        a = self.theta * (1 - 2 * uv[:, 0])
        return 2 * uv[:, 1] / (1 + a + np.sqrt((1 + a) ** 2 - 4 * a * uv[:, 1]))

    def hfunc2(self, uv):
        return self.hfunc1(uv[:, ::-1])

    def hinv2(self, uv):
        return self.hinv1(uv[:, ::-1])


def test_a_pair_written_from_the_manual_fits_draws_and_conditions():
    assert isinstance(Fgm(), bnpcc.PairProtocol)
    assert isinstance(ParametricCopula(), bnpcc.PairProtocol)
    arcs = [("x", "y")]
    draws = CopulaNetwork.from_pairs(arcs, {("y", "x"): Fgm(0.8)}).sample(40_000, seed=1)
    network = CopulaNetwork(arcs, pair=Fgm()).fit(draws)
    (pair,) = network.pairs_.values()
    theta = pair.copula.theta
    assert theta == pytest.approx(0.8, abs=0.04)
    assert pair.tau == pytest.approx(2 * theta / 9, abs=1e-6)
    assert pair.cdf([0.5, 0.5])[0] == pytest.approx(0.25 + theta / 16)
    stressed = network.sample(20_000, given={"y": 0.01}, seed=1)
    assert stressed["x"].mean() == pytest.approx(0.5 - theta * 0.98 / 6, abs=0.01)
    assert "Fgm" in network.summary()


def test_a_faulty_pair_is_named_and_none_is_saved(tmp_path):
    class Faulty(Fgm):
        def hfunc2(self, uv):
            return uv[:, 0] + 1

    u = GaussianTruth(DIAMOND).sample(200)
    with pytest.raises(BnpccError, match=r"Faulty\.hfunc2"):
        CopulaNetwork(DIAMOND, pair=Faulty()).fit(u)
    with pytest.raises(BnpccError, match="pickle"):
        CopulaNetwork(DIAMOND, pair=Fgm()).fit(u).save(tmp_path / "model.json")
