"""A plan with a copula for each of its pairs, and how that is saved."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.checks import flag
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_GRID_NODES
from bnpcc.copulas.base import PairCopula, pair_of
from bnpcc.copulas.pair import Pair
from bnpcc.factorisation.plan import Plan, Term
from bnpcc.factorisation.translator import plan_state, restore_plan
from bnpcc.network.background.matrix import Background
from bnpcc.network.hidden.market import MARKET, Market
from bnpcc.network.integration import Integrals
from bnpcc.saving.encoding import from_saved, to_saved
from bnpcc.saving.values import State, floats, require


@dataclass(frozen=True)
class FitContext:
    """What a model of returns knows of the rows, beyond their values."""

    seen: Bools | None = None  # False where a value was filled in
    tiers: Ints | None = None  # a learned graph puts lower ones first; market factors have -1
    of_returns: bool = False  # whether the rows are filtered returns, in time order
    moving: bool = False  # whether the pairs may then move
    market_weights: Floats | None = None  # by column: the market is this sum of normal scores
    log_k: Floats | None = None  # by row: how far the margins scale the market's volatility


class LoglikParts(NamedTuple):
    """What each part of a network adds to the log-likelihood of the fitted rows."""

    market: float
    arcs: float
    background: float


@dataclass(frozen=True)
class FittedPlan:
    """Copulas in the order of the plan's pairs, and the log-likelihood of each that is a term."""

    plan: Plan
    copulas: list[PairCopula]
    logliks: list[float]
    market: Market | None = None  # hidden, and first in the plan
    background: Background | None = None
    parts: LoglikParts | None = None  # unknown in files before format 4
    search_cost: float = 0.0  # of the terms' stepwise choice; not charged before format 4
    is_joint: bool = False  # whether the pairs were estimated all at once

    def __post_init__(self) -> None:
        integrals = Integrals(self.plan)
        for margin in self.plan.open_margins:
            if margin.slot < 0:
                integrals.of(margin)  # refuses one that is past the limit
        check_bins(self.plan.pairs, self.pairs)

    @cached_property
    def pairs(self) -> list[Pair]:
        """What the copulas run on."""
        return list(map(pair_of, self.copulas))

    @property
    def term_copulas(self) -> dict[Term, PairCopula]:
        """The copula of each term of the density."""
        return dict(zip(self.plan.terms, compress(self.copulas, self.plan.is_term), strict=True))

    @property
    def term_logliks(self) -> list[float]:
        """The log-likelihood of each term of the density."""
        return list(compress(self.logliks, self.plan.is_term))

    def to_state(self) -> State:
        """Return plain values."""
        return {
            "plan": plan_state(self.plan),
            "copulas": [to_saved(copula) for copula in self.copulas],
            "logliks": self.logliks,
            "market": None if self.market is None else self.market.to_state(),
            "background": None if self.background is None else self.background.to_state(),
            "parts": self.parts and list(self.parts),
            "search_cost": self.search_cost,
            "is_joint": self.is_joint,
        }

    @classmethod
    def from_state(cls, state: State) -> "FittedPlan":
        """Rebuild and verify."""
        plan = restore_plan(state["plan"])
        require(len(state["copulas"]) == len(plan.pairs), "the pairs do not match the plan")
        copulas = []
        nodes = 0
        for saved in state["copulas"]:
            copulas.append(from_saved(saved, PairCopula))  # type: ignore[type-abstract]
            nodes += pair_of(copulas[-1]).grid_nodes
            require(nodes <= MAX_GRID_NODES, "the grids are too large")
        market = None
        if state.get("market"):
            market = Market.from_state(state["market"], len(plan.order) - 1)
            require(plan.order[0] == MARKET, "the market is not first")
        background = None
        if state.get("background"):
            require(not state["plan"]["integrated"], "a background beside integrated margins")
            background = Background.from_state(state["background"], len(plan.order) - bool(market))
        logliks = floats(state["logliks"], len(copulas)).tolist()
        parts = LoglikParts(*floats(state["parts"], 3).tolist()) if state.get("parts") else None
        search_cost = float(floats(state.get("search_cost", 0.0)))
        is_joint = flag("is_joint", state.get("is_joint", False))
        return cls(plan, copulas, logliks, market, background, parts, search_cost, is_joint)


def check_bins(terms: Sequence[Term], pairs: Sequence[Pair]) -> None:
    """Refuse a copula whose bins do not match its term's conditioning variables."""
    for pair, copula in zip(terms, pairs, strict=True):
        if copula.given_count not in (0, len(pair.given)):
            raise BnpccError(
                f"The copula of {pair} has bins on {copula.given_count} variables, and the "
                f"term conditions on {len(pair.given)}. Give one that matches."
            )


def shown_rows(plan: Plan, index: int, seen: Bools) -> Bools:
    """Return the rows on which both variables of a pair are seen."""
    term = plan.pairs[index]
    return seen[:, plan.position[term.child]] & seen[:, plan.position[term.parent]]
