"""Posterior distributions of copula parameters, by random-walk Metropolis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import generator, number, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import unfitted
from bnpcc._core.notes import warn
from bnpcc.comparison.chains import effective_draws, split_r_hat
from bnpcc.comparison.starts import dispersed_starts
from bnpcc.copulas.parametric.bayes import LARGEST_TAU, Beta, read_prior
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.copulas.parametric.families import as_rows, bicop_of, log_density, parameter_names
from bnpcc.data.table.checking import as_uniforms, training_uniforms
from bnpcc.rivals.hac import ArchimedeanTree, HierarchicalArchimedean
from bnpcc.rivals.hierarchical import Hierarchical
from bnpcc.rivals.hkc import KendallTree

_TUNING_ROUNDS = 8
_TARGET_ACCEPTANCE = 0.35


class Posterior(NamedTuple):
    """The result of `metropolis`.

    Attributes
    ----------
    summary : DataFrame
        Per parameter: mean, sd, the credible interval's low and high, r_hat and effective_draws.
    draws : DataFrame
        By chain and draw.
    acceptance : float
    """

    summary: pd.DataFrame
    draws: pd.DataFrame
    acceptance: float


class _Target(NamedTuple):
    names: list[str]
    start: Floats
    log_posterior: Callable[[Floats], float]


def metropolis(
    model: ParametricCopula | Hierarchical,
    u: Any,
    *,
    draws: int = 1000,
    chains: int = 4,
    level: float = 0.95,
    tau_prior: tuple[float, float] = (1.0, 1.0),
    seed: Seed = None,
) -> Posterior:
    """Sample the parameters of a pair-copula, or of a hierarchical Archimedean or Kendall copula.

    Parameters
    ----------
    model : ParametricCopula, HierarchicalArchimedean or HierarchicalKendall
        A copy is fitted to `u`, and its family and hierarchy are then held fixed.
    draws : int
        Kept per chain, after half as many that tune the steps.
    chains : int
        They start a few standard deviations to either side of the fit.
    level : float
        Of the equal-tailed credible intervals.
    tau_prior : (a, b)
        The Beta prior on the size of each Kendall's tau. Degrees of freedom and the parameters of
        BB families are uniform within pyvinecopulib's bounds.
    """
    draws, chains = whole_number("draws", draws, 100, 10**6), whole_number("chains", chains, 1, 64)
    tail, prior, rng = (
        (1 - number("level", level, 0, 1)) / 2,
        read_prior(tau_prior),
        generator(seed),
    )
    if isinstance(model, ParametricCopula):
        target = _pair_target(unfitted(model).fit(u), u, prior)
    elif isinstance(model, Hierarchical):
        target = _tree_target(model, u, prior)
    else:
        raise BnpccError(f"model must be a ParametricCopula or a hierarchical one; got {model!r}.")
    states, steps = _tune(target, chains, draws // 2, rng)
    kept, acceptance = _walk(target, states, steps, draws, rng)
    index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
    table = pd.DataFrame(kept.reshape(chains * draws, -1), index, target.names)
    by_parameter = np.moveaxis(kept, 2, 0)
    summary = pd.DataFrame(
        {
            **{"mean": table.mean(), "sd": table.std()},
            **{"low": table.quantile(tail), "high": table.quantile(1 - tail)},
            "r_hat": list(map(split_r_hat, by_parameter)),
            "effective_draws": list(map(effective_draws, by_parameter)),
        }
    )
    if not ((summary["r_hat"] < 1.05) & (summary["effective_draws"] > 50)).all():
        warn(
            "The chains have not converged: see r_hat and effective_draws, and ask for more draws."
        )
    return Posterior(summary, table, acceptance)


def _pair_target(copula: ParametricCopula, uv: Any, prior: Beta) -> _Target:
    if not len(copula.parameters_):
        raise BnpccError("The chosen family is independence, with no parameter. Name another.")
    rows, family = as_rows(*as_uniforms(uv, "uv").to_numpy().T), copula.family_
    bicop = bicop_of(family, copula.parameters_, copula.rotation_)
    low, high = bicop.parameters_lower_bounds.ravel(), bicop.parameters_upper_bounds.ravel()

    def log_posterior(values: Floats) -> float:
        if not ((low < values) & (values < high)).all():
            return -np.inf
        bicop.parameters = values[:, None]
        loglik = float(log_density(bicop, rows).sum())
        if family not in LARGEST_TAU:
            return loglik
        return loglik + _log_prior(
            lambda x: bicop.parameters_to_tau(np.r_[x, values[1:]][:, None]), values[0], prior
        )

    names = parameter_names(family)
    start = copula.parameters_.clip(low + 1e-4, high - 1e-4)
    return _Target(names[: len(start)], start, log_posterior)


def _tree_target(model: Hierarchical, u: Any, prior: Beta) -> _Target:
    table = training_uniforms(u)
    kind = ArchimedeanTree if isinstance(model, HierarchicalArchimedean) else KendallTree
    tree = kind.chosen(model.family, model.hierarchy, table)
    values = tree.oriented(table.to_numpy())

    def log_posterior(thetas: Floats) -> float:
        if not tree.allows(thetas):
            return -np.inf
        priors = sum(_log_prior(tree.family.tau, theta, prior) for theta in thetas)
        return float(tree.log_density(values, thetas).sum()) + priors

    return _Target(tree.labels, tree.estimate(values)[0], log_posterior)


def _log_prior(tau_of: Callable[[float], float], theta: float, prior: Beta) -> float:
    """Carry the prior on tau over to the parameter."""
    below, above = tau_of(theta - 5e-5), tau_of(theta + 5e-5)
    size = np.clip(abs(above + below) / 2, 1e-9, 1 - 1e-9)
    return float(prior.log_shape(size) + np.log(abs(above - below) + 1e-300))


def _tune(
    target: _Target, chains: int, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Start the chains apart, and shape the steps after the draws so far."""
    states = dispersed_starts(target.log_posterior, target.start, chains, rng)
    size = len(target.start)
    shape, scale, seen = np.diag(0.02 * np.abs(target.start) + 0.005), 1.0, []
    for _ in range(_TUNING_ROUNDS):
        kept, acceptance = _walk(target, states, scale * shape, draws // _TUNING_ROUNDS, rng)
        states, scale = kept[:, -1], scale * float(np.exp(3 * (acceptance - _TARGET_ACCEPTANCE)))
        seen.append(kept.reshape(-1, size))
        recent = np.vstack(seen[len(seen) // 2 :])
        if len(np.unique(recent[:, 0])) > 10 * size:
            shape = np.linalg.cholesky(np.atleast_2d(np.cov(recent.T)))
            scale = 2.38 / np.sqrt(size)
    return states, scale * shape


def _walk(
    target: _Target, states: Floats, steps: Floats, draws: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    kept, accepted = np.empty((len(states), draws, len(steps))), 0
    for chain, state in enumerate(states):
        height, moves = target.log_posterior(state), rng.standard_normal((draws, len(steps)))
        for i, (move, slack) in enumerate(zip(moves, rng.exponential(size=draws), strict=True)):
            trial = state + steps @ move
            if (trial_height := target.log_posterior(trial)) > height - slack:
                state, height, accepted = trial, trial_height, accepted + 1
            kept[chain, i] = state
        progress.advance("Metropolis chains", chain + 1, len(states))
    return kept, accepted / (len(states) * draws)
