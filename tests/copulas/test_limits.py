"""Every parametric family at its limit of independence."""

import numpy as np
import pytest

from bnpcc import BnpccError, ParametricCopula

POINTS = np.array([[0.3, 0.6], [0.01, 0.02], [0.999, 0.5], [0.9, 0.05]])
SYMMETRIC = [("indep", []), ("gaussian", [0])]
SYMMETRIC += [("frank", [x]) for x in (0, 1e-300, -1e-14, 1e-10, 1e-8, -1e-7)]
ROTATED = [("clayton", [1e-10]), ("gumbel", [1]), ("joe", [1]), ("bb6", [1, 1])]
ROTATED += [("bb1", [x, 1]) for x in (0, 1e-14, 1e-8)] + [("bb8", [1, 1]), ("bb8", [1, 0.5])]
CASES = [(*x, 0) for x in SYMMETRIC] + [(*x, r) for x in ROTATED for r in (0, 90, 180, 270)]


@pytest.mark.parametrize(("family", "parameters", "rotation"), CASES)
def test_the_limit_is_independence(family, parameters, rotation):
    copula = ParametricCopula.from_parameters(family, parameters, rotation)
    u, v = POINTS.T
    expected = {"pdf": 1, "cdf": u * v, "hfunc1": v, "hfunc2": u, "hinv1": v, "hinv2": u}
    for method, values in expected.items():
        assert getattr(copula, method)(POINTS) == pytest.approx(values, abs=5e-7), method
    assert copula.tau == pytest.approx(0, abs=1e-7)
    assert copula.parameters_.tolist() == parameters


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
def test_bb1_at_zero_is_gumbel(rotation):
    bb1 = ParametricCopula.from_parameters("bb1", [0, 2], rotation)
    near = ParametricCopula.from_parameters("bb1", [1e-6, 2], rotation)
    for method in ("pdf", "cdf", "hfunc1", "hinv2"):
        assert getattr(bb1, method)(POINTS) == pytest.approx(getattr(near, method)(POINTS), 1e-4)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [("clayton", [0]), ("bb7", [1, 0]), ("bb8", [2, 0]), ("student", [0, np.inf])],
)
def test_a_limit_outside_the_range_is_refused(family, parameters):
    with pytest.raises(BnpccError, match=f"No {family} copula"):
        ParametricCopula.from_parameters(family, parameters)
