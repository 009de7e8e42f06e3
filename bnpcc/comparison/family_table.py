"""Families by criteria, for every pair of columns."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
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
    """Fit each family to each pair of columns, as Salim (2018) tabulates them.

    Parameters
    ----------
    families, tau_prior
        As for `ParametricCopula`; "empirical" matches the prior to all the pairs.

    Returns
    -------
    DataFrame
        By (first, second, family): rotation, parameters, tau, loglik, aic, bic, caic, cicomp, and
        the `posterior` probability among the families that are not BB. ``attrs["notes"]`` names
        the fits that stopped at a bound.
    """
    table, options = training_uniforms(u), candidates(families)
    if table.shape[1] < 2:
        raise BnpccError("u has one column, and a pair needs two. Give more.")
    pairs = [as_rows(a, b) for a, b in combinations(table.to_numpy().T, 2)]
    prior = bayes.read_prior(tau_prior, pairs)
    weighed = [option for option in options if option.family in bayes.LARGEST_TAU]

    def rows_of(rows: Floats) -> list[dict[str, Any]]:
        weights = bayes.posterior(rows, weighed, prior) if weighed else ()
        posterior = dict(zip(weighed, weights, strict=True))
        negative = is_negative(rows)
        fits = {option: option.fit(rows, negative) for option in options}
        return [
            {"rotation": fit.rotation, "parameters": tuple(fit.parameters.ravel().tolist())}
            | {"tau": fit.tau, **measures(fit, rows), "posterior": posterior.get(option, np.nan)}
            | {"notes": bound_notes(fit)}
            for option, fit in fits.items()
        ]

    records = [row for rows in thread_map(rows_of, pairs, thread_count(n_jobs)) for row in rows]
    # Levels in the table's own order, so that pandas sees the index as sorted.
    places = combinations(range(table.shape[1]), 2)
    index = pd.MultiIndex(
        [list(table.columns), list(table.columns), list(map(str, options))],
        np.array([(*pair, i) for pair in places for i in range(len(options))]).T,
        names=["first", "second", "family"],
    )
    result = pd.DataFrame(records, index)
    by_fit = result.pop("notes").items()
    result.attrs["notes"] = [
        f"{a}, {b}, {fit}: {x}" for (a, b, fit), notes in by_fit for x in notes
    ]
    result.attrs["tau_prior"] = (float(prior.a), float(prior.b))
    return result
