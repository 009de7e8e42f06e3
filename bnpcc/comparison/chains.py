"""Convergence diagnostics of one parameter's draws, a row per chain (Gelman et al. 2013)."""

import numpy as np

from bnpcc._core.arrays import Floats


def split_r_hat(chains: Floats) -> float:
    """Compare the spread between half chains with that within them; near 1 is good."""
    within, pooled = _variances(_halves(chains))
    return float(np.sqrt(pooled / within)) if within > 0 else np.inf


def effective_draws(chains: Floats) -> float:
    """Return how many independent draws would pin the mean as well."""
    halves = _halves(chains)
    (within, pooled), length = _variances(halves), halves.shape[1]
    if not within > 0:
        return 0.0
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=0))[: length // 2 * 2] / length
    paired = (1 - (within - covariances) / pooled).reshape(-1, 2).sum(axis=1)
    return float(halves.size / max(2 * paired[np.cumprod(paired > 0) > 0].sum() - 1, 1))


def _halves(chains: Floats) -> Floats:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _variances(chains: Floats) -> tuple[float, float]:
    within = float(chains.var(axis=1, ddof=1).mean())
    return within, within * (1 - 1 / chains.shape[1]) + float(chains.mean(axis=1).var(ddof=1))
