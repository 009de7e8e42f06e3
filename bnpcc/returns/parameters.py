"""The parameters of a model of returns, with their standard errors, as a table.

A copula that is fitted to the ranks of GARCH residuals has the errors that it would have with the
true innovations' ranks (Chen and Fan 2006). So the margins' errors do not enter the pairs'.
"""

from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.threads import single_blas_thread
from bnpcc.data.table.checking import MIN_ROWS
from bnpcc.margins.estimation.diagnostics import diagnose
from bnpcc.margins.parts import Rows
from bnpcc.network.model import CopulaNetwork, fitted_plan, runner_of
from bnpcc.network.parameters import COLUMNS, parameter_table
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.margin_estimates import margin_estimates
from bnpcc.returns.measurements import has_masses, training_ranks


def parameters(fitted: Fitted, returns: Any) -> pd.DataFrame:
    """Return the margins' rows, and then the network's."""
    network = fitted.dependence.copula
    if not isinstance(network, CopulaNetwork):
        raise BnpccError(
            f"A {type(network).__name__} has no table of parameters. Fit a CopulaNetwork."
        )
    rows = fitted.checked(returns).rows.part(slice(network.n_rows_))
    with single_blas_thread():
        residuals = _fitted_residuals(fitted, rows, network.n_rows_)
        by_asset = margin_estimates(fitted, rows) if fitted.in_time else []
    margins = [
        (f"margin({name})", *row)
        for name, own in zip(fitted.names, by_asset, strict=False)
        for row in own
    ]
    pairs = _pair_table(fitted, network, training_ranks(fitted.margins, residuals))
    return pd.DataFrame([*margins, *pairs.itertuples(index=False)], columns=COLUMNS)


def _fitted_residuals(fitted: Fitted, rows: Rows, n_rows: int) -> Floats:
    """Filter the rows, and know them for the fitted ones by the tests of their residuals."""
    if n_rows and len(rows.returns) == n_rows:
        residuals = fitted.margins.run(rows, fitted.start.margins).residuals
        columns = [z[~np.isnan(z)] for z in residuals.T]
        if min(map(len, columns)) >= MIN_ROWS:
            # The third test reads the uniforms, and is not needed.
            tests = [diagnose(z, np.zeros(1), int(fitted.in_time))[:2] for z in columns]
            if np.allclose(tests, fitted.record.tests[:, :2], rtol=1e-3, atol=1e-300):
                return residuals
    raise BnpccError(
        f"Standard errors need the very {n_rows:,} rows that the model was fitted to, at the top "
        "of returns, and the model as it was fitted, without views. Give those, or fit again."
    )


def _pair_table(fitted: Fitted, network: CopulaNetwork, ranks: Floats) -> pd.DataFrame:
    complete = ranks[~np.isnan(ranks).any(axis=1)]
    obstacle = ""
    if fitted.dependence.moves:
        obstacle = "long run of a moving network"
    elif has_masses(fitted.margins):
        obstacle = "columns with tied values"
    elif len(complete) < len(ranks) / 2:
        obstacle = "most rows have gaps"
    table = parameter_table(fitted_plan(network), runner_of(network), complete, False, obstacle)
    if len(complete) < len(ranks):
        has_error = table["se"].notna()
        notes = table.loc[has_error, "note"] + "; from the complete rows"
        table.loc[has_error, "note"] = notes.str.removeprefix("; ")
    return table
