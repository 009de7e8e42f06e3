import os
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


def test_only_an_empty_or_stale_cache_awaits_compilation(tmp_path):
    source = tmp_path / "tiny.py"
    source.write_text("def double(x):\n    return 2 * x\n")

    def fresh_kernel():
        namespace = {"__name__": __name__}
        exec(compile(source.read_text(), str(source), "exec"), namespace)
        return numba.njit(cache=True)(namespace["double"])

    assert warm_up._awaits_compilation(fresh_kernel())
    jobs = []
    with (
        progress.listening(lambda job, *_: jobs.append(job)),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(warm_up, "thread_count", lambda n_jobs: 1)
        with warm_up.compiling_ahead():
            fresh_kernel()(1.0)
    assert jobs == ["Compiling, on the first run only"]
    assert not warm_up._awaits_compilation(fresh_kernel())
    os.utime(source, (0, source.stat().st_mtime + 3600))
    assert warm_up._awaits_compilation(fresh_kernel())


def test_the_helper_ends_with_the_block_even_after_an_error(monkeypatch):
    helpers = []
    start = subprocess.Popen

    def recorded(*arguments, **options):
        helpers.append(start(*arguments, **options))
        return helpers[-1]

    monkeypatch.setattr(warm_up, "_awaits_compilation", lambda kernel: True)
    monkeypatch.setattr(warm_up, "thread_count", lambda n_jobs: 2)
    monkeypatch.setattr(subprocess, "Popen", recorded)
    with pytest.raises(KeyError), warm_up.compiling_ahead():
        raise KeyError
    assert len(helpers) == 1 and helpers[0].returncode is not None
