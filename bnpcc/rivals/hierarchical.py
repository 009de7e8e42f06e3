"""What the hierarchical Archimedean and Kendall copulas share: settings, estimation and saving."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.optimize import minimize, minimize_scalar

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.checks import listing, number, one_of
from bnpcc._core.errors import BnpccError
from bnpcc.copulas.criteria import derivatives, sandwich_complexity
from bnpcc.network.joint import JointCopula
from bnpcc.rivals import trees
from bnpcc.rivals.generators import GENERATORS, Family
from bnpcc.saving.values import State

_CHUNK_ROWS = 8192


class Hierarchical(JointCopula):
    """A binary tree of one Archimedean family, with a parameter per merge."""

    _most_variables: ClassVar[int]
    _title: ClassVar[str]
    _merges: trees.Merges

    def __init__(self, family: str = "frank", hierarchy: Any = "auto") -> None:
        self.family = family
        self.hierarchy = hierarchy

    @classmethod
    def from_parameters(cls, family: str, hierarchy: Any, parameters: Sequence[float]) -> Self:
        """Return a ready copula; `parameters` come in the order that the brackets close."""
        model = cls(family, hierarchy)
        model.names_, model.n_rows_, model.notes_ = trees.leaves_of(hierarchy), 0, []
        model.loglik_ = 0.0
        model._check_settings()
        model._merges = trees.merges_of(hierarchy, model.names_)
        return model._take(parameters)

    def _take(self, parameters: Any) -> Self:
        low, high = self._family.bounds
        if np.ndim(parameters) != 1 or len(parameters) != len(self._merges):
            raise BnpccError(f"parameters must be {len(self._merges)} numbers; got {parameters!r}.")
        thetas = np.array([number("A parameter", x, low - 1e-9, high + 1e-9) for x in parameters])
        if not self._is_nested_validly(thetas):
            raise BnpccError(
                f"An outer parameter passes an inner one in {parameters!r}, and that is no copula. "
                "Put the strongest dependence innermost."
            )
        self._adopt(thetas)
        return self

    @property
    def _family(self) -> Family:
        return GENERATORS[self.family]

    def _check_settings(self) -> None:
        one_of("family", self.family, GENERATORS)
        if not 2 <= len(self.names_) <= self._most_variables:
            raise BnpccError(
                f"A {self._title} takes 2 to {self._most_variables} variables; got "
                f"{len(self.names_)}. Choose other columns, or another model."
            )

    def _adopt(self, thetas: Floats) -> None:
        clusters = trees.clusters_of(self._merges, self.names_)[len(self.names_) :]
        self.hierarchy_, self.n_parameters_ = clusters[-1], float(len(thetas))
        self.parameters_ = pd.Series(thetas, list(map(trees.label, clusters)))

    def _fit(self, table: pd.DataFrame) -> None:
        self._check_settings()
        values, (low, high) = self._oriented(table.to_numpy()), self._family.bounds
        self._merges = trees.choose_merges(table, self.hierarchy)
        thetas = self._maximise(values, self._merge_by_merge(values))
        self._adopt(thetas)
        self.loglik_ = float(self._density(values, thetas).sum())
        at_bound = self.parameters_.index[(thetas < low + 1e-3) | (thetas > high - 1e-3)]
        if len(at_bound):
            self.notes_.append(
                f"The dependence within {listing(at_bound, 3)} is at the end of the family's "
                "range, which holds no negative dependence."
            )

    def _merge_by_merge(self, values: Floats) -> Floats:
        """Estimate each parameter from its own cluster's likelihood, given those inside it."""
        parts, thetas = [self._leaf(column) for column in values.T], np.zeros(len(self._merges))
        for i, (a, b) in enumerate(self._merges):
            thetas[i] = minimize_scalar(
                lambda theta, a=a, b=b: -self._merged(parts[a], parts[b], theta)[1].sum(),
                bounds=(self._family.bounds[0], self._ceiling(i, thetas)),
                options={"xatol": 1e-4},
            ).x
            parts.append(self._merged(parts[a], parts[b], thetas[i])[0])
        return thetas

    def _maximise(self, values: Floats, start: Floats) -> Floats:
        """Move all parameters together, each as a share of the range that the inner ones leave."""
        low = self._family.bounds[0]
        room = np.array([self._ceiling(i, start) - low for i in range(len(start))])
        sizes = np.maximum(room, 0.1)  # so that a step is about one of the parameter itself

        def thetas_of(steps: Floats) -> Floats:
            thetas = np.zeros(len(start))
            for i, step in enumerate(steps):
                ceiling = self._ceiling(i, thetas)
                thetas[i] = min(low + step / sizes[i] * (ceiling - low), ceiling)
            return thetas

        result = minimize(
            lambda steps: -self._density(values, thetas_of(steps)).mean(),
            (start - low) / np.maximum(room, 1e-12) * sizes,
            method="L-BFGS-B",
            bounds=[(0, size) for size in sizes],
            options={"ftol": 1e-8, "eps": 1e-6, "maxiter": 100},
        )
        if result.nit >= 100:
            self.notes_.append("The search for the parameters stopped before it converged.")
        return thetas_of(result.x)

    def _is_nested_validly(self, thetas: Floats) -> bool:
        low = self._family.bounds[0] - 1e-9
        return all(low <= theta <= self._ceiling(i, thetas) for i, theta in enumerate(thetas))

    def _oriented(self, values: Floats) -> Floats:
        return inside_unit(1 - values if self.family.startswith("survival") else values)

    def _density(self, values: Floats, thetas: Floats) -> Floats:
        parts = [self._leaf(column) for column in values.T]
        for (a, b), theta in zip(self._merges, thetas, strict=True):
            part, logpdf = self._merged(parts[a], parts[b], theta, len(parts) == 2 * len(thetas))
            parts.append(part)
        return logpdf

    def _logpdf(self, values: Floats) -> Floats:
        chunks = np.array_split(self._oriented(values), 1 + len(values) // _CHUNK_ROWS)
        return np.concatenate([self._density(x, self.parameters_.to_numpy()) for x in chunks])

    def _draw(self, rows: int, rng: np.random.Generator) -> Floats:
        noise = inside_unit(rng.random((rows, len(self.names_))))
        chunks = np.array_split(noise, 1 + rows // _CHUNK_ROWS)
        return self._oriented(np.concatenate([self._from_noise(chunk) for chunk in chunks]))

    def _complexity(self, table: pd.DataFrame) -> float:
        # Differences need room on every side, so an estimate on a bound moves just inside.
        values, step, low = self._oriented(table.to_numpy()), 1e-4, self._family.bounds[0]
        at = self.parameters_.to_numpy() + 5 * step * np.arange(len(self._merges), 0, -1)
        steps = np.full(len(at), step)

        def scores(thetas: Floats) -> Floats:
            return derivatives(lambda x: self._density(values, np.maximum(x, low)), thetas, steps)

        rows = scores(at)
        hessian = derivatives(lambda thetas: scores(thetas).mean(axis=0), at, steps)
        return sandwich_complexity((hessian + hessian.T) / 2, rows.T @ rows / len(rows))

    def _describe(self) -> list[str]:
        lines = [
            f"theta {theta:7.3f}  tau {self._family.tau(theta):5.3f}  {cluster}"
            for cluster, theta in self.parameters_.items()
        ]
        return [f"{self.family} {self._title} of {len(self.names_)} variables", *lines]

    def _to_state(self) -> State:
        own = {"merges": [list(merge) for merge in self._merges]}
        return super()._to_state() | own | {"parameters": self.parameters_.tolist()}

    def _restore(self, state: State) -> Self:
        super()._restore(state)
        self._check_settings()
        self._merges = trees.read_merges(state["merges"], len(self.names_))
        return self._take(state["parameters"])

    def _ceiling(self, merge: int, thetas: Floats) -> float:
        """Return the largest parameter that a merge may have, given those before it."""
        return self._family.bounds[1]

    @abstractmethod
    def _leaf(self, column: Floats) -> Any: ...

    @abstractmethod
    def _merged(self, a: Any, b: Any, theta: float, scored: bool = True) -> tuple[Any, Floats]:
        """Return the cluster of two parts and, if `scored`, the log density of its variables."""

    @abstractmethod
    def _from_noise(self, noise: Floats) -> Floats: ...
