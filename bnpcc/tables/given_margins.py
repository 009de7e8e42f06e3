"""A scipy distribution as a margin."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.errors import BnpccError
from bnpcc.margins.measured.margin import Measured
from bnpcc.saving.values import State, floats, require


@dataclass(frozen=True, eq=False)
class ScipyMargin:
    """A frozen distribution, with the methods of a `Measured` margin."""

    frozen: Any

    @property
    def has_masses(self) -> bool:
        """Whether it is discrete."""
        return hasattr(self.frozen.dist, "pmf")

    def cdf(self, x: Floats) -> Floats:
        """Return the probability of at most `x`, strictly inside (0, 1)."""
        return inside_unit(self.frozen.cdf(x))

    def mass(self, x: Floats) -> Floats:
        """Return the probability of exactly `x`."""
        return np.asarray(self.frozen.pmf(x)) if self.has_masses else np.zeros(np.shape(x))

    def logpdf(self, x: Floats) -> Floats:
        """Return the log of a value's probability if it has one, and else of the density."""
        return np.asarray(self.frozen.logpmf(x) if self.has_masses else self.frozen.logpdf(x))

    def ppf(self, u: Floats) -> Floats:
        """Return quantiles."""
        return np.asarray(self.frozen.ppf(u), dtype=float)

    def describe(self) -> str:
        """Spell it as it is written in scipy."""
        named = (f"{key}={value:g}" for key, value in self.frozen.kwds.items())
        arguments = [*(f"{value:g}" for value in self.frozen.args), *named]
        return f"{self.frozen.dist.name}({', '.join(arguments)})"

    def to_state(self) -> State:
        """Return plain values."""
        from scipy import stats

        family = self.frozen.dist
        name = str(family.name)
        if type(getattr(stats, name, None)) is not type(family):
            raise BnpccError(
                f"A model file cannot hold a margin of the class {type(family).__name__}. Use a "
                "distribution that scipy.stats names, or keep the model with pickle."
            )
        # As texts, since JSON has no infinity, which is a common bound of a truncated family.
        return {
            "scipy": name,
            "args": [repr(float(value)) for value in self.frozen.args],
            "kwds": {key: repr(float(value)) for key, value in self.frozen.kwds.items()},
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Rebuild and verify."""
        from scipy import stats

        family: Any = getattr(stats, state["scipy"], None)
        require(isinstance(family, stats.rv_continuous | stats.rv_discrete), "an unknown margin")
        named = {key: float(value) for key, value in state["kwds"].items()}
        frozen = family(*map(float, state["args"]), **named)
        floats(frozen.median())
        return cls(frozen)


def scipy_margin(place: str, distribution: Any) -> ScipyMargin | Measured:
    """Check a user's distribution; `place` names it in a refusal."""
    if hasattr(distribution, "xk"):  # rv_discrete(values=...) needs no freezing
        masses = np.asarray(distribution.pk, dtype=float)
        values = np.asarray(distribution.xk, dtype=float)
        return Measured(values[masses > 0], masses[masses > 0] / masses.sum(), None)
    if not hasattr(distribution, "dist"):
        raise BnpccError(
            f"{place} must be a frozen scipy distribution, such as stats.gamma(2); got "
            f"{distribution!r}. Call it with its parameters."
        )
    median = distribution.median()
    if np.ndim(median) or not np.isfinite(median):
        raise BnpccError(f"{place} has parameters that are no valid single numbers. Correct them.")
    return ScipyMargin(distribution)
