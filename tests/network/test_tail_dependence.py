"""The terms' tail dependence, against closed forms and draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from bnpcc import BnpccError, CopulaNetwork, MinInfoCopula, ParametricCopula


def network_of(*arguments):
    pair = ParametricCopula.from_parameters(*arguments)
    return CopulaNetwork.from_pairs([("A", "B")], {("B", "A"): pair})


def tails(network, *level):
    return network.table(*level)[["lower_tail", "upper_tail"]].iloc[-1].tolist()


@pytest.mark.parametrize("q", [0.0001, 0.05, 0.4])
@pytest.mark.parametrize("theta", [0.3, 2, 20])
def test_clayton_has_its_closed_form(theta, q):
    def diagonal(x):
        return (2 * x**-theta - 1) ** (-1 / theta)

    expected = [diagonal(q) / q, (2 * q - 1 + diagonal(1 - q)) / q]
    assert tails(network_of("clayton", [theta]), q) == pytest.approx(expected, abs=1e-4)
    assert tails(network_of("clayton", [theta], 180), q) == pytest.approx(expected[::-1], abs=1e-4)


def test_a_student_pair_may_have_any_degrees_of_freedom():
    rho, df = 0.5, 2.5
    edge = stats.t.ppf(0.05, df)

    def density(x):
        scale = np.sqrt((1 - rho**2) * (df + x * x) / (df + 1))
        return stats.t.pdf(x, df) * stats.t.cdf((edge - rho * x) / scale, df + 1)

    expected = integrate.quad(density, -np.inf, edge)[0] / 0.05
    assert tails(network_of("student", [rho, df])) == pytest.approx([expected] * 2, abs=1e-4)


def test_bins_count_by_their_rows():
    rng = np.random.default_rng(0)
    s = rng.random(1000)
    strong = ParametricCopula.from_parameters("clayton", [4]).sample(1000, seed=1)
    uv = np.where(s[:, None] < 0.5, strong, rng.random((1000, 2)))
    u = pd.DataFrame({"s": s, "a": uv[:, 0], "b": uv[:, 1]})
    orders = {"b": ["s", "a"]}
    network = CopulaNetwork(
        [("s", "b"), ("a", "b")], pair=MinInfoCopula(bins=2), parent_orders=orders
    )
    pair = list(network.fit(u).pairs_.values())[-1]
    draws = pair.sample(200_000, seed=2, given=np.tile(s, 200)[:, None])
    drawn = [(draws <= 0.1).all(axis=1).mean() / 0.1, (draws > 0.9).all(axis=1).mean() / 0.1]
    assert tails(network, 0.1) == pytest.approx(drawn, abs=0.015)


def test_the_level_is_stated_and_checked():
    network = network_of("indep")
    assert tails(network) == pytest.approx([0.05, 0.05])
    assert network.table(0.01).attrs["level"] == 0.01
    with pytest.raises(BnpccError, match="level"):
        network.table(0.95)
