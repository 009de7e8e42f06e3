import subprocess

import numba
import pytest

from bnpcc._core import progress
from bnpcc.copulas.grids import kernels
from bnpcc.network import warm_up


def test_the_helper_compiles_just_the_signatures_that_a_fit_uses(model):
    model.sample(10, seed=1)
    before = [kernel.signatures for kernel in (kernels.invert, kernels.evaluate, kernels.tabulate)]
    warm_up.compile_kernels()
    assert before == [x.signatures for x in (kernels.invert, kernels.evaluate, kernels.tabulate)]


def test_compilation_is_reported_as_progress(monkeypatch):
    monkeypatch.setattr(warm_up, "thread_count", lambda n_jobs: 1)
    jobs = []
    with progress.listening(lambda job, *_: jobs.append(job)), warm_up.compiling_ahead():
        numba.njit(lambda x: 2 * x)(1.0)
    assert jobs == ["Compiling, on the first run only"]


def test_the_helper_ends_with_the_block_even_after_an_error(monkeypatch):
    helpers = []
    start = subprocess.Popen

    def recorded(*arguments, **options):
        helpers.append(start(*arguments, **options))
        return helpers[-1]

    monkeypatch.setattr(warm_up, "awaits_compilation", lambda kernel: True)
    monkeypatch.setattr(warm_up, "thread_count", lambda n_jobs: 2)
    monkeypatch.setattr(subprocess, "Popen", recorded)
    with pytest.raises(KeyError), warm_up.compiling_ahead():
        raise KeyError
    assert len(helpers) == 1 and helpers[0].returncode is not None
