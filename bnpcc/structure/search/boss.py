"""Best order score search, or BOSS (Andrews, Ramsey, Sanchez-Romero, Camchong and Kummerfeld 2023).

An order of the variables stands for the DAG in which each takes its best parents from those
before it. The search moves one variable at a time to the place where that DAG scores highest,
until no move gains. Parents are chosen stepwise, starting from those that the variable had.
"""

from collections.abc import Iterable
from copy import copy
from itertools import accumulate
from operator import or_

import networkx as nx
import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc.structure.bitsets import bits, members
from bnpcc.structure.search.scores import TOLERANCE, Family, GaussianScore

_MOST_ARCS_FOR_THOROUGH = 200  # in a larger graph, thorough reversals take most of the time
# A small graph gets so many restarts. From 20 variables up it gets fewer, and past 70 none.
_RESTARTS = 12
_RESTART_WORK = 5_000


class OrderSearch:
    """An order and its DAG, which `improve` changes in place."""

    def __init__(self, score: GaussianScore, order: Iterable[int], arcs: Bools | None = None):
        """Start from an order that keeps the required arcs, and from `arcs` that follow it."""
        self.score = score
        self.order = list(order)
        self._lags = bits(range(len(self.order), len(score.allowed)))
        self.must_follow = list(score.required_parents)
        start = score.required if arcs is None else score.required | arcs
        self.families = [
            score.family(child, bits(np.flatnonzero(column).tolist()))
            for child, column in enumerate(start.T)
        ]
        self.choose_parents(0, len(self.order))

    @property
    def total(self) -> float:
        """The score of the DAG."""
        return sum(family.score for family in self.families)

    @property
    def arcs(self) -> Bools:
        """The DAG, indexed [parent, child]."""
        arcs = np.zeros_like(self.score.allowed)
        for family in self.families:
            arcs[list(members(family.parents)), family.child] = True
        return arcs

    def improve(self) -> "OrderSearch":
        """Move every variable in turn, until a whole round gains nothing."""
        is_moving = True
        while is_moving:
            is_moving = False
            for variable in list(self.order):
                is_moving |= self._move(variable)
        return self

    def with_reversed(self, parent: int, child: int, *, thorough: bool) -> "OrderSearch | None":
        """Return the best order nearby with `child` before `parent`, if the rules allow one.

        If `thorough`, each variable whose parents have changed then moves to its best place.
        """
        first = self.order.index(parent)
        last = self.order.index(child)
        between = self.order[first + 1 : last]
        ancestors = self._ancestors(child)
        descendants = self._descendants(parent)
        # The variables in between go before the pair or after it. The first choice is the "tuck"
        # of Lam, Andrews and Ramsey (2022), which keeps the child's ancestors ahead of it.
        choices = (ancestors, ~descendants, ancestors & ~descendants)
        trials = []
        for ahead in dict.fromkeys(choice & bits(between) for choice in choices):
            trial = copy(self)
            trial.must_follow[parent] |= 1 << child
            before = [x for x in between if ahead >> x & 1]
            after = [x for x in between if not ahead >> x & 1]
            trial.order[first : last + 1] = [*before, child, parent, *after]
            if trial.keeps_rules():
                trial.choose_parents(first, last + 1)
                trials.append(trial)
        if not trials:
            return None
        best = max(trials, key=lambda trial: round(trial.total, 6))
        if thorough:
            best.move_changed(self.families)
        best.must_follow = self.must_follow
        return best

    def __copy__(self) -> "OrderSearch":
        other = object.__new__(OrderSearch)
        vars(other).update(vars(self))
        other.order = list(self.order)
        other.families = list(self.families)
        other.must_follow = list(self.must_follow)
        return other

    def _predecessors(self) -> list[int]:
        """Return, for each position, the set of the variables before it."""
        return list(accumulate((1 << x for x in self.order), or_, initial=self._lags))

    def keeps_rules(self) -> bool:
        """Tell whether each variable comes after those that it must follow."""
        places = zip(self.order, self._predecessors(), strict=False)
        return not any(self.must_follow[x] & ~before for x, before in places)

    def choose_parents(self, start: int, stop: int) -> None:
        """Choose again the parents of the variables in a stretch of the order."""
        predecessors = self._predecessors()
        for position in range(start, stop):
            variable = self.order[position]
            before = predecessors[position]
            kept = self.families[variable].parents & before
            self.families[variable] = self.score.stepwise(variable, kept, before)

    def _ancestors(self, variable: int) -> int:
        found = 1 << variable
        for x in reversed(self.order):
            if found >> x & 1:
                found |= self.families[x].parents
        return found

    def _descendants(self, variable: int) -> int:
        found = 1 << variable
        for x in self.order:
            if self.families[x].parents & found:
                found |= 1 << x
        return found

    def move_changed(self, original: list[Family]) -> None:
        """Move, until none gains, only the variables whose parents differ from the original."""
        is_moving = True
        while is_moving:
            is_moving = False
            for variable in [x for x in self.order if self.families[x] is not original[x]]:
                is_moving |= self._move(variable)

    def _move(self, variable: int) -> bool:
        """Move a variable to its best place, and tell whether that is a new one."""
        position = self.order.index(variable)
        predecessors = self._predecessors()
        earlier = self._best_earlier(position, predecessors)
        later = self._best_later(position, predecessors)
        gain, place, families = later if later[0] > earlier[0] + TOLERANCE else earlier
        if gain <= TOLERANCE:
            return False
        self.order.insert(place, self.order.pop(position))
        for family in families:
            self.families[family.child] = family
        return True

    def _best_earlier(
        self, position: int, predecessors: list[int]
    ) -> tuple[float, int, list[Family]]:
        """Return the gain of the best earlier place, that place, and the families that change."""
        variable = self.order[position]
        bit = 1 << variable
        own = self.families[variable]
        gain = 0.0
        changed: list[Family] = []
        best = (gain, position, changed)
        for place in range(position - 1, -1, -1):
            passed = self.order[place]
            if self.must_follow[variable] >> passed & 1:
                break
            if own.parents >> passed & 1:
                new = self.score.stepwise(variable, own.parents ^ 1 << passed, predecessors[place])
                gain += new.score - own.score
                own = new
            theirs = self.families[passed]
            if theirs.wanted & bit:
                new = self.score.stepwise(passed, theirs.parents, predecessors[place] | bit)
                gain += new.score - theirs.score
                changed.append(new)
            if gain > best[0] + TOLERANCE:
                best = (gain, place, [*changed, own])
        return best

    def _best_later(
        self, position: int, predecessors: list[int]
    ) -> tuple[float, int, list[Family]]:
        """Return the gain of the best later place, that place, and the families that change."""
        variable = self.order[position]
        bit = 1 << variable
        own = self.families[variable]
        gain = 0.0
        changed: list[Family] = []
        best = (gain, position, changed)
        for place in range(position + 1, len(self.order)):
            passed = self.order[place]
            if self.must_follow[passed] & bit:
                break
            if own.wanted >> passed & 1:
                new = self.score.stepwise(variable, own.parents, predecessors[place + 1] ^ bit)
                gain += new.score - own.score
                own = new
            theirs = self.families[passed]
            if theirs.parents & bit:
                new = self.score.stepwise(passed, theirs.parents ^ bit, predecessors[place] ^ bit)
                gain += new.score - theirs.score
                changed.append(new)
            if gain > best[0] + TOLERANCE:
                best = (gain, place, [*changed, own])
        return best


def best_graph(search: OrderSearch) -> OrderSearch:
    """Improve an order, and then try to reverse each arc, which escapes most local optima."""
    search.improve()
    arcs = np.argwhere(search.arcs[: len(search.order)]).tolist()
    thorough = len(arcs) <= _MOST_ARCS_FOR_THOROUGH
    for parent, child in arcs:
        if search.families[child].parents >> parent & 1:
            trial = search.with_reversed(parent, child, thorough=thorough)
            if trial is not None and trial.total > search.total + TOLERANCE:
                search = trial
    return search.improve()


def local_optima(search: OrderSearch) -> list[OrderSearch]:
    """Search from this order and from some shuffles of it. The best result comes first."""
    count = len(search.order)
    places = np.argsort(search.order)
    optima = [best_graph(search)]
    rng = np.random.default_rng(0)
    for _ in range(min(_RESTARTS, _RESTART_WORK // count**2)):
        order = topological_order(search.score.required[:count], rng.random(count)[places])
        optima.append(best_graph(OrderSearch(search.score, order)))
    return sorted(optima, key=lambda optimum: round(optima[0].total - optimum.total, 4))


def topological_order(arcs: Bools, priority: Floats) -> list[int]:
    """Sort parents before children; where that leaves a choice, the higher priority goes first."""
    graph = nx.from_numpy_array(arcs, create_using=nx.DiGraph)
    return list(nx.lexicographical_topological_sort(graph, lambda node: -priority[node]))
