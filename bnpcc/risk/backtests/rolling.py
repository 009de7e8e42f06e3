"""Scenarios from each day between two refits, as the fitted models follow the rows."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.data.table.units import to_simple
from bnpcc.margins.parts import Rows
from bnpcc.margins.state import MarginState
from bnpcc.returns.fitted import Fitted

_CHUNK_VALUES, _MOST_PATHS = 2**22, 32_768
_KEPT_VALUES = 2**25  # of a static copula's innovations


class Rolling:
    """A fit, and the rows after it. Every day uses the same random numbers."""

    def __init__(
        self, fitted: Fitted, later: Rows, horizon: int, draws: int, seed: Sequence[int]
    ) -> None:
        self._fitted, self._horizon, self._draws, self._seed = fitted, horizon, draws, seed
        now, part = fitted.present.forecast_state, fitted.dependence
        self._dependence = part.states(fitted.stretch(later, now).uniforms, now.dependence)
        self._later, self._day, self._margins = later, 0, now.margins
        is_kept = not part.moves and draws * horizon * len(fitted.names) <= _KEPT_VALUES
        self._kept = list(self._innovations(now.dependence)) if is_kept else None

    def scenarios(self, day: int) -> Iterator[Floats]:
        """Yield chunks of simple returns over the horizon from a later row on; days must rise."""
        if day > self._day:
            passed = self._later.part(slice(self._day, day))
            self._margins = self._fitted.margins.run(passed, self._margins).following
            self._day = day
        for z, idle in self._kept or self._innovations(self._dependence[day]):
            yield to_simple(self._totals(z, idle, self._margins), self._fitted.units)

    def _innovations(self, state: Floats) -> Iterable[tuple[Floats, Floats]]:
        """Yield the innovations and the noise of thin trading, shaped (days, paths, columns)."""
        fitted, days, rng = self._fitted, self._horizon, np.random.default_rng(self._seed)
        step = int(np.clip(_CHUNK_VALUES // (len(fitted.names) * days), 1, _MOST_PATHS))
        for start in range(0, self._draws, step):
            paths = min(step, self._draws - start)
            u = fitted.dependence.draw(state, paths, days, rng).swapaxes(0, 1)
            idle = rng.random((days, paths, fitted.margins.zero_returns.width))
            yield fitted.margins.to_innovations(u), idle

    def _totals(self, z: Floats, idle: Floats, state: MarginState) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses an overflow
            return np.asarray(sum(self._fitted.margins.days(z, idle, state)))
