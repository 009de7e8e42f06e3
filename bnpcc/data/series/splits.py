"""Undo splits, by the split or adjustment factors that a file gives beside its prices.

Under the same names, some vendors give the ratio of each split and others a running product of
them. Some multiply the price by it and others divide, and some write it a day early. So the prices
decide. Each reading of the factors implies a correction c_t to the log returns r_t. That reading is
taken under which r_t + c_t is clearly the most likely over all of a file's assets, as a Student t
with 4 degrees of freedom. One reading, c_t = 0, is that the prices are adjusted already.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bnpcc.data.grids.cells import Floats, Mask

_DEGREES_OF_FREEDOM = 4
_MEDIAN_SIZE = 0.74  # of that distribution
_CLEAR = np.log(100)  # a log ratio of likelihoods; a move of 4.6 scales has it against no move
_ROUNDING = 0.1  # in scales; a factor that changes by less stands still
_USUAL_SCALE = 0.02  # for a price that has hardly moved


@dataclass(frozen=True)
class Factored:
    """One asset's prices and factors, oldest first. A factor is NaN where none is given."""

    prices: Floats
    factors: Floats

    def by_running_product(self) -> Floats:
        """Return the corrections if the factors multiply the prices."""
        return self._between_prices(self._running)

    def readings(self) -> Floats:
        """Return a row of corrections for each reading, the first of which corrects nothing."""
        running = self._running
        events = self._logs.cumsum()
        products = [running, np.r_[running[0], running[:-1]], events, np.r_[0, events[:-1]]]
        corrections = np.array([self._between_prices(product) for product in products])
        return np.vstack([np.zeros_like(corrections[0]), corrections, -corrections])

    def surprises(self, corrections: Floats | float) -> Floats:
        """Return by how much each corrected return's log density is below that of no move."""
        squares = ((self._returns + corrections) / self._scale) ** 2
        return np.asarray((_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(squares / _DEGREES_OF_FREEDOM))

    def changes(self) -> Mask:
        """Tell for each return whether the factor changes within it."""
        steps = np.abs(np.diff(self._logs, prepend=self._logs[0]))
        return self._between_prices((steps > _ROUNDING * self._scale).cumsum(dtype=float)) > 0

    @property
    def _logs(self) -> Floats:
        return np.nan_to_num(np.log(self.factors))

    @property
    def _running(self) -> Floats:
        return np.asarray(pd.Series(np.log(self.factors)).ffill().bfill().fillna(0))

    @cached_property
    def _returns(self) -> Floats:
        return np.diff(np.log(self.prices[self.prices > 0]))

    @cached_property
    def _scale(self) -> float:
        moves = np.abs(self._returns[self._returns != 0])
        return float(np.median(moves)) / _MEDIAN_SIZE if len(moves) > 2 else _USUAL_SCALE

    def _between_prices(self, logs: Floats) -> Floats:
        return np.diff(logs[self.prices > 0])


class Verdict(NamedTuple):
    """The corrections of the assets that need some, and the assets whose prices leave doubt."""

    corrections: dict[str, Floats]
    doubtful: list[str]


def split_corrections(assets: Mapping[str, Factored]) -> Verdict:
    """Find what to add to the log returns of one file's assets."""
    changing = {name: asset for name, asset in assets.items() if asset.changes().any()}
    # A column that changes on most rows may be a ratio to the price, and would cancel its moves.
    usable = {name: asset for name, asset in changing.items() if not _is_restless(asset)}
    best = _clearest_reading(list(usable.values()))
    verdict = Verdict({}, [])
    for name, asset in changing.items():
        corrections = asset.readings()[best] if best is not None and name in usable else None
        if corrections is None or _is_contradicted(asset, corrections):
            verdict.doubtful.append(name)
        elif corrections.any():
            verdict.corrections[name] = corrections
    return verdict


def _is_restless(asset: Factored) -> bool:
    changes = asset.changes()
    return bool(changes.sum() > max(2, len(changes) / 2))  # one split makes two changes


def _clearest_reading(assets: list[Factored]) -> int | None:
    if not assets:
        return None
    totals = np.sum([asset.surprises(asset.readings()).sum(axis=1) for asset in assets], axis=0)
    leads = totals - totals.min()
    # Readings that imply the same corrections are no rivals.
    is_rival = ~np.isclose(leads, 0, atol=1e-6)
    return None if (leads[is_rival] < _CLEAR).any() else int(totals.argmin())


def _is_contradicted(asset: Factored, corrections: Floats) -> bool:
    """Tell whether a reading makes a jump, or leaves one standing where the factor changes."""
    as_written = asset.surprises(0.0)
    if corrections.any():
        return bool((asset.surprises(corrections) - as_written > _CLEAR).any())
    return bool((as_written[asset.changes()] > _CLEAR).any())
