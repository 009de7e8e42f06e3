import os
import subprocess
import sys
import threading
from importlib import metadata
from pathlib import Path
from types import ModuleType

import joblib
import pytest

import bnpcc
from bnpcc import BnpccError, CopulaNetwork, MinInfoCopula, ReturnsModel, backtest
from bnpcc._core.tasks import run_tasks
from bnpcc.comparison import LinearGaussianNetwork
from bnpcc.risk.backtests.fingerprint import fingerprint

PRELUDE = "import dataclasses, functools, numpy as np, pandas as pd, scipy.interpolate\n"
# Each defines f, and must differ when K does.
SOURCES = [
    "f = lambda u, v: u * v**K",
    "k = K\nf = lambda u, v: u * v**k",
    "f = lambda u, v, k=K: u * v**k",
    "f = lambda u, v, *, k=K: u * v**k",
    "f = (lambda k: lambda u, v: u * v**k)(K)",
    "k = np.zeros(5000); k[2500] = K\nf = lambda u, v: sum(x * k[2500] for x in u)",
    "k = pd.Series({'a': K})\nf = lambda u, v: u * k['a']",
    "def g(u, n): return g(u, n - 1) if n else u * K\nf = lambda u, v: g(u, 2)",
    "f = functools.partial(lambda u, v, k: u * v**k, k=K)",
    "f = np.vectorize(lambda u, v: u * v**K)",
    "g = functools.cache(lambda: K)\nf = lambda u, v: u * g()",
    "g = [np.sin, np.cos][K - 2]\nf = lambda u, v: g(u * v)",
    "f = lambda u, v: u.methodK(v)",
    "g = scipy.interpolate.CubicSpline([0, 1, 2], [0, K, 1])\nf = lambda u, v: g(u) * v",
    "config.k = K\nf = lambda u, v: u * config.k",
    "class A:\n def __call__(self, u, v): return u * K\nf = A()",
    "class A:\n k = K\nclass B(A):\n def g(self, u, v): return u * self.k\nf = B().g",
    "@dataclasses.dataclass\nclass A:\n k: float\nf = A(K)",
    "class A:\n __slots__ = ('k',)\nf = A(); f.k = {'a', 'b', K}",
    "class A:\n @property\n def k(self): return K\nf = A()",
]


def defined(source, k):
    space = {"__name__": "__main__", "config": ModuleType("config")}
    exec(PRELUDE + source.replace("K", str(k)), space)
    return space["f"]


@pytest.mark.parametrize("source", SOURCES)
def test_a_fingerprint_follows_what_the_code_reads(source):
    first = fingerprint(defined(source, 2))
    assert first == fingerprint(defined("\nunrelated = 1\n" + source, 2))
    assert first != fingerprint(defined(source, 3))


def test_a_fingerprint_is_the_same_in_every_process():
    code = (
        "from bnpcc.risk.backtests.fingerprint import fingerprint\n"
        "class Own:\n names = set('abcdefg')\n"
        "print(fingerprint([Own(), {('a', 'b'), ('c', 'd'), 3}, lambda x: x in {'p', 'q', 'r'}]))"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(bnpcc.__file__).parents[1])}
    found = {
        subprocess.check_output(
            [sys.executable, "-c", code], env=environment | {"PYTHONHASHSEED": x}
        )
        for x in "12"
    }
    assert len(found) == 1


def test_what_cannot_be_read_is_reported():
    lock = threading.Lock()
    with pytest.warns(bnpcc.BnpccWarning, match="cannot see into the model's lock"):
        fingerprint(lambda: lock)


@pytest.fixture
def run(returns, tmp_path):
    def forecasts(network, name="run.json", **more):
        settings = {"days": 10, "refit_every": 5, "n": 1000, "checkpoint": name and tmp_path / name}
        model = ReturnsModel(network)
        return backtest(returns[:160], model=model, **settings, **more).forecasts

    return forecasts


@pytest.mark.parametrize("kind", [CopulaNetwork, LinearGaussianNetwork])
def test_a_graph_counts_by_its_arcs(run, tmp_path, kind):
    arcs, path = [("A", "B"), ("B", "C")], tmp_path / "graph.dot"
    bnpcc.write_dag(arcs, path)
    first = run(kind(path))
    assert run(kind(set(arcs))).equals(first)
    assert run(kind(iter(arcs)), None).equals(first)
    bnpcc.write_dag(arcs[:1], path)
    with pytest.raises(BnpccError, match="other data, settings"):
        run(kind(path))


def test_a_basis_function_counts_by_its_values_and_threads_do_not(run):
    def network(power, n_jobs):
        basis = [lambda u, v: (u * v) ** power]
        pair = MinInfoCopula(basis, terms="all", reference="uniform", grid_size=20)
        return CopulaNetwork([("A", "B")], pair=pair, n_jobs=n_jobs)

    assert run(network(1, 1)).equals(run(network(1, 2)))
    with pytest.raises(BnpccError, match="other data, settings"):
        run(network(2, 1))


class Fixed:
    def __init__(self, rho):
        self.rho = rho

    def fit(self, uv):
        self.pair = bnpcc.ParametricCopula.from_parameters("gaussian", [self.rho])

    def logpdf(self, uv):
        return self.pair.logpdf(uv)

    def hfunc1(self, uv):
        return self.pair.hfunc1(uv)

    def hfunc2(self, uv):
        return self.pair.hfunc2(uv)

    def hinv1(self, uv):
        return self.pair.hinv1(uv)

    def hinv2(self, uv):
        return self.pair.hinv2(uv)


def test_a_foreign_pair_resumes_in_a_checkout_that_is_not_installed(run, monkeypatch):
    def absent(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "distribution", absent)
    first, again, other = (CopulaNetwork([("A", "B")], pair=Fixed(x)) for x in (0.5, 0.5, 0.6))
    assert run(first).equals(run(again))
    with pytest.raises(BnpccError, match="other data, settings"):
        run(other)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_every_joblib_backend_runs_every_task(backend):
    with joblib.parallel_config(backend=backend):
        found = dict(run_tasks(lambda x: x * x, range(19), n_jobs=2))
    assert found == {x: x * x for x in range(19)}
