"""The density of some of a network's variables."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bnpcc._core.arrays import Floats, Ints, inside_unit
from bnpcc._core.checks import known_names
from bnpcc._core.errors import BnpccError
from bnpcc.data.table.checking import as_table, as_uniforms
from bnpcc.network.engine import Engine
from bnpcc.network.hidden.imputer import alike_rows
from bnpcc.network.program import Chunk, Role
from bnpcc.network.queries.integral import density_table, log_mean_weight
from bnpcc.network.roles import free_axes, weighing_roles
from bnpcc.network.runner import Runner


def some_columns(data: Any, argument: str, names: Sequence[Hashable]) -> pd.DataFrame:
    """Return a table, a dict or one row of some variables, with NaN for all the others."""
    if isinstance(data, pd.Series) and data.name not in names and data.index.isin(names).all():
        data = data.to_dict()
    if isinstance(data, dict):
        try:
            data = pd.DataFrame(data if any(map(np.ndim, data.values())) else [data])
        except ValueError:
            raise BnpccError(f"The columns of {argument} must be lists of one length.") from None
    is_bare = not hasattr(data, "columns") and not isinstance(data, pd.Series)
    table = as_table(data, argument, names if is_bare else None, allow_missing=True)
    known_names(argument, table.columns, names)
    return table.reindex(columns=pd.Index(names, tupleize_cols=False))


def subset_logpdf(runner: Runner, u: Any, rng: np.random.Generator) -> pd.DataFrame:
    """Integrate out what a row does not show; only ancestors of what it shows take any work."""
    table = as_uniforms(some_columns(u, "u", runner.names), "u", allow_missing=True)
    values = runner.in_plan_order(table.to_numpy())
    out = np.zeros((len(table), 2))
    for seen, rows in alike_rows(~np.isnan(values)):
        shown = {node: values[rows, node] for node in np.flatnonzero(seen).tolist()}
        weigher = _ShownDensity(runner.engine, shown)
        out[rows] = log_mean_weight(weigher, len(rows), len(weigher.axes), rng)
    runner.engine.report_integration()
    return density_table(out, table.index)


class _ShownDensity:
    """The log density of the shown variables, given the noises of their unseen ancestors."""

    def __init__(self, engine: Engine, shown: dict[int, Floats]) -> None:
        observed = dict.fromkeys(shown, Role.OBSERVE)
        roles = weighing_roles(engine.plan, observed, engine.background is not None)
        self.axes = free_axes(roles)
        self._engine = engine
        self._program = engine.program(roles)
        self._shown = shown

    def __call__(self, rows: Ints, z: Floats) -> Floats:
        out = np.empty(len(z))

        def work(part: slice) -> None:
            noise = dict(zip(self.axes, inside_unit(ndtr(z[part].T.copy())), strict=True))
            slots = {node: column[rows[part]] for node, column in self._shown.items()}
            out[part] = self._program.run(Chunk(len(out[part]), slots, noise)).log_weight

        self._engine.in_chunks(len(z), work)
        return out
