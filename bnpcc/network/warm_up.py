"""Compiling the network's kernels on a second core, in the first run after an installation.

Numba compiles one kernel at a time, and a fit needs those of the margins first. Meanwhile another
process compiles those of the network, and leaves them in the cache on disk.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
from numba.core import event

from bnpcc._core import progress
from bnpcc._core.compiled import awaits_compilation
from bnpcc._core.threads import thread_count
from bnpcc.copulas.grids import kernels
from bnpcc.copulas.grids.nodes import grid_of
from bnpcc.copulas.grids.surface import Surface
from bnpcc.copulas.pair import Wanted

_USUAL_KERNELS = 12  # that a first fit compiles; it only scales the progress bar


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Report the block's compilation as progress, and share it with a second process.

    That process is only started if the cache is empty, and it ends with the block.
    """
    with ExitStack() as cleanup:
        cleanup.enter_context(event.install_listener("numba:compile", _CompilationProgress()))
        if awaits_compilation(kernels.invert) and thread_count(-1) > 1:
            # It only saves time, so the block does the same work if it cannot start.
            with suppress(OSError):
                helper = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                cleanup.callback(helper.wait)
                cleanup.callback(helper.terminate)
        yield


class _CompilationProgress(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._depth = 0  # a kernel compiles the functions that it calls
        self._done = 0

    def on_start(self, _: Any) -> None:
        if not self._depth:
            total = max(_USUAL_KERNELS, self._done + 1)
            progress.advance("Compiling, on the first run only", self._done, total)
            self._done += 1
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1


def compile_kernels() -> None:
    """Run each kernel on a tiny input. Those that a fit needs last come first."""
    from bnpcc.copulas.base import pair_of
    from bnpcc.copulas.mininfo.copula import MinInfoCopula
    from bnpcc.copulas.moving.estimation import time_varying_copula
    from bnpcc.copulas.moving.score_driven import CorrelationDynamics
    from bnpcc.factorisation.translator import translate
    from bnpcc.network.linear import implied_correlation

    u, v, given = np.random.default_rng(0).random((3, 200))
    grid = grid_of("uniform", 8)
    independence = Surface.of(grid, [np.ones((grid.size, grid.size))])
    independence.draw(v, u, None, with_h1=False)
    implied_correlation(translate({0: [], 1: [0]}, 0), np.zeros(1))
    independence.evaluate(u, v, None, Wanted())
    pair = pair_of(MinInfoCopula().fit(np.c_[u, v], given))
    varying = time_varying_copula(pair, CorrelationDynamics(alpha=0.01, beta=0.9))
    assert varying is not None
    zeros = np.zeros(len(u))
    varying.at(np.zeros((2, len(u))), zeros).evaluate(u, v, [given], Wanted())
    varying.filter(u, v, [given], u > 0, zeros, np.zeros((2, len(u) + 1)))


if __name__ == "__main__":
    compile_kernels()
