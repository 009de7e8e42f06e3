"""A hierarchy of one Archimedean family on bare arrays: its density and its estimation."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.optimize import minimize, minimize_scalar

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.checks import one_of
from bnpcc._core.errors import BnpccError
from bnpcc.rivals import trees
from bnpcc.rivals.generators import GENERATORS


class CopulaTree(ABC):
    """A family and a hierarchy. Methods take a parameter per merge, and `oriented` values."""

    most_variables: ClassVar[int]
    title: ClassVar[str]

    def __init__(self, family: str, names: Sequence[Hashable], merges: trees.Merges) -> None:
        self.check(family, len(names))
        self.family_name = family
        self.family = GENERATORS[family]
        self.merges = merges
        self.columns = len(names)
        self.clusters = trees.clusters_of(merges, names)[len(names) :]
        self.labels = list(map(trees.label, self.clusters))

    @classmethod
    def check(cls, family: str, columns: int) -> None:
        """Refuse an unknown family, and too few or too many variables."""
        one_of("family", family, GENERATORS)
        if not 2 <= columns <= cls.most_variables:
            raise BnpccError(
                f"A {cls.title} takes 2 to {cls.most_variables} variables; got {columns}. "
                "Choose other columns, or another model."
            )

    @classmethod
    def chosen(cls, family: str, hierarchy: Any, table: pd.DataFrame) -> Self:
        """Return the tree that the settings stand for on this table."""
        cls.check(family, table.shape[1])
        return cls(family, list(table.columns), trees.choose_merges(table, hierarchy))

    def oriented(self, values: Floats) -> Floats:
        """Turn uniforms over for a survival family; a second call turns them back."""
        return inside_unit(1 - values if self.family_name.startswith("survival") else values)

    def log_density(self, values: Floats, thetas: Floats) -> Floats:
        """Return the log density of each row."""
        parts = [self.leaf(column) for column in values.T]
        for (a, b), theta in zip(self.merges, thetas, strict=True):
            is_root = len(parts) == 2 * len(thetas)
            part, logpdf = self.merged(parts[a], parts[b], theta, scored=is_root)
            parts.append(part)
        return logpdf

    def estimate(self, values: Floats) -> tuple[Floats, bool]:
        """Return the parameters of greatest likelihood, and whether their search converged."""
        return self._maximise(values, self._merge_by_merge(values))

    def allows(self, thetas: Floats) -> bool:
        """Say whether the parameters make a copula."""
        low = self.family.bounds[0] - 1e-9
        return all(low <= theta <= self.ceiling(i, thetas) for i, theta in enumerate(thetas))

    def ceiling(self, merge: int, thetas: Floats) -> float:
        """Return the largest parameter that a merge may have, given those before it."""
        return self.family.bounds[1]

    @abstractmethod
    def leaf(self, column: Floats) -> Any:
        """Return one variable as a part that can be merged."""

    @abstractmethod
    def merged(self, a: Any, b: Any, theta: float, scored: bool = True) -> tuple[Any, Floats]:
        """Return the cluster of two parts and, if `scored`, the log density of its variables."""

    @abstractmethod
    def from_noise(self, noise: Floats, thetas: Floats) -> Floats:
        """Turn independent uniforms into draws."""

    def _merge_by_merge(self, values: Floats) -> Floats:
        """Estimate each parameter from its own cluster's likelihood, given those inside it."""
        parts = [self.leaf(column) for column in values.T]
        thetas = np.zeros(len(self.merges))
        for i, (a, b) in enumerate(self.merges):
            thetas[i] = minimize_scalar(
                lambda theta, a=a, b=b: -self.merged(parts[a], parts[b], theta)[1].sum(),
                bounds=(self.family.bounds[0], self.ceiling(i, thetas)),
                options={"xatol": 1e-4},
            ).x
            parts.append(self.merged(parts[a], parts[b], thetas[i])[0])
        return thetas

    def _maximise(self, values: Floats, start: Floats) -> tuple[Floats, bool]:
        """Move all parameters together, each as a share of the range that the inner ones leave."""
        low = self.family.bounds[0]
        room = np.array([self.ceiling(i, start) - low for i in range(len(start))])
        sizes = np.maximum(room, 0.1)  # so that a step is about one of the parameter itself

        def thetas_of(steps: Floats) -> Floats:
            thetas = np.zeros(len(start))
            for i, step in enumerate(steps):
                ceiling = self.ceiling(i, thetas)
                thetas[i] = min(low + step / sizes[i] * (ceiling - low), ceiling)
            return thetas

        result = minimize(
            lambda steps: -self.log_density(values, thetas_of(steps)).mean(),
            (start - low) / np.maximum(room, 1e-12) * sizes,
            method="L-BFGS-B",
            bounds=[(0, size) for size in sizes],
            options={"ftol": 1e-8, "eps": 1e-6, "maxiter": 100},
        )
        return thetas_of(result.x), result.nit < 100
