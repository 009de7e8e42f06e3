"""From a skeleton to a DAG, settling and reporting the conflicts that real data bring."""

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc.structure.search.colliders import Colliders
from bnpcc.structure.search.knowledge import Knowledge

LISTED_CONFLICTS = 20


class Orienter:
    """Directs edges one at a time, and never closes a cycle or breaks a rule."""

    def __init__(self, adjacent: Bools, knowledge: Knowledge, priority: Floats) -> None:
        self._knowledge = knowledge
        self._priority = priority
        may_be_adjacent = knowledge.allowed | knowledge.allowed.T
        self.adjacent = (adjacent | knowledge.required | knowledge.required.T) & may_be_adjacent
        self.arcs = np.zeros_like(adjacent)
        self._reaches = np.eye(len(adjacent), dtype=bool)
        self.conflicts: list[str] = []  # the first few
        self.n_conflicts = 0
        for parent, child in np.argwhere(knowledge.required):
            self._direct(parent, child)
        for parent, child in np.argwhere(self.adjacent & ~knowledge.allowed.T):
            if not self._direct(parent, child):
                self.adjacent[parent, child] = self.adjacent[child, parent] = False
                self._report(
                    "dropped", f"{self._arc(parent, child)}: the rules leave it no direction"
                )

    def add_colliders(self, colliders: Colliders) -> None:
        """Direct each x -> z <- y in turn, unless the arcs before it stand in its way."""
        allowed = self._knowledge.allowed
        for x, z, y in colliders:
            # What is barred stays barred, so only the rest need be taken one at a time.
            is_barred = ~(allowed[x, z] & allowed[y, z]) | self._reaches[z, x] | self._reaches[z, y]
            for i in np.flatnonzero(~is_barred & ~(self.arcs[x, z] & self.arcs[y, z])).tolist():
                if self._can_direct(x[i], z[i]) and self._can_direct(y[i], z[i]):
                    self._direct(x[i], z[i])
                    self._direct(y[i], z[i])
                else:
                    is_barred[i] = True
            why = "it contradicts firmer arcs"
            self._report_colliders("left out", x[is_barred], z[is_barred], y[is_barred], why)

    def add_arcs(self, arcs: Bools) -> None:
        """Take the directions that another learner found, where they fit."""
        for parent, child in np.argwhere(arcs & self.adjacent):
            if not self._direct(parent, child):
                self._report(
                    "reversed", f"{self._arc(parent, child)}: it breaks a rule or closes a cycle"
                )

    def finish(self) -> Bools:
        """Direct what is left: by Meek's (1995) rules, and else away from the central variables."""
        settled = self.arcs.copy()
        edges = np.argwhere(self.adjacent)
        edges = edges[np.lexsort(-self._priority[edges.T[::-1]])]
        has_parent = self.arcs.sum(axis=0) > 0
        while len(edges := edges[~(self.arcs[tuple(edges.T)] | self.arcs.T[tuple(edges.T)])]):
            progressed = False
            for a, b in edges.tolist():
                is_near_arc = has_parent[a] or has_parent[b]  # else no rule can apply
                if is_near_arc and self._is_forced(a, b) and self._direct(a, b):
                    has_parent[b] = True
                    progressed = True
            if not progressed:
                self._direct(*edges[0])
                has_parent[edges[0, 1]] = True
        for z in np.flatnonzero((self.arcs & ~settled).any(axis=0)):
            parents = np.flatnonzero(self.arcs[:, z])
            is_old = settled[parents, z]
            is_new = ~self.adjacent[np.ix_(parents, parents)] & ~np.outer(is_old, is_old)
            x, y = parents[np.argwhere(np.triu(is_new, 1)).T]
            why = "the other arcs leave no way around it"
            self._report_colliders("added", x, np.full_like(x, z), y, why)
        return self.arcs

    def _is_forced(self, a: int, b: int) -> bool:
        if self._reaches[a, b] or (self.arcs[:, a] & ~self.adjacent[b]).any():
            return True
        # Rules 3 and 4: b -> a would force a neighbour of a into a cycle or a new collider.
        beside = self.adjacent[a] & ~self.arcs[a] & ~self.arcs[:, a]
        into_b = np.flatnonzero(beside & self.arcs[:, b])
        if len(into_b) > 1 and (~self.adjacent[np.ix_(into_b, into_b)]).sum() > len(into_b):
            return True
        beside[b] = False
        return bool((beside & ~self.adjacent[b] & self._reaches[:, b]).any())

    def _can_direct(self, parent: int, child: int) -> bool:
        return bool(self._knowledge.allowed[parent, child] and not self._reaches[child, parent])

    def _direct(self, parent: int, child: int) -> bool:
        if not self._can_direct(parent, child):
            return False
        self.arcs[parent, child] = True
        if not self._reaches[parent, child]:
            self._reaches[self._reaches[:, parent]] |= self._reaches[child]
        return True

    def _arc(self, parent: int, child: int) -> str:
        return f"{self._knowledge.names[parent]} -> {self._knowledge.names[child]}"

    def _report_colliders(self, action: str, x: Ints, z: Ints, y: Ints, why: str) -> None:
        listed = min(len(x), LISTED_CONFLICTS - len(self.conflicts))
        for i in range(listed):
            other = self._knowledge.names[y[i]]
            self._report(action, f"the collider {self._arc(x[i], z[i])} <- {other}: {why}")
        self.n_conflicts += len(x) - listed

    def _report(self, action: str, what: str) -> None:
        self.n_conflicts += 1
        if len(self.conflicts) < LISTED_CONFLICTS:
            self.conflicts.append(f"{action} {what}")
