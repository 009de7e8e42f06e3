"""The distribution of unknown variables given known ones, as weighted points for each row.

A point gives each unknown variable a noise, and so a value given its parents. Its weight is the
likelihood of the known variables. There are three ways to choose the points:

- every joint state, if the unknown variables are discrete and have few, which is exact;
- a grid of the noise, narrowed to where the weight lies, if only one variable is unknown;
- importance sampling from a normal distribution of the noises, which is fitted to each row by
  tempered weights and mixed with the noises' own (Hesterberg 1995; Koblents and Miguez 2015).
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, softmax

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc.network.noise import sobol_source
from bnpcc.tables import defaults
from bnpcc.tables.network import Network
from bnpcc.tables.spans import Known, Span, log_likelihood_ratio, log_mass, score_within

_POINTS_AT_ONCE = 2**14
_GRID = 64  # points in the first grid; the narrowed ones have twice as many
_GRID_REACH = 8.0
_NEGLIGIBLE = 14.0  # in log weight below the greatest
_NARROWINGS = 4
_RESOLVED = 8.0  # the effective number of grid points that a smooth integrand needs
_ADAPTATIONS = 12
_ENOUGH = 0.4  # the effective share of the points at which a row is left as it is
_TEMPERED = 0.1  # the effective share that tempering keeps
_OWN_SHARE = 0.25  # of the points, which come from the noises' own distribution
_WIDENING = 1.15


class Points(NamedTuple):
    """Each unknown variable's normal scores, and the log weights; both are rows x points.

    A row's weights sum to the likelihood of what it shows, over that under independence.
    """

    scores: dict[int, Floats]
    log_weights: Floats
    is_rough: Bools  # by row: whether too few points carry the weight
    is_enumerated: bool = False

    @property
    def weights(self) -> Floats:
        """The weights, scaled to sum to 1 in each row."""
        return np.asarray(softmax(self.log_weights, axis=1))


def effective_size(log_weights: Floats) -> Floats:
    """Return the number of equal weights that each row's are worth."""
    return np.asarray(1 / (softmax(log_weights, axis=-1) ** 2).sum(axis=-1))


@dataclass(frozen=True, eq=False)
class Question:
    """Rows that all show the same variables. Each span has the shape (rows, 1)."""

    network: Network
    rows: int
    seen: Mapping[int, Span]
    wanted: Collection[int] = ()
    forced: Mapping[int, Span] = field(default_factory=dict)
    bounds: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # in normal scores

    @cached_property
    def nodes(self) -> list[int]:
        """The variables that are weighed or drawn, in order."""
        return self.network.with_ancestors([*self.seen, *self.bounds, *self.wanted], self.forced)

    @cached_property
    def unknown(self) -> list[int]:
        """Those of them that are drawn."""
        return [node for node in self.nodes if node not in self.seen]

    @cached_property
    def joint_states(self) -> float:
        """The number of the unknown variables' joint states; infinite if one has many values."""
        variables = self.network.variables
        # An interval may lie wholly among the values that were never seen.
        if any(variables[i].margin.mass(variables[i].states).sum() < 1 - 1e-9 for i in self.bounds):
            return math.inf
        return math.prod(len(variables[i].states) or math.inf for i in self.unknown)

    def part(self, rows: Ints) -> "Question":
        """Return the question of some of the rows."""
        seen = {node: span.take(rows) for node, span in self.seen.items()}
        forced = {node: span.take(rows) for node, span in self.forced.items()}
        return replace(self, rows=len(rows), seen=seen, forced=forced)

    def run(self, noise: Floats) -> tuple[dict[int, Floats], Floats]:
        """Return the scores and the log likelihood at noises of rows x points x unknowns."""
        known = Known({**self.seen, **self.forced})
        own_noise = dict(zip(self.unknown, np.moveaxis(noise, -1, 0), strict=True))
        shape = (self.rows, noise.shape[1])
        scores = {}
        log_weights = np.zeros(shape)
        for node in self.nodes:
            distribution = self.network.conditionals[node].given(known)
            if node in self.seen:
                log_weights += log_likelihood_ratio(distribution, known[node])
                continue
            if node in self.bounds:
                ends = self.bounds[node]
                low, high = (distribution.noise(np.full((1, 1), end)) for end in ends)
                log_weights += log_mass(low, high)
                drawn = distribution.scores(score_within(low, high, ndtr(own_noise[node])))
                drawn = drawn.clip(ends[0] + 1e-9, ends[1] - 1e-9)  # against rounding
            else:
                drawn = distribution.scores(own_noise[node])
            scores[node] = np.broadcast_to(drawn, shape)
            known[node] = self.network.variables[node].span_at(drawn)
        return scores, log_weights


def weighted_points(question: Question, rng: np.random.Generator) -> Iterator[tuple[Ints, Points]]:
    """Yield the points of a few rows at a time. No row's points depend on the other rows."""
    is_enumerated = question.joint_states <= defaults.MOST_JOINT_STATES
    is_sampled = not is_enumerated and len(question.unknown) > 1
    size = int(question.joint_states) if is_enumerated else 2 * _GRID
    if is_sampled:
        size = defaults.POINTS * 2 ** (len(question.unknown) // 16).bit_length()
        base = ndtri(sobol_source(len(question.unknown), rng)(size))
    step = max(1, _POINTS_AT_ONCE // size)
    for start in range(0, question.rows, step):
        rows = np.arange(start, min(start + step, question.rows))
        part = question.part(rows)
        if is_sampled:
            yield rows, adapt(part, base)[1]
        else:
            yield rows, enumerated(part) if is_enumerated else _on_grid(part)


def enumerated(question: Question) -> Points:
    """Return every joint state of the unknown variables."""
    variables = question.network.variables
    counts = [len(variables[node].states) for node in question.unknown]
    shape = (question.rows, math.prod(counts))
    states = dict(zip(question.unknown, np.indices(counts).reshape(-1, 1, shape[1]), strict=True))
    known = Known({**question.seen, **question.forced})
    scores = {}
    log_weights = np.zeros(shape)
    for node in question.nodes:
        distribution = question.network.conditionals[node].given(known)
        if node in question.seen:
            log_weights += log_likelihood_ratio(distribution, known[node])
            continue
        variable = variables[node]
        state = states[node]
        known[node] = variable.span(variable.states).take(state)
        scores[node] = np.broadcast_to(known[node].middle, shape)
        edges = np.r_[-np.inf, variable.cuts, np.inf]
        log_weights += log_mass(*(distribution.noise(edges[state + end]) for end in (0, 1)))
        low, high = question.bounds.get(node, (-np.inf, np.inf))
        log_weights[(scores[node] < low) | (scores[node] > high)] = -np.inf
    return Points(scores, log_weights, np.zeros(question.rows, dtype=bool), is_enumerated=True)


def _on_grid(question: Question) -> Points:
    (node,) = question.unknown

    def weigh(rows: Ints, low: Floats, high: Floats, size: int) -> tuple[Floats, Floats, Floats]:
        step = (high - low)[:, None] / size
        noise = low[:, None] + step * (np.arange(size) + 0.5)
        scores, log_weights = question.part(rows).run(noise[..., None])
        return noise, scores[node], log_weights - noise**2 / 2 + np.log(step / np.sqrt(2 * np.pi))

    rows = np.arange(question.rows)
    reach = np.full(question.rows, _GRID_REACH)
    noise, _, found = weigh(rows, -reach, reach, _GRID)
    is_beyond = softmax(found, axis=1)[:, [0, -1]].sum(axis=1) > 0.01
    scores, log_weights = np.empty((2, question.rows, 2 * _GRID))
    for _ in range(_NARROWINGS):
        matters = found >= found.max(axis=1, keepdims=True) - _NEGLIGIBLE
        step = noise[:, 1] - noise[:, 0]
        low = np.where(matters, noise, np.inf).min(axis=1) - step
        high = np.where(matters, noise, -np.inf).max(axis=1) + step
        noise, scores[rows], found = weigh(rows, low, high, 2 * _GRID)
        log_weights[rows] = found
        is_open = effective_size(found) < _RESOLVED
        rows, noise, found = rows[is_open], noise[is_open], found[is_open]
        if not len(rows):
            break
    is_beyond[rows] |= effective_size(log_weights[rows]) < _RESOLVED / 4
    return Points({node: scores}, log_weights, is_beyond)


class Proposal(NamedTuple):
    """For each row, a normal distribution of the noises: its mean and a Cholesky factor."""

    mean: Floats
    root: Floats

    def weigh(self, question: Question, base: Floats) -> tuple[Floats, dict[int, Floats], Floats]:
        """Turn standard normal points into noises; return them, their scores and log weights."""
        own = round(_OWN_SHARE * len(base))
        noise = self.mean[:, None] + base @ self.root.swapaxes(1, 2)
        noise[:, :own] = base[:own]
        standard = (noise - self.mean[:, None]) @ np.linalg.inv(self.root).swapaxes(1, 2)
        log_ratio = ((noise**2).sum(axis=2) - (standard**2).sum(axis=2)) / 2
        log_ratio -= np.linalg.slogdet(self.root)[1][:, None]
        mixed = np.logaddexp(np.log(own), np.log(len(base) - own) + log_ratio)
        scores, log_weights = question.run(noise)
        return noise, scores, log_weights - mixed


def adapt(question: Question, base: Floats) -> tuple[Proposal, Points]:
    """Fit each row's proposal; return it, with its points."""
    size, width = base.shape
    mean = np.zeros((question.rows, width))
    root = np.tile(np.eye(width), (question.rows, 1, 1))
    scores: dict[int, Floats] = {node: np.empty((question.rows, size)) for node in question.unknown}
    log_weights = np.empty((question.rows, size))
    rows = np.arange(question.rows)
    for left in reversed(range(_ADAPTATIONS)):
        noise, drawn, found = Proposal(mean[rows], root[rows]).weigh(question.part(rows), base)
        log_weights[rows] = found
        for node, own in drawn.items():
            scores[node][rows] = own
        is_open = effective_size(found) < _ENOUGH * size
        rows, noise, found = rows[is_open], noise[is_open], found[is_open]
        if not (len(rows) and left):
            break
        while (is_sharp := effective_size(found) < _TEMPERED * size).any():
            found[is_sharp] *= 0.6
        weights = softmax(found, axis=1)[..., None]
        mean[rows] = (weights * noise).sum(axis=1)
        centred = noise - mean[rows, None]
        covariance = (weights * centred).swapaxes(1, 2) @ centred
        # The last covariance counts as a few points, which keeps the next one of full rank.
        kept = (width / (width + effective_size(found)))[:, None, None]
        covariance = (1 - kept) * covariance + kept * root[rows] @ root[rows].swapaxes(1, 2)
        root[rows] = np.linalg.cholesky(_WIDENING * covariance)
    is_rough = effective_size(log_weights) < defaults.FEWEST_EFFECTIVE
    return Proposal(mean, root), Points(scores, log_weights, is_rough)


def log_total(points: Points) -> Floats:
    """Return the log of each row's total weight."""
    return np.asarray(logsumexp(points.log_weights, axis=1))
