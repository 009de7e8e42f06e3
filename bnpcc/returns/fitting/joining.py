"""Fitting any dependence to ranks that may have gaps."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.estimator import unfitted
from bnpcc._core.threads import single_blas_thread
from bnpcc.network.fitted import FitContext
from bnpcc.network.hidden.imputer import filled_for_fitting
from bnpcc.network.joint import JointCopula
from bnpcc.network.model import CopulaNetwork, fit_in_time
from bnpcc.returns.dependence import Dependence, NetworkDependence, dependence_of
from bnpcc.returns.fitting import admission
from bnpcc.returns.measurements import interval_logpdf, restate_criteria
from bnpcc.rivals.dcc_copula import DccCopula, dcc_with_gaps


@dataclass(frozen=True, eq=False)
class Joiner:
    """Uniforms in time order, with NaN for gaps, the factors' columns, and if they are of returns.

    Where the margins scale the market's direction, two fields hold that direction and the log of
    its scale on each row. Where values have masses, `intervals` holds their middles and masses.
    """

    ranks: pd.DataFrame
    factors: Ints
    of_returns: bool
    market_direction: Floats | None = None
    market_scale: Floats | None = None
    intervals: tuple[Floats, Floats] | None = None

    @cached_property
    def filled(self) -> pd.DataFrame:
        """The same, with a likely draw in each gap."""
        with single_blas_thread():
            values = filled_for_fitting(self.ranks.to_numpy())
        return pd.DataFrame(values, self.ranks.index, self.ranks.columns)

    def join(self, template: JointCopula, moving: bool) -> Dependence:
        """Fit a copy of a copula; `moving` lets a network move."""
        dependence = self._fit(template, moving)
        if self.intervals:  # the ranks of tied values are drawn, and are no data
            copula = dependence.copula
            copula.loglik_ = float(interval_logpdf(dependence, *self.intervals).sum())
            if isinstance(copula, CopulaNetwork):
                restate_criteria(copula)
        return dependence

    def _fit(self, template: JointCopula, moving: bool) -> Dependence:
        if isinstance(template, CopulaNetwork):
            seen = self.ranks.notna().to_numpy()
            context = FitContext(
                seen=None if seen.all() else seen,
                tiers=admission.tiers(seen, self.factors),
                of_returns=self.of_returns,
                moving=moving,
                market_weights=self.market_direction,
                log_k=self.market_scale,
            )
            return NetworkDependence(*fit_in_time(template, self.filled, context))
        if isinstance(template, DccCopula):
            return dependence_of(dcc_with_gaps(self.ranks))
        return dependence_of(unfitted(template).fit(self.filled))
