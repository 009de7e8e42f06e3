"""d-separation on sets of nodes held as the bits of an integer."""

from collections.abc import Sequence

from bnpcc.structure.bitsets import bits, members


class Separation:
    """Finds which conditioning variables matter, by one pass of Shachter's (1998) Bayes ball."""

    def __init__(self, parents: Sequence[Sequence[int]]) -> None:
        self._parents = [bits(nodes) for nodes in parents]
        self._children = [0] * len(parents)
        for child, nodes in enumerate(parents):
            for parent in nodes:
                self._children[parent] |= 1 << child
        self._known: dict[tuple[int, int], int] = {}

    def relevant(self, node: int, given: int) -> int:
        """Return the smallest part of `given` that leaves the node independent of the rest."""
        if not given & ~(self._parents[node] | self._children[node]):
            return given
        if (node, given) not in self._known:
            self._known[node, given] = self.reach(node, given)[0] & given
        return self._known[node, given]

    def reach(self, node: int, given: int) -> tuple[int, int]:
        """Return the nodes that the ball visits, and those whose conditional density matters."""
        from_child = 1 << node
        from_parent = 0
        sent_up = 0
        sent_down = 0
        while True:
            up = ((from_child & ~given) | (from_parent & given)) & ~sent_up
            down = (from_child | from_parent) & ~given & ~sent_down
            if not up | down:
                return from_child | from_parent, sent_up
            sent_up |= up
            sent_down |= down
            for sender in members(up):
                from_child |= self._parents[sender]
            for sender in members(down):
                from_parent |= self._children[sender]
