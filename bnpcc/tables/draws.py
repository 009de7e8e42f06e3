"""Draws from a network, freely, under conditions or under an intervention."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri, softmax

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.notes import Note, warn
from bnpcc.network.noise import sobol_source
from bnpcc.tables import defaults
from bnpcc.tables.inference import Question, adapt, effective_size, enumerated, log_total
from bnpcc.tables.network import Network
from bnpcc.tables.spans import Span

_AT_ONCE = 2**14
_POINTS_PER_DRAW = 2  # effective ones, so that few draws are repeats
_MOST_POINTS_PER_DRAW = 40
_MOST_VALUES = 2**25
_ADAPTED_POINTS = 2**13


@dataclass(frozen=True)
class Evidence:
    """Numbers that are seen or forced, and intervals that include their ends, by position."""

    seen: dict[int, float] = field(default_factory=dict)
    forced: dict[int, float] = field(default_factory=dict)
    intervals: dict[int, tuple[float, float]] = field(default_factory=dict)


def score_bounds(network: Network, node: int, low: float, high: float) -> tuple[float, float]:
    """Return the normal scores of an interval that includes its ends."""
    ends = np.array([low, high])
    span = network.variables[node].span(np.where(np.isinf(ends), 0.0, ends))
    scores = np.where(np.isinf(ends), ends, [span.low[0], span.high[1]])
    return float(scores[0]), float(scores[1])


def draw(
    network: Network, count: int, evidence: Evidence, rng: np.random.Generator
) -> tuple[Floats, dict[str, float | None]]:
    """Return rows of numbers and, under conditions, their effective size and probability."""
    variables = network.variables
    seen, forced = (
        {node: variables[node].span(np.full((1, 1), value)) for node, value in values.items()}
        for values in (evidence.seen, evidence.forced)
    )
    bounds = {node: score_bounds(network, node, *x) for node, x in evidence.intervals.items()}
    scores: dict[int, Floats] = {}
    facts: dict[str, float | None] = {}
    if seen or bounds:
        question = Question(network, 1, seen, (), forced, bounds)
        scores, size, log_ratio = _resampled(question, count, rng)
        masses = [variables[i].margin.mass(np.array([x]))[0] for i, x in evidence.seen.items()]
        probability = float(np.exp(log_ratio) * np.prod(masses)) if all(masses) else None
        facts = {"effective_size": size, "probability": probability}

    # The conditions say no more of the other variables than their parents do.
    numbers = np.empty((count, len(variables)))
    for start in range(0, count, _AT_ONCE):
        rows = slice(start, start + _AT_ONCE)
        own = {node: x[None, rows] for node, x in scores.items()}
        settled: dict[int, Span] = {node: variables[node].span_at(x) for node, x in own.items()}
        rest = Question(network, 1, {}, range(len(variables)), settled | seen | forced)
        noise = rng.standard_normal((1, len(numbers[rows]), len(rest.unknown)))
        for node, x in (own | rest.run(noise)[0]).items():
            numbers[rows, node] = variables[node].number_at(x[0])
    for node, value in (evidence.seen | evidence.forced).items():
        numbers[:, node] = value
    return numbers, facts


def from_noise(network: Network, noise: Floats) -> Floats:
    """Turn independent uniforms, a column for each variable, into free draws."""
    question = Question(network, 1, {}, range(len(network.variables)))
    numbers = np.empty(noise.shape)
    for start in range(0, len(noise), _AT_ONCE):
        rows = slice(start, start + _AT_ONCE)
        scores, _ = question.run(ndtri(inside_unit(noise[None, rows][..., question.unknown])))
        for node, own in scores.items():
            numbers[rows, node] = network.variables[node].number_at(own[0])
    return numbers


def _resampled(
    question: Question, count: int, rng: np.random.Generator
) -> tuple[dict[int, Floats], float, float]:
    """Return draws of the conditions' ancestors, their effective size, and the log total weight."""
    if question.joint_states <= defaults.MOST_JOINT_STATES:
        points = enumerated(question)
        chosen = rng.choice(points.log_weights.shape[1], count, p=points.weights[0])
        drawn = {node: scores[0, chosen] for node, scores in points.scores.items()}
        return drawn, float(count), float(log_total(points)[0])
    width = len(question.unknown)
    proposal, _ = adapt(question, ndtri(sobol_source(width, rng)(_ADAPTED_POINTS)))
    batches: list[tuple[dict[int, Floats], Floats]] = []
    log_weights = np.zeros(0)
    most = min(_MOST_POINTS_PER_DRAW * max(count, _AT_ONCE), max(count, _MOST_VALUES // width))
    size = 0.0
    while size < _POINTS_PER_DRAW * max(count, defaults.POINTS) and len(log_weights) < most:
        for _ in range(max(1, len(batches) // 4)):
            _, scores, found = proposal.weigh(question, rng.standard_normal((_AT_ONCE, width)))
            batches.append((scores, found[0]))
        log_weights = np.concatenate([found for _, found in batches])
        size = float(effective_size(log_weights))
    if size < max(count / 10, defaults.FEWEST_EFFECTIVE):
        text = (
            f"The {count:,} draws are worth only {size:,.0f} independent ones, since the "
            "conditions are very unlikely together. Loosen them, or drop some."
        )
        warn(Note(text, "precision.few_effective_draws", values={"effective_size": size}))
    # Systematic resampling repeats as few points as can be.
    levels = (np.arange(count) + rng.random()) / count
    chosen = rng.permutation(np.searchsorted(softmax(log_weights).cumsum()[:-1], levels))
    drawn = {
        node: np.concatenate([scores[node][0] for scores, _ in batches])[chosen]
        for node in question.unknown
    }
    log_ratio = np.logaddexp.reduce(log_weights) - np.log(len(batches))
    return drawn, min(size, count), float(log_ratio)
