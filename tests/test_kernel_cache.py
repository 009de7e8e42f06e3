import errno
import importlib
import os
import pkgutil
import sys
from pathlib import Path

import pytest
from numba.core.caching import IndexDataCacheFile

import bnpcc
from bnpcc._core import kernel_cache
from bnpcc._core.compiled import awaits_compilation

SOURCES = {
    "__init__": "__version__ = '1.0'",
    "defaults": "import numpy as np\nCAP = 1.0\nSHIFT = 10.0\nTABLE = np.full(2000, 100.0)\n",
    "helpers": """
from bnpcc._core.compiled import inlined
from toy.defaults import CAP

@inlined
def capped(x):
    return min(x, CAP)
""",
    "steps": """
from bnpcc._core.compiled import kernel
from toy import defaults
from toy.defaults import TABLE
from toy.helpers import capped

@kernel
def step(x):
    return below(x) + defaults.SHIFT + TABLE[1000]

@kernel
def below(x):
    return capped(x)
""",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """The folder of a small package with kernels."""
    folder = tmp_path / "toy"
    folder.mkdir()
    for name, source in SOURCES.items():
        (folder / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield folder
    forget_toy()


def forget_toy():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


def fresh_step():
    """The kernel as a new process would find it."""
    forget_toy()
    return importlib.import_module("toy.steps").step


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_change_in_another_file_compiles_the_kernel_again(toy):
    assert fresh_step()(5.0) == 111
    for name, old, new, expected in [
        ("defaults", "CAP = 1.0", "CAP = 2.0", 112),  # read by a helper of a kernel that is called
        ("defaults", "SHIFT = 10.0", "SHIFT = 20.0", 122),  # read as an attribute of its module
        ("defaults", "100.0)", "100.0); TABLE[1000] = 200", 222),  # hidden in an array's repr
        ("helpers", "min(", "max(", 225),
    ]:
        edit(toy / f"{name}.py", old, new)
        assert awaits_compilation(fresh_step())
        assert fresh_step()(5.0) == expected
    folder = Path(fresh_step().stats.cache_path)
    assert len(list(folder.glob("steps.step-*"))) == 2  # one index and one file of code


def test_a_reinstallation_keeps_the_machine_code_and_a_new_release_does_not(toy):
    assert awaits_compilation(fresh_step())
    fresh_step()(5.0)
    for path in toy.glob("*.py"):
        os.utime(path, (0, path.stat().st_mtime + 3600))
    step = fresh_step()
    assert not awaits_compilation(step)
    assert step(5.0) == 111 and step.stats.cache_hits and not step.stats.cache_misses
    edit(toy / "__init__.py", "1.0", "1.1")
    assert awaits_compilation(fresh_step())


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_the_next(toy):
    old_step = fresh_step()
    edit(toy / "helpers.py", "min(", "max(")
    assert old_step(5.0) == 111
    assert fresh_step()(5.0) == 115


def test_a_write_that_breaks_off_neither_stops_the_run_nor_revives_old_code(toy, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    fresh_step()(5.0)
    edit(toy / "defaults.py", "CAP = 1.0", "CAP = 2.0")
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full_disk)  # the index is written first
        assert fresh_step()(5.0) == 112
    assert fresh_step()(5.0) == 112


def test_no_kernel_is_keyed_on_an_address_that_changes_between_processes():
    names = [found.name for found in pkgutil.walk_packages(bnpcc.__path__, "bnpcc.")]
    values = [x for name in names for x in vars(importlib.import_module(name)).values()]
    functions = {x.py_func for x in values if hasattr(type(x), "enable_caching")}
    assert len(functions) > 10
    for function in functions:
        ingredients = list(kernel_cache._Ingredients(function).of(function))
        assert " at 0x" not in repr(ingredients), function
