"""A network of parametric pairs, as a function of all their parameters."""

from collections.abc import Sequence

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.notes import held_notes
from bnpcc.copulas.pair import Pair, Wanted
from bnpcc.copulas.parametric.families import parameter_ranges
from bnpcc.copulas.parametric.formula import Formula
from bnpcc.factorisation.plan import Plan
from bnpcc.network.engine import Engine


def pair_inputs(plan: Plan, pairs: Sequence[Pair], values: Floats, chosen: Sequence[int]) -> Floats:
    """Return the two inputs of the chosen pairs, shaped (pairs, 2, rows)."""
    terms = [plan.pairs[index] for index in chosen]
    slots = [margin.slot for term in terms for margin in (term.child_margin, term.parent_margin)]
    with held_notes():  # each trial of the parameters would repeat the integrals' doubts
        margins = Engine(plan, pairs, n_jobs=1).margins(values, slots)
    return margins.T.reshape(len(terms), 2, len(values))


class Likelihood:
    """The pairs' parameters stand in one vector, in the plan's order. No pair is auxiliary."""

    def __init__(self, plan: Plan, pairs: Sequence[Pair]) -> None:
        self._plan = plan
        self._formulas = [pair for pair in pairs if isinstance(pair, Formula)]
        assert len(self._formulas) == len(plan.terms) == len(pairs)
        self.estimates = np.concatenate([pair.parameters for pair in self._formulas])
        self.ranges = np.vstack([parameter_ranges(pair.bicop) for pair in self._formulas])

    def by_pair(self, vector: Floats) -> list[Floats]:
        """Split a vector with an entry for each parameter."""
        return np.split(vector, np.cumsum([len(pair.parameters) for pair in self._formulas])[:-1])

    def by_term(self, parameters: Floats, values: Floats) -> Floats:
        """Return the log density of each term on each row, shaped (terms, rows)."""
        pairs = list(map(Formula.at, self._formulas, self.by_pair(parameters)))
        inputs = pair_inputs(self._plan, pairs, values, range(len(pairs)))
        wanted = Wanted(logpdf=True)
        by_pair = zip(pairs, inputs, strict=True)
        return np.array([pair.evaluate(u, v, (), wanted).logpdf for pair, (u, v) in by_pair])
