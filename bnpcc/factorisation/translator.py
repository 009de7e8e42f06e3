"""From ordered parents to a plan."""

from collections.abc import Hashable, Mapping, Sequence

from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_COLUMNS, MAX_PAIRS
from bnpcc.factorisation.plan import Margin, Plan, Term
from bnpcc.factorisation.separation import Separation
from bnpcc.saving.encoding import decode, encode
from bnpcc.saving.values import State, require
from bnpcc.structure.bitsets import bits

Orders = Mapping[Hashable, Sequence[Hashable]]  # child -> ordered parents; parents are listed first


class TooManyAuxiliaryError(BnpccError):
    """The open margins need more auxiliary pairs than allowed."""


def translate(orders: Orders, max_auxiliary: int | None) -> Plan:
    """Build the plan; with `max_auxiliary` None, open margins are left to integration."""
    translator = _Translator(orders, max_auxiliary)
    for child, parents in enumerate(translator.parents):
        for j, parent in enumerate(parents):
            translator.add_pair(child, parent, parents[:j], is_term=True)
    return translator.plan()


def plan_state(plan: Plan) -> State:
    """List every pair, so that a saved plan does not depend on how auxiliary ones are chosen."""
    position = plan.position
    return {
        "order": encode(list(plan.order)),
        "pairs": [[position[x] for x in (p.child, p.parent, *p.given)] for p in plan.pairs],
        "is_factor": list(plan.is_term),
        "integrated": any(margin.slot < 0 for margin in plan.open_margins),
    }


def restore_plan(state: State) -> Plan:
    """Rebuild a plan, and verify that it is the factorisation of a DAG."""
    names = decode(state["order"])
    orders: dict[Hashable, list[Hashable]] = {name: [] for name in names}
    require(len(orders) == len(names) <= MAX_COLUMNS + 1, "the order is too long or repeats a name")
    require(len(state["pairs"]) <= MAX_PAIRS, "there are too many pairs")
    pairs = list(zip(state["pairs"], map(bool, state["is_factor"]), strict=True))
    for nodes, is_term in pairs:
        valid = all(type(node) is int and 0 <= node < len(names) for node in nodes)
        require(valid and len(set(nodes)) == len(nodes), "a pair names unknown variables")
        child, parent, *given = nodes
        if is_term:
            in_turn = orders[names[child]] == [names[node] for node in given]
            require(in_turn and parent < child, "the terms are out of order")
            orders[names[child]].append(names[parent])
    translator = _Translator(orders, None if state["integrated"] else 0)
    for (child, parent, *given), is_term in pairs:
        translator.add_pair(child, parent, tuple(given), is_term)
    return translator.plan()


class _Translator:
    def __init__(self, orders: Orders, max_auxiliary: int | None) -> None:
        self.names = tuple(orders)
        position = {name: i for i, name in enumerate(self.names)}
        self.parents = [tuple(position[parent] for parent in orders[name]) for name in self.names]
        self.separation = Separation(self.parents)
        self.max_auxiliary = max_auxiliary
        self.pairs: list[Term] = []
        self.is_term: list[bool] = []
        self.auxiliary_count = 0
        self.integrated_count = 0
        # For each variable, its margins so far by conditioning set.
        self.margins = [
            {0: Margin(name, (), is_open=False, slot=i)} for name, i in position.items()
        ]

    def plan(self) -> Plan:
        return Plan(self.names, tuple(self.pairs), tuple(self.is_term))

    def add_pair(self, child: int, parent: int, given: tuple[int, ...], is_term: bool) -> None:
        mask = bits(given)
        child_margin = self.margin(child, given, mask)
        parent_margin = self.margin(parent, given, mask)
        given_names = tuple(self.names[node] for node in given)
        slot = len(self.names) + 2 * len(self.pairs)
        for side, (node, other) in enumerate(((child, parent), (parent, child))):
            wider = (*given_names, self.names[other])
            output = Margin(self.names[node], wider, is_open=not is_term, slot=slot + side)
            self.margins[node].setdefault(mask | 1 << other, output)
        term = Term(self.names[child], self.names[parent], given_names, child_margin, parent_margin)
        self.pairs.append(term)
        self.is_term.append(is_term)

    def margin(self, node: int, given: tuple[int, ...], mask: int) -> Margin:
        mask = self.separation.relevant(node, mask)
        if mask not in self.margins[node]:
            self.serve_open_margin(node, tuple(x for x in given if mask >> x & 1), mask)
        return self.margins[node][mask]

    def serve_open_margin(self, node: int, given: tuple[int, ...], mask: int) -> None:
        if self.max_auxiliary is None:
            self.integrated_count += 1
            names = tuple(self.names[x] for x in given)
            self.margins[node][mask] = Margin(
                self.names[node], names, is_open=True, slot=-self.integrated_count
            )
            return
        self.auxiliary_count += 1
        if self.auxiliary_count > self.max_auxiliary:
            raise TooManyAuxiliaryError(
                f"The graph's open margins need more than {self.max_auxiliary:,} auxiliary pairs. "
                "Use a graph with fewer parents per node, or close its margins with close_margins."
            )
        last = self.cheapest_last_step(node, given, mask)
        self.add_pair(node, last, tuple(x for x in given if x != last), is_term=False)

    def cheapest_last_step(self, node: int, given: tuple[int, ...], mask: int) -> int:
        """Choose x in F(w|S) = h(F(w|S-x), F(x|S-x)) so that most of the inputs exist already."""
        covered = self.largest_known(node, mask)

        def missing(x: int) -> int:
            rest = mask & ~(1 << x)
            if rest in self.margins[x]:
                return 0
            return (rest ^ self.largest_known(x, rest)).bit_count()

        return min((x for x in reversed(given) if not covered >> x & 1), key=missing)

    def largest_known(self, node: int, mask: int) -> int:
        return max(
            (known for known in self.margins[node] if known | mask == mask), key=int.bit_count
        )
