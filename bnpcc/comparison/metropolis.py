"""Posterior distributions of copula parameters, by random-walk Metropolis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import generator, number, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import unfitted
from bnpcc._core.notes import Note, warn
from bnpcc.comparison import defaults
from bnpcc.comparison.mcmc import LogPosterior, effective_draws, sample_chains, split_r_hat
from bnpcc.copulas.parametric.bayes import LARGEST_TAU, Beta, read_prior
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.copulas.parametric.families import as_rows, bicop_of, log_density, parameter_names
from bnpcc.data.table.checking import as_uniforms, training_uniforms
from bnpcc.rivals.hac import ArchimedeanTree, HierarchicalArchimedean
from bnpcc.rivals.hierarchical import Hierarchical
from bnpcc.rivals.hkc import KendallTree


class Posterior(NamedTuple):
    """Draws from the posterior of a copula's parameters, as `metropolis` returns them.

    Parameters
    ----------
    summary : DataFrame
        A row per parameter: its ``mean`` and ``sd``, the credible interval's ``low`` and ``high``,
        the split ``r_hat``, which should be near 1, and the ``effective_draws``.
    draws : DataFrame
        A row per chain and draw, and a column per parameter.
    acceptance : float
        The share of proposed steps that were taken.

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.comparison import metropolis
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns()[["SPX", "WTI"]][-300:])
    >>> posterior = metropolis(bnpcc.ParametricCopula("frank"), u, draws=200, seed=0)
    >>> list(posterior.summary.columns)
    ['mean', 'sd', 'low', 'high', 'r_hat', 'effective_draws']
    """

    summary: pd.DataFrame
    draws: pd.DataFrame
    acceptance: float


class _PosteriorDensity(NamedTuple):
    """The parameters' names, their fitted values, and their log posterior."""

    names: list[str]
    peak: Floats
    log_posterior: LogPosterior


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
    r"""Sample the posterior of a pair-copula's or a hierarchical copula's parameters.

    Parameters
    ----------
    model : ParametricCopula, HierarchicalArchimedean or HierarchicalKendall
        A copy is fitted to `u`. Its family and its hierarchy are then held fixed.
    u : DataFrame or array
        Values in [0, 1]. A pair-copula takes two columns.
    draws : int, default 1000
        The draws kept from each chain, after half as many that tune the steps.
    chains : int, default 4
        The number of chains. They start a few standard deviations to either side of the fit.
    level : float, default 0.95
        The probability within the equal-tailed credible intervals.
    tau_prior : (float, float), default (1, 1)
        The Beta prior on the size of each Kendall's tau. Degrees of freedom and the parameters of
        BB families are uniform within pyvinecopulib's bounds.
    seed : int or Generator, optional
        The source of the random numbers.

    Returns
    -------
    Posterior
        The draws and their summary. A `ConvergenceWarning` says if the chains disagree.

    Notes
    -----
    The sampler is random-walk Metropolis. With :math:`c` the copula's density and :math:`\pi` the
    prior on Kendall's tau, the posterior is

    .. math::

        p(\theta \mid u) \propto \pi(|\tau(\theta)|)\,|\tau'(\theta)| \prod_t c(u_t; \theta).

    References
    ----------
    - Shemyakin et al. (2016), for the prior on tau and the hierarchical copulas.
    - Gelman et al. (2013), *Bayesian Data Analysis*, for split R-hat and effective draws.

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.comparison import metropolis
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns()[["SPX", "NASDAQ"]][-300:])
    >>> posterior = metropolis(bnpcc.ParametricCopula("gaussian"), u, draws=200, seed=0)
    >>> posterior.draws.shape
    (800, 1)
    >>> print(posterior.summary.loc["rho", "low"] > 0.9)
    True
    """
    draws = whole_number("draws", draws, 100, 10**6)
    chains = whole_number("chains", chains, 1, 64)
    tail = (1 - number("level", level, 0, 1)) / 2
    prior = read_prior(tau_prior)
    rng = generator(seed)
    if isinstance(model, ParametricCopula):
        density = _pair_posterior(unfitted(model).fit(u), u, prior)
    elif isinstance(model, Hierarchical):
        density = _tree_posterior(model, u, prior)
    else:
        raise BnpccError(f"model must be a ParametricCopula or a hierarchical one; got {model!r}.")
    kept, acceptance = sample_chains(density.log_posterior, density.peak, chains, draws, rng)
    index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
    table = pd.DataFrame(kept.reshape(chains * draws, -1), index, density.names)
    by_parameter = np.moveaxis(kept, 2, 0)
    summary = pd.DataFrame(
        {
            "mean": table.mean(),
            "sd": table.std(),
            "low": table.quantile(tail),
            "high": table.quantile(1 - tail),
            "r_hat": list(map(split_r_hat, by_parameter)),
            "effective_draws": list(map(effective_draws, by_parameter)),
        }
    )
    chains_agree = summary["r_hat"] < defaults.LARGEST_R_HAT
    draws_suffice = summary["effective_draws"] > defaults.FEWEST_EFFECTIVE_DRAWS
    if not (chains_agree & draws_suffice).all():
        text = (
            "The chains have not converged: see r_hat and effective_draws, and ask for more draws."
        )
        warn(Note(text, "convergence.chains"))
    return Posterior(summary, table, acceptance)


def _pair_posterior(copula: ParametricCopula, uv: Any, prior: Beta) -> _PosteriorDensity:
    if not len(copula.parameters_):
        raise BnpccError("The chosen family is independence, with no parameter. Name another.")
    first, second = as_uniforms(uv, "uv").to_numpy().T
    rows = as_rows(first, second)
    family = copula.family_
    bicop = bicop_of(family, copula.parameters_, copula.rotation_)
    low = bicop.parameters_lower_bounds.ravel()
    high = bicop.parameters_upper_bounds.ravel()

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
    return _PosteriorDensity(names[: len(start)], start, log_posterior)


def _tree_posterior(model: Hierarchical, u: Any, prior: Beta) -> _PosteriorDensity:
    table = training_uniforms(u)
    kind = ArchimedeanTree if isinstance(model, HierarchicalArchimedean) else KendallTree
    tree = kind.chosen(model.family, model.hierarchy, table)
    values = tree.oriented(table.to_numpy())

    def log_posterior(thetas: Floats) -> float:
        if not tree.allows(thetas):
            return -np.inf
        priors = sum(_log_prior(tree.family.tau, theta, prior) for theta in thetas)
        return float(tree.log_density(values, thetas).sum()) + priors

    return _PosteriorDensity(tree.labels, tree.estimate(values)[0], log_posterior)


def _log_prior(tau_of: Callable[[float], float], theta: float, prior: Beta) -> float:
    """Carry the prior on tau over to the parameter."""
    below = tau_of(theta - 5e-5)
    above = tau_of(theta + 5e-5)
    size = np.clip(abs(above + below) / 2, 1e-9, 1 - 1e-9)
    return float(prior.log_shape(size) + np.log(abs(above - below) + 1e-300))
