import gc
import os

# Test processes run side by side, and would fight over the cores with a BLAS pool each.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

import bnpcc
from bnpcc.copulas.parametric.formula import Formula
from tests.truths import garch_returns

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def returns():
    return garch_returns(1500)


@pytest.fixture(scope="session")
def model(returns):
    """Fitted to the first 1,200 rows. Tests that change it must copy it."""
    return bnpcc.ReturnsModel().fit(returns[:1200])


def pytest_unconfigure():
    """Free the pyvinecopulib copulas that are still held, as a test's parameters are.

    pytest keeps those past the interpreter's clean-up, where nanobind reports them as leaks.
    """
    for found in gc.get_objects():
        if type(found) is Formula:
            vars(found).clear()
