"""The risk of a portfolio under a fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import draw_count, generator, whole_number
from bnpcc._core.display import as_html, as_text, first_notes
from bnpcc._core.errors import BnpccError
from bnpcc.data.table.units import to_simple
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.scenarios.outputs import refuse_overflow
from bnpcc.returns.scenarios.simulation import Simulation
from bnpcc.risk import measures, wording
from bnpcc.risk.stress import Stress, describe_stress
from bnpcc.risk.weights import match_weights

_CACHED_VALUES = 2**15  # turned into losses at once


@dataclass(frozen=True, repr=False)
class Risk:
    """The result of `portfolio_risk`. Losses are positive, in the model's units.

    Attributes
    ----------
    table : DataFrame
        By level: var and es, with their Monte Carlo errors var_se and es_se.
    contributions : DataFrame
        By level and asset: its weight, its parts of var and of es, and their Monte Carlo errors.
    effective_size : float
        The independent draws that the figures are worth.
    probability : float or None
        Of a stress made of intervals.
    notes : list of str
    stress : Stress or None
        What the conditions did, if there were any.
    as_of : Timestamp or None
        The last day that the model has seen.
    horizon, units
    """

    table: pd.DataFrame
    contributions: pd.DataFrame
    effective_size: float
    probability: float | None
    notes: list[str]
    stress: Stress | None = None
    as_of: pd.Timestamp | None = None
    horizon: int = 1
    units: str = "fraction"

    def __repr__(self) -> str:
        return as_text([f"Risk. {wording.headline(self)}", *wording.risk_parts(self, 0)])

    def _repr_html_(self) -> str:
        head = f"{wording.headline(self)} {wording.book_line(self)}"
        notes = first_notes(wording.further_notes(self.notes))
        return as_html([head, *wording.risk_parts(self, 10), *notes])


def portfolio_risk(
    model: ReturnsModel,
    weights: Any = "equal",
    *,
    levels: float | Sequence[float] = (0.95, 0.99),
    horizon: int = 1,
    n: int = 100_000,
    seed: Seed = None,
    given: Mapping[Any, Any] | None = None,
    do: Mapping[Any, float] | None = None,
    given_total: Mapping[Any, Any] | None = None,
    given_path: Any = None,
    sobol: bool = False,
) -> Risk:
    """Return the value at risk and expected shortfall of a portfolio held over the horizon.

    Parameters
    ----------
    weights : dict, Series, path or "equal"
        Shares or amounts by name, not rescaled; each multiplies its asset's simple return.
    given, do, given_total, given_path, sobol
        As in `ReturnsModel.sample`. With Sobol points the errors are overstated.
    """
    if not isinstance(model, ReturnsModel):
        raise BnpccError(f"Risk needs a fitted ReturnsModel; got a {type(model).__name__}.")
    fitted = fitted_of(model)
    vector, notes = match_weights(weights, fitted.names, fitted.left_out)
    asked = levels if isinstance(levels, list | tuple | np.ndarray) and len(levels) else [levels]
    chosen = sorted({measures.checked_level(x, whole_number("n", n)) for x in asked})  # type: ignore[arg-type]
    conditions = {"given": given, "do": do, "given_total": given_total, "given_path": given_path}
    simulation = Simulation(fitted, horizon, **conditions, sobol=sobol)
    by_asset = _losses(simulation, vector, draw_count(n, len(vector)), generator(seed))
    facts, losses = simulation.facts, by_asset.sum(axis=1)
    size, rows, parts = float(facts.get("effective_size", n)), [], {}
    for level in chosen:
        var, es = measures.var_and_es(losses, level)
        var_se, es_se = measures.standard_errors(losses, level, size)
        rows.append({"var": var, "var_se": var_se, "es": es, "es_se": es_se})
        found = (
            measures.contributions(by_asset, level),
            measures.contribution_errors(by_asset, level, size),
        )
        columns = dict(zip(("var", "es", "var_se", "es_se"), (*found[0], *found[1]), strict=True))
        parts[level] = pd.DataFrame({"weight": vector} | columns, fitted.names)
        if es_se > 0.1 * abs(es):
            notes.append(f"The {level:g} expected shortfall rests on a few extreme draws.")
    stress, doubts = describe_stress(simulation, vector, by_asset) if facts else (None, [])
    return Risk(
        pd.DataFrame(rows, pd.Index(chosen, name="level")),
        pd.concat(parts, names=["level", "asset"]),
        size,
        facts.get("probability"),
        [*notes, *facts.get("notes", ()), *doubts],
        stress,
        fitted.present.history.last,
        simulation.horizon,
        fitted.units,
    )


def _losses(simulation: Simulation, weights: Floats, n: int, rng: np.random.Generator) -> Floats:
    """Return each position's loss in each scenario."""
    fitted, losses, done = simulation.fitted, np.empty((n, len(weights))), 0
    for chunk in simulation.chunks(n, rng):
        for paths in np.array_split(chunk, 1 + len(chunk) * len(weights) // _CACHED_VALUES):
            own = losses[done : (done := done + len(paths))]
            moves = np.where(weights != 0, paths.sum(axis=1), 0.0)
            own[:] = -to_simple(moves, fitted.units) * weights
            refuse_overflow(own, fitted.names)
    return losses
