"""Archimedean families, and the mixed derivatives of their nestings.

An Archimedean copula is C(u, v) = phi^-1(phi(u) + phi(v)), with these generators (Nelsen 2006):

    Clayton  phi(t) = t^-theta - 1
    Gumbel   phi(t) = (-log t)^theta
    Frank    phi(t) = -log((exp(-theta t) - 1) / (exp(-theta) - 1))

A subtree is a `Branch`: its copula's value, and the weights with which differentiating it by its
variables turns a function g of it into a sum of g's derivatives. In each family's own scale every
weight is positive, so all is done in logarithms and nothing cancels (after Hofert and Pham 2013).
"""

from abc import ABC, abstractmethod
from math import comb, factorial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, spence

from bnpcc._core.arrays import Floats


class Branch(NamedTuple):
    """`weights` has a row per order of derivative; `theta` is None for a lone variable."""

    log_value: Floats
    weights: Floats
    theta: float | None


def leaf(u: Floats, differentiated: bool = True) -> Branch:
    """Return a variable that the copula is differentiated by, or one that it is not."""
    orders = np.array([-np.inf, 0.0] if differentiated else [0.0])
    return Branch(np.log(u), np.broadcast_to(orders[:, None], (len(orders), len(u))), None)


class ArchimedeanFamily(ABC):
    """An Archimedean family with positive dependence."""

    bounds: tuple[float, float]

    @abstractmethod
    def tau(self, theta: float) -> float:
        """Return Kendall's tau."""

    @abstractmethod
    def kendall(self, t: Floats, theta: float) -> Floats:
        """Return P(C(U, V) <= t), which is t - phi(t) / phi'(t)."""

    @abstractmethod
    def split(self, t: Floats, share: Floats, theta: float) -> Floats:
        """Return the u whose generator value is this share of t's."""

    @abstractmethod
    def join(self, first: Branch, second: Branch, theta: float) -> Branch:
        """Return the copula of two branches, whose own parameters are no smaller."""

    @abstractmethod
    def log_derivative(self, root: Branch) -> Floats:
        """Return the log of the joined copula, differentiated by the variables marked so."""


class _Power(ArchimedeanFamily):
    """A family in which one generator is a power of another, up to a shift."""

    @abstractmethod
    def _log_scale(self, log_value: Floats) -> tuple[Floats, Floats]:
        """Return log s, where s^theta is the shifted generator, and log |d log s / du|."""

    @abstractmethod
    def _combined(self, first: Floats, second: Floats, theta: float) -> Floats:
        """Return the log copula from two log scales."""

    def join(self, first: Branch, second: Branch, theta: float) -> Branch:
        scales = [self._log_scale(branch.log_value) for branch in (first, second)]
        log_value = self._combined(scales[0][0], scales[1][0], theta)
        whole = self._log_scale(log_value)[0]
        parts = []
        for branch, (scale, slope) in zip((first, second), scales, strict=True):
            step = theta * (scale - whole)
            weights = branch.weights
            if branch.theta is None:
                step = step + np.log(theta) + slope
            else:
                weights = _through_power(weights, theta / branch.theta)
            parts.append(_scaled(weights, step))
        return Branch(log_value, _multiplied(parts[0], parts[1], overlapping=False), theta)


class _Clayton(_Power):
    bounds = (1e-4, 28.0)

    def tau(self, theta: float) -> float:
        return theta / (theta + 2)

    def kendall(self, t: Floats, theta: float) -> Floats:
        return np.asarray(t - t * np.expm1(theta * np.log(t)) / theta)

    def split(self, t: Floats, share: Floats, theta: float) -> Floats:
        return np.asarray(t * (share + (1 - share) * t**theta) ** (-1 / theta))

    def _log_scale(self, log_value: Floats) -> tuple[Floats, Floats]:
        return -log_value, -log_value

    def _combined(self, first: Floats, second: Floats, theta: float) -> Floats:
        large = np.maximum(first, second)
        small = np.minimum(first, second)
        rest = np.exp(theta * (small - large)) * -np.expm1(-theta * small)
        return np.asarray(-large - np.log1p(rest) / theta)

    def log_derivative(self, root: Branch) -> Floats:
        assert root.theta is not None
        rising = gammaln(1 / root.theta + np.arange(len(root.weights))) - gammaln(1 / root.theta)
        return root.log_value + _log_sum(root.weights + rising[:, None])


class _Gumbel(_Power):
    bounds = (1.0001, 17.0)

    def tau(self, theta: float) -> float:
        return 1 - 1 / theta

    def kendall(self, t: Floats, theta: float) -> Floats:
        return np.asarray(t - t * np.log(t) / theta)

    def split(self, t: Floats, share: Floats, theta: float) -> Floats:
        return np.asarray(t ** (share ** (1 / theta)))

    def _log_scale(self, log_value: Floats) -> tuple[Floats, Floats]:
        scale = np.log(-log_value)
        return scale, -log_value - scale

    def _combined(self, first: Floats, second: Floats, theta: float) -> Floats:
        return np.asarray(-np.exp(np.logaddexp(theta * first, theta * second) / theta))

    def log_derivative(self, root: Branch) -> Floats:
        assert root.theta is not None
        weights = _through_power(root.weights, 1 / root.theta)
        return root.log_value + _log_sum(_scaled(weights, np.log(-root.log_value)))


class _Frank(ArchimedeanFamily):
    """Here 1 - exp(-theta C) is a product over the branches, and derivatives are in that."""

    bounds = (1e-3, 35.0)

    def tau(self, theta: float) -> float:
        debye = spence(np.exp(-theta)) / theta
        return float(1 - 4 / theta * (1 - debye))

    def kendall(self, t: Floats, theta: float) -> Floats:
        return np.asarray(t + np.expm1(theta * t) * self._generator(t, theta) / theta)

    def split(self, t: Floats, share: Floats, theta: float) -> Floats:
        return self._inverse(share * self._generator(t, theta), theta)

    def join(self, first: Branch, second: Branch, theta: float) -> Branch:
        total = np.zeros_like(first.log_value)
        parts = []
        for branch in (first, second):
            value = np.exp(branch.log_value)
            weights = branch.weights
            total = total + self._generator(value, theta)
            step = -np.log(np.expm1(theta * value))
            if branch.theta is None:
                step = step + np.log(theta)
            else:
                weights = _scaled(weights, np.log(np.expm1(branch.theta * value)))
                weights = _through_power(weights, theta / branch.theta)
            parts.append(_scaled(weights, step))
        log_value = np.log(np.maximum(self._inverse(total, theta), 1e-300))
        return Branch(log_value, _multiplied(parts[0], parts[1], overlapping=True), theta)

    def log_derivative(self, root: Branch) -> Floats:
        assert root.theta is not None
        weights = _scaled(root.weights, np.log(np.expm1(root.theta * np.exp(root.log_value))))
        orders = np.arange(1, len(weights))[:, None]
        return np.asarray(_log_sum(weights[1:] + gammaln(orders)) - np.log(root.theta))

    def _generator(self, t: Floats, theta: float) -> Floats:
        return np.asarray(np.log1p(np.expm1(-theta * (1 - t)) / -np.expm1(theta * t)))

    def _inverse(self, x: Floats, theta: float) -> Floats:
        odds = -np.expm1(-theta) * np.exp(-x) / (np.exp(-x - theta) - np.expm1(-x))
        return np.asarray(np.log1p(odds) / theta)


# A survival family is its namesake on 1 - u.
GENERATORS: dict[str, ArchimedeanFamily] = {
    "clayton": _Clayton(),
    "frank": _Frank(),
    "gumbel": _Gumbel(),
    "survival-gumbel": _Gumbel(),
}


def _scaled(weights: Floats, log_multiplier: Floats) -> Floats:
    """Multiply the weight of order k by the k-th power of a multiplier, all in logarithms."""
    return np.asarray(weights + np.arange(len(weights))[:, None] * log_multiplier)


def _through_power(weights: Floats, power: float) -> Floats:
    """Apply the chain rule for s -> s^power, with power at most 1."""
    count = len(weights)
    table = np.eye(count, 1) @ np.eye(1, count)
    j = np.arange(1, count)
    for k in range(count - 1):
        table[k + 1, 1:] = power * table[k, :-1] + np.maximum(k - j * power, 0) * table[k, 1:]
    terms = (np.flatnonzero(column) for column in table.T)
    return np.array(
        [_log_sum(weights[ks] + np.log(table[ks, i, None])) for i, ks in enumerate(terms)]
    )


def _multiplied(first: Floats, second: Floats, overlapping: bool) -> Floats:
    """Combine two branches' derivatives: of a sum, or of a product, where orders can overlap."""
    terms: list[list[Floats]] = [[] for _ in range(len(first) + len(second) - 1)]
    for j in np.flatnonzero(first.max(axis=1) > -np.inf):
        for k in np.flatnonzero(second.max(axis=1) > -np.inf):
            for i in range(min(j, k) + 1 if overlapping else 1):
                ways = comb(j, i) * comb(k, i) * factorial(i)
                terms[j + k - i].append(first[j] + second[k] + np.log(ways))
    nothing = np.full(first.shape[1], -np.inf)
    return np.array([_log_sum(np.array(group)) if group else nothing for group in terms])


def _log_sum(terms: Floats) -> Floats:
    if len(terms) == 1:
        return np.asarray(terms[0])
    top = np.maximum(terms.max(axis=0), -1e300)
    with np.errstate(divide="ignore"):
        return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))
