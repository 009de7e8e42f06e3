"""Gaussian and Student-t pairs whose correlation moves, by their formulas."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bnpcc._core.arrays import Bools, Floats, inside_unit
from bnpcc._core.compiled import inlined, kernel
from bnpcc.copulas.grids.student import log_norming
from bnpcc.copulas.moving.score_driven import Placed, ScoreParameters, TimeVaryingCopula, next_place
from bnpcc.copulas.pair import UNWANTED, Evaluation, Given, Wanted
from bnpcc.copulas.parametric.formula import Formula

FAMILIES = ("gaussian", "student")
_STRONGEST = 7.0  # in Fisher's z


@inlined
def _slope(x: float, y: float, rho: float, inverse_df: float) -> tuple[float, float]:
    """Return the log density's slope in Fisher's z, and the row's squared distance."""
    along, across = (x + y) ** 2 / (2 * (1 + rho)), (x - y) ** 2 / (2 * (1 - rho))
    weight = (1 + 2 * inverse_df) / (1 + (along + across) * inverse_df)
    slope = ((1 - rho) * (weight * along - 1) - (1 + rho) * (weight * across - 1)) / 2
    return slope, along + across


@kernel
def follow_scores(
    x: Floats,
    y: Floats,
    seen: Bools,
    centre: float,
    inverse_df: float,
    pace: Floats,
    places: Floats,
) -> None:
    """Fill in the places after the first, from t scores."""
    for row in range(len(x)):
        place = places[row + 1] = places[row]
        if seen[row]:
            rho = 1 - 2 / (1 + np.exp(2 * min(max(centre + place, -_STRONGEST), _STRONGEST)))
            places[row + 1] = next_place(
                place, _slope(x[row], y[row], rho, inverse_df)[0], pace[0], pace[1]
            )


@kernel
def pace_logliks(
    x: Floats, y: Floats, rho: float, inverse_df: float, gains: Floats, memories: Floats
) -> Floats:
    """Return, for each pace, the part of the log-likelihood that the places alter.

    The paces run side by side, on Padé's tanh, so that the processor takes several at once.
    """
    count = len(gains)
    places, totals, spreads, kernels = (
        np.zeros(count),
        np.zeros(count),
        np.ones(count),
        np.ones(count),
    )
    for row in range(len(x)):
        first, second = x[row], y[row]
        for k in range(np.uint64(count)):
            place = places[k]
            top, bottom = place * (15 + place * place), 15 + 6 * place * place
            moved = (rho * bottom + top) / (bottom + rho * top)
            slope, distance = _slope(first, second, moved, inverse_df)
            places[k] = next_place(place, slope, gains[k], memories[k])
            spreads[k] *= 1 - moved * moved
            kernels[k] *= 1 + distance * inverse_df
        if row % 24 == 23 or row == len(x) - 1:  # one logarithm for many rows
            for k in range(count):
                totals[k] -= np.log(spreads[k]) / 2 + (0.5 / inverse_df + 1) * np.log(kernels[k])
                spreads[k] = kernels[k] = 1.0
    return totals


@kernel
def _slopes(x: Floats, y: Floats, rho: Floats, inverse_df: float) -> Floats:
    out = np.empty(len(x))
    for row in range(len(x)):
        out[row] = _slope(x[row], y[row], rho[row], inverse_df)[0]
    return out


class MovingFormula(TimeVaryingCopula):
    """The place is added to the correlation, in Fisher's z."""

    def __init__(self, pair: Formula, pace: ScoreParameters) -> None:
        super().__init__(pair, pace)
        self._centre = float(np.arctanh(np.clip(pair.parameters[0], -1 + 1e-12, 1 - 1e-12)))
        self._df = float(pair.parameters[1]) if pair.family == "student" else np.inf

    def at(self, places: Floats) -> Placed:  # noqa: D102
        return _Elliptical(np.tanh((self._centre + places).clip(-_STRONGEST, _STRONGEST)), self._df)

    def follow(self, u: Floats, v: Floats, given: Given, seen: Bools, place: float) -> Floats:  # noqa: D102
        places, x, y = np.full(len(u) + 1, place), _scores(u, self._df), _scores(v, self._df)
        follow_scores(x, y, seen, self._centre, 1 / self._df, np.array(self.pace), places)
        return places


class _Elliptical(Placed):
    def __init__(self, rho: Floats, df: float) -> None:
        self._rho, self._df = rho, df

    def _spread(self, known: Floats) -> Floats:
        """Return the scale of one score given the other."""
        growth = 1.0 if self._df == np.inf else (self._df + known**2) / (self._df + 1)
        return np.asarray(np.sqrt((1 - self._rho**2) * growth))

    def evaluate(self, u: Floats, v: Floats, given: Given, wanted: Wanted) -> Evaluation:
        x, y, rho, df = _scores(u, self._df), _scores(v, self._df), self._rho, self._df
        logpdf: Floats = UNWANTED
        if wanted.logpdf:
            distance = x * x + (y - rho * x) ** 2 / (1 - rho**2)
            if df == np.inf:
                logpdf = (x * x + y * y - distance) / 2
            else:
                margins = (df + 1) / 2 * (np.log1p(x * x / df) + np.log1p(y * y / df))
                logpdf = log_norming(df, 2) + margins - (df + 2) / 2 * np.log1p(distance / df)
            logpdf = logpdf - np.log1p(-(rho**2)) / 2
        h1 = _levels((y - rho * x) / self._spread(x), df + 1) if wanted.h1 else UNWANTED
        h2 = _levels((x - rho * y) / self._spread(y), df + 1) if wanted.h2 else UNWANTED
        return Evaluation(logpdf, h1, h2)

    def invert(self, known: Floats, level: Floats, given: Given, known_is_u: bool) -> Floats:
        x = _scores(known, self._df)
        return _levels(self._rho * x + self._spread(x) * _scores(level, self._df + 1), self._df)

    def slopes(self, u: Floats, v: Floats, given: Given) -> Floats:
        rho = self._rho + np.zeros(len(u))
        return _slopes(_scores(u, self._df), _scores(v, self._df), rho, 1 / self._df)


def _scores(u: Floats, df: float) -> Floats:
    return np.asarray(ndtri(inside_unit(u)) if df == np.inf else stdtrit(df, inside_unit(u)))


def _levels(x: Floats, df: float) -> Floats:
    return inside_unit(ndtr(x) if df == np.inf else stdtr(df, x))
