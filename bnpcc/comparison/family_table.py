"""Families by criteria, for every pair of columns."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.threads import thread_count, thread_map
from bnpcc.copulas import bayes
from bnpcc.copulas.families import as_rows, candidates, is_negative, measures
from bnpcc.data.table import training_uniforms


def family_table(
    u: Any,
    families: str | Sequence[str] | None = None,
    *,
    tau_prior: str | tuple[float, float] = "empirical",
    n_jobs: int | None = -1,
) -> pd.DataFrame:
    """Fit each family to each pair of columns, as Salim (2018) tabulates them.

    Parameters
    ----------
    families, tau_prior
        As for `ParametricCopula`; "empirical" matches the prior to all the pairs.

    Returns
    -------
    DataFrame
        By (first, second, family): rotation, parameters, tau, loglik, aic, bic, caic, cicomp, and
        the `posterior` probability among the families that are not BB.
    """
    table, options = training_uniforms(u), candidates(families)
    if table.shape[1] < 2:
        raise BnpccError("u has one column, and a pair needs two. Give more.")
    names = list(combinations(table.columns, 2))
    pairs = [as_rows(table[a].to_numpy(), table[b].to_numpy()) for a, b in names]
    prior = bayes.read_prior(tau_prior, pairs)
    weighed = [option for option in options if option.family in bayes.LARGEST_TAU]

    def rows_of(rows: Floats) -> list[dict[str, Any]]:
        weights = bayes.posterior(rows, weighed, prior) if weighed else ()
        posterior = dict(zip(weighed, weights, strict=True))
        fits = {option: option.fit(rows, is_negative(rows)) for option in options}
        return [
            {"rotation": fit.rotation, "parameters": tuple(fit.parameters.ravel().tolist())}
            | {"tau": fit.tau, **measures(fit, rows), "posterior": posterior.get(option, np.nan)}
            for option, fit in fits.items()
        ]

    records = [row for rows in thread_map(rows_of, pairs, thread_count(n_jobs)) for row in rows]
    keys = [(*pair, str(option)) for pair in names for option in options]
    result = pd.DataFrame(
        records, pd.MultiIndex.from_tuples(keys, names=["first", "second", "family"])
    )
    result.attrs["tau_prior"] = (float(prior.a), float(prior.b))
    return result
