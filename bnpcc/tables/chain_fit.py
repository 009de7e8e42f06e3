"""Fitting parametric pair-copulas in turn, each to the intervals that the earlier ones leave."""

from collections.abc import Hashable, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats, inside_unit
from bnpcc._core.notes import inform, reworded
from bnpcc.copulas.base import PairCopula, batch_fitter, pair_of
from bnpcc.copulas.criteria import criteria
from bnpcc.copulas.pair import Pair, PairSample
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.copulas.parametric.families import bound_notes, candidates, is_negative, log_density
from bnpcc.factorisation.ordering import make_plan
from bnpcc.network.fitted import FittedPlan
from bnpcc.tables.chain import Pairs
from bnpcc.tables.spans import Known, Span


def fit_pairs(
    graph: nx.DiGraph,
    parent_orders: Any,
    names: list[Hashable],
    spans: Sequence[Span],
    is_seen: Bools,
    template: ParametricCopula,
) -> FittedPlan:
    """Fit each pair to the rows that show its child."""
    middles = pd.DataFrame(np.array([span.middle for span in spans]).T, columns=names)
    plan = make_plan(graph, middles, None, parent_orders, "auxiliary")
    for note in plan.notes:
        inform(note)
    fitted: dict[int, Pair] = {}
    pairs = Pairs(plan, fitted, [names.index(name) for name in plan.order])
    known = Known(enumerate(spans))
    fit_points = batch_fitter(template, threads=1)
    copulas: list[PairCopula] = []
    for index, term in enumerate(plan.pairs):
        u, v = (pairs.interval(x.slot, known) for x in (term.child_margin, term.parent_margin))
        rows = inside_unit(np.c_[u[1], v[1], u[0], v[0]][is_seen[:, names.index(term.child)]])
        if np.array_equal(rows[:, :2], rows[:, 2:]):
            (copula,) = fit_points([PairSample(rows[:, 0].copy(), rows[:, 1].copy())])
        else:
            copula = _fit_intervals(template, rows)
        for note in copula.notes_:
            inform(reworded(note, f"{term}: {note}"))
        copulas.append(copula)
        fitted[index] = pair_of(copula)
    return FittedPlan(plan, copulas, [0.0] * len(copulas))


def _fit_intervals(template: ParametricCopula, rows: Floats) -> ParametricCopula:
    """Return the best family for rows of the two upper ends and then the two lower ones."""
    import pyvinecopulib as pv

    kinds = ["c" if np.array_equal(rows[:, i], rows[:, i + 2]) else "d" for i in (0, 1)]
    negative = is_negative(rows[:, :2] + rows[:, 2:])
    fits = {}
    for option in candidates(template.families):
        family = getattr(pv.BicopFamily, option.family)
        bicop = pv.Bicop.from_family(family, option.rotation(negative), var_types=kinds)
        bicop.fit(rows)
        loglik = float(log_density(bicop, rows).sum())
        figures = criteria(loglik, bicop.parameters.size, len(rows), 0.0) | {"loglik": -loglik}
        fits[figures.get(template.criterion, figures["bic"])] = bicop
    best = fits[min(fits)]
    copula = ParametricCopula.from_parameters(best.family.name, best.parameters, best.rotation)
    copula.notes_ = bound_notes(best)
    return copula
