"""Fitting a distribution whose parameters are sums of terms, and choosing those terms.

Each term's multipliers have a Gaussian prior with one variance, which the data choose (MacKay
1992). Terms are added by forward selection on the Laplace approximation of the evidence:

    log evidence = log-likelihood - sum of theta^2 / (2 v) - log det(I + V H) / 2

Here theta are the multipliers, V holds their prior variances v, and H is their information.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from bnpcc._core.arrays import Floats, Ints
from bnpcc.tables import defaults
from bnpcc.tables.terms import Factors, Term

_VARIANCES = 10.0 ** np.arange(-4, 2.1, 0.5)
_LEAST_VARIANCE = 1e-6
_TOLERANCE = 0.02  # log-likelihood that further Newton steps may leave
_STEPS = 60
_STEPS_PER_INFORMATION = 6
_TRIALS = 6  # of the most promising terms, before all are ranked anew
_ROUNDS = 8
_TUNINGS = 5


class Derivatives(NamedTuple):
    """The log-likelihood, and each row's gradient and information in the parameters."""

    loglik: float
    gradient: Floats  # rows x parameters
    information: Floats  # rows x parameters x parameters


Likelihood = Callable[[Floats], Derivatives]  # from each row's parameters
# From the terms so far: each further term, with the log Bayes factor that it needs.
Offer = Callable[[list[Term]], Mapping[Term, float]]


class Fit(NamedTuple):
    """The most probable multipliers of some terms: for each, functions x moved parameters."""

    variances: dict[Term, float]
    multipliers: dict[Term, Floats]
    spent: dict[Term, float]  # the effective number of parameters
    log_evidence: float
    derivatives: Derivatives

    @property
    def n_parameters(self) -> float:
        """The effective number of all parameters."""
        return sum(self.spent.values())


@dataclass(frozen=True)
class Regression:
    """A likelihood of some rows, and the functions of any term on those rows."""

    likelihood: Likelihood
    design: Callable[[Factors], Floats]
    shape: tuple[int, int]  # the numbers of rows and of parameters
    log_scale: int | None = None  # the parameter that is one, if any

    def select(self, required: Mapping[Term, float], offer: Offer) -> Fit:
        """Start from the required terms, each with its least variance, and add those that pay."""
        fit = self.tuned(self.fit(dict(required), {}), required, 1)
        most = fit.n_parameters + max(
            self.shape[0] / defaults.ROWS_PER_PARAMETER, defaults.FREE_PARAMETERS
        )
        refused: set[Term] = set()
        for _ in range(_ROUNDS):
            needed = {t: x for t, x in offer(list(fit.variances)).items() if t not in refused}
            ranked = sorted(self._promises(fit, needed), key=lambda found: -found[0])[:_TRIALS]
            if not ranked:
                break
            before = fit
            for _, term, variance in ranked:
                variance = min(variance, self._most_variance(term))
                trial = self.fit(fit.variances | {term: variance}, fit.multipliers)
                pays = trial.log_evidence - fit.log_evidence > needed[term]
                if pays and trial.n_parameters <= most:
                    fit = trial
                elif fit is before:  # otherwise it may only be another's twin
                    refused.add(term)
            fit = self.tuned(fit, required, 1)
        return self.tuned(fit, required, _TUNINGS)

    def tuned(self, fit: Fit, least: Mapping[Term, float], rounds: int) -> Fit:
        """Move each prior variance toward the one of greatest evidence."""
        for _ in range(rounds):
            variances = {}
            for term, multipliers in fit.multipliers.items():
                best = float((multipliers**2).sum()) / max(fit.spent[term], 1e-9)
                floor = least.get(term, _LEAST_VARIANCE)
                variances[term] = min(max(best, floor), self._most_variance(term))
            before, fit = fit, self.fit(variances, fit.multipliers)
            if fit.log_evidence - before.log_evidence < 10 * _TOLERANCE:
                break
        return fit

    def fit(self, variances: dict[Term, float], start: Mapping[Term, Floats]) -> Fit:
        """Find the most probable multipliers by Fisher scoring."""
        if not variances:
            at = self.likelihood(np.zeros(self.shape))
            return Fit({}, {}, {}, at.loglik, at)
        layout = _Layout(list(variances), self.design)
        theta = np.zeros(layout.size)
        precision = np.empty(layout.size)
        for term, places in layout.places.items():
            theta[places] = start.get(term, 0.0)
            precision[places] = 1 / variances[term]

        def evaluate(theta: Floats) -> tuple[Derivatives, float]:
            at = self.likelihood(layout.parameters(theta, self.shape))
            return at, at.loglik - float(precision @ theta**2) / 2

        def factorised(at: Derivatives) -> tuple[Floats, bool]:
            return cho_factor(layout.information(at) + np.diag(precision), check_finite=False)  # type: ignore[no-any-return]

        at, objective = evaluate(theta)
        root = factorised(at)
        age = 0  # the information costs most, so it serves several steps
        for _ in range(_STEPS):
            gradient = layout.gradient(at) - precision * theta
            step = cho_solve(root, gradient, check_finite=False)
            is_stuck = gradient @ step / 2 < _TOLERANCE
            if not is_stuck:
                for size in 0.5 ** np.arange(12):
                    trial, reached = evaluate(theta + size * step)
                    if reached > objective:
                        theta, at, objective = theta + size * step, trial, reached
                        age += 1
                        break
                else:
                    is_stuck = True
            if is_stuck and not age:
                break
            if is_stuck or age == _STEPS_PER_INFORMATION:
                root = factorised(at)
                age = 0
        spent = 1 - precision * np.diag(cho_solve(root, np.eye(layout.size), check_finite=False))
        occam = np.log(np.diag(root[0])).sum() - np.log(precision).sum() / 2
        return Fit(
            variances=variances,
            multipliers={term: theta[places] for term, places in layout.places.items()},
            spent={term: float(spent[places].sum()) for term, places in layout.places.items()},
            log_evidence=objective - float(occam),
            derivatives=at,
        )

    def _most_variance(self, term: Term) -> float:
        if term.factors and self.log_scale in term.moved:
            return defaults.MOST_SCALE_VARIANCE
        return defaults.MOST_VARIANCE

    def _promises(
        self, fit: Fit, needed: Mapping[Term, float]
    ) -> Iterator[tuple[float, Term, float]]:
        """Yield each term that a score test expects to pay, with its surplus and its variance."""
        gains = {term: np.zeros(len(_VARIANCES)) for term in needed}
        for moved in range(self.shape[1]):
            weights = fit.derivatives.information[:, moved, moved, None]
            explaining = self._explaining(fit, moved, weights)
            for term in (term for term in needed if moved in term.moved):
                x = self.design(term.factors)
                explained = explaining @ x
                curvature, axes = np.linalg.eigh(_gram(x, weights) - explained.T @ explained)
                slope = (fit.derivatives.gradient[:, moved] @ x) @ axes
                ratio = _VARIANCES[:, None] * curvature.clip(0)
                by_axis = _VARIANCES[:, None] * slope**2 / (1 + ratio) - np.log1p(ratio)
                gains[term] += by_axis.sum(axis=1) / 2
        for term, gain in gains.items():
            if gain.max() > needed[term]:
                yield gain.max() - needed[term], term, float(_VARIANCES[gain.argmax()])

    def _explaining(self, fit: Fit, moved: int, weights: Floats) -> Floats:
        """Return the map from a function to the part of it that the fit's own terms stand for."""
        terms = [term for term in fit.variances if moved in term.moved]
        if not terms:
            return np.zeros((0, self.shape[0]))
        blocks = [self.design(term.factors) for term in terms]
        precision = np.repeat([1 / fit.variances[t] for t in terms], [x.shape[1] for x in blocks])
        x = np.hstack(blocks)
        root = np.linalg.cholesky(_gram(x, weights) + np.diag(precision))
        return np.asarray(solve_triangular(root, (weights * x).T, lower=True, check_finite=False))


class _Layout:
    """Some terms' multipliers as one vector, and their functions in a block per parameter."""

    def __init__(self, terms: list[Term], design: Callable[[Factors], Floats]) -> None:
        self.places: dict[Term, Ints] = {}
        self.size = 0
        for term in terms:
            count = design(term.factors).shape[1] * len(term.moved)
            self.places[term] = self.size + np.arange(count).reshape(-1, len(term.moved))
            self.size += count
        self._blocks: list[tuple[int, Floats, Ints]] = []
        for moved in sorted({moved for term in terms for moved in term.moved}):
            own = [term for term in terms if moved in term.moved]
            places = np.concatenate([self.places[t][:, t.moved.index(moved)] for t in own])
            self._blocks.append((moved, np.hstack([design(t.factors) for t in own]), places))

    def parameters(self, theta: Floats, shape: tuple[int, int]) -> Floats:
        found = np.zeros(shape)
        for moved, x, places in self._blocks:
            found[:, moved] = x @ theta[places]
        return found

    def gradient(self, at: Derivatives) -> Floats:
        found = np.zeros(self.size)
        for moved, x, places in self._blocks:
            found[places] = at.gradient[:, moved] @ x
        return found

    def information(self, at: Derivatives) -> Floats:
        found = np.zeros((self.size, self.size))
        for i, (moved, x, places) in enumerate(self._blocks):
            found[np.ix_(places, places)] = _gram(x, at.information[:, moved, moved, None])
            for other, y, others in self._blocks[:i]:
                if (weights := at.information[:, moved, other, None]).any():
                    block = x.T @ (weights * y)
                    found[np.ix_(places, others)] = block
                    found[np.ix_(others, places)] = block.T
        return found


def _gram(x: Floats, weights: Floats) -> Floats:
    rooted = x * np.sqrt(weights.clip(0))
    return np.asarray(rooted.T @ rooted)  # written so that NumPy computes one triangle
