"""A network from ready pair-copulas, with no data.

Its open margins are integrated where that is feasible. Otherwise they come from auxiliary pairs,
which the network itself determines: those that a variable needs join only earlier variables.
"""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress

import networkx as nx
import numpy as np

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, held_notes, report
from bnpcc._core.threads import single_blas_thread
from bnpcc.copulas.base import PairCopula, batch_fitter, pair_of
from bnpcc.copulas.mininfo.copula import MinInfoCopula
from bnpcc.copulas.pair import PairSample, Wanted
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.factorisation.ordering import make_plan
from bnpcc.factorisation.plan import Plan
from bnpcc.factorisation.translator import Orders
from bnpcc.network.conditions import Conditions
from bnpcc.network.engine import Engine
from bnpcc.network.fitted import FittedPlan, check_bins
from bnpcc.network.noise import sobol_source

ByArc = Mapping[tuple[Hashable, Hashable], PairCopula]  # from (child, parent)

CHECK_DRAWS = 2**15
_FITTED_DRAWS = 2**13
_NOTEWORTHY_GAP = 0.02  # in probability; the check's own noise is about a quarter of it


def assemble(graph: nx.DiGraph, orders: Orders, copulas: ByArc) -> FittedPlan:
    """Return the network of these copulas, and report the error of any fitted auxiliary pairs."""
    plan = make_plan(graph, None, None, orders, "integrate")
    terms = [copulas[term.child, term.parent] for term in plan.terms]
    with suppress(BnpccError):  # an integral is too deep
        return FittedPlan(plan, terms, [0.0] * len(terms))
    fitted = with_auxiliary_pairs(graph, orders, copulas)
    if not is_gaussian(copulas):
        width = len(fitted.plan.order)
        noise = sobol_source(width, np.random.default_rng(1))(CHECK_DRAWS)
        draws = Engine(fitted.plan, fitted.pairs, 1).draw(noise, Conditions(), range(width))
        expected = (np.arange(CHECK_DRAWS)[:, None] + 0.5) / CHECK_DRAWS
        report_gaps(fitted.plan, np.abs(np.sort(draws, axis=0) - expected).max(axis=0))
    return fitted


def with_auxiliary_pairs(graph: nx.DiGraph, orders: Orders, copulas: ByArc) -> FittedPlan:
    """Return the network of these copulas, with auxiliary pairs for its open margins."""
    plan = make_plan(graph, None, None, orders, "auxiliary")
    found = {
        index: copulas[plan.pairs[index].child, plan.pairs[index].parent]
        for chain in plan.chains
        for index in chain
    }
    check_bins(plan.terms, list(map(pair_of, found.values())))
    if plan.auxiliary:
        find = _gaussian_auxiliary if is_gaussian(copulas) else _fitted_auxiliary
        with single_blas_thread():
            found |= find(plan, found)
    return FittedPlan(plan, [found[index] for index in sorted(found)], [0.0] * len(found))


def is_gaussian(copulas: ByArc) -> bool:
    """Say whether every copula is Gaussian; independence is."""
    families = {getattr(copula, "family_", None) for copula in copulas.values()}
    return families <= {"gaussian", "indep"}


def report_gaps(plan: Plan, gaps: Floats) -> None:
    """Say how far the draws are from their margins, given each variable's largest gap."""
    name = plan.order[int(gaps.argmax())]
    gap = float(gaps.max())
    text = (
        f"{len(plan.auxiliary):,} auxiliary pairs stand in for the open margins, so the variables "
        f"follow their own margins only nearly. In {CHECK_DRAWS:,} draws the largest gap in "
        f"probability is {gap:.3f}, for {name!r}."
    )
    note = Note(text, "precision.auxiliary_pairs", columns=[name], values={"gap": gap})
    report(note, is_serious=gap > _NOTEWORTHY_GAP)


def _by_variable(plan: Plan) -> Iterator[tuple[int, list[int], list[int]]]:
    """Yield each variable, the further auxiliary pairs that it needs, and its own terms."""
    done = 0
    for node, chain in enumerate(plan.chains):
        end = chain[-1] + 1 if chain else done
        yield node, [index for index in range(done, end) if not plan.is_term[index]], chain
        done = end


def _gaussian_auxiliary(plan: Plan, terms: Mapping[int, PairCopula]) -> dict[int, PairCopula]:
    """Use the closed form: each margin's normal score is a unit vector of the noises' loadings."""
    slots: dict[int, Floats] = {}
    found: dict[int, PairCopula] = {}

    def condition(index: int) -> float:
        u = slots[plan.pairs[index].child_margin.slot]
        v = slots[plan.pairs[index].parent_margin.slot]
        rho = float(u @ v)
        for slot, left in zip(plan.output_slots(index), (u - rho * v, v - rho * u), strict=True):
            slots[slot] = left / np.linalg.norm(left)
        return rho

    for node, auxiliary, chain in _by_variable(plan):
        for index in auxiliary:
            found[index] = ParametricCopula.from_parameters("gaussian", [condition(index)])
        slots[node] = np.eye(len(plan.order))[node]
        for index in reversed(chain):
            rho = pair_of(terms[index]).correlation()
            parent = slots[plan.pairs[index].parent_margin.slot]
            slots[node] = rho * parent + np.sqrt(1 - rho**2) * slots[node]
        for index in chain:
            condition(index)
    return found


def _fitted_auxiliary(plan: Plan, terms: Mapping[int, PairCopula]) -> dict[int, PairCopula]:
    """Draw the variables in turn, and fit each auxiliary pair to the draws so far."""
    noise = inside_unit(sobol_source(len(plan.order), np.random.default_rng(0))(_FITTED_DRAWS))
    fit = batch_fitter(MinInfoCopula(), threads=1)
    slots: dict[int, Floats] = {}
    found: dict[int, PairCopula] = {}

    def given(index: int) -> list[Floats]:
        return [slots[plan.position[name]] for name in plan.pairs[index].given]

    def inputs(index: int) -> tuple[Floats, Floats, list[Floats]]:
        term = plan.pairs[index]
        return slots[term.child_margin.slot], slots[term.parent_margin.slot], given(index)

    def condition(index: int, copula: PairCopula) -> None:
        result = pair_of(copula).evaluate(*inputs(index), Wanted(h1=True, h2=True))
        slots.update(zip(plan.output_slots(index), (result.h2, result.h1), strict=True))

    for node, auxiliary, chain in _by_variable(plan):
        for index in auxiliary:
            with held_notes():  # each pair keeps its own
                (found[index],) = fit([PairSample(*inputs(index))])
            condition(index, found[index])
        slots[node] = noise[:, node].copy()
        for index in reversed(chain):
            parent = slots[plan.pairs[index].parent_margin.slot]
            slots[node] = pair_of(terms[index]).draw(parent, slots[node], given(index), False).u
        for index in chain:
            condition(index, terms[index])
    return found
