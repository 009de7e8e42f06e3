"""A variable given its parents, with the least information beyond a reference.

The variable's normal score z is first compared with a reference, Johnson's (1949) SU distribution,
whose location and log scale are sums of terms in the parents:

    s = c asinh((y(z) - location) / (c scale))

Here y is nearly z itself, or the variable in its own units if those suit it better. Under the
reference s is a standard normal. Its line is cut into cells, and the distribution nearest the
reference that meets the expectations of functions f_k(cell) times terms in the parents is

    P(cell | parents) = P_reference(cell) exp(sum of lambda_k(parents) f_k(cell)) / constant

as in Bedford and Daneshkhah (2010), with each lambda_k a sum of terms. A variable with few states
has its own margin as the reference and its states as the cells. If those have no order, the f_k
span their indicators and all have the same prior, so that no order plays a part.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import helmert
from scipy.special import ndtr, ndtri, softmax

from bnpcc._core.arrays import Floats, Ints
from bnpcc.saving.values import State, floats, packed, require
from bnpcc.tables.spans import Known
from bnpcc.tables.terms import (
    FUNCTIONS,
    VALUE,
    Levels,
    Stretch,
    Term,
    Units,
    cosines,
    functions,
    width,
)

Multipliers = dict[Term, Floats]

LOG_SCALES = (-9.0, 1.5)  # the bounds of the reference's log scale
_FINE_CUTS = np.linspace(-3, 3, 31)
_SHAPE_FUNCTIONS = 6
_LEAST = 1e-300


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells that a tilt weighs, and the functions of them that it takes."""

    cuts: Floats
    functions: Floats  # cells x functions

    @classmethod
    def of(cls, levels: Levels) -> Self:
        """Return the states of a variable that has few, or else a fine grid."""
        cuts = levels.cuts if len(levels.cuts) else _FINE_CUTS
        ends = np.r_[0, ndtr(cuts), 1]
        middles = ndtri((ends[1:] + ends[:-1]) / 2)
        count = len(middles)
        if not len(levels.cuts):
            return cls(cuts, cosines(middles, _SHAPE_FUNCTIONS))
        if not levels.is_ordered:
            return cls(cuts, helmert(count).T * np.sqrt(2))
        # Orthogonal polynomials in the states' scores, by the three-term recurrence.
        found = [np.ones(count)]
        for _ in range(count - 1):
            earlier = np.array(found)
            following = middles * found[-1]
            following -= earlier.T @ (earlier @ following) / count
            found.append(following / np.sqrt(np.mean(following**2)))
        return cls(cuts, np.array(found[1:]).T / np.arange(1, count))

    @cached_property
    def edges(self) -> Floats:
        """The cuts, between minus and plus infinity."""
        return np.asarray(np.r_[-np.inf, self.cuts, np.inf])

    @cached_property
    def shares(self) -> Floats:
        """Each cell's probability under the reference."""
        return np.asarray(np.diff(ndtr(self.edges)))

    def probabilities(self, multipliers: Floats) -> Floats:
        """Return each cell's probability along a last axis."""
        exponent = np.log(self.shares) + multipliers @ self.functions.T
        return np.asarray(np.maximum(softmax(exponent, axis=-1), _LEAST))


@dataclass(frozen=True, eq=False)
class Reference:
    """The map from a variable's scores to those of its reference."""

    location: Floats
    scale: Floats
    bend: float
    axis: Stretch | Units

    @classmethod
    def of(cls, parameters: Floats, bend: float, axis: Stretch | Units) -> Self:
        """Take the location and the log scale from a last axis."""
        return cls(parameters[..., 0], np.exp(parameters[..., 1].clip(*LOG_SCALES)), bend, axis)

    def residual(self, scores: Floats) -> Floats:
        """Return the distance from the location, in scales."""
        return (self.axis.forward(scores) - self.location) / self.scale

    def noise(self, scores: Floats) -> Floats:  # noqa: D102
        return np.asarray(self.bend * np.arcsinh(self.residual(scores) / self.bend))

    def scores(self, noise: Floats) -> Floats:  # noqa: D102
        return self.axis.backward(
            self.location + self.scale * self.bend * np.sinh(noise / self.bend)
        )

    def log_ratio(self, scores: Floats) -> Floats:  # noqa: D102
        slope = (
            self.axis.slope(scores) / self.scale / np.hypot(1, self.residual(scores) / self.bend)
        )
        return np.asarray((scores**2 - self.noise(scores) ** 2) / 2 + np.log(slope))


class Margin:
    """The distribution of a variable that its parents do not move."""

    def noise(self, scores: Floats) -> Floats:  # noqa: D102
        return scores

    def scores(self, noise: Floats) -> Floats:  # noqa: D102
        return noise

    def log_ratio(self, scores: Floats) -> Floats:  # noqa: D102
        return np.zeros(np.shape(scores))


@dataclass(frozen=True, eq=False)
class Tilted:
    """A reference whose cells have other probabilities. Each tail is summed from its own end."""

    reference: Reference | Margin
    cells: Cells
    probabilities: Floats

    def noise(self, scores: Floats) -> Floats:  # noqa: D102
        s = self.reference.noise(scores)
        cell = np.searchsorted(self.cells.cuts, s)
        edges = self.cells.edges
        ratio = self._ratio(cell)
        below = _pick(self._below, cell) + ratio * (ndtr(s) - ndtr(edges)[cell])
        above = _pick(self._above, cell) + ratio * (ndtr(-s) - ndtr(-edges)[cell + 1])
        return np.asarray(np.copysign(ndtri(np.minimum(below, above).clip(0)), below - above))

    def scores(self, noise: Floats) -> Floats:  # noqa: D102
        tail = ndtr(-abs(noise))
        is_lower = noise < 0
        level = np.where(is_lower, tail, 1 - tail)
        cell = (self._below[..., 1:] < level[..., None]).sum(axis=-1)
        edges = self.cells.edges
        passed = np.where(is_lower, _pick(self._below, cell), _pick(self._above, cell))
        start = np.where(is_lower, ndtr(edges)[cell], ndtr(-edges)[cell + 1])
        s = ndtri((start + (tail - passed) / self._ratio(cell)).clip(_LEAST, 1 - 1e-16))
        return self.reference.scores(np.where(is_lower, s, -s).clip(edges[cell], edges[cell + 1]))

    def log_ratio(self, scores: Floats) -> Floats:  # noqa: D102
        cell = np.searchsorted(self.cells.cuts, self.reference.noise(scores))
        return np.asarray(self.reference.log_ratio(scores) + np.log(self._ratio(cell)))

    def _ratio(self, cell: Ints) -> Floats:
        return np.asarray(_pick(self.probabilities, cell) / self.cells.shares[cell])

    @cached_property
    def _below(self) -> Floats:
        return _sums_before(self.probabilities)

    @cached_property
    def _above(self) -> Floats:
        return _sums_before(self.probabilities[..., ::-1])[..., ::-1]


def axis_of(levels: Levels, is_in_units: bool) -> Stretch | Units:
    """Return the scale on which a reference has its location."""
    return levels.units if is_in_units and levels.units else Stretch()


def _sums_before(values: Floats) -> Floats:
    sums = np.zeros(values.shape)
    np.cumsum(values[..., :-1], axis=-1, out=sums[..., 1:])
    return sums


def _pick(by_cell: Floats, cell: Ints) -> Floats:
    """Take one entry from the last axis; the other axes broadcast."""
    ndim = max(by_cell.ndim, cell.ndim + 1)
    by_cell = by_cell.reshape((1,) * (ndim - by_cell.ndim) + by_cell.shape)
    cell = cell.reshape((1,) * (ndim - 1 - cell.ndim) + cell.shape + (1,))
    return np.take_along_axis(by_cell, cell, axis=-1)[..., 0]


@dataclass(frozen=True, eq=False)
class MinInfoConditional:
    """The fitted terms of one variable. `levels` says how to read every variable."""

    node: int
    levels: Sequence[Levels]
    of_reference: Multipliers
    bend: float
    is_in_units: bool  # whether the reference is of the variable's values, and not of its scores
    of_tilt: Multipliers
    n_parameters: float

    @cached_property
    def parents(self) -> tuple[int, ...]:
        """The variables that its terms read."""
        terms = (*self.of_reference, *self.of_tilt)
        return tuple(sorted({parent for term in terms for parent, _ in term.factors}))

    @cached_property
    def cells(self) -> Cells:
        """What its tilt weighs."""
        return Cells.of(self.levels[self.node])

    def given(self, known: Known) -> Reference | Margin | Tilted:
        """Return the variable's distribution at these values of its parents."""
        reference: Reference | Margin = Margin()
        if self.of_reference:
            axis = axis_of(self.levels[self.node], self.is_in_units)
            reference = Reference.of(self._sums(self.of_reference, 2, known), self.bend, axis)
        if not self.of_tilt:
            return reference
        multipliers = self._sums(self.of_tilt, self.cells.functions.shape[1], known)
        return Tilted(reference, self.cells, self.cells.probabilities(multipliers))

    def _sums(self, multipliers: Multipliers, count: int, known: Known) -> Floats:
        # By shape, so that the terms of known parents are summed once a row, and not once a point.
        by_shape: dict[tuple[int, ...], Floats] = {}
        for term, own in multipliers.items():
            spread = np.zeros((len(own), count))
            spread[:, term.moved] = own
            x = functions(term.factors, self.levels, known)
            part = (x.reshape(-1, len(own)) @ spread).reshape(*x.shape[:-1], count)
            by_shape[part.shape] = by_shape.get(part.shape, 0.0) + part
        return np.asarray(sum(by_shape.values()))

    def to_state(self) -> State:
        """Return plain values."""
        reference, tilt = (
            [
                [list(map(list, term.factors)), list(term.moved), packed(x)]
                for term, x in own.items()
            ]
            for own in (self.of_reference, self.of_tilt)
        )
        figures = [self.bend, self.n_parameters]
        return {
            "reference": reference,
            "tilt": tilt,
            "figures": figures,
            "in_units": self.is_in_units,
        }

    @classmethod
    def from_state(cls, state: State, node: int, levels: Sequence[Levels]) -> Self:
        """Rebuild and verify."""

        def restored(saved: list[list[object]], count: int) -> Multipliers:
            found = {}
            for factors, moved, values in saved:
                term = Term(tuple(map(tuple, factors)), tuple(moved))  # type: ignore[arg-type, call-overload]
                is_known = all(i in range(len(levels)) and x in FUNCTIONS for i, x in term.factors)
                require(all(levels[i].units for i, x in term.factors if x == VALUE), "no units")
                require(is_known and set(term.moved) <= set(range(count)), "an unknown term")
                found[term] = floats(values, width(term.factors, levels), len(term.moved))
            return found

        bend, n_parameters = floats(state["figures"], 2).tolist()
        require(bend > 0, "a reference does not rise")
        of_tilt = restored(state["tilt"], Cells.of(levels[node]).functions.shape[1])
        of_reference = restored(state["reference"], 2)
        return cls(node, levels, of_reference, bend, bool(state["in_units"]), of_tilt, n_parameters)
