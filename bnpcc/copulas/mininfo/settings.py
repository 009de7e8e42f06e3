"""The checked settings of a minimum-information fit."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from bnpcc._core.checks import number, one_of, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_GRID_NODES, MAX_GRID_SIZE
from bnpcc.copulas.defaults import GRID_SIZES, LIGHT_GRID_BOUND, LIGHT_GRID_SIZE
from bnpcc.copulas.grids.nodes import SPACINGS, TAIL_NODES, NodeGrid, grid_of
from bnpcc.copulas.mininfo.solver.bases import BASES, MAX_DEGREE
from bnpcc.copulas.mininfo.solver.features import (
    Features,
    Function,
    FunctionFeatures,
    all_terms,
    tensor_features,
)
from bnpcc.copulas.pair import Detail

MAX_BINS = 1_000  # in one pair, and in one network
_CRITERIA = ("aic", "bic")
_PAPER_GRID_SIZE = 200  # for uniform and Chebyshev nodes, which resolve the tails poorly
_NO_LIMIT = -1.0  # on a term's gain


class Settings:
    """See `MinInfoCopula` for what each setting means."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.spacing = one_of("grid", settings["grid"], SPACINGS)
        self.size = None if settings["grid_size"] is None else grid_size(settings["grid_size"])
        reference = one_of("reference", settings["reference"], ("student", "uniform"))
        self.is_student = reference == "student"
        self.min_bin_rows = whole_number("min_bin_rows", settings["min_bin_rows"], 10)
        self.bins = settings["bins"]
        if self.bins != "auto":
            self.bins = whole_number('bins, unless "auto",', self.bins, 1, MAX_BINS)
        self.precision = settings["precision"]
        if self.precision is not None:
            number("precision", self.precision, 0)
        self._read_terms(settings["basis"], settings["degree"], settings["terms"])
        self._features: dict[NodeGrid, Features] = {}

    def _read_terms(self, basis: Any, degree: Any, terms: Any) -> None:
        self._basis = one_of("basis", basis, BASES) if isinstance(basis, str) else None
        self._functions = {} if self._basis else named_functions(basis)
        self._keys = all_terms(whole_number("degree", degree, 1, MAX_DEGREE))
        self.n_candidates = len(self._functions or self._keys)
        self.most_terms = self.n_candidates
        self.criterion = None
        self.is_shrunk = terms is None and self.precision is None
        self.takes_all = False
        if isinstance(terms, str):
            self.criterion = one_of("terms", terms, (*_CRITERIA, "all"))
            self.takes_all = terms == "all"
        elif isinstance(terms, list | tuple) and self._basis and terms:
            self._keys = tuple(dict.fromkeys(term_key(term) for term in terms))
            self.most_terms = len(self._keys)
            self.takes_all = True
        elif terms is not None:
            self.most_terms = whole_number("terms", terms, 1, self.most_terms)

    def grid_for(self, rho: float, detail: Detail, swing: float) -> NodeGrid | None:
        """Return a grid that resolves this correlation and its swings, or None if none does."""
        if self.size is not None:
            return grid_of(self.spacing, self.size)
        largest_size, largest_bound = GRID_SIZES[-1]
        if abs(rho) > largest_bound:
            return None
        if self.spacing != "normal":
            return grid_of(self.spacing, _PAPER_GRID_SIZE)
        peak = math.tanh(math.atanh(abs(rho)) + swing)
        size = next((size for size, bound in GRID_SIZES if peak <= bound), largest_size)
        if detail is Detail.TAILS:
            return grid_of("deep", size + TAIL_NODES)
        if detail is Detail.POOLED_TAILS:
            return grid_of("deep-pooled", size + TAIL_NODES)
        if detail is Detail.LIGHT and peak <= LIGHT_GRID_BOUND:
            return grid_of("normal", LIGHT_GRID_SIZE)
        return grid_of("normal", size)

    def features(self, grid: NodeGrid) -> Features:
        """Return the candidate terms."""
        if self._basis:
            return tensor_features(grid, self._basis, self._keys)
        if grid not in self._features:
            self._features[grid] = FunctionFeatures(grid, self._functions)
            self._features[grid].check_joint()
        return self._features[grid]

    def least_gain(self, rows: int) -> float:
        """Return the log-likelihood per row that a further stepwise term must add, if any."""
        charge = _NO_LIMIT
        if self.criterion == "aic":
            charge = 1 / rows
        elif self.criterion == "bic":
            charge = math.log(rows) / 2 / rows
        return max(charge, self.precision or _NO_LIMIT)

    def check_bins(self, given_counts: Sequence[int]) -> None:
        """Refuse equal-width bins whose number explodes."""
        bins = 1 if self.bins == "auto" else self.bins
        total = sum(bins**count for count in given_counts if count and bins > 1)
        if total > MAX_BINS:
            shown = f"{total:,}" if total < 1e15 else "over 1e15"
            raise BnpccError(
                f"{self.bins} bins on each of up to {max(given_counts)} conditioning variables "
                f"make {shown} bins, past the limit of {MAX_BINS:,}; most are empty. Use fewer "
                'variables, a DAG with fewer parents, fewer bins, or the default bins="auto".'
            )
        layers = total + len(given_counts)
        if self.size is not None and layers * self.size**2 > MAX_GRID_NODES:
            raise BnpccError(
                f"{len(given_counts):,} pairs and {total:,} bins with grid_size={self.size} pass "
                f"the limit of {MAX_GRID_NODES:,} nodes in all. Use a smaller grid."
            )


def grid_size(size: Any) -> int:
    """Check a `grid_size` argument."""
    return whole_number("grid_size", size, 8, MAX_GRID_SIZE)


def term_key(term: Any) -> tuple[int, int]:
    """Check a term (k, l)."""
    if not isinstance(term, list | tuple) or len(term) != 2:
        raise BnpccError(f"A term must be a pair of degrees such as (1, 2); got {term!r}.")
    k, m = (whole_number("A term's degree", degree, 1, MAX_DEGREE) for degree in term)
    return k, m


def named_functions(functions: Any) -> dict[Hashable, Function]:
    """Name a user's functions, by their keys or else by their positions."""
    if isinstance(functions, list | tuple):
        functions = {f"g{i}": function for i, function in enumerate(functions)}
    is_mapping = isinstance(functions, Mapping) and len(functions) > 0
    if not (is_mapping and all(map(callable, functions.values()))):
        raise BnpccError(
            f"basis must be one of {', '.join(BASES)}, or a list or dict of functions of (u, v); "
            f"got {functions!r}."
        )
    return {str(name): function for name, function in functions.items()}
