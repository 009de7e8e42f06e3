"""Choosing how fast the pairs of a depth move, and taking that movement out of their rows.

A Student-t sketch of each pair is cheap to run at many paces. Under the best, each row is carried
to where it would lie at the long-run correlation. Any static fit of these *stilled* rows then finds
the pair's shape on one day, and not the blur of many days.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.copulas.base import PairCopula
from bnpcc.copulas.grids import student
from bnpcc.copulas.grids.ranks import rank_pair
from bnpcc.copulas.mininfo.copula import MinInfoCopula
from bnpcc.copulas.mininfo.grid_pair import GridPair
from bnpcc.copulas.moving.correlation_grid import Ladder
from bnpcc.copulas.moving.elliptical import FAMILIES, MovingFormula, follow_scores, pace_logliks
from bnpcc.copulas.moving.score_driven import ScoreParameters, TimeVaryingCopula
from bnpcc.copulas.pair import Pair, PairSample
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.copulas.parametric.families import candidates
from bnpcc.copulas.parametric.formula import Formula

_GAINS = (0.002, 0.004, 0.008, 0.014, 0.024, 0.04, 0.06, 0.09)
_FADING = (0.1, 0.35, 0.7, 1.4)  # what a place loses in a row, as a multiple of the gain
_PACES = np.array([(0.0, 1.0), *((x, 1 - x * y) for x in _GAINS for y in _FADING)])
# The log-likelihood that a pace must gain: for the first depth to move, and for later ones.
_FIRST_EVIDENCE, _LATER_EVIDENCE = 4.0, 1.0
_CARRIED = 0.5  # of the evidence of the depth before, where that is deep too
_MOST_SKETCHED = 24
_MOST_MOVING = 1_500  # pairs, which bounds the memory of their rungs
_PATIENCE = 3  # still depths in a row, after which none moves


def can_move(template: PairCopula) -> bool:
    """Say whether every pair fitted from this template has a correlation to move."""
    if isinstance(template, MinInfoCopula):
        return template.reference == "student"
    is_parametric = isinstance(template, ParametricCopula)
    return is_parametric and all(x.family in FAMILIES for x in candidates(template.families))  # type: ignore[attr-defined]


def time_varying_copula(pair: Pair, pace: ScoreParameters) -> TimeVaryingCopula | None:
    """Set a fitted pair in motion, if it is of a kind that can move."""
    if isinstance(pair, GridPair) and pair.fit.student is not None:
        return Ladder(pair, pace)
    if isinstance(pair, Formula) and pair.family in FAMILIES:
        return MovingFormula(pair, pace)
    return None


class Stiller:
    """Takes the pairs of each depth in turn."""

    def __init__(self) -> None:
        self._depth = self._moving = self._still_depths = 0
        self._evidence: Floats = np.zeros(len(_PACES))

    def __call__(
        self, samples: Sequence[PairSample]
    ) -> tuple[ScoreParameters | None, Sequence[PairSample]]:
        """Return the pace, if the rows bear one out, and the samples to fit."""
        is_over = self._moving and self._moving + len(samples) > _MOST_MOVING
        if is_over or self._still_depths >= _PATIENCE:
            return None, samples
        chosen = range(0, len(samples), -(-len(samples) // _MOST_SKETCHED))
        sketches = {i: _Sketch(samples[i]) for i in chosen}
        loglik = np.sum([x.logliks() for x in sketches.values()], axis=0)
        own = loglik - loglik[0]
        self._evidence = own + _CARRIED * (self._depth > 2) * self._evidence
        self._depth += 1
        best = int(self._evidence.argmax())
        if self._evidence[best] < (_LATER_EVIDENCE if self._moving else _FIRST_EVIDENCE):
            self._still_depths += 1
            return None, samples
        self._moving, self._still_depths = self._moving + len(samples), 0
        stilled = [
            (sketches.get(i) or _Sketch(x)).stilled(_PACES[best]) for i, x in enumerate(samples)
        ]
        return ScoreParameters(*_PACES[best].tolist()), stilled


class _Sketch:
    """One pair's rows as t scores."""

    def __init__(self, sample: PairSample) -> None:
        ranks = rank_pair(sample.u, sample.v)
        profile = student.profile(*ranks)
        which = int(np.abs(student.INVERSE_DFS - max(profile.inverse_df, 0.05)).argmin())
        self._x, self._y = (student.rank_scores(own, which) for own in ranks)
        self._sample, self._inverse_df = sample, float(student.INVERSE_DFS[which])
        self._centre = float(np.arctanh(profile.rhos[which]))

    def logliks(self) -> Floats:
        return pace_logliks(
            self._x, self._y, np.tanh(self._centre), self._inverse_df, *_PACES.T.copy()
        )

    def stilled(self, pace: Floats) -> PairSample:
        places, every = np.zeros(len(self._x) + 1), np.ones(len(self._x), dtype=bool)
        follow_scores(self._x, self._y, every, self._centre, self._inverse_df, pace, places)
        places = places[:-1]
        rho, moved = np.tanh(self._centre), np.tanh(self._centre + places)
        along = (self._x + self._y) * np.sqrt((1 + rho) / (1 + moved))
        across = (self._x - self._y) * np.sqrt((1 - rho) / (1 - moved))
        u, v = ((x + 1) / (len(x) + 1) for x in rank_pair(along + across, along - across))
        swing = float(np.quantile(np.abs(self._centre + places), 0.85)) - abs(self._centre)
        return replace(self._sample, u=u, v=v, swing=max(swing, 0.0))
