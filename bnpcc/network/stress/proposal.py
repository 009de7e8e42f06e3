"""Gaussian mixtures that follow where a stress moves the noises."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from bnpcc._core.arrays import Floats

_MAX_COMPONENTS = 4
_EM_ROUNDS = 8
# Wider copies of the fit, and the unstressed model, bound the weights of what the fit misses.
_WIDE_SHARE, _PRIOR_SHARE = 0.15, 0.03


def effective_size(weights: Floats) -> float:
    """Return Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def log_standard(z: Floats) -> Floats:
    """Return the standard normal log density of each row, less its constant."""
    return np.asarray(-np.einsum("ij,ij->i", z, z) / 2)


@dataclass(frozen=True)
class Gaussian:
    """A normal law, by its principal axes and the standard deviation along each."""

    mean: Floats
    axes: Floats
    spreads: Floats

    @classmethod
    def fit(cls, z: Floats, weights: Floats) -> "Gaussian":
        """Fit to weighted rows; spreads that differ by sampling noise alone are pooled."""
        weights = weights / weights.sum()
        mean = weights @ z
        variances, axes = np.linalg.eigh(((z - mean).T * weights) @ (z - mean))
        reach = np.sqrt(len(mean) / effective_size(weights))  # Marchenko and Pastur's edges
        ratio = variances / max(np.median(variances), 1e-12)
        is_bulk = (ratio < (1 + reach) ** 2) & (ratio > max(1 - reach, 0.1) ** 2)
        if is_bulk.any():
            variances[is_bulk] = variances[is_bulk].mean()
        return cls(mean, axes, np.sqrt(np.maximum(variances, 1e-10)))

    @cached_property
    def _whitening(self) -> Floats:
        return self.axes / self.spreads

    def colour(self, white: Floats) -> Floats:
        """Turn standard normal rows into deviations from the mean."""
        return (white * self.spreads) @ self.axes.T

    def logpdf(self, z: Floats) -> Floats:
        """Return the log density of each row, less the standard normal's constant."""
        return np.asarray(
            log_standard((z - self.mean) @ self._whitening) - np.log(self.spreads).sum()
        )


@dataclass(frozen=True)
class Mixture:
    """Normal laws and their shares."""

    shares: Floats
    parts: list[Gaussian]

    @classmethod
    def standard(cls, width: int) -> "Mixture":
        """Return the law of the noises without a stress."""
        return cls(np.ones(1), [Gaussian(np.zeros(width), np.eye(width), np.ones(width))])

    @classmethod
    def fit(cls, z: Floats, weights: Floats) -> "Mixture":
        """Fit by EM, with as many parts as the rows can carry, then add the defensive ones."""
        width = z.shape[1]
        count = int(np.clip(effective_size(weights) // (100 + 25 * width), 1, _MAX_COMPONENTS))
        whole = Gaussian.fit(z, weights)
        mixture = cls(np.ones(1), [whole])
        if count > 1:
            along = z @ whole.axes[:, whole.spreads.argmax()]
            cuts = np.quantile(
                along, np.arange(1, count) / count, weights=weights, method="inverted_cdf"
            )
            membership = np.eye(count)[np.searchsorted(cuts, along)].T
            for _ in range(_EM_ROUNDS):
                held = [
                    own
                    for own in membership * weights
                    if own.any() and effective_size(own) > 4 * width + 20
                ]
                if not held:
                    break
                totals = np.array([own.sum() for own in held])
                mixture = cls(totals / totals.sum(), [Gaussian.fit(z, own) for own in held])
                membership = softmax(mixture._log_parts(z), axis=0)
        wide = Gaussian(whole.mean, whole.axes, whole.spreads * (1 + 1 / np.sqrt(width)))
        shares = np.r_[mixture.shares * (1 - _WIDE_SHARE - _PRIOR_SHARE), _WIDE_SHARE, _PRIOR_SHARE]
        return cls(shares, [*mixture.parts, wide, *cls.standard(width).parts])

    def draw(self, rows: int, rng: np.random.Generator) -> Floats:
        """Draw independent rows."""
        z = rng.standard_normal((rows, len(self.parts[0].mean)))
        chosen = rng.choice(len(self.parts), rows, p=self.shares)
        for index, part in enumerate(self.parts):
            z[chosen == index] = part.mean + part.colour(z[chosen == index])
        return z

    def logpdf(self, z: Floats) -> Floats:
        """Return the log density of each row, less the standard normal's constant."""
        return np.asarray(logsumexp(self._log_parts(z), axis=0))

    def _log_parts(self, z: Floats) -> Floats:
        densities = np.array([part.logpdf(z) for part in self.parts])
        return np.asarray(densities + np.log(self.shares)[:, None])
