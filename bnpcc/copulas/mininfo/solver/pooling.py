"""Empirical Bayes across pairs: how far to trust each one's own data.

Pairs of one depth in a network are alike, so together they show how large true departures from
the reference are. Priors are mixtures over scales, which leaves a lone large departure unshrunk.

For an estimate z, in standard errors, and a candidate scale s:

    z | s ~ N(0, 1 + s^2),    kept share of z = E[s^2 / (1 + s^2) | z]

The scales' weights are fitted to all pairs by EM.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.copulas.defaults import DEPTH_DISCOUNT

_SCALES = np.array([0, 0.35, 0.7, 1.4, 2.8, 5.6, 11, 23, 45, 90])  # in standard errors
_PSEUDO_PAIRS = 1.5  # spread evenly over the scales, so that none is ruled out
_EM_ROUNDS = 40


class ScaleMixture:
    """A prior over candidate scales, learned from this batch and, at a discount, earlier ones."""

    def __init__(self) -> None:
        self._earlier: Floats | float = 0.0

    def posterior(self, log_evidence: Floats) -> Floats:
        """Return each pair's weights on the scales, from its log evidence under each."""
        evidence = np.exp(log_evidence - log_evidence.max(axis=1, keepdims=True))
        base = self._earlier + np.full(evidence.shape[1], _PSEUDO_PAIRS / evidence.shape[1])
        counts = base
        for _ in range(_EM_ROUNDS - 1):
            counts = base + counts * ((1 / (evidence @ counts)) @ evidence)
        weights = evidence * counts
        weights /= weights.sum(axis=1, keepdims=True)
        self._earlier = DEPTH_DISCOUNT * (self._earlier + weights.sum(axis=0))
        return np.asarray(weights)

    def kept_share(self, z_scores: Floats) -> Floats:
        """Return the share of each noisy departure that is likely to be real."""
        total = 1 + _SCALES**2
        weights = self.posterior(-(z_scores[:, None] ** 2 / total + np.log(total)) / 2)
        return np.asarray(weights @ (1 - 1 / total))


class Trend(NamedTuple):
    """A part of the departures that all pairs share."""

    coefficients: Floats
    n_parameters: float
    log_evidence: float  # against no trend


def shared_trend(information: Floats, score: Floats, variances: Sequence[Floats]) -> Trend:
    """Average ridge estimates over candidate prior variances, by their evidence."""
    priors = np.array(variances)
    systems = np.eye(len(score)) + priors[:, :, None] * information
    inverses = np.linalg.inv(systems)
    estimates = np.einsum("nij,nj->ni", inverses, priors * score)
    counts = len(score) - np.einsum("nii->n", inverses)
    log_evidence = (estimates @ score - np.linalg.slogdet(systems)[1]) / 2
    overall = np.logaddexp.reduce(log_evidence)
    weights = np.exp(log_evidence - overall)
    return Trend(weights @ estimates, float(weights @ counts), float(overall - np.log(len(priors))))
