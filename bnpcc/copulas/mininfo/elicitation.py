"""Copulas from stated expectations, and the range that a next statement may take.

The copula is the one nearest independence that has the expectations. The range is a linear
programme over the masses at the nodes, as in Bedford and Daneshkhah (2010).
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import number, one_of
from bnpcc._core.errors import BnpccError
from bnpcc.copulas.grids.nodes import SPACINGS, grid_of
from bnpcc.copulas.mininfo.fitted import GridFit, layer_of, reference_values
from bnpcc.copulas.mininfo.settings import grid_size, term_key
from bnpcc.copulas.mininfo.solver.bases import BASES
from bnpcc.copulas.mininfo.solver.dual import NoSolutionError, origin, solve
from bnpcc.copulas.mininfo.solver.features import (
    Features,
    Function,
    FunctionFeatures,
    tensor_features,
)

_RANGE_GRID_SIZE = 200  # the linear programme has an unknown for each pair of nodes


@dataclass(frozen=True)
class Elicitation:
    """The basis, grid and margins in which expectations are stated."""

    basis: str
    spacing: str
    size: int
    margins: Sequence[Any] | None

    def fit(self, moments: Mapping[Any, float]) -> GridFit:
        """Solve for the moments, or refuse the first that cannot be met, with its range."""
        if not isinstance(moments, Mapping) or not moments:
            raise BnpccError(f"moments must be a dict such as {{(1, 1): 0.3}}; got {moments!r}.")
        features = self._features(list(moments), self.size)
        values = _values(moments)
        reference = reference_values(features.grid, None)
        for count in range(1, len(values) + 1):
            first = features.subset(range(count))
            try:
                point = solve(first, reference, values[:count], origin(first)).point
            except NoSolutionError:
                *earlier, term = list(moments)[:count]
                low, high = self.feasible_range(term, {key: moments[key] for key in earlier})
                condition = " with the moments before it" if earlier else ""
                raise BnpccError(
                    f"No copula has {first.keys[-1]!r} = {moments[term]:g}{condition}: its "
                    f"feasible range is {low:.4g} to {high:.4g}. Choose a value well inside it."
                ) from None
        return GridFit(features.grid, None, [layer_of(features, reference, values, point, rows=0)])

    def feasible_range(self, term: Any, moments: Mapping[Any, float]) -> tuple[float, float]:
        """Minimise and maximise the term's expectation over the copulas with these moments."""
        from scipy import sparse
        from scipy.optimize import linprog

        size = min(grid_size(self.size), _RANGE_GRID_SIZE)
        features = self._features([*moments, term], size)
        *earlier, target = (features.tilt(unit).ravel() for unit in np.eye(len(features.keys)))
        identity = sparse.eye(size)
        ones = np.ones((1, size))
        margin_sums = [sparse.kron(identity, ones), sparse.kron(ones, identity)]
        sums = sparse.vstack([*margin_sums, *map(sparse.csr_matrix, earlier)])
        totals = np.r_[features.grid.weights, features.grid.weights, _values(moments)]
        bounds = []
        for sign in (1, -1):
            result = linprog(sign * target, A_eq=sums, b_eq=totals, method="highs-ipm")
            if not result.success:
                raise BnpccError(
                    f"No copula has the earlier moments {dict(moments)!r}. "
                    "Pass them to from_moments to learn which one fails."
                )
            bounds.append(sign * float(result.fun))
        return bounds[0], bounds[1]

    def _features(self, terms: list[Any], size: int) -> Features:
        grid = grid_of(one_of("grid", self.spacing, SPACINGS), grid_size(size))
        one_of("basis", self.basis, BASES)
        margins = self.margins
        if margins is not None and [hasattr(margin, "ppf") for margin in margins] != [True, True]:
            raise BnpccError(
                f"margins must be two distributions with a ppf method; got {margins!r}."
            )
        if all(isinstance(term, tuple) for term in terms):
            return tensor_features(grid, self.basis, tuple(map(term_key, terms)))
        functions: dict[Hashable, Function] = {}
        for position, term in enumerate(terms):
            name = getattr(term, "__name__", "<lambda>") if callable(term) else term
            if name == "<lambda>" or name in functions:
                name = f"g{position}"
            functions[name] = self._function(term)
        features = FunctionFeatures(grid, functions)
        features.check_joint()
        return features

    def _function(self, term: Any) -> Function:
        if callable(term):
            if self.margins is None:
                return lambda u, v: term(u, v)
            first, second = self.margins
            return lambda u, v: term(_quantiles(first, u), _quantiles(second, v))
        if term == "spearman":
            return lambda u, v: 12 * u * v - 3
        u_degree, v_degree = term_key(term)
        basis = BASES[self.basis]
        return lambda u, v: basis(u, u_degree)[-1] * basis(v, v_degree)[-1]


def _values(moments: Mapping[Any, float]) -> Floats:
    return np.array([number(f"The moment {key!r}", value) for key, value in moments.items()])


def _quantiles(margin: Any, u: Floats) -> Floats:
    distinct, positions = np.unique(u, return_inverse=True)
    return np.asarray(margin.ppf(distinct))[positions]
