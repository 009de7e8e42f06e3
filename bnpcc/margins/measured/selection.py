"""Choosing a column's margin by penalised likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bnpcc._core.arrays import Floats
from bnpcc.margins.measured.body import Body, SoftLogScale, Support
from bnpcc.margins.measured.margin import Measured
from bnpcc.margins.measured.mixture import NormalMixture, fit_mixture
from bnpcc.margins.measured.support import find_support, is_levels
from bnpcc.margins.skewt import SkewT

_CELLS = 200
_MOST_PARTS = 10
_SKEWT_PARAMETERS = 4
_NONE = np.zeros(0)


class _Candidate(NamedTuple):
    body: Body
    loglik: float
    parameters: int


def fit_measured(column: Floats, skewt: SkewT, mean: float, size: float) -> Measured | None:
    """Return the margin, or None where `mean + size * skewt` serves as well."""
    values, tallies = np.unique(column, return_counts=True)
    counts = tallies.astype(float)
    if is_levels(values, counts) or find_support(values, counts) != Support():
        return fit_any_margin(column)
    centre = float(column.mean())
    spread = float(column.std())
    return _unbounded(
        (values - centre) / spread,
        counts,
        lambda z: ndtr(skewt.to_scores((centre + spread * z - mean) / size)),
    )


def fit_any_margin(column: Floats) -> Measured:
    """Return the margin of a column in its own units."""
    values, tallies = np.unique(column, return_counts=True)
    counts = tallies.astype(float)
    centre = float(column.mean())
    spread = float(column.std())
    if is_levels(values, counts):
        return Measured(values, counts / len(column), None, centre, spread)
    support = find_support(values, counts)
    if support.step:
        body = _best(values, counts, support).body
        return replace(_with_heaps(values, counts, body), centre=centre, spread=spread)
    on_end = np.isin(values, support[:2])
    if (~on_end).sum() < 2:
        return Measured(values, counts / len(column), None, centre, spread)
    body = _best(values[~on_end], counts[~on_end], support).body
    return Measured(values[on_end], counts[on_end] / len(column), body, centre, spread)


def _unbounded(
    values: Floats, counts: Floats, skewt_cdf: Callable[[Floats], Floats]
) -> Measured | None:
    """Leave the skew-t, whose tails suit returns, only on strong evidence by the BIC."""
    best = _best(values, counts, Support())
    edges, filled = _cells(values, counts, Support())
    cells = np.diff(np.r_[0, skewt_cdf(edges[1:-1]), 1])
    gain = best.loglik - filled @ np.log(cells.clip(1e-300))
    penalty = max(best.parameters - _SKEWT_PARAMETERS, 1) * np.log(counts.sum()) / 2 + 3
    return Measured(_NONE, _NONE, best.body) if gain > penalty else None


def _best(values: Floats, counts: Floats, support: Support) -> _Candidate:
    """Add components on each scale until two more have not paid (Hannan and Quinn 1979)."""
    edges, filled = _cells(values, counts, support)
    penalty = np.log(np.log(max(counts.sum(), 16)))  # per parameter
    found = []

    def merit(candidate: _Candidate) -> float:
        return float(candidate.loglik - penalty * candidate.parameters)

    for scale in _scales(values, counts, support):
        y = np.repeat(scale.forward(values), counts.astype(int))
        own: list[_Candidate] = []
        for size in range(1, min(_MOST_PARTS, max(1, len(values) // 2)) + 1):
            groups = np.array_split(y, size)
            start = np.array([[1.0, x.mean(), max(x.std(), 0.3 / size)] for x in groups]).T
            parts, loglik = fit_mixture(scale.forward(edges), filled, start)
            own.append(_Candidate(Body(NormalMixture(parts), scale, support), loglik, 3 * size))
            if size - int(np.argmax(list(map(merit, own)))) > 2:
                break
        found += own
    return max(found, key=merit)


def _scales(values: Floats, counts: Floats, support: Support) -> Iterator[SoftLogScale]:
    """Yield the linear scale and, above a bound, a half and a wholly logarithmic one."""
    origin = min(float(support.ends[0]), 0.0)
    bends = [0.0]
    if np.isfinite(origin):
        bends += [float(np.average(values, weights=counts)) - origin, float(values[-1]) - origin]
    for bend in bends:
        scale = SoftLogScale(origin if bend else 0.0, bend)
        y = scale.forward(values)
        centre = float(np.average(y, weights=counts))
        spread = float(np.sqrt(np.average((y - centre) ** 2, weights=counts)))
        yield scale._replace(centre=centre, spread=spread)


def _cells(values: Floats, counts: Floats, support: Support) -> tuple[Floats, Floats]:
    """Return edges between distinct values, closer in rank toward the tails, and the counts."""
    sums = counts.cumsum()
    low, high = support.ends
    reach = -ndtri(1 / (sums[-1] + 1))
    ranks = sums[-1] * ndtr(np.linspace(-reach, reach, _CELLS))
    last = np.unique(np.searchsorted(sums, ranks).clip(max=len(values) - 2))
    if support.step:
        inner = np.r_[values[last], values[last + 1] - support.step, values[0] - support.step]
        inner = np.r_[inner, values[-1]] + support.step / 2
    else:
        near = values[1] - values[0]
        far = values[-1] - values[-2]
        first = max(values[0] - near / 2, (values[0] + low) / 2)
        inner = np.r_[first, (values[last] + values[last + 1]) / 2, values[-1] + far / 2]
    edges = np.unique(np.r_[low, inner.clip(low, high), high])
    return edges, np.diff(np.r_[0, sums][np.searchsorted(values, edges)])


def _with_heaps(values: Floats, counts: Floats, body: Body) -> Measured:
    """Blend the frequencies with the smooth fit, as far as leaving one row out bears out."""
    total = counts.sum()
    smooth = np.exp(body.logpdf(values))
    is_complete = (body.support.high - body.support.low) / body.support.step + 1 == len(values)
    if is_complete:
        return Measured(values, counts / total, None)
    weights = np.geomspace(1, 1000 * total, 40)[:, None]  # of the smooth fit, in rows
    merits = np.log((counts - 1 + weights * smooth + 1e-300) / (total - 1 + weights)) @ counts
    if merits.argmax() == len(weights) - 1:
        return Measured(_NONE, _NONE, body)
    return Measured(values, counts / (total + weights[merits.argmax(), 0]), body)
