"""Bins of a pair's conditioning variables."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.compiled import kernel
from bnpcc.copulas.pair import Given

_FINEST = 8
_SCREENED_VARIABLES = 12  # the first ones, which are the child's strongest parents
_SCREEN_LEVEL = 0.01  # for all candidates together


@dataclass(frozen=True)
class Binning:
    """Cells cut by the same edges along some variables, or along their mean normal score."""

    variables: tuple[int, ...]  # positions among the conditioning variables
    edges: tuple[float, ...]
    on_mean: bool = False

    @property
    def count(self) -> int:
        """The number of cells."""
        return int((len(self.edges) + 1) ** (1 if self.on_mean else len(self.variables)))

    def cells(self, given: Given) -> Ints:
        """Return each row's cell."""
        axes = [given[i] for i in self.variables]
        if self.on_mean:
            axes = [_mean_score(axes)]
        cells = np.zeros(len(axes[0]), dtype=np.int64)
        for axis in axes:
            _refine_cells(cells, axis, np.array(self.edges))
        return cells

    def labels(self, names: list[str]) -> list[str]:
        """Describe each cell."""
        axes = [names[i] for i in self.variables]
        bounds = [0.0, *self.edges, 1.0]
        if self.on_mean:
            axes, bounds = [f"mean score({','.join(axes)})"], [-np.inf, *self.edges, np.inf]
        ranges = [
            [f"{bounds[i]:.3g} < {axis} <= {bounds[i + 1]:.3g}" for i in range(len(bounds) - 1)]
            for axis in axes
        ]
        return [" & ".join(cell) for cell in product(*ranges)]


def equal_width(given_count: int, bins: int) -> Binning:
    """Cut every conditioning variable into bins of equal width."""
    return Binning(tuple(range(given_count)), tuple(i / bins for i in range(1, bins)))


def promising(scores: Floats, given: Given, min_rows: int) -> tuple[list[Binning], int]:
    """Return quantile bins across which the rows' scores differ, best first, and the number tried.

    This score test is far cheaper than a fit, and most pairs do not pass it.
    """
    counts = [count for count in (2, 4, _FINEST) if len(scores) >= count * min_rows]
    variables = tuple(range(min(len(given), _SCREENED_VARIABLES)))
    tried = len(counts) * (len(variables) + (len(variables) > 1))
    if not tried:
        return [], 0
    statistics = _between_bins(scores, np.array([given[i] for i in variables]), _rough_scores())
    excess = statistics[: tried // len(counts), : len(counts)] / _critical(tried)[: len(counts)]
    if not excess.max() > 1:
        return [], tried
    best = int(excess.max(axis=1).argmax())
    on_mean = best == len(variables)
    values = _mean_score([given[i] for i in variables]) if on_mean else given[best]
    return [
        Binning(
            variables if on_mean else (best,),
            tuple(np.quantile(values, np.arange(1, count) / count).tolist()),
            on_mean,
        )
        for count in np.array(counts)[np.argsort(-excess[best], kind="stable")].tolist()
    ], tried


@kernel
def _refine_cells(cells: Ints, values: Floats, edges: Floats) -> None:
    """Split each cell along one more axis; with few edges, far quicker than a search."""
    for row in range(len(cells)):
        cells[row] *= len(edges) + 1
    for edge in edges:
        for row in range(len(cells)):
            cells[row] += values[row] > edge


def _mean_score(axes: Given) -> Floats:
    return np.asarray(sum(ndtri(axis) for axis in axes) / len(axes))


@cache
def _critical(tried: int) -> Floats:
    return np.asarray(chdtri(2 * np.array([1, 3, 7]), _SCREEN_LEVEL / tried))


@cache
def _rough_scores() -> tuple[Floats, Floats]:
    """Tables, good enough for screening, from a uniform to its normal score and back."""
    return ndtri((np.arange(257) + 0.5) / 257), ndtr(np.arange(-160, 161) / 40 + 1 / 80)


@kernel
def _between_bins(scores: Floats, given: Floats, tables: tuple[Floats, Floats]) -> Floats:
    """Chi-square of two score columns between 2, 4 and 8 bins, of each variable and their mean."""
    to_score, to_uniform = tables
    variables, rows = given.shape
    sums = np.zeros((variables + 1, _FINEST, 3))
    mean = np.zeros(rows)
    for k in range(variables + 1):
        scale = 40 / np.sqrt((mean * mean).mean() + 1e-12) if k == variables else 0.0
        for row in range(rows):
            if k < variables:
                value = given[k, row]
                mean[row] += to_score[int(value * 256.999)]
            else:
                value = to_uniform[min(max(int(mean[row] * scale + 160), 0), 320)]
            cell = min(int(value * _FINEST), _FINEST - 1)
            sums[k, cell, 0] += scores[row, 0]
            sums[k, cell, 1] += scores[row, 1]
            sums[k, cell, 2] += 1
    statistics = np.zeros((variables + 1, 3))
    for k in range(variables + 1):
        for level in range(3):
            width = _FINEST >> (level + 1)
            for first in range(0, _FINEST, width):
                a = b = count = 0.0
                for cell in range(first, first + width):
                    a, b, count = (
                        a + sums[k, cell, 0],
                        b + sums[k, cell, 1],
                        count + sums[k, cell, 2],
                    )
                statistics[k, level] += (a * a + b * b) / max(count, 1.0)
    return statistics
