"""Families by criteria, for every pair of columns."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note
from bnpcc._core.threads import thread_count, thread_map
from bnpcc.copulas.parametric import bayes
from bnpcc.copulas.parametric.families import (
    as_rows,
    bound_notes,
    candidates,
    is_negative,
    measures,
)
from bnpcc.data.table.checking import training_uniforms


def family_table(
    u: Any,
    families: str | Sequence[str] | None = None,
    *,
    tau_prior: str | tuple[float, float] = "empirical",
    n_jobs: int | None = -1,
) -> pd.DataFrame:
    r"""Fit each parametric family to each pair of columns, and tabulate their criteria.

    Parameters
    ----------
    u : DataFrame or array
        Values in [0, 1], in two or more columns.
    families : str or list of str, optional
        The families to fit, as for `ParametricCopula`. By default all.
    tau_prior : "empirical" or (float, float), default "empirical"
        The Beta prior on the size of Kendall's tau. "empirical" matches it to the mean and the
        variance of all the pairs' taus.
    n_jobs : int, default -1
        The number of threads; -1 uses all cores.

    Returns
    -------
    DataFrame
        A row per ``(first, second, family)``, with the ``rotation``, ``parameters``, ``tau``,
        ``loglik``, ``aic``, ``bic``, ``caic`` and ``cicomp``, and the ``posterior`` probability
        among the families that are not BB. ``attrs["notes"]`` names the fits that stopped at a
        bound, and ``attrs["tau_prior"]`` holds the prior that was used.

    Notes
    -----
    With :math:`\ell` the log-likelihood, :math:`k` parameters and :math:`n` rows,

    .. math::

        \mathrm{CAIC} = -2 \ell + k (\log n + 1), \qquad
        \mathrm{CICOMP} = \mathrm{CAIC} + 2\,C_{1F},

    where :math:`C_{1F}` measures how unequal the eigenvalues of the parameters' sandwich
    covariance are. Smaller criteria are better.

    References
    ----------
    - Salim (2018), for CAIC and CICOMP of copulas.
    - Shemyakin et al. (2016), for the posterior probabilities.

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.comparison import family_table
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns()[["SPX", "NASDAQ"]][-300:])
    >>> table = family_table(u, ["gaussian", "frank"])
    >>> table["aic"].idxmin()
    ('SPX', 'NASDAQ', 'gaussian')
    """
    table = training_uniforms(u)
    options = candidates(families)
    if table.shape[1] < 2:
        raise BnpccError("u has one column, and a pair needs two. Give more.")
    pairs = [as_rows(a, b) for a, b in combinations(table.to_numpy().T, 2)]
    prior = bayes.read_prior(tau_prior, pairs)
    weighed = [option for option in options if option.family in bayes.LARGEST_TAU]

    def rows_of(rows: Floats) -> list[dict[str, Any]]:
        weights = bayes.posterior(rows, weighed, prior) if weighed else ()
        posterior = dict(zip(weighed, weights, strict=True))
        negative = is_negative(rows)
        found = []
        for option in options:
            fit = option.fit(rows, negative)
            row = {
                "rotation": fit.rotation,
                "parameters": tuple(fit.parameters.ravel().tolist()),
                "tau": fit.tau,
            }
            row |= measures(fit, rows)
            row["posterior"] = posterior.get(option, np.nan)
            row["notes"] = bound_notes(fit)
            found.append(row)
        return found

    records = [row for rows in thread_map(rows_of, pairs, thread_count(n_jobs)) for row in rows]
    # Levels in the table's own order, so that pandas sees the index as sorted.
    positions = combinations(range(table.shape[1]), 2)
    index = pd.MultiIndex(
        [list(table.columns), list(table.columns), list(map(str, options))],
        np.array([(*pair, i) for pair in positions for i in range(len(options))]).T,
        names=["first", "second", "family"],
    )
    result = pd.DataFrame(records, index)
    result.attrs["notes"] = [
        Note(f"{first}, {second}, {family}: {note}", "fit.at_bound", columns=[first, second])
        for (first, second, family), notes in result.pop("notes").items()
        for note in notes
    ]
    result.attrs["tau_prior"] = (float(prior.a), float(prior.b))
    return result
