"""A fitted minimum-information copula, as a network runs it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc.copulas.criteria import selection_cost
from bnpcc.copulas.mininfo.fitted import GridFit
from bnpcc.copulas.mininfo.multiplier_covariance import multiplier_complexity
from bnpcc.copulas.mininfo.settings import Settings
from bnpcc.copulas.pair import ChildDraw, Evaluation, Given, Pair, PairSample, Wanted


class GridPair(Pair):
    """Looks each row up in the layer of its bin."""

    def __init__(
        self, fit: GridFit, given_count: int, settings: Mapping[str, Any], n_parameters: float
    ) -> None:
        self.fit = fit
        self._settings = settings
        self._n_parameters = n_parameters
        self.given_count = 0 if fit.binning is None else given_count
        self.grid_nodes = len(fit.layers) * fit.grid.size**2
        self.inverse_df = fit.student[1] if fit.student else 0.0
        self.least_tail = float(fit.grid.nodes[1])

    def evaluate(self, u: Floats, v: Floats, given: Given, wanted: Wanted) -> Evaluation:  # noqa: D102
        return self.fit.surface.evaluate(u, v, self.fit.row_layers(given), wanted)

    def invert(self, known: Floats, level: Floats, given: Given, known_is_u: bool) -> Floats:  # noqa: D102
        surface = self.fit.surface.transposed if known_is_u else self.fit.surface
        return surface.draw(known, level, self.fit.row_layers(given), with_h1=False).u

    def draw(self, v: Floats, level: Floats, given: Given, with_h1: bool) -> ChildDraw:  # noqa: D102
        return self.fit.surface.draw(v, level, self.fit.row_layers(given), with_h1)

    def cdf(self, u: Floats, v: Floats, given: Given) -> Floats:  # noqa: D102
        return self.fit.surface.cdf(u, v, self.fit.row_layers(given))

    def complexity(self, sample: PairSample) -> float:  # noqa: D102
        settings = self.settings
        most = round(self._n_parameters) if settings.is_shrunk else None
        return multiplier_complexity(self.fit, settings.features(self.fit.grid), sample, most)

    @property
    def settings(self) -> Settings:
        """Those that it was fitted with."""
        return Settings(self._settings)

    def search_cost(self) -> float:  # noqa: D102
        settings = self.settings
        if settings.is_shrunk or settings.takes_all:
            return 0.0
        used = [self.fit.layers[i] for i in set(self.fit.layer_of_cell) or {0}]
        return sum(selection_cost(len(layer.keys), settings.n_candidates) for layer in used)

    def tau(self) -> float:  # noqa: D102
        return self.fit.grid.tau(self.fit.density())

    def correlation(self) -> float:  # noqa: D102
        return self.fit.grid.correlation(self.fit.density())

    def describe(self) -> str:  # noqa: D102
        fit = self.fit
        reference = "uniform" if fit.student is None else f"t({1 / fit.student[1]:.0f})"
        if fit.binning is None or fit.binning.count == 1:
            return f"mi on {reference}"
        return f"mi on {reference}, {fit.binning.count} bins"


def layer_labels(fit: GridFit, given_names: list[str]) -> dict[int, str]:
    """Name the bin of each layer that is in use."""
    if fit.binning is None:
        return {0: "all"}
    labels = dict(zip(fit.layer_of_cell, fit.binning.labels(given_names), strict=True))
    if 0 in labels:
        labels[0] = "thin bins"
    return labels


def bin_rows(pair: Pair, given_names: list[str]) -> pd.DataFrame:
    """Return a row per bin of a pair; none for one that has no grid."""
    columns = ["bin", "rows", "terms", "moments", "multipliers", "loglik"]
    if not isinstance(pair, GridPair):
        return pd.DataFrame(columns=columns)
    fit = pair.fit
    rows = []
    for i, label in layer_labels(fit, given_names).items():
        layer = fit.layers[i]
        moments = tuple(layer.moments.tolist())
        multipliers = tuple(layer.point.multipliers.tolist())
        rows.append((label, layer.rows, layer.keys, moments, multipliers, layer.loglik))
    return pd.DataFrame(rows, columns=columns)
