"""A margin that follows its data: masses on some values, and a smooth body for the rest."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc.margins.measured.body import Body, SoftLogScale, Support
from bnpcc.margins.measured.mixture import NormalMixture
from bnpcc.saving.values import State, floats, packed, require


@dataclass(frozen=True, eq=False)
class Measured:
    """The body, if any, has the probability that the `masses` on the rising `values` leave.

    One that `is_raw` describes the column as it is, with no mean and volatility taken out, so that
    its bounds and whole numbers stay exact. `centre` and `spread` are then the column's.
    """

    values: Floats
    masses: Floats
    body: Body | None
    centre: float = 0.0
    spread: float = 1.0

    @property
    def has_masses(self) -> bool:
        """Whether any single value has a probability."""
        return self.body is None or bool(len(self.values) or self.body.support.step)

    @property
    def is_raw(self) -> bool:
        """Whether it has masses or bounds."""
        return self.body is None or self.body.support != Support()

    def cdf(self, x: Floats) -> Floats:
        """Return the probability of at most `x`, strictly inside (0, 1)."""
        found = self._sums[np.searchsorted(self.values, x, "right")]
        return inside_unit(found + self._rest * self.body.cdf(x) if self.body else found)

    def mass(self, x: Floats) -> Floats:
        """Return the probability of exactly `x`."""
        found = np.zeros(np.shape(x))
        if len(self.values):
            nearest = np.searchsorted(self.values, x).clip(max=len(self.values) - 1)
            found += self.masses[nearest] * (self.values[nearest] == x)
        if self.body and self.body.support.step:
            found += self._rest * np.exp(self.body.logpdf(np.nan_to_num(x))) * np.isfinite(x)
        return found

    def below(self, x: Floats) -> Floats:
        """Return the probability of less than `x`, strictly inside (0, 1)."""
        return inside_unit(self.cdf(x) - self.mass(x))

    def logpdf(self, x: Floats) -> Floats:
        """Return the log of a value's probability if it has one, and else of the density."""
        mass = self.mass(x)
        with np.errstate(divide="ignore"):
            smooth = np.log(self._rest) + self.body.logpdf(x) if self.body else -np.inf
            return np.where(mass > 0, np.log(mass), smooth)

    def ppf(self, u: Floats) -> Floats:
        """Return quantiles."""
        starts, ends = self._spans
        passed = np.searchsorted(ends, u)
        if self.body is None:
            return np.asarray(self.values[passed.clip(max=len(ends) - 1)])
        smooth = self.body.ppf((u - self._sums[passed]) / self._rest)
        return np.where(u >= np.r_[starts, 2][passed], np.r_[self.values, 0][passed], smooth)

    def describe(self) -> str:
        """Say in a few words what kind of margin it is."""
        if self.body is None:
            return "binary" if len(self.values) == 2 else f"{len(self.values)} levels"
        low, high, step, _ = self.body.support
        if step:
            words = ["whole numbers" if step == 1 else f"steps of {step:g}"]
        else:
            words = [f"mixture of {self.body.mixture.parts.shape[1]}"]
        for word, end in (("from", low), ("to", high)):
            if np.isfinite(end):
                share = 0 if step else self.mass(np.array([end]))[0]
                words.append(f"{word} {end:g}")
                if share:
                    words.append(f"({share:.1%} there)")
        return " ".join(words)

    def to_state(self) -> State:
        """Return plain values."""
        body = self.body and {
            "parts": self.body.mixture.parts.tolist(),
            "scale": list(self.body.scale),
            "support": [x if np.isfinite(x) else None for x in self.body.support],
        }
        return {
            "values": packed(self.values),
            "masses": packed(self.masses),
            "body": body,
            "moments": [self.centre, self.spread],
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Rebuild and verify."""
        values = floats(state["values"], None)
        masses = floats(state["masses"], len(values))
        centre, spread = floats(state["moments"], 2)
        body = None if state["body"] is None else _body(state["body"])
        require((np.diff(values) > 0).all() and spread > 0, "the values of a margin do not rise")
        is_whole = masses.sum() < 1 if body else abs(masses.sum() - 1) < 1e-9
        require((masses > 0).all() and is_whole, "the masses of a margin are no probabilities")
        return cls(values, masses, body, float(centre), float(spread))

    @cached_property
    def _sums(self) -> Floats:
        return np.r_[0.0, self.masses.cumsum()]  # type: ignore[no-any-return]

    @property
    def _rest(self) -> float:
        return float(1 - self._sums[-1])

    @cached_property
    def _spans(self) -> tuple[Floats, Floats]:
        ends = self.cdf(self.values)
        return ends - self.masses, ends


def _body(state: State) -> Body:
    parts = floats(state["parts"], 3, None)
    scale = SoftLogScale(*floats(state["scale"], 4).tolist())
    ends = zip(state["support"], Support(), strict=True)
    support = Support(*(usual if x is None else float(floats(x)) for x, usual in ends))
    require(parts[[0, 2]].min() > 0 and parts[0].sum() < 1, "a margin's mixture is no mixture")
    require(scale.bend >= 0 < scale.spread, "a margin's scale does not rise")
    require(support.low < support.high and support.step >= 0, "a margin has no possible value")
    return Body(NormalMixture(parts), scale, support)
