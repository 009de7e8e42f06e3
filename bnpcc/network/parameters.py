"""A network's parameters and their standard errors, as a table."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc._core.threads import single_blas_thread
from bnpcc.copulas.influence import Estimate
from bnpcc.copulas.mininfo.estimates import grid_estimates
from bnpcc.copulas.mininfo.grid_pair import GridPair
from bnpcc.copulas.parametric.families import parameter_names
from bnpcc.copulas.parametric.formula import Formula
from bnpcc.network.fitted import FittedPlan
from bnpcc.network.parameter_errors import Errors, joint_errors, sequential_errors
from bnpcc.network.runner import Runner

COLUMNS = ["term", *Estimate._fields]
_MOST_TIED = 0.1  # the share of a column's rows that one value may hold


def check_fitted_rows(runner: Runner, values: Floats, n_rows: int, loglik: float) -> None:
    """Refuse rows other than those of the fit, whose errors would be of no estimate."""
    if len(values) != n_rows or abs(runner.logpdf(values).sum() - loglik) > 1e-4 * n_rows:
        raise BnpccError(
            f"Standard errors need the very {n_rows:,} rows that the network was fitted to, and u "
            "holds others. For the network of a ReturnsModel, call that model's parameters."
        )


def parameter_table(
    fitted: FittedPlan, runner: Runner, values: Floats, known_margins: bool, obstacle: str = ""
) -> pd.DataFrame:
    """Return a row per parameter of each pair. An `obstacle` says why none has an error."""
    plan = fitted.plan
    if fitted.market:
        obstacle = "fitted to draws of a hidden market"
    samples = {}
    errors: dict[int, Errors] = {}
    rows = []
    with single_blas_thread():
        if not obstacle:
            _doubt_ties(runner.names, values)
            samples = runner.pair_samples(values, plan.pairs) if plan.pairs else {}
            find = joint_errors if fitted.is_joint else sequential_errors
            errors = find(plan, fitted.pairs, runner.in_plan_order(values), known_margins)
        for index in sorted(range(len(plan.pairs)), key=lambda index: not plan.is_term[index]):
            term = plan.pairs[index]
            pair = fitted.pairs[index]
            if isinstance(pair, GridPair):
                found = grid_estimates(pair, samples.get(term), list(map(str, term.given)))
            elif isinstance(pair, Formula):
                found = _formula_estimates(pair, errors.get(index))
            else:
                raise BnpccError(f"{term} is a pair-copula of your own, with unknown parameters.")
            name = str(term) if plan.is_term[index] else f"auxiliary {term}"
            rows += [(name, *row._replace(note=obstacle or row.note)) for row in found]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"estimate": float, "se": float})


def _formula_estimates(pair: Formula, errors: Errors | None) -> list[Estimate]:
    count = len(pair.parameters)
    values, notes = errors or (np.full(count, np.nan), ["stands in for a grid"] * count)
    copula = pair.describe().partition("(")[0]
    names = parameter_names(pair.family)[:count]
    return [
        Estimate("all", name, value, error, copula, note)
        for name, value, error, note in zip(names, pair.parameters, values, notes, strict=True)
    ]


def _doubt_ties(names: Sequence[Hashable], values: Floats) -> None:
    counts = [np.unique(column, return_counts=True)[1].max() for column in values.T]
    most = _MOST_TIED * len(values)
    if tied := [name for name, count in zip(names, counts, strict=True) if count > most]:
        text = (
            f"Over {_MOST_TIED:.0%} of the rows share one value in {listing(tied)}. The standard "
            "errors are for continuous columns, and may be wrong for the terms of these."
        )
        warn(Note(text, "precision.tied_values", columns=tied))
