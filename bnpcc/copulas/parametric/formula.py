"""A pair given by a formula, evaluated by pyvinecopulib."""

from typing import Any

import numpy as np

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc.copulas.pair import UNWANTED, Evaluation, Given, Pair, PairSample, Wanted
from bnpcc.copulas.parametric.families import as_rows, bicop_of, complexity, evaluable, log_density


class Formula(Pair):
    """One family, rotation and set of parameters."""

    is_costly = True

    def __init__(self, bicop: Any) -> None:
        self.bicop = bicop
        self._evaluable = evaluable(bicop)
        self.family: str = bicop.family.name
        self.parameters: Floats = np.array(bicop.parameters).ravel()
        self.inverse_df = 1 / float(self.parameters[1]) if self.family == "student" else 0.0

    def at(self, parameters: Floats) -> "Formula":
        """Return the same family and rotation with other parameters."""
        return Formula(bicop_of(self.family, parameters, self.bicop.rotation))

    def complexity(self, sample: PairSample) -> float:  # noqa: D102
        return complexity(self.bicop, as_rows(sample.u, sample.v))

    def evaluate(self, u: Floats, v: Floats, given: Given, wanted: Wanted) -> Evaluation:  # noqa: D102
        rows = as_rows(u, v)
        bicop = self._evaluable
        return Evaluation(
            log_density(bicop, rows) if wanted.logpdf else UNWANTED,
            inside_unit(bicop.hfunc1(rows)) if wanted.h1 else UNWANTED,
            inside_unit(bicop.hfunc2(rows)) if wanted.h2 else UNWANTED,
        )

    def invert(self, known: Floats, level: Floats, given: Given, known_is_u: bool) -> Floats:  # noqa: D102
        if known_is_u:
            return inside_unit(self._evaluable.hinv1(as_rows(known, level)))
        return inside_unit(self._evaluable.hinv2(as_rows(level, known)))

    def cdf(self, u: Floats, v: Floats, given: Given) -> Floats:  # noqa: D102
        return np.asarray(self._evaluable.cdf(as_rows(u, v)))

    def tau(self) -> float:  # noqa: D102
        return float(self.bicop.tau)

    def describe(self) -> str:  # noqa: D102
        rotation = f" {self.bicop.rotation}" if self.bicop.rotation else ""
        return f"{self.family}{rotation}({', '.join(f'{p:.4g}' for p in self.parameters)})"
