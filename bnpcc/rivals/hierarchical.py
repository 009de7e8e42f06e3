"""What the hierarchical Archimedean and Kendall copulas share: settings, notes and saving."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.checks import listing, number
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, inform
from bnpcc.copulas.criteria import derivatives, sandwich_complexity
from bnpcc.network.joint import JointCopula
from bnpcc.rivals import trees
from bnpcc.rivals.copula_tree import CopulaTree
from bnpcc.saving.values import State

_CHUNK_ROWS = 8192


class Hierarchical(JointCopula):
    """A binary tree of one Archimedean family, with a parameter per merge."""

    _kind: ClassVar[type[CopulaTree]]
    _tree: CopulaTree

    def __init__(self, family: str = "frank", hierarchy: Any = "auto") -> None:
        self.family = family
        self.hierarchy = hierarchy

    @classmethod
    def from_parameters(cls, family: str, hierarchy: Any, parameters: Sequence[float]) -> Self:
        """Return a copula with given parameters, which needs no fit.

        Parameters
        ----------
        family : {"frank", "clayton", "gumbel", "survival-gumbel"}
            The family of every pair.
        hierarchy : nested pairs of names
            The tree, such as ``(("A", "B"), "C")``.
        parameters : list of float
            One for each pair of brackets, in the order in which the brackets close.

        Returns
        -------
        HierarchicalArchimedean or HierarchicalKendall
            A copula that can be sampled and evaluated.
        """
        model = cls(family, hierarchy)
        model.names_ = trees.leaves_of(hierarchy)
        model.n_rows_ = 0
        model.notes_ = []
        model.loglik_ = 0.0
        tree = cls._kind(family, model.names_, trees.merges_of(hierarchy, model.names_))
        return model._take(tree, parameters)

    def _take(self, tree: CopulaTree, parameters: Any) -> Self:
        low, high = tree.family.bounds
        if np.ndim(parameters) != 1 or len(parameters) != len(tree.merges):
            raise BnpccError(f"parameters must be {len(tree.merges)} numbers; got {parameters!r}.")
        thetas = np.array([number("A parameter", x, low - 1e-9, high + 1e-9) for x in parameters])
        if not tree.allows(thetas):
            raise BnpccError(
                f"An outer parameter exceeds an inner one in {parameters!r}, and that is no "
                "copula. Put the strongest dependence innermost."
            )
        self._adopt(tree, thetas)
        return self

    def _adopt(self, tree: CopulaTree, thetas: Floats) -> None:
        self._tree = tree
        self.hierarchy_ = tree.clusters[-1]
        self.parameters_ = pd.Series(thetas, tree.labels)
        self.n_parameters_ = float(len(thetas))

    def _fit(self, table: pd.DataFrame) -> None:
        tree = self._kind.chosen(self.family, self.hierarchy, table)
        values = tree.oriented(table.to_numpy())
        low, high = tree.family.bounds
        thetas, converged = tree.estimate(values)
        self._adopt(tree, thetas)
        self.loglik_ = float(tree.log_density(values, thetas).sum())
        if not converged:
            text = "The search for the parameters stopped before it converged."
            inform(Note(text, "convergence.copula"))
        at_bound = self.parameters_.index[(thetas < low + 1e-3) | (thetas > high - 1e-3)]
        if len(at_bound):
            text = (
                f"The dependence within {listing(at_bound, 3)} is at the end of the family's "
                "range, which holds no negative dependence."
            )
            inform(Note(text, "fit.at_bound"))

    def _logpdf(self, values: Floats) -> Floats:
        chunks = np.array_split(self._tree.oriented(values), 1 + len(values) // _CHUNK_ROWS)
        thetas = self.parameters_.to_numpy()
        return np.concatenate([self._tree.log_density(x, thetas) for x in chunks])

    def _draw(self, rows: int, rng: np.random.Generator) -> Floats:
        noise = inside_unit(rng.random((rows, len(self.names_))))
        chunks = np.array_split(noise, 1 + rows // _CHUNK_ROWS)
        draws = [self._tree.from_noise(chunk, self.parameters_.to_numpy()) for chunk in chunks]
        return self._tree.oriented(np.concatenate(draws))

    def _complexity(self, table: pd.DataFrame) -> float:
        # Differences need room on every side, so an estimate on a bound moves just inside.
        tree = self._tree
        values = tree.oriented(table.to_numpy())
        step = 1e-4
        low = tree.family.bounds[0]
        at = self.parameters_.to_numpy() + 5 * step * np.arange(len(self._tree.merges), 0, -1)
        steps = np.full(len(at), step)

        def scores(thetas: Floats) -> Floats:
            return derivatives(
                lambda x: tree.log_density(values, np.maximum(x, low)), thetas, steps
            )

        rows = scores(at)
        hessian = derivatives(lambda thetas: scores(thetas).mean(axis=0), at, steps)
        return sandwich_complexity((hessian + hessian.T) / 2, rows.T @ rows / len(rows))

    def _describe(self) -> list[str]:
        lines = [
            f"theta {theta:7.3f}  tau {self._tree.family.tau(theta):5.3f}  {cluster}"
            for cluster, theta in self.parameters_.items()
        ]
        title = f"{self._tree.family_name} {self._tree.title} of {len(self.names_)} variables"
        return [title, *lines]

    def _saved_settings(self) -> dict[str, Any]:
        # The saved parameters are those of the fitted family, whatever has been set since.
        fitted = {"family": self._tree.family_name} if hasattr(self, "_tree") else {}
        return super()._saved_settings() | fitted

    def _to_state(self) -> State:
        merges = [list(merge) for merge in self._tree.merges]
        return super()._to_state() | {"merges": merges, "parameters": self.parameters_.tolist()}

    def _restore(self, state: State) -> Self:
        super()._restore(state)
        merges = trees.read_merges(state["merges"], len(self.names_))
        return self._take(self._kind(self.family, self.names_, merges), state["parameters"])
