"""Answers for whole tables, on numbers with NaN for what is unknown."""

from collections.abc import Callable, Collection, Iterator, Mapping

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.notes import Note, warn
from bnpcc.network.hidden.imputer import alike_rows
from bnpcc.tables.inference import Points, Question, log_total, weighted_points
from bnpcc.tables.network import Network
from bnpcc.tables.spans import Known, Span, score_within
from bnpcc.tables.variables import NUMBER, Variable

# From a variable, its position and some rows' points: a figure for each of those rows.
Figure = Callable[[Variable, int, Points], Floats]


def spans_of(network: Network, numbers: Floats) -> list[Span]:
    """Return each column's spans, which mean nothing in its gaps."""
    columns = zip(network.variables, np.nan_to_num(numbers).T, strict=True)
    return [variable.span(column) for variable, column in columns]


def points_by_rows(
    network: Network, numbers: Floats, wanted: Collection[int], seed: int = 0
) -> Iterator[tuple[Ints, Points]]:
    """Yield the weighted points of the rows, and warn at the end of any that are rough.

    With variables that are `wanted`, rows that show them all are passed over.
    """
    spans = spans_of(network, numbers)
    rough = []
    for is_gap, rows in alike_rows(np.isnan(numbers)):
        unknown = [node for node in wanted if is_gap[node]]
        if wanted and not unknown:
            continue
        seen = {node: spans[node].take((rows, None)) for node in np.flatnonzero(~is_gap).tolist()}
        question = Question(network, len(rows), seen, unknown)
        for part, points in weighted_points(question, np.random.default_rng(seed)):
            rough += rows[part[points.is_rough]].tolist()
            yield rows[part], points
    if rough:
        text = (
            f"The answers for {len(rough):,} rows are rough, since the network finds what they "
            f"show very unlikely. The first is at position {min(rough):,}. Check their values."
        )
        warn(Note(text, "precision.unlikely_rows", values={"rows": sorted(rough)}))


def logpdf(network: Network, numbers: Floats, seed: int = 0) -> Floats:
    """Return the log density of what each row shows."""
    found = log_ratio(network, numbers, seed)
    for variable, column in zip(network.variables, numbers.T, strict=True):
        is_seen = ~np.isnan(column)
        found[is_seen] += variable.margin.logpdf(column[is_seen])
    return found


def log_ratio(network: Network, numbers: Floats, seed: int = 0) -> Floats:
    """Return that log density, less the one that independent columns would give."""
    found = np.empty(len(numbers))
    for rows, points in points_by_rows(network, numbers, (), seed):
        found[rows] = log_total(points)
    return found


def filled(network: Network, numbers: Floats, wanted: Collection[int], figure: Figure) -> Floats:
    """Return the numbers with a figure in each gap of the wanted columns."""
    found = numbers.copy()
    for rows, points in points_by_rows(network, numbers, wanted):
        for node in wanted:
            if node in points.scores:
                found[rows, node] = figure(network.variables[node], node, points)
    return found


def drawn(network: Network, numbers: Floats, rng: np.random.Generator) -> Floats:
    """Return the numbers with one joint draw in each row's gaps."""
    found = numbers.copy()
    levels = rng.random(len(numbers))
    for rows, points in points_by_rows(network, numbers, range(numbers.shape[1])):
        for node, scores in drawn_scores(points, levels[rows]).items():
            found[rows, node] = network.variables[node].number_at(scores)
    return found


def drawn_scores(points: Points, levels: Floats) -> dict[int, Floats]:
    """Turn a uniform for each row into a draw from its points."""
    if len(points.scores) == 1:  # between the points too, since they may lie on a grid
        return {node: _quantile_scores(points, node, levels) for node in points.scores}
    chosen = (points.weights.cumsum(axis=1)[:, :-1] < levels[:, None]).sum(axis=1)
    return {node: own[np.arange(len(own)), chosen] for node, own in points.scores.items()}


def state_probabilities(variable: Variable, node: int, points: Points) -> Floats:
    """Return a column for each state."""
    states = variable.state_at(points.scores[node])
    weights = points.weights
    return np.array([(weights * (states == i)).sum(axis=1) for i in range(len(variable.states))]).T


def expected(variable: Variable, node: int, points: Points) -> Floats:
    """Return the mean of a number, or the likeliest category."""
    if variable.kind != NUMBER:
        likeliest = state_probabilities(variable, node, points).argmax(axis=1)
        return np.asarray(variable.states[likeliest])
    return np.asarray((points.weights * variable.number_at(points.scores[node])).sum(axis=1))


def typical(variable: Variable, node: int, points: Points) -> Floats:
    """Return the median of a number, which is a possible value, or the likeliest category."""
    if variable.kind != NUMBER:
        return expected(variable, node, points)
    return quantile(0.5, variable, node, points)


def quantile(level: float, variable: Variable, node: int, points: Points) -> Floats:
    """Return a quantile, or the likeliest category if they have no order."""
    if not variable.is_ordered:
        return expected(variable, node, points)
    levels = np.full(len(points.log_weights), level)
    return variable.number_at(_quantile_scores(points, node, levels))


def _quantile_scores(points: Points, node: int, levels: Floats) -> Floats:
    order = np.argsort(points.scores[node], axis=1, kind="stable")
    scores = np.take_along_axis(points.scores[node], order, axis=1)
    weights = np.take_along_axis(points.weights, order, axis=1)
    sums = weights.cumsum(axis=1)
    if points.is_enumerated:
        reached = (sums[:, :-1] < levels[:, None]).sum(axis=1)
        return np.asarray(scores[np.arange(len(levels)), reached])
    return np.array(list(map(np.interp, levels, sums - weights / 2, scores)))


def counterfactual(network: Network, numbers: Floats, forced: Mapping[int, float]) -> Floats:
    """Return complete rows with some variables forced, and the noises of the others kept.

    A value with a probability of its own shows only an interval of its noise. It keeps the middle.
    """
    found = numbers.copy()
    actual = Known(enumerate(spans_of(network, numbers)))
    changed = Known()
    for node in network.order:
        variable = network.variables[node]
        parents = list(network.parents[node])
        is_moved = (found[:, parents] != numbers[:, parents]).any(axis=1)
        if node in forced:
            found[:, node] = forced[node]
        elif is_moved.any():
            before = network.conditionals[node].given(actual)
            noise = score_within(*map(before.noise, actual[node][:2]), 0.5)  # type: ignore[call-arg]
            scores = network.conditionals[node].given(changed).scores(noise)
            found[is_moved, node] = variable.number_at(scores[is_moved])
        changed[node] = variable.span(found[:, node])
    return found
