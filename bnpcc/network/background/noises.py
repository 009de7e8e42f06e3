"""The Student-t copula of the noises, taken one variable after another.

A variable's *noise* e is its distribution function given all its parents. With x the noises' t
quantiles, and L the Cholesky factor of their correlations, x = L w for a spherical t vector w.
Given the k coordinates before it, whose squares sum to q,

    w[k] = sqrt((df + q) / (df + k)) * (a t variable with df + k degrees of freedom).

So each noise can be drawn, observed or bounded given those before it. A noise that is left out of
the order is integrated out, since the others have a t copula with the rest of the matrix.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.compiled import inlined, kernel
from bnpcc._core.threads import single_blas_thread
from bnpcc.copulas.grids.student import log_norming
from bnpcc.network.background.t_tables import quantile_table, tail_table, to_levels, to_quantiles

_BLOCK = 256  # rows whose coordinates stay in the processor's cache


@dataclass(frozen=True, eq=False)
class NoiseCopula:
    """A t copula of the variables from position `first` on, which leaves out a hidden market.

    `roots` holds one Cholesky factor or several. With several, `of_row` says which each row has.
    """

    df: float
    first: int
    roots: Floats
    of_row: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def on_rows(self, of_row: Ints) -> Self:
        """Return the copula of rows that have these of the factors."""
        used, of_row = np.unique(of_row, return_inverse=True)
        return replace(self, roots=self.roots[used], of_row=of_row)

    def in_order(self, nodes: Sequence[int], rows: int, counted: Mapping[int, Bools]) -> "Noises":
        """Begin on some rows, which take the variables in this order.

        A variable that is in `counted` is integrated out of the rows where that says False.
        """
        columns = np.array(nodes, dtype=np.int64) - self.first
        if counted:
            shown = np.array([counted.get(node, np.ones(rows, dtype=bool)) for node in nodes])
            return Noises(self._of_shown(columns, shown), rows, shown)
        if np.array_equal(columns, np.arange(len(columns))):
            roots = np.ascontiguousarray(self.roots[:, : len(columns), : len(columns)])
        else:
            roots = _roots_of_products(self.roots[:, columns])
        return Noises(replace(self, roots=roots), rows)

    def _of_shown(self, columns: Ints, shown: Bools) -> Self:
        """Give each row a factor in which the variables that it does not show stand apart."""
        of_row = self.of_row if len(self.of_row) else np.zeros(shown.shape[1], dtype=np.int64)
        is_new = np.r_[True, (np.diff(of_row) != 0) | np.diff(shown).any(axis=0)]
        cases = np.c_[of_row[is_new], shown[:, is_new].T]
        cases, of_run = np.unique(cases, axis=0, return_inverse=True)
        factors = self.roots[cases[:, :1], columns] * cases[:, 1:, None]
        return replace(self, roots=_roots_of_products(factors), of_row=of_run[is_new.cumsum() - 1])


class Noises:
    """The noises of some rows, of which `done` have been drawn or observed so far."""

    def __init__(self, copula: NoiseCopula, rows: int, shown: Bools | None = None) -> None:
        self._df = copula.df
        self._roots = copula.roots
        self._of_row = copula.of_row
        self._shown = shown
        self._spherical = np.empty((copula.roots.shape[1], rows))
        self._squares = np.zeros(rows)
        self.done = 0

    def draw(self, uniforms: Sequence[Floats]) -> Floats:
        """Turn independent uniforms into the next noises, with a row for each variable."""
        start = self.done
        for place, levels in enumerate(uniforms, start):
            self._spherical[place] = levels
            to_quantiles(self._spherical[place], quantile_table(self._df + place))
            _rescale(self._spherical[place], self._squares, self._df, place)
        self.done += len(uniforms)
        noises = np.empty((len(uniforms), len(self._squares)))
        _multiply(self._roots, self._of_row, self._spherical, start, noises)
        to_levels(noises.reshape(-1), tail_table(self._df))
        return noises

    def observe(self, noises: Sequence[Floats]) -> Floats:
        """Take in the next noises, and return their log density given the earlier ones."""
        start = self.done
        before = self._log_kernel()
        margins = np.zeros(len(self._squares))
        _add_log_margins(self._place_quantiles(noises), self._df, margins)
        self._whiten(len(noises))
        diagonals = np.diagonal(self._roots, axis1=1, axis2=2)[:, start : self.done]
        log_volumes = np.log(diagonals).sum(axis=1)
        log_volume = log_volumes[self._of_row] if len(self._of_row) else log_volumes[0]
        return np.asarray(self._log_kernel() - before + (self._df + 1) / 2 * margins - log_volume)

    def below(self, noise: Floats) -> Floats:
        """Return the probability, given the earlier noises, that the next lies below this one."""
        place = self.done
        self._place_quantiles([noise])
        _solve(self._roots, self._of_row, self._spherical, place, place + 1, self._squares.copy())
        levels = self._spherical[place] * np.sqrt((self._df + place) / (self._df + self._squares))
        to_levels(levels, tail_table(self._df + place))
        return np.where((noise == 0) | (noise == 1), noise, levels)

    def rosenblatt(self, noises: Sequence[Floats]) -> list[Floats]:
        """Undo `draw`."""
        found = []
        for noise in noises:
            found.append(self.below(noise))
            self._squares += self._spherical[self.done] ** 2
            self.done += 1
        return found

    def weighted_quantiles(self, noises: Sequence[Floats], most: float) -> Floats:
        """Return all the t quantiles, within a bound, and weighted as the t's likelihood does."""
        scores = self._place_quantiles(noises).clip(-most, most)
        self._spherical[:] = scores
        self._whiten(len(noises))
        return np.asarray(scores * np.sqrt((self._df + self.done) / (self._df + self._squares)))

    def _place_quantiles(self, noises: Sequence[Floats]) -> Floats:
        """Put the t quantiles of the next noises in the places of their coordinates."""
        places = slice(self.done, self.done + len(noises))
        scores = self._spherical[places]
        for own, noise in zip(scores, noises, strict=True):
            own[:] = noise
        to_quantiles(scores.reshape(-1), quantile_table(self._df))
        if self._shown is not None:
            scores *= self._shown[places]
        return scores

    def _whiten(self, count: int) -> None:
        start = self.done
        self.done += count
        _solve(self._roots, self._of_row, self._spherical, start, self.done, self._squares)

    def _log_kernel(self) -> Floats:
        """Return the part of the log density so far that the count and the sum of squares give."""
        counts = np.arange(self.done + 1)
        count = self.done if self._shown is None else self._shown[: self.done].sum(axis=0)
        norming = log_norming(self._df, counts)[count]
        return np.asarray(norming - (self._df + count) / 2 * np.log1p(self._squares / self._df))


def _roots_of_products(factors: Floats) -> Floats:
    """Return the Cholesky factor of each F F', with 1 on its diagonal."""
    with single_blas_thread():
        matrices = factors @ factors.swapaxes(1, 2)
        np.einsum("nii->ni", matrices)[:] = 1
        return np.linalg.cholesky(matrices)


# The kernels stand in for BLAS, whose rounding of a row would depend on the rows beside it.


@inlined
def _block(of_row: Ints, start: int, rows: int) -> tuple[int, int]:
    """Return the factor of the row at `start`, and the end of a block of rows that share it."""
    limit = min(start + _BLOCK, rows)
    if not len(of_row):
        return 0, limit
    stop = start + 1
    while stop < limit and of_row[stop] == of_row[start]:
        stop += 1
    return of_row[start], stop


@inlined
def _combine(weights: Floats, count: int, spherical: Floats, first: int, out: Floats) -> None:
    """Fill in a weighted sum of the first coordinates, for the rows from `first` on."""
    rows = np.uint64(len(out))
    out[:] = 0.0
    for i in range(0, count - 3, 4):  # four at once, which spares three in four stores
        a, b = spherical[i, first:], spherical[i + 1, first:]
        c, d = spherical[i + 2, first:], spherical[i + 3, first:]
        wa, wb, wc, wd = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for row in range(rows):
            out[row] = out[row] + wa * a[row] + wb * b[row] + wc * c[row] + wd * d[row]
    for i in range(count - count % 4, count):
        a, wa = spherical[i, first:], weights[i]
        for row in range(rows):
            out[row] += wa * a[row]


@kernel
def _multiply(roots: Floats, of_row: Ints, spherical: Floats, start: int, out: Floats) -> None:
    """Fill in the rows of L w from `start` on."""
    first = 0
    while first < out.shape[1]:
        which, last = _block(of_row, first, out.shape[1])
        for i in range(len(out)):
            _combine(roots[which, start + i], start + i + 1, spherical, first, out[i, first:last])
        first = last


@kernel
def _solve(
    roots: Floats, of_row: Ints, spherical: Floats, start: int, stop: int, squares: Floats
) -> None:
    """Replace some x by their w, where x = L w, and add up the squares."""
    means = np.empty(_BLOCK)
    first = 0
    while first < len(squares):
        which, last = _block(of_row, first, len(squares))
        for place in range(start, stop):
            _combine(roots[which, place], place, spherical, first, means[: last - first])
            scale = 1 / roots[which, place, place]
            own, sums = spherical[place, first:last], squares[first:last]
            for row in range(np.uint64(last - first)):
                own[row] = (own[row] - means[row]) * scale
                sums[row] += own[row] * own[row]
        first = last


@kernel
def _rescale(values: Floats, squares: Floats, df: float, place: int) -> None:
    """Turn t variables into coordinates of the spherical t, and add up the squares."""
    share = 1 / (df + place)
    for row in range(np.uint64(len(values))):
        values[row] *= np.sqrt((df + squares[row]) * share)
        squares[row] += values[row] * values[row]


@kernel
def _add_log_margins(scores: Floats, df: float, out: Floats) -> None:
    """Add each row's sum of log(1 + x^2 / df), with one logarithm for many variables."""
    products = np.ones(len(out))
    inverse_df = 1 / df
    for place in range(len(scores)):
        own = scores[place]
        for row in range(np.uint64(len(out))):
            products[row] *= 1 + own[row] * own[row] * inverse_df
        if place % 64 == 63 or place == len(scores) - 1:  # before a product can overflow
            for row in range(np.uint64(len(out))):
                out[row] += np.log(products[row])
                products[row] = 1.0
