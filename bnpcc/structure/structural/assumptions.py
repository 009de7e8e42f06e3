"""Tests of what the arrows rest on: that the shocks are independent, and are not elliptical.

Uncorrelated elliptical shocks, normal ones among them, keep their law when they are rotated, so
every DAG of an equivalence class fits them alike. Independent shocks with heavy tails lose
likelihood when a rotation mixes them.
"""

from collections.abc import Hashable
from itertools import pairwise

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.notes import Note, warn
from bnpcc.structure import defaults
from bnpcc.structure.graphs import Arc
from bnpcc.structure.marks import arrow_listing
from bnpcc.structure.search.knowledge import Knowledge
from bnpcc.structure.search.market_and_graph import market_gain
from bnpcc.structure.search.scores import GaussianScore
from bnpcc.structure.structural.evidence import standard_error
from bnpcc.structure.structural.shocks import Shocks, StudentShocks


def rotation_statistic(whitened: Floats, shocks: StudentShocks) -> float:
    """Return a chi-square of two degrees of freedom, for the hypothesis of elliptical shocks.

    The likelihood of a rotated pair has a period of 90 degrees. The two contrasts are the cosine
    and the sine of that wave, summed over neighbouring pairs.
    """

    def logpdf(degrees: float) -> Floats:
        cosine = np.cos(np.radians(degrees))
        sine = np.sin(np.radians(degrees))
        total = np.zeros(whitened.shape[1])
        for first, second in pairwise(whitened):
            total += shocks.of_errors(cosine * first + sine * second).logpdf
            total += shocks.of_errors(cosine * second - sine * first).logpdf
        return total

    # For normal shocks a contrast is nearly constant, and its tiny mean is no evidence.
    least_error = np.sqrt(len(whitened))
    contrasts = (logpdf(0) - logpdf(45), logpdf(22.5) - logpdf(-22.5))
    return float(sum((x.sum() / max(standard_error(x), least_error)) ** 2 for x in contrasts))


def omits_market(score: GaussianScore, arcs: Bools, knowledge: Knowledge) -> bool:
    """Tell, and warn, if a hidden market with fewer arcs fits better than these arcs."""
    count = len(arcs)
    # A market costs a loading per column, so it cannot beat a graph with fewer arcs than that.
    if count < defaults.MIN_COLUMNS_FOR_MARKET or (arcs & ~knowledge.required).sum() <= count:
        return False
    gain = market_gain(score, arcs)
    if gain <= 0:
        return False
    advice = "Name further factors" if knowledge.is_factor.any() else "Name an index in factors"
    text = (
        "One hidden common cause explains the columns better than this graph does. Many arcs only "
        "stand in for that cause, so none is marked as identified, whatever its evidence. "
        f'{advice}, or set factors="market" or "hidden".'
    )
    warn(Note(text, "graph.hidden_common_cause", values={"gain": gain}))
    return True


def warn_of_further_factors(is_doubtful: Bools, factors: int, knowledge: Knowledge) -> None:
    """Warn of the arrows that do not stand beside a number of factors that fits better."""
    if found := _named_arcs(is_doubtful, knowledge):
        text = (
            f"{factors} hidden factors explain the columns better, and beside them nothing "
            f"identifies {arrow_listing(found)}. Those arrows are not marked as identified, "
            f"whatever their evidence. Set factors={factors} to see that graph."
        )
        values = {"arcs": found, "factors": factors}
        warn(Note(text, "graph.further_factors", columns=_ends(found), values=values))


def dependent_arcs(fits: list[Shocks], arcs: Bools, knowledge: Knowledge) -> Bools:
    """Return, and warn of, the learned arcs whose two shocks are dependent.

    The regression leaves the two uncorrelated, but a hidden common cause still shows in two ways.
    The child's shock leans with the extremes of the parent's, or the two are large together. A
    volatility common to all shocks does no harm, so sizes are held against the unlinked pairs.
    """
    sizes = np.atleast_2d(np.corrcoef([fit.weights * fit.errors**2 for fit in fits]))
    is_unlinked = ~(arcs | arcs.T | np.eye(len(arcs), dtype=bool))
    usual = np.median(sizes[is_unlinked]) if is_unlinked.any() else 0.0
    is_dependent = np.zeros_like(arcs)
    for parent, child in np.argwhere(arcs & ~knowledge.directed):
        score = fits[parent].weights * fits[parent].errors
        errors = fits[child].errors
        products = (score - score.mean()) * (errors - errors.mean())
        leaning = abs(products.sum()) / standard_error(products)
        together = (sizes[parent, child] - usual) * np.sqrt(len(errors))
        is_dependent[parent, child] = max(leaning, together) > defaults.DEPENDENT_SHOCKS
    if found := _named_arcs(is_dependent, knowledge):
        text = (
            f"The shocks at the two ends of {arrow_listing(found)} stay dependent, as under a "
            "hidden common cause or a link that is not linear. Those arrows are not marked as "
            "identified."
        )
        warn(Note(text, "graph.dependent_shocks", columns=_ends(found), values={"arcs": found}))
    return is_dependent


def arcs_made_by_an_index(fits: list[Shocks], slopes: Floats, knowledge: Knowledge) -> Bools:
    """Return, and warn of, the arcs that may exist only because a factor contains the columns.

    Given an index, one member's gain means the others' loss. The shocks of its members are then
    opposed even where no arc joins them, which they are not under a true common cause.
    """
    is_free = ~knowledge.is_factor
    loadings = slopes[knowledge.is_factor] * is_free
    # A loading is the factor's whole effect on a column, also through that column's parents.
    loadings = loadings @ np.linalg.inv(np.eye(len(slopes)) - slopes * is_free[:, None])
    signs = np.sign(loadings.T @ loadings)
    is_suspect = (signs * slopes < 0) & ~knowledge.directed
    is_unlinked = np.triu((slopes == 0) & (slopes.T == 0) & (signs != 0), 1)
    if not is_suspect.any() or not is_unlinked.any():
        return np.zeros_like(is_suspect)
    shocks = np.array([np.sqrt(fit.weights) * fit.errors for fit in fits])
    alike = (signs * np.corrcoef(shocks))[is_unlinked]
    if -alike.mean() * np.sqrt(shocks.shape[1] * len(alike)) < defaults.OPPOSED_SHOCKS:
        return np.zeros_like(is_suspect)
    found = _named_arcs(is_suspect, knowledge)
    text = (
        "Given the factors, the other columns move against one another, as the members of an index "
        f"do when it is held fixed. That alone may explain {arrow_listing(found)}, so those arrows "
        'are not marked as identified. factors="market", without the index, avoids that.'
    )
    warn(Note(text, "graph.index_contains_columns", columns=_ends(found), values={"arcs": found}))
    return np.asarray(is_suspect)


def _named_arcs(arcs: Bools, knowledge: Knowledge) -> list[Arc]:
    names = knowledge.names
    return sorted(((names[parent], names[child]) for parent, child in np.argwhere(arcs)), key=str)


def _ends(arcs: list[Arc]) -> list[Hashable]:
    return list(dict.fromkeys(name for arc in arcs for name in arc))
