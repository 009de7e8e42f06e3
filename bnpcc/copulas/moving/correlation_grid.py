"""A minimum-information pair that moves along a ladder of copulas.

A rung is the fitted density with its Student-t reference at another correlation, balanced again.
Between two rungs the pair is their mixture, so it is an exact copula at every place. Rungs are
built when a row first reaches them.
"""

import threading
from functools import cached_property, partial
from typing import Any

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.threads import single_blas_thread
from bnpcc.copulas.grids import kernels
from bnpcc.copulas.grids.student import log_reference
from bnpcc.copulas.grids.surface import Surface
from bnpcc.copulas.mininfo.bins.regimes import REGIMES
from bnpcc.copulas.mininfo.grid_pair import GridPair
from bnpcc.copulas.mininfo.solver.dual import NoSolutionError, balanced, node_density, origin
from bnpcc.copulas.mininfo.solver.features import tensor_features
from bnpcc.copulas.moving import grid_kernels
from bnpcc.copulas.moving.grid_kernels import MIDDLE, RUNGS, STEP, TOP
from bnpcc.copulas.moving.score_driven import Placed, ScoreParameters, TimeVaryingCopula
from bnpcc.copulas.pair import UNWANTED, Evaluation, Given, Wanted

_STRONGEST = 0.9995  # correlation of a rung's reference
_building = threading.Lock()


class Ladder(TimeVaryingCopula):
    """Each bin of the pair's own has its rungs. Shared bins only shift the place on one set."""

    def __init__(self, pair: GridPair, pace: ScoreParameters) -> None:
        super().__init__(pair, pace)
        fit = self._fit = pair.fit
        self.grid, layers = fit.grid, list(fit.layer_of_cell or (0,))
        self._layers, which = np.unique(
            [0] * len(layers) if fit.binning == REGIMES else layers, return_inverse=True
        )
        self._firsts: Floats = which * float(RUNGS)
        # Memory is only taken as rungs are written.
        self.table = np.empty((len(self._layers) * RUNGS, fit.grid.size, fit.grid.size, 3))
        self._is_built = np.zeros(len(self.table), dtype=bool)

    @cached_property
    def _shifts(self) -> Floats:
        fit = self._fit
        if fit.binning != REGIMES:
            return np.zeros(len(self._firsts))
        strengths = np.arctanh(
            [fit.grid.correlation(fit.density(x)) for x in (0, *fit.layer_of_cell)]
        )
        return np.asarray(strengths[1:] - strengths[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return Ladder, (self.pair, self.pace)

    def at(self, places: Floats) -> Placed:  # noqa: D102
        return _OnLadder(self, places)

    def follow(self, u: Floats, v: Floats, given: Given, seen: Bools, place: float) -> Floats:  # noqa: D102
        cells = self.cells(given)
        cells = np.zeros(len(u), dtype=np.int64) if cells is None else cells
        rows = self._is_built, self._firsts[cells], self._shifts[cells], u, v, seen
        resume = partial(grid_kernels.follow, self.table, self.grid.locator, *rows)
        places, done, pace = np.full(len(u) + 1, place), 0, (self.pace.gain, self.pace.memory)
        while (done := resume(pace, places, done)) < len(u):
            self.heights(places[done : done + 1], cells[done : done + 1])
        return places

    def cells(self, given: Given) -> Ints | None:
        """Return each row's bin, if there are any."""
        return None if self._fit.binning is None else self._fit.binning.cells(given)

    def heights(self, places: Floats, cells: Ints | None) -> Floats:
        """Return where rows stand in the table, having built the rungs on either side of them."""
        heights = places / STEP + MIDDLE
        if cells is not None:
            heights = heights + self._shifts[cells] / STEP
        heights.clip(0, TOP, out=heights)
        low, high = int(heights.min()), int(heights.max()) + 2
        if not self._is_built.reshape(-1, RUNGS)[:, low:high].all():
            with _building, single_blas_thread():
                for rung in range(low, high):
                    for shape in range(len(self._layers)):
                        self._build(shape, rung)
        return heights if cells is None else heights + self._firsts[cells]

    def blended(self, place: Floats) -> Surface:
        """Return the copula at one place as an ordinary table, with a layer per bin."""
        heights = self.heights(place, np.arange(len(self._shifts)))
        return Surface(self.grid, grid_kernels.blend(self.table, heights))

    def _build(self, shape: int, rung: int) -> None:
        index, fit = shape * RUNGS + rung, self._fit
        if self._is_built[index]:
            return
        assert fit.student is not None
        if rung == MIDDLE:
            self.table[index] = fit.surface.table[self._layers[shape]]
        else:
            # From the rung before, which is nearer to balance and stands in if this one fails.
            inward = 1 if rung < MIDDLE else -1
            self._build(shape, rung + inward)
            start = np.log(self.table[index + inward, :, :, 0])
            start += self._reference(rung) - self._reference(rung + inward)
            bare = tensor_features(self.grid, "tanh", ())
            try:
                density = node_density(bare, start, balanced(bare, start, origin(bare)))
                self.table[index] = kernels.tabulate(density[None], self.grid.widths)[0]
            except NoSolutionError:
                self.table[index] = self.table[index + inward]
        self._is_built[index] = True

    def _reference(self, rung: int) -> Floats:
        assert self._fit.student is not None
        rho, inverse_df = self._fit.student
        moved = np.tanh(np.arctanh(rho) + (rung - MIDDLE) * STEP)
        return log_reference(self.grid, float(np.clip(moved, -_STRONGEST, _STRONGEST)), inverse_df)


class _OnLadder(Placed):
    def __init__(self, ladder: Ladder, places: Floats) -> None:
        self._ladder, self._places, self.given_count = ladder, places, ladder.pair.given_count
        self._surface = ladder.blended(places) if len(places) == 1 else None
        self._heights: Floats | None = None

    def _located(self, given: Given, rows: int) -> tuple[Floats, kernels.Locator, Floats]:
        ladder = self._ladder
        if self._heights is None or len(self._places) == 1:  # else the rows are always the same
            heights = ladder.heights(np.broadcast_to(self._places, rows), ladder.cells(given))
            if len(self._places) == 1:
                return ladder.table, ladder.grid.locator, heights
            self._heights = heights
        return ladder.table, ladder.grid.locator, self._heights

    def evaluate(self, u: Floats, v: Floats, given: Given, wanted: Wanted) -> Evaluation:
        if self._surface:
            return self._surface.evaluate(u, v, self._ladder.cells(given), wanted)
        density, h1, h2 = (np.empty(len(u)) if flag else UNWANTED for flag in wanted)
        grid_kernels.evaluate(*self._located(given, len(u)), u, v, density, h1, h2, UNWANTED)
        return Evaluation(np.log(density), h1, h2)

    def invert(self, known: Floats, level: Floats, given: Given, known_is_u: bool) -> Floats:
        if self._surface:
            return self._surface.invert(known, level, self._ladder.cells(given), known_is_u)
        out = np.empty(len(known))
        grid_kernels.invert(*self._located(given, len(known)), known, level, known_is_u, out)
        return out

    def slopes(self, u: Floats, v: Floats, given: Given) -> Floats:
        out = np.empty(len(u))
        grid_kernels.evaluate(
            *self._located(given, len(u)), u, v, UNWANTED, UNWANTED, UNWANTED, out
        )
        return out
