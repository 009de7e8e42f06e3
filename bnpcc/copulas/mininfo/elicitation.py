"""Copulas from stated expectations, and the range that a next statement may take."""

from collections.abc import Hashable, Mapping, Sequence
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

Margins = Sequence[Any] | None


def fit_moments(
    moments: Mapping[Any, float], basis: str, spacing: str, size: int, margins: Margins
) -> GridFit:
    """Solve for the moments, or refuse the first that cannot be met, with its range."""
    if not isinstance(moments, Mapping) or not moments:
        raise BnpccError(f"moments must be a dict such as {{(1, 1): 0.3}}; got {moments!r}.")
    features = _features(list(moments), basis, spacing, size, margins)
    values = _values(moments)
    reference = reference_values(features.grid, None)
    for count in range(1, len(values) + 1):
        first = features.subset(range(count))
        try:
            point = solve(first, reference, values[:count], origin(first)).point
        except NoSolutionError:
            *earlier, term = list(moments)[:count]
            known = {key: moments[key] for key in earlier}
            low, high = feasible_range(term, known, basis, spacing, size, margins)
            raise BnpccError(
                f"No copula has {first.keys[-1]!r} = {moments[term]:g}"
                f"{' with the moments before it' if earlier else ''}: its feasible range is "
                f"{low:.4g} to {high:.4g}. Choose a value well inside it."
            ) from None
    return GridFit(features.grid, None, [layer_of(features, reference, values, point, rows=0)])


def feasible_range(
    term: Any, moments: Mapping[Any, float], basis: str, spacing: str, size: int, margins: Margins
) -> tuple[float, float]:
    """Minimise and maximise the term's expectation over the grid's copulas with these moments."""
    from scipy import sparse
    from scipy.optimize import linprog

    size = min(grid_size(size), _RANGE_GRID_SIZE)
    features = _features([*moments, term], basis, spacing, size, margins)
    *earlier, target = (features.tilt(unit).ravel() for unit in np.eye(len(features.keys)))
    identity, ones = sparse.eye(size), np.ones((1, size))
    sums = [
        sparse.kron(identity, ones),
        sparse.kron(ones, identity),
        *map(sparse.csr_matrix, earlier),
    ]
    totals = np.r_[features.grid.weights, features.grid.weights, _values(moments)]
    bounds = []
    for sign in (1, -1):
        result = linprog(sign * target, A_eq=sparse.vstack(sums), b_eq=totals, method="highs-ipm")
        if not result.success:
            raise BnpccError(
                f"No copula has the earlier moments {dict(moments)!r}. "
                "Pass them to from_moments to learn which one fails."
            )
        bounds.append(sign * float(result.fun))
    return bounds[0], bounds[1]


def _values(moments: Mapping[Any, float]) -> Floats:
    return np.array([number(f"The moment {key!r}", value) for key, value in moments.items()])


def _features(terms: list[Any], basis: str, spacing: str, size: int, margins: Margins) -> Features:
    grid = grid_of(one_of("grid", spacing, SPACINGS), grid_size(size))
    one_of("basis", basis, BASES)
    if margins is not None and (len(margins) != 2 or not all(hasattr(m, "ppf") for m in margins)):
        raise BnpccError(f"margins must be two distributions with a ppf method; got {margins!r}.")
    if all(isinstance(term, tuple) for term in terms):
        return tensor_features(grid, basis, tuple(map(term_key, terms)))
    functions: dict[Hashable, Function] = {}
    for place, term in enumerate(terms):
        name = getattr(term, "__name__", "<lambda>") if callable(term) else term
        name = f"g{place}" if name == "<lambda>" or name in functions else name
        functions[name] = _function(term, basis, margins)
    features = FunctionFeatures(grid, functions)
    features.check_joint()
    return features


def _function(term: Any, basis: str, margins: Margins) -> Function:
    if callable(term):
        if margins is None:
            return lambda u, v: term(u, v)
        return lambda u, v: term(_quantiles(margins[0], u), _quantiles(margins[1], v))
    if term == "spearman":
        return lambda u, v: 12 * u * v - 3
    k, m = term_key(term)
    return lambda u, v: BASES[basis](u, k)[-1] * BASES[basis](v, m)[-1]


def _quantiles(margin: Any, u: Floats) -> Floats:
    distinct, places = np.unique(u, return_inverse=True)
    return np.asarray(margin.ppf(distinct))[places]
