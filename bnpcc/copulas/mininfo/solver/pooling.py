"""Empirical Bayes across pairs: how far to trust each one's own data.

Pairs of one depth in a network are alike, so together they show how large true departures from
the reference are. Priors are mixtures over scales, which leaves a lone large departure unshrunk.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bnpcc._core.arrays import Floats

_SCALES = np.array([0, 0.35, 0.7, 1.4, 2.8, 5.6, 11, 23, 45, 90])  # in standard errors
_MEMORY = 0.7  # the weight that a batch keeps when the next one comes
_PSEUDO_PAIRS = 1.5
_EM_ROUNDS = 40


class ScaleMixture:
    """A prior over candidate scales, learned from this batch and, fadingly, from earlier ones."""

    def __init__(self) -> None:
        self._earlier: Floats | float = 0.0

    def posterior(self, log_evidence: Floats) -> Floats:
        """Return each pair's weights on the scales, from its log evidence under each."""
        evidence = np.exp(log_evidence - log_evidence.max(axis=1, keepdims=True))
        base = self._earlier + np.full(evidence.shape[1], _PSEUDO_PAIRS / evidence.shape[1])
        counts = base
        for _ in range(_EM_ROUNDS):
            weights = evidence * counts
            weights /= weights.sum(axis=1, keepdims=True)
            counts = base + weights.sum(axis=0)
        self._earlier = _MEMORY * (self._earlier + weights.sum(axis=0))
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
    estimates, counts, log_evidence = [], [], []
    for variance in variances:
        system = np.eye(len(score)) + variance[:, None] * information
        inverse = np.linalg.inv(system)
        estimates.append(inverse @ (variance * score))
        counts.append(len(score) - np.trace(inverse))
        log_evidence.append((score @ estimates[-1] - np.linalg.slogdet(system)[1]) / 2)
    weights, overall = softmax(log_evidence), logsumexp(log_evidence) - np.log(len(variances))
    return Trend(weights @ np.array(estimates), float(weights @ counts), float(overall))
