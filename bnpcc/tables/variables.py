"""A column of any kind, between its own values, numbers, and normal scores.

A category is coded as its position, so every variable has a margin on the real line.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bnpcc._core.arrays import Bools, Floats, Ints, inside_unit
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc.margins.measured.margin import Measured
from bnpcc.saving.encoding import decode, encode
from bnpcc.saving.values import State, floats, require
from bnpcc.tables.given_margins import ScipyMargin
from bnpcc.tables.spans import Span

NUMBER, BOOLEAN, TEXT, CATEGORICAL, ORDERED = KINDS = (
    "number",
    "boolean",
    "text",
    "categorical",
    "ordered",
)


@dataclass(frozen=True, eq=False)
class Variable:
    """A column's name, kind and margin."""

    name: Hashable
    kind: str
    margin: Measured | ScipyMargin
    states: Floats  # its rising values or codes, if they are few; otherwise empty
    labels: tuple[Any, ...] = ()  # the categories, in the order that the user sees
    codes: tuple[int, ...] = ()  # the code of each of those
    seen: tuple[float, float] | None = None  # the least and greatest number that was fitted

    @property
    def is_ordered(self) -> bool:
        """Whether one value can be said to lie above another."""
        return self.kind not in (TEXT, CATEGORICAL)

    @property
    def needs_no_order(self) -> bool:
        """Whether it has over two categories and no order, so that none may be assumed."""
        return not self.is_ordered and len(self.labels) > 2

    @cached_property
    def cuts(self) -> Floats:
        """The scores that part the states. A value that was never seen goes with the next one."""
        return np.asarray(ndtri(self.margin.cdf(self.states[:-1])))

    def state_at(self, scores: Floats) -> Ints:
        """Return the position of the state at each score."""
        return np.searchsorted(self.cuts, scores)

    def span(self, numbers: Floats) -> Span:
        """Return the scores that these numbers stand for."""
        high = self.margin.cdf(numbers)
        if not self.margin.has_masses:
            return Span.at(ndtri(high))
        return Span.of_levels(inside_unit(high - self.margin.mass(numbers)), high)

    def number_at(self, scores: Floats) -> Floats:
        """Return the number at each score."""
        return self.margin.ppf(inside_unit(ndtr(scores)))

    def span_at(self, scores: Floats) -> Span:
        """Return the span of the value at each score."""
        return self.span(self.number_at(scores)) if self.margin.has_masses else Span.at(scores)

    def rules_out(self, numbers: Floats) -> Bools:
        """Tell which numbers have a density of 0."""
        is_gap = np.isnan(numbers)
        return ~is_gap & np.isneginf(self.margin.logpdf(np.where(is_gap, 0.0, numbers)))

    def numbers(self, column: pd.Series, place: str) -> Floats:
        """Return a column's values as numbers, with NaN for gaps; `place` names it in a refusal."""
        if self.kind == NUMBER:
            return as_numbers(column, place)
        values = column.astype(object)
        is_gap = values.isna().to_numpy()
        numbers = np.full(len(values), np.nan)
        code_of = dict(zip(self.labels, self.codes, strict=True))
        shown = values[~is_gap].tolist()
        numbers[~is_gap] = [code_of.get(x, -1) if isinstance(x, Hashable) else -1 for x in shown]
        if (is_unseen := numbers < 0).any():
            raise BnpccError(
                f"{place} has the category {values[is_unseen].iloc[0]!r}, which the fit never saw; "
                f"it saw {listing(self.labels)}. Correct it, leave a gap, or refit with it."
            )
        return numbers

    def values(self, numbers: Floats) -> Any:
        """Undo `numbers`, where there is no gap."""
        if self.kind == NUMBER:
            return numbers
        positions = np.argsort(self.codes)[numbers.astype(np.int64)]
        if self.kind in (CATEGORICAL, ORDERED):
            return pd.Categorical.from_codes(positions, list(self.labels), self.kind == ORDERED)
        return np.array(self.labels, dtype=bool if self.kind == BOOLEAN else object)[positions]

    @property
    def named_states(self) -> dict[Any, int]:
        """The position of each state, by the name that the user sees."""
        if self.kind != NUMBER:
            return dict(zip(self.labels, self.codes, strict=True))
        return {int(x) if x.is_integer() else x: i for i, x in enumerate(self.states.tolist())}

    def describe(self) -> str:
        """Say in a few words what kind of variable it is."""
        if self.kind == NUMBER:
            return self.margin.describe()
        if self.kind == BOOLEAN:
            return "True or False"
        return f"{len(self.labels)} {'ordered ' if self.is_ordered else ''}categories"

    def to_state(self) -> State:
        """Return plain values."""
        return {
            "name": encode(self.name),
            "kind": self.kind,
            "margin": self.margin.to_state(),
            "states": self.states.tolist(),
            "labels": encode(list(self.labels)),
            "codes": list(self.codes),
            "seen": self.seen and list(self.seen),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Rebuild and verify."""
        margin = (ScipyMargin if "scipy" in state["margin"] else Measured).from_state(
            state["margin"]
        )
        states = floats(state["states"], None)
        labels = tuple(decode(state["labels"]))
        codes = tuple(state["codes"])
        require(state["kind"] in KINDS and (np.diff(states) > 0).all(), "an unknown variable")
        if state["kind"] != NUMBER:
            is_coded = sorted(codes) == list(range(len(labels))) == states.tolist()
            require(is_coded and len(set(labels)) == len(labels), "the categories are not coded")
        seen = state["seen"] and tuple(floats(state["seen"], 2).tolist())
        return cls(decode(state["name"]), state["kind"], margin, states, labels, codes, seen)


def as_numbers(column: pd.Series, place: str) -> Floats:
    """Return a column of numbers as floats, with NaN for gaps."""
    try:
        if column.dtype.kind in "mMc":
            raise TypeError
        values = column if column.dtype.kind in "fiub" else pd.to_numeric(column.astype(object))
        numbers: Floats = values.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise BnpccError(
            f"{place} must hold numbers, and holds other values. Correct it."
        ) from None
    if np.isinf(numbers).any():
        raise BnpccError(f"{place} has infinite values. Correct them, or leave gaps.")
    return numbers
