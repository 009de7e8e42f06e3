"""Correlations of normal scores with gaps, in which every row counts.

Pairwise correlations come from different rows, so their errors do not cancel in a partial
correlation, and its test rejects too often. They only start EM (Dempster, Laird and Rubin 1977).
With P the precision matrix, a row's gaps g given its values o are normal, with covariance
inv(P_gg) and mean -inv(P_gg) P_go z_o.
"""

from collections.abc import Iterator

import numpy as np

from bnpcc._core.arrays import Floats, Ints

_MOST_ROUNDS = 200
_FEWEST_ROUNDS = 5
_WORK = 40_000  # patterns of gaps visited in all: about a second
_TOLERANCE = 1e-4

Patterns = list[tuple[Ints, Ints]]  # rows, and the columns that they all lack


def ragged_correlation(z: Floats) -> Floats:
    """Return a positive definite estimate, at or near the Gaussian maximum likelihood."""
    z = z[~np.isnan(z).all(axis=1)]
    patterns = _patterns(z)
    known = np.nan_to_num(z)
    covariance = _pairwise(z)
    mean = np.zeros(z.shape[1])
    work = sum(1 + (len(gaps) / 40) ** 2 for _, gaps in patterns)
    for _ in range(int(np.clip(_WORK / max(work, 1), _FEWEST_ROUNDS, _MOST_ROUNDS))):
        filled = np.where(np.isnan(z), 0, known - mean)
        unexplained = np.zeros_like(covariance)
        for rows, gaps, centre, spread in _conditionals(filled, covariance, patterns):
            filled[rows[:, None], gaps] = centre
            unexplained[gaps[:, None], gaps] += len(rows) * spread
        shift = filled.mean(axis=0)
        mean = mean + shift
        previous = covariance
        covariance = (filled.T @ filled + unexplained) / len(z) - np.outer(shift, shift)
        covariance += 1e-6 * np.eye(len(mean))  # a short history can be fitted exactly
        if np.abs(covariance - previous).max() < _TOLERANCE:
            break
    scale = np.sqrt(covariance.diagonal())
    return np.asarray(covariance / scale / scale[:, None])


def filled_scores(z: Floats, correlation: Floats) -> Floats:
    """Fill each gap with a draw given the rest of its row; the same table gets the same draws."""
    z = z[~np.isnan(z).all(axis=1)]
    filled = np.nan_to_num(z)
    rng = np.random.default_rng(0)
    for rows, gaps, centre, spread in _conditionals(filled, correlation, _patterns(z)):
        noise = rng.standard_normal(centre.shape) @ np.linalg.cholesky(spread).T
        filled[rows[:, None], gaps] = centre + noise
    return filled


def _patterns(z: Floats) -> Patterns:
    rows_of: dict[bytes, list[int]] = {}
    missing = np.isnan(z)
    for row in np.flatnonzero(missing.any(axis=1)).tolist():
        rows_of.setdefault(missing[row].tobytes(), []).append(row)
    return [(np.array(rows), np.flatnonzero(missing[rows[0]])) for rows in rows_of.values()]


def _conditionals(
    centred: Floats, covariance: Floats, patterns: Patterns
) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
    """Yield each pattern with its gaps' means and covariance; `centred` is zero in the gaps."""
    precision = np.linalg.inv(covariance)
    pull = centred @ precision
    for rows, gaps in patterns:
        spread = np.linalg.inv(precision[gaps[:, None], gaps])
        yield rows, gaps, -pull[rows[:, None], gaps] @ spread, spread


def _pairwise(z: Floats) -> Floats:
    """Correlate each pair on its shared rows, and lift the eigenvalues that noise has sunk."""
    seen = (~np.isnan(z)).astype(float)
    known = np.nan_to_num(z)
    squares = (known**2).T @ seen
    correlation = known.T @ known / np.sqrt(np.maximum(squares * squares.T, 1e-12))
    values, vectors = np.linalg.eigh(correlation)
    floor = np.clip(-values[0], 1e-6, 0.1)
    return np.asarray((vectors * np.maximum(values, floor)) @ vectors.T)
