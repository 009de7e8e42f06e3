"""Fitting the background to the noises that the fitted pairs leave.

The sample matrix of many faint links is mostly noise: its large eigenvalues are too large, and its
small ones too small. So each eigenvalue is replaced by the variance that held-out rows have along
its eigenvector (Abadir, Distaso and Zikes 2014).
"""

from collections.abc import Collection

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from bnpcc._core.arrays import Floats
from bnpcc._core.compiled import kernel
from bnpcc.copulas.grids.student import log_norming, t_scores
from bnpcc.copulas.moving.score_driven import CorrelationDynamics
from bnpcc.network import defaults
from bnpcc.network.background.matrix import Background, BackgroundDynamics


def fit_background(
    noises: Floats, in_time: bool, of_pairs: Collection[CorrelationDynamics] = ()
) -> Background:
    """Fit to a column of noises per variable; `in_time` says that the rows are in time order.

    The background can move only beside pairs that move, whose dynamics are `of_pairs`.
    """
    if not in_time:
        # Dealt to the folds by their values, so that the rows' order plays no part.
        by_value = noises[np.lexsort(noises.T)]
        folds = defaults.BACKGROUND_FOLDS
        noises = np.vstack([by_value[fold::folds] for fold in range(folds)])
    z = ndtri(noises).clip(-defaults.MAX_BACKGROUND_SCORE, defaults.MAX_BACKGROUND_SCORE)
    df, scores = _tails(z)
    sample = _correlation(scores.T @ scores)
    # Single precision is ample, and halves what a file must hold.
    shrunk = _correlation(_cross_validated(scores)).astype(np.float32).astype(float)
    width = len(sample)
    below = np.tril_indices(width, -1)
    kept_share = shrunk[below] @ sample[below] / (sample[below] @ sample[below] + 1e-300)
    n_parameters = 1 + len(below[0]) * float(np.clip(kept_share, 0, 1))
    pairs_drift = any(dynamics.uses_score for dynamics in of_pairs)
    dynamics = _dynamics(scores, sample, pairs_drift) if of_pairs else None
    return Background(shrunk, df, n_parameters, dynamics)


def _tails(z: Floats) -> tuple[float, Floats]:
    """Return the likeliest degrees of freedom, and their t quantiles, weighted for a scatter."""
    rows, width = z.shape
    # A row of pure noise per column keeps the matrix well conditioned, however few the rows.
    precision = np.linalg.inv(_correlation(z.T @ z + width * np.eye(width)))
    best = -np.inf
    for df in defaults.BACKGROUND_DFS:
        x = t_scores(z, 1 / df)
        distances = ((x @ precision) * x).sum(axis=1)
        distances *= (x * x).sum() / distances.sum()  # the rows were fitted, and seem too near
        of_joint = rows * log_norming(df, width) - (df + width) / 2 * np.log1p(distances / df).sum()
        loglik = of_joint + (df + 1) / 2 * np.log1p(x * x / df).sum()
        if loglik > best:
            best = loglik
            found = df, x * np.sqrt((df + width) / (df + distances))[:, None]
    return found


def _cross_validated(scores: Floats) -> Floats:
    """Return the scatter, with the eigenvalues that held-out folds of the rows give."""
    scatter = scores.T @ scores
    held_out = np.zeros(len(scatter))
    for fold in np.array_split(scores, defaults.BACKGROUND_FOLDS):
        _, vectors = np.linalg.eigh(scatter - fold.T @ fold)
        held_out += ((fold @ vectors) ** 2).sum(axis=0)
    _, vectors = np.linalg.eigh(scatter)
    # One more row of pure noise keeps every eigenvalue above 0.
    return np.asarray((vectors * (isotonic_regression(held_out).x + 1)) @ vectors.T)


def _correlation(scatter: Floats) -> Floats:
    spreads = np.sqrt(np.diag(scatter) + 1e-300)
    lower = np.tril(scatter / spreads / spreads[:, None], -1)
    return np.asarray(lower + lower.T + np.eye(len(scatter)))


def _dynamics(scores: Floats, sample: Floats, pairs_drift: bool) -> BackgroundDynamics | None:
    """Return the usual step for this width, or a larger one if the rows clearly call for it.

    The estimate is the regression of each row's surprises on the decayed sum of the earlier ones.
    The matrix holds still if neither that nor the pairs show any drift.
    """
    usual = min(defaults.BACKGROUND_ALPHA, defaults.WIDE_BACKGROUND_ALPHA / np.sqrt(len(sample)))
    standardised = np.ascontiguousarray(scores / np.sqrt((scores**2).mean(axis=0)))
    beta = defaults.BACKGROUND_PERSISTENCE - defaults.BACKGROUND_ALPHA
    estimate = defaults.UNSEEN_DRIFT * _slope_on_past(standardised, sample, beta)
    if estimate <= 0 and not pairs_drift:
        return None
    alpha = round(float(np.clip(estimate, usual, defaults.MOST_BACKGROUND_ALPHA)), 5)
    return BackgroundDynamics(alpha, defaults.BACKGROUND_PERSISTENCE - alpha)


@kernel
def _slope_on_past(scores: Floats, sample: Floats, beta: float) -> float:
    width = len(sample)
    past = np.zeros((width, width))
    products = np.zeros(width)
    squares = np.zeros(width)
    for x in scores:
        for i in range(width):
            own, usual, earlier = x[i], sample[i], past[i]
            for j in range(np.uint64(i)):
                surprise = own * x[j] - usual[j]
                products[j] += surprise * earlier[j]
                squares[j] += earlier[j] * earlier[j]
                earlier[j] = beta * earlier[j] + surprise
    return float(products.sum() / (squares.sum() + 1e-300))
