"""From a skeleton to a DAG, settling and reporting the conflicts that real data bring."""

from itertools import combinations

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc.structure.knowledge import Knowledge
from bnpcc.structure.skeleton import Skeleton


class Orienter:
    """Directs edges one at a time, and never closes a cycle or breaks a rule."""

    def __init__(self, adjacent: Bools, knowledge: Knowledge, priority: Floats) -> None:
        self._knowledge, self._priority = knowledge, priority
        self._adjacent = (adjacent | knowledge.required | knowledge.required.T) & (
            knowledge.allowed | knowledge.allowed.T
        )
        self.arcs = np.zeros_like(adjacent)
        self._reaches = np.eye(len(adjacent), dtype=bool)
        self.conflicts: list[str] = []
        for parent, child in np.argwhere(knowledge.required):
            self._direct(parent, child)
        for parent, child in np.argwhere(self._adjacent & ~knowledge.allowed.T):
            if not self._direct(parent, child):
                self._adjacent[parent, child] = self._adjacent[child, parent] = False
                self._report(
                    "dropped", f"{self._arc(parent, child)}: the rules leave it no direction"
                )

    def add_colliders(self, skeleton: Skeleton) -> None:
        """Direct x -> z <- y where z did not separate x from y; the clearest separations first."""
        colliders = [
            (-skeleton.separators[x, y][1], x, y, z)
            for z, row in enumerate(self._adjacent)
            for x, y in combinations(np.flatnonzero(row).tolist(), 2)
            if (x, y) in skeleton.separators and z not in skeleton.separators[x, y][0]
        ]
        for _, x, y, z in sorted(colliders):
            if self._can_direct(x, z) and self._can_direct(y, z):
                self._direct(x, z)
                self._direct(y, z)
            else:
                self._report(
                    "left out",
                    f"the collider {self._collider(x, z, y)}: it contradicts firmer arcs",
                )

    def add_arcs(self, arcs: Bools) -> None:
        """Take the directions that another learner found, where they fit."""
        for parent, child in np.argwhere(arcs & self._adjacent):
            if not self._direct(parent, child):
                self._report(
                    "reversed", f"{self._arc(parent, child)}: it breaks a rule or closes a cycle"
                )

    def finish(self) -> Bools:
        """Direct what is left: by Meek's (1995) rules, and else away from the central variables."""
        settled = self.arcs.copy()
        while edges := self._undirected():
            forced = [self._direct(a, b) for a, b in edges if self._is_forced(a, b)]
            if not any(forced):
                self._direct(*edges[0])
        for z, parents in enumerate(self.arcs.T):
            for x, y in combinations(np.flatnonzero(parents).tolist(), 2):
                if not self._adjacent[x, y] and not (settled[x, z] and settled[y, z]):
                    self._report(
                        "added",
                        f"the collider {self._collider(x, z, y)}: "
                        "the other arcs leave no way around it",
                    )
        return self.arcs

    def _undirected(self) -> list[tuple[int, int]]:
        edges = np.argwhere(self._adjacent & ~self.arcs & ~self.arcs.T).tolist()
        return sorted(
            ((a, b) for a, b in edges), key=lambda e: (-self._priority[e[0]], -self._priority[e[1]])
        )

    def _is_forced(self, a: int, b: int) -> bool:
        if self._reaches[a, b] or (self.arcs[:, a] & ~self._adjacent[b]).any():
            return True
        # Rules 3 and 4: b -> a would force a neighbour of a into a cycle or a new collider.
        beside = self._adjacent[a] & ~self.arcs[a] & ~self.arcs[:, a]
        into_b = np.flatnonzero(beside & self.arcs[:, b])
        if any(not self._adjacent[c, d] for c, d in combinations(into_b, 2)):
            return True
        beside[b] = False
        return bool((beside & ~self._adjacent[b] & self._reaches[:, b]).any())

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

    def _collider(self, x: int, z: int, y: int) -> str:
        return f"{self._arc(x, z)} <- {self._knowledge.names[y]}"

    def _report(self, action: str, what: str) -> None:
        self.conflicts.append(f"{action} {what}")
