"""Where a graph's labels stand: linked ones close, clusters apart, and none on another or a line.

Lengths are inches on a canvas whose size depends only on the number of nodes. Nothing depends on
the axes, on the order of the columns or on chance, so the same graph always looks the same.
"""

import math
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from bnpcc._core.arrays import Floats, Ints

_BETWEEN_CLUSTERS = 1.8  # an edge's length, to 1 within a cluster
_MOST_FOR_LINES = 200  # nodes; past that, labels are not moved off the lines


class Canvas(NamedTuple):
    """A picture's natural size in inches, and its font size in points."""

    width: float
    height: float
    font: float

    @classmethod
    def for_nodes(cls, count: int) -> "Canvas":
        """Grow the picture, and shrink the font, so that each label keeps its room."""
        width = float(np.clip(3.0 + 0.95 * np.sqrt(count), 5, 30))
        return cls(width, 0.7 * width, float(np.interp(count, [8, 20, 100, 500], [11, 10, 8, 6])))


def clusters(weights: Floats) -> Ints:
    """Label the closely linked groups, the largest 0; a node on its own gets -1."""
    labels = np.full(len(weights), -1)
    if weights.any():
        groups = nx.community.louvain_communities(nx.from_numpy_array(weights**2), seed=0)
        for label, group in enumerate(sorted(groups, key=lambda x: (-len(x), min(x)))):
            labels[list(group)] = label if len(group) > 1 else -1
    return labels


def layout(weights: Floats, groups: Ints, letters: Ints, canvas: Canvas) -> Floats:
    """Place nodes with these symmetric edge weights; those with no edge line up underneath."""
    boxes = np.c_[0.68 * letters + 0.9, np.full(len(letters), 1.7)] * canvas.font / 72
    places = np.zeros((len(weights), 2))
    is_linked = weights.any(axis=1)
    places[~is_linked], floor = _in_rows(boxes[~is_linked], canvas.width)
    if not is_linked.any():
        places[:, 1] += max(canvas.height - floor, 0) / 2
        return places
    linked = np.ix_(is_linked, is_linked)
    stretch = np.where(groups[:, None] == groups, 1, _BETWEEN_CLUSTERS)
    lengths = ((weights > 0) * stretch * (1.3 - 0.5 * weights / weights.max()))[linked]
    room = np.array([canvas.width, max(canvas.height - floor, canvas.height / 4)])
    gaps = np.where(groups[:, None] == groups, np.where(weights > 0, 0.9, 0.75), 1.3)[linked]
    places[is_linked] = _relaxed(_by_distance(lengths), lengths, gaps, boxes[is_linked], room)
    places[is_linked, 1] += floor
    return places


def _in_rows(boxes: Floats, width: float) -> tuple[Floats, float]:
    """Return places in centred rows, and the height that those take."""
    if not len(boxes):
        return np.empty((0, 2)), 0.0
    step = boxes.max(axis=0) + boxes[0, 1] * np.array([0.5, 0.4])
    rows = math.ceil(len(boxes) / max(int(width // step[0]), 1))
    row, column = np.divmod(np.arange(len(boxes)), math.ceil(len(boxes) / rows))
    across = column - (np.bincount(row)[row] - 1) / 2
    return np.c_[width / 2 + across * step[0], (rows - row - 0.5) * step[1]], (rows + 0.5) * step[1]


def _by_distance(lengths: Floats) -> Floats:
    """Match distances along the graph by stress majorisation (Gansner, Koren and North 2004)."""
    count = len(lengths)
    wanted = shortest_path(lengths, directed=False)
    is_joined = np.isfinite(wanted)
    # A long chain would lie in one crowded line; with its distances capped it coils up.
    wanted = np.minimum(wanted, 1.5 * np.sqrt(count) + 1)
    wanted[~is_joined] = 0.6 * wanted[is_joined].max() + 1.5
    pull = (1 - np.eye(count)) / np.maximum(wanted, 1e-9) ** 2
    solve = np.linalg.pinv(np.diag(pull.sum(axis=1)) - pull, hermitian=True)
    edges = np.argwhere(np.triu(lengths))
    rng = np.random.default_rng(0)
    tries = []
    for _ in range(int(np.clip(600 // count, 1, 16))):
        # Two spare dimensions, squeezed out slowly, let branches pass one another.
        places = rng.standard_normal((count, 4))
        for step in range(160):
            push = pull * wanted / np.maximum(cdist(places, places), 1e-9)
            places = solve @ (push.sum(axis=1)[:, None] * places - push @ places)
            if step >= 40:
                places = places @ np.linalg.svd(places, full_matrices=False)[2].T
                places[:, 2:] *= 0.85 if step < 110 else 0
        places = places[:, :2]
        stress = (pull * (cdist(places, places) - wanted) ** 2).sum() / 2
        crossings = _crossings(places, edges) if count <= _MOST_FOR_LINES else 0
        tries.append((round(stress + 0.5 * crossings, 6), places))
    best = min(tries, key=lambda found: found[0])[1]
    return np.asarray(best * np.where(best[np.abs(best).argmax(axis=0), [0, 1]] < 0, -1, 1))


def _crossings(places: Floats, edges: Ints) -> int:
    points = places[:, 0] + 1j * places[:, 1]
    start, end = points[edges.T]
    sides = [((x - start[:, None]) * (end - start).conj()[:, None]).imag for x in (start, end)]
    straddles = sides[0] * sides[1] < -1e-12
    return int((straddles & straddles.T).sum()) // 2


def _relaxed(places: Floats, lengths: Floats, gaps: Floats, boxes: Floats, room: Floats) -> Floats:
    """Fill the room, and then push labels off one another and off the lines."""
    margin = np.minimum(boxes / 2 + 0.05, room / 2)
    inner = room - 2 * margin.max(axis=0)
    span = np.ptp(places, axis=0) + 1e-9
    scale = np.minimum(inner / span, 1.6 * (inner / span).min())
    home = (places - places.min(axis=0) - span / 2) * scale + room / 2
    gap = min(0.42 * np.sqrt(room.prod() / len(places)), 0.6)
    needed = (boxes[:, None] + boxes) / 2 + gap * gaps[..., None]
    edges = np.argwhere(np.triu(lengths))
    places = home.copy()
    rounds = 200 if len(places) <= _MOST_FOR_LINES else 60
    for cooling in np.linspace(1, 0, rounds):
        x, y = (places[:, None, k] - places[:, k] for k in (0, 1))
        nearness = np.hypot(x / needed[..., 0], y / needed[..., 1])
        push = np.maximum(1 / np.maximum(nearness, 0.05) - 1, 0)
        step = 0.25 * np.c_[(push * x).sum(axis=1), (push * y).sum(axis=1)]
        if len(places) <= _MOST_FOR_LINES:
            step += _off_lines(places, edges, boxes)
        step += 0.05 * cooling * (home - places)
        limit = gap * (0.03 + 0.2 * cooling)
        places = np.clip(places + step.clip(-limit, limit), margin, room - margin)
    return np.asarray(places)


def _off_lines(places: Floats, edges: Ints, boxes: Floats) -> Floats:
    """Return steps that part each label from the lines that pass through it."""
    start = places[edges[:, 0]]
    along = places[edges[:, 1]] - start
    length = np.linalg.norm(along, axis=1) + 1e-9
    normal = along[:, ::-1] * [-1, 1] / length[:, None]
    share = (places @ along.T - (start * along).sum(axis=1)) / length**2
    offset = places @ normal.T - (start * normal).sum(axis=1)
    clearance = (boxes / 2 + 0.4 * boxes[0, 1]) @ np.abs(normal).T
    depth = np.maximum(clearance - np.abs(offset), 0) * (np.abs(share - 0.5) < 0.49)
    push = 0.2 * np.where(offset < 0, -depth, depth)
    step = push @ normal
    for end, part in enumerate((1 - share, share)):
        np.subtract.at(step, edges[:, end], (push * part).sum(axis=0)[:, None] * normal)
    return np.asarray(step)
