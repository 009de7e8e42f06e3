"""A minimum-information pair's reference and multipliers, with their standard errors.

The multipliers meet the moments of a bin's ranks. With I the information, an error in those moments
moves them by inv(I) times as much.

The ranks are taken within the bin, even if the margins are known. So the errors of the terms fitted
before drop out, to first order. They move a row's input by a function of that input and of the
conditioning variables. Where the copula is constant within the bin, the other input says nothing
more about that move, and ranking again undoes its mean effect.
"""

from collections.abc import Hashable

import numpy as np
from scipy.special import stdtrit

from bnpcc._core.arrays import Floats
from bnpcc.copulas.grids.ranks import midpoints, rank_pair
from bnpcc.copulas.grids.student import INVERSE_DFS, log_norming, sharpened
from bnpcc.copulas.influence import (
    Estimate,
    Maximum,
    influence_with_ranks,
    maximum_note,
    standard_errors,
)
from bnpcc.copulas.mininfo.fitted import GridFit, Layer, reference_values
from bnpcc.copulas.mininfo.grid_pair import GridPair, layer_labels
from bnpcc.copulas.mininfo.solver.dual import solve
from bnpcc.copulas.pair import PairSample
from bnpcc.data.table.checking import MIN_ROWS

_REFERENCE_RANGES = np.array([[-1, 1], INVERSE_DFS[[0, -1]]])


def grid_estimates(
    pair: GridPair, sample: PairSample | None, given_names: list[str]
) -> list[Estimate]:
    """Return the reference's rows, and then each bin's. With no sample the errors are NaN."""
    fit = pair.fit
    reference = "uniform" if fit.student is None else "student"
    copula = (
        f"mi on {reference}, {fit.layers[0].basis or 'own'} basis, "
        f"{fit.grid.size} {fit.grid.spacing} nodes"
    )
    rows = _reference_estimates(fit, sample, copula)
    note = _meaning(pair)
    for index, label in layer_labels(fit, given_names).items():
        layer = fit.layers[index]
        errors = np.full(len(layer.keys), np.nan)
        if sample is not None and layer.keys:
            # The first layer is fitted to all rows, though it may serve only the thin bins.
            members = fit.row_layers(sample.given) == index if index else slice(None)
            errors = _multiplier_errors(pair, layer, sample.u[members], sample.v[members])
        label = label.replace(" & ", " and ")  # LaTeX would start a new column there
        for key, value, error in zip(layer.keys, layer.point.multipliers, errors, strict=True):
            shown = "too few rows" if np.isnan(error) else note
            rows.append(Estimate(label, _name(key), value, error, copula, shown))
    return rows


def _meaning(pair: GridPair) -> str:
    settings = pair.settings
    if settings.is_shrunk:
        return "error before shrinkage"
    held = [] if settings.takes_all else ["the chosen terms"]
    held += [] if pair.fit.student is None else ["the reference"]
    return f"given {' and '.join(held)}" if held else ""


def _name(key: Hashable) -> str:
    return f"lambda({','.join(map(str, key)) if isinstance(key, tuple) else key})"


def _ranked(u: Floats, v: Floats) -> Floats:
    return np.asarray(midpoints(len(u))[np.array(rank_pair(u, v))])


def _multiplier_errors(pair: GridPair, layer: Layer, u: Floats, v: Floats) -> Floats:
    if len(u) < max(MIN_ROWS, 2 * len(layer.keys)):
        return np.full(len(layer.keys), np.nan)
    grid = pair.fit.grid
    candidates = pair.settings.features(grid)
    features = candidates.subset([candidates.keys.index(key) for key in layer.keys])
    reference = reference_values(grid, pair.fit.student)
    solution = solve(features, reference, layer.moments, layer.point, tolerance=np.inf)
    on_moments = influence_with_ranks(lambda x: features.at(*x) / len(u), _ranked(u, v))
    return standard_errors(np.linalg.solve(solution.information, on_moments.T).T)


def _reference_estimates(fit: GridFit, sample: PairSample | None, copula: str) -> list[Estimate]:
    from scipy.optimize import brentq

    if fit.student is None:
        return []
    at_nodes, inverse_df = fit.student
    # The nodes hold a slightly greater correlation, which interpolation blurs into this one.
    rho = brentq(lambda x: sharpened(fit.grid, x) - at_nodes, -1, 1)
    values = np.array([rho, inverse_df])
    errors = np.full(2, np.nan)
    notes = ["", ""]
    if sample is not None:
        ranks = _ranked(sample.u, sample.v)
        maximum = Maximum(_student_logpdf, values, _REFERENCE_RANGES, ranks)
        errors = standard_errors(influence_with_ranks(maximum.influence, ranks))
        notes = list(map(maximum_note, maximum.is_free, errors.tolist()))
    return [
        Estimate("all", f"reference {name}", value, error, copula, note or "error before shrinkage")
        for name, value, error, note in zip(("rho", "1/df"), values, errors, notes, strict=True)
    ]


def _student_logpdf(parameters: Floats, columns: Floats) -> Floats:
    """Return the reference's log density; pyvinecopulib's stops at 50 degrees of freedom."""
    rho = parameters[0]
    df = 1 / parameters[1]
    x, y = stdtrit(df, columns)
    joint = np.log1p((x * x + y * y - 2 * rho * x * y) / (df * (1 - rho * rho)))
    margins = np.log1p(x * x / df) + np.log1p(y * y / df)
    constant = log_norming(df, 2) - np.log(1 - rho * rho) / 2
    return np.asarray(constant - (df + 2) / 2 * joint + (df + 1) / 2 * margins)
