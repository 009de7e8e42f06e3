"""What a stress did to a portfolio."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.display import as_html, as_text
from bnpcc._core.figures import Scale
from bnpcc._core.notes import warn
from bnpcc.data.table.units import to_simple
from bnpcc.returns.scenarios.explanation import differ_widely
from bnpcc.returns.scenarios.simulation import Simulation
from bnpcc.risk.wording import move_cells, stress_lines


@dataclass(frozen=True, repr=False)
class Stress:
    """The `stress` of a `Risk`. A profit is positive.

    Attributes
    ----------
    conditions : list of str
    expected_pnl, regression_pnl : float
        The portfolio's mean profit or loss, and that by a plain regression on recent rows. The
        latter is NaN for a model from a file that holds no regression.
    moves : DataFrame
        By asset: its `weight`, its mean log return under the `model` and by the `regression`, and
        its mean `pnl`.
    responding : list or None
        Under `do`, the other holdings that can respond on the first day.
    units : str
    """

    conditions: list[str]
    expected_pnl: float
    regression_pnl: float
    moves: pd.DataFrame
    responding: list[object] | None
    units: str = "fraction"

    def __repr__(self) -> str:
        return as_text(["Stress.", *stress_lines(self, self._scale)])

    def _repr_html_(self) -> str:
        return as_html([*stress_lines(self, self._scale), move_cells(self, self._scale, 10)])

    @property
    def _scale(self) -> Scale:
        return Scale.of(self.units, self.moves["weight"].abs().sum(), self.moves["pnl"].abs().sum())


def describe_stress(
    simulation: Simulation, weights: Floats, losses: Floats
) -> tuple[Stress, list[str]]:
    """Sum up a finished simulation under conditions; also return notes, and warn of the grave."""
    fitted, facts, notes = simulation.fitted, simulation.facts, []
    moves = pd.DataFrame({"weight": weights}, fitted.names).rename_axis("asset")
    for column, key in (("model", "mean_moves"), ("regression", "regression")):
        moves[column] = list(facts[key].values()) if key in facts else np.nan
    moves["pnl"] = 0.0 - losses.mean(axis=0)
    held = weights != 0
    plain = float(to_simple(moves["regression"].to_numpy()[held], fitted.units) @ weights[held])
    expected, responding = float(moves["pnl"].sum()), None
    if "responding" in facts:
        responding = [name for name in moves.index[held] if name in facts["responding"]]
        others = sum(name not in facts["forced"] for name in moves.index[held])
        notes.append(
            f"Under do, {len(responding)} of the {others} other holdings can respond: only those "
            "downstream in the graph, whose arrows data cannot prove. Use given to move them all."
        )
        if len(responding) < others / 2:
            warn(notes[-1])
    elif regression := fitted.present.regression:
        usual = np.sqrt(
            max(float(weights @ regression.covariance @ weights), 1e-300) * simulation.horizon
        )
        if differ_widely(
            *(
                np.array([weights @ np.where(held, moves[x], 0) / usual])
                for x in ("model", "regression")
            )
        ):
            write = Scale.of(fitted.units, np.abs(weights).sum(), expected).loss
            notes.append(
                f"The portfolio's expected result under this stress is {write(expected)} by the "
                f"model and {write(plain)} by a plain regression. Trust neither alone."
            )
            warn(notes[-1])
    return Stress(facts["conditions"], expected, plain, moves, responding, fitted.units), notes
