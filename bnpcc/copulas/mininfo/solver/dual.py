"""The copula nearest a reference that meets moment constraints (Bedford and Daneshkhah 2010).

Among the copulas with E[g_i(U, V)] = m_i, the one with the least Kullback-Leibler divergence from a
reference r is

    c(u, v) = r(u, v) d1(u) d2(v) exp(sum of lambda_i g_i(u, v))

The scalings d1 and d2 and the multipliers lambda maximise the dual, which is concave:

    E[log d1(U)] + E[log d2(V)] + sum of lambda_i m_i - log(integral of c)

Each round balances the margins with D1AD2 (Sinkhorn) sweeps, and then takes a damped Newton step in
all three. Where the moments are a sample's, the dual is its mean log-likelihood.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from bnpcc._core.arrays import Floats
from bnpcc._core.compiled import inlined, kernel
from bnpcc._core.errors import BnpccError
from bnpcc.copulas.grids.nodes import NodeGrid
from bnpcc.copulas.mininfo.solver.features import Features, tensor_features

_MARGIN_TOLERANCE = 1e-11
_SWEEPS = 40
_ROUNDS = 100
# Densities stop here, so that a row far from the mass keeps a finite log density.
_LOG_FLOOR = -200.0


class NoSolutionError(BnpccError):
    """No copula on the grid meets the constraints."""


class MultiplierPrior(NamedTuple):
    """Independent Gaussians on the multipliers; the precision is per row of data."""

    mean: Floats
    precision: Floats


@dataclass(frozen=True)
class Point:
    """A density: the reference, times the tilt, times a scaling of each variable."""

    multipliers: Floats
    log_scalings: Floats  # a row for u and one for v


class Solution(NamedTuple):
    """A balanced density, with the mean log-likelihood and its derivatives in the multipliers."""

    point: Point
    objective: float  # up to the reference's own log-likelihood
    gradient: Floats
    information: Floats
    response: Floats  # how the scalings follow each multiplier: 2 x nodes x terms


def node_density(features: Features, log_reference: Floats, point: Point) -> Floats:
    """Return the density at each pair of nodes."""
    exponent = features.tilt(point.multipliers)
    exponent += log_reference
    exponent += point.log_scalings[0][:, None]
    exponent += point.log_scalings[1]
    return np.exp(exponent.clip(_LOG_FLOOR, -_LOG_FLOOR, out=exponent), out=exponent)


def origin(features: Features) -> Point:
    """Return the reference itself, not yet balanced."""
    return Point(np.zeros(len(features.keys)), np.zeros((2, features.grid.size)))


def solve(
    features: Features,
    log_reference: Floats,
    moments: Floats,
    start: Point | Solution,
    prior: MultiplierPrior | None = None,
    tolerance: float = 1e-16,
) -> Solution:
    """Maximise the dual, until a Newton step promises less than `tolerance` per row.

    With an infinite tolerance the multipliers stay, and only the margins are balanced.
    """
    if prior is None:
        prior = MultiplierPrior(np.zeros(len(moments)), np.zeros(len(moments)))
    dual = _Dual(features, log_reference, moments, prior)
    if isinstance(start, Solution):
        current = start
        correction = None
    else:
        current, correction = dual.expand(start, dual.mass(start))
    for _ in range(_ROUNDS):
        gradient = current.gradient - prior.precision * (current.point.multipliers - prior.mean)
        step: Floats = np.zeros(len(moments))
        if len(moments) and tolerance < np.inf:
            newton = _solve_positive(current.information + np.diag(prior.precision), gradient)
            if gradient @ newton / 2 > tolerance:
                step = newton
        if correction is None and not step.any():
            return current
        scaling_step = current.response @ step + (0 if correction is None else correction)
        current, correction = dual.expand(*dual.line_search(current, step, scaling_step))
    raise NoSolutionError("No copula on this grid meets the moments.")


def balanced(features: Features, log_reference: Floats, point: Point) -> Point:
    """Rescale to uniform margins; sweeps alone do it unless the dependence is strong."""
    mass = node_density(features, log_reference, point) * features.grid.cell_weights
    point = Point(point.multipliers, point.log_scalings.copy())
    if _balance(mass.reshape(-1), features.grid.weights, point.log_scalings) < _MARGIN_TOLERANCE:
        return point
    unused = np.zeros(len(point.multipliers))
    return solve(features, log_reference, unused, point, tolerance=np.inf).point


def balanced_density(grid: NodeGrid, log_density: Floats) -> Floats:
    """Return a density at the nodes, rescaled to uniform margins."""
    no_terms = tensor_features(grid, "tanh", ())
    return node_density(no_terms, log_density, balanced(no_terms, log_density, origin(no_terms)))


class _Dual:
    def __init__(
        self, features: Features, reference: Floats, moments: Floats, prior: MultiplierPrior
    ):
        self.features = features
        self.reference = reference
        self.moments = moments
        self.prior = prior
        self.weights = features.grid.weights
        self.cell_weights = features.grid.cell_weights

    def mass(self, point: Point) -> Floats:
        mass = node_density(self.features, self.reference, point)
        mass *= self.cell_weights
        return mass

    def linear_part(self, point: Point) -> float:
        return float((point.log_scalings @ self.weights).sum() + point.multipliers @ self.moments)

    def penalty(self, point: Point) -> float:
        return float(self.prior.precision @ (point.multipliers - self.prior.mean) ** 2 / 2)

    def line_search(
        self, current: Solution, step: Floats, scaling_step: Floats
    ) -> tuple[Point, Floats]:
        point = current.point
        rounding = 1e-13 * (1 + np.abs(point.multipliers).sum())
        to_beat = current.objective - self.penalty(point) - rounding
        for halvings in range(40):
            size = 0.5**halvings
            trial = Point(point.multipliers + size * step, point.log_scalings + size * scaling_step)
            mass = self.mass(trial)
            if self.linear_part(trial) - np.log(mass.sum()) - self.penalty(trial) >= to_beat:
                return trial, mass
        raise NoSolutionError("No copula on this grid meets the moments.")

    def expand(self, point: Point, mass: Floats) -> tuple[Solution, Floats | None]:
        """Sweep, and take derivatives; also return the step that the margins still need, if any."""
        weights = self.weights
        point = Point(point.multipliers, point.log_scalings.copy())
        is_balanced = _balance(mass.reshape(-1), weights, point.log_scalings) < _MARGIN_TOLERANCE
        by_u, by_v = self.features.sums(mass)
        u_margin = mass.sum(axis=1)
        # The v margin is exact after a sweep; eliminate its scaling, then u's.
        halved = mass / np.sqrt(weights)
        mean_given_v = by_v / weights
        schur = halved @ halved.T  # written so that NumPy computes one triangle
        np.subtract(self.cell_weights, schur, out=schur)  # pins a constant that they can trade
        schur.flat[:: len(weights) + 1] += u_margin
        coupling = np.empty((len(by_u) + 1, len(weights)))
        coupling[:-1] = mean_given_v @ mass.T - by_u
        coupling[-1] = weights - u_margin
        response = np.empty((2, *coupling.T.shape))
        response[0] = _solve_positive(schur.T, coupling.T)
        response[1] = mass.T @ response[0] / -weights[:, None]
        response[1, :, :-1] -= mean_given_v.T
        through_u = coupling[:-1] @ response[0]
        solution = Solution(
            point,
            objective=self.linear_part(point),
            gradient=self.moments - by_v.sum(axis=1) + through_u[:, -1],
            information=self.features.products(mass) - mean_given_v @ by_v.T - through_u[:, :-1],
            response=response[..., :-1],
        )
        return solution, None if is_balanced else response[..., -1]


def _solve_positive(matrix: Floats, right: Floats) -> Floats:
    _, solution, failed = dposv(matrix, right, lower=True)
    if failed:
        raise NoSolutionError(
            "No copula on this grid meets the moments, or the terms are linearly dependent."
        )
    return np.asarray(solution)


@kernel
def _balance(mass: Floats, weights: Floats, log_scalings: Floats) -> float:
    """Scale a flattened matrix in place, columns last; return the rows' relative error."""
    size = np.uint64(len(weights))
    left = np.empty(size)
    right = np.empty(size)
    totals = np.empty(size)
    transposed = np.empty(size * size)
    for i in range(size):
        left[i] = right[i] = 1.0
        for j in range(size):
            transposed[j * size + i] = mass[i * size + j]
    error = np.inf
    for sweep in range(_SWEEPS + 1):
        _weighted_rows(transposed, right, totals)
        error = 0.0
        for i in range(size):
            miss = abs(left[i] * totals[i] / weights[i] - 1)
            error = miss if miss > error else error
        if sweep == _SWEEPS or (sweep > 0 and error < _MARGIN_TOLERANCE / 10):
            break
        for i in range(size):
            left[i] = weights[i] / totals[i]
        _weighted_rows(mass, left, totals)
        for j in range(size):
            right[j] = weights[j] / totals[j]
    for i in range(size):
        log_scalings[0, i] += np.log(left[i])
        log_scalings[1, i] += np.log(right[i])
        for j in range(size):
            mass[i * size + j] *= left[i] * right[j]
    return error


@inlined
def _weighted_rows(matrix: Floats, weights: Floats, out: Floats) -> None:
    """Multiply a row of weights by a flattened square matrix."""
    size = np.uint64(len(out))
    for j in range(size):
        out[j] = 0.0
    for i in range(size):
        weight = weights[i]
        for j in range(size):
            out[j] += weight * matrix[i * size + j]
