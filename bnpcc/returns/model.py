"""The model of a table of returns."""

import os
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import draw_count, flag, generator, known_names, one_of
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import Estimator, require_fit, unfitted
from bnpcc._core.notes import warn
from bnpcc.data.table.units import UNITS
from bnpcc.network.joint import JointCopula
from bnpcc.network.model import CopulaNetwork
from bnpcc.network.queries.answers import QUANTILES, answer
from bnpcc.returns import stored, summary, transforms
from bnpcc.returns.dependence import dependence_of
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.measurements import refuse_raw
from bnpcc.returns.scenarios import outputs
from bnpcc.returns.scenarios.simulation import Simulation
from bnpcc.saving.encoding import to_saved
from bnpcc.saving.model_file import write_model
from bnpcc.saving.values import State


class ReturnsModel(Estimator):
    """A filter of each asset's mean and volatility, and a moving copula of their innovations.

    Methods that take `returns` filter the rows after the last one seen onward from there, and
    any before it again from the start. Rows are recognised by date, or else by value. NaN is a
    return that is not known.

    Parameters
    ----------
    network : CopulaNetwork or a model from `bnpcc.comparison`, optional
        A copy of it is fitted to the ranks of the residuals.
    innovations : {"auto", "skewt", "student", "kernel", "empirical"}
        "auto" is a skew-t; without the filter it also follows modes, bounds and whole numbers.
        The last two follow the residuals, and have a skew-t's tails beyond them.
    filter : bool
        False keeps everything constant, for data that is no time series.
    units : {"auto", "fraction", "percent", "difference"}
        Whether 0.01 or 1 is a log return of 1%, or the values are plain differences.
    dynamics : "auto" or False
        Let the pairs' dependence move, where the rows bear that out.
    volatility : {"auto", "garch", "gjr", "threshold", "market"}
        "market" is threshold GARCH that also answers the market's last move. "auto" chooses among
        these and a few simpler forms by the joint density.
    lags : "auto" or False
        Admit arcs from yesterday's other assets, by evidence.
    factors : list of names, optional
        Columns, such as an index, that the others load on with moving betas.

    Attributes
    ----------
    network_ : CopulaNetwork or the like
        The long-run copula.
    names_, units_, sources_, factors_
    margins_ : DataFrame
        Per asset: parameters, convergence and the p-values of tests on the residuals.
    lags_ : DataFrame
        The arcs from yesterday: `parent`, `child` and `coefficient`, in volatilities.
    betas_ : DataFrame
        The next row's beta of each asset on each factor.
    left_out_ : dict
        Columns that have ended, are pegged or are too short, each with the reason.
    as_of_ : Timestamp or None
        The date of the last row seen.
    last_prices_ : Series or None
    notes_ : list of str
        What the reader, the margins and the network dropped, assumed or found odd.
    """

    network_: Any

    def __init__(
        self,
        network: JointCopula | None = None,
        *,
        innovations: str = "auto",
        filter: bool = True,
        units: str = "auto",
        dynamics: str | bool = "auto",
        volatility: str = "auto",
        lags: str | bool = "auto",
        factors: Sequence[Hashable] | None = None,
    ) -> None:
        self.network = network
        self.innovations = innovations
        self.filter = filter
        self.units = units
        self.dynamics = dynamics
        self.volatility = volatility
        self.lags = lags
        self.factors = factors

    @classmethod
    def paper(cls, basis: str = "legendre", **settings: Any) -> Self:
        """Return the static model of Chatrabgoun et al. (2018), unfitted; `settings` change it."""
        model = cls(
            CopulaNetwork.paper(basis),
            innovations="kernel",
            dynamics=False,
            volatility="garch",
            lags=False,
        )
        return model.set_params(**settings)

    def fit(self, returns: Any, y: None = None) -> Self:
        """Fit to log returns, oldest first."""
        from bnpcc.returns.fitting.stages import copula_template, prepare

        prepared = prepare(self.get_params(deep=False), returns)
        fitted = prepared.joined(copula_template(self.network))
        return self._become(unfitted(self)._adopt(fitted))  # noqa: SLF001

    def logpdf(self, returns: Any) -> Floats:
        """Return the log density of what each row shows, given the rows before it."""
        fitted = fitted_of(self)
        return np.concatenate(list(map(fitted.logpdf, fitted.stretches(fitted.checked(returns)))))

    def score(self, returns: Any, y: None = None) -> float:
        """Return the mean log density, as scikit-learn's model selection expects."""
        return float(self.logpdf(returns).mean())

    def uniforms(self, returns: Any) -> pd.DataFrame:
        """Put returns on the copula scale: F(return | the rows before, and today's factors)."""
        return transforms.uniforms(fitted_of(self), returns)

    def rosenblatt(self, returns: Any) -> pd.DataFrame:
        """Return F(return | its past and its parents): independent uniforms if all is right."""
        return transforms.rosenblatt(fitted_of(self), returns)

    def dependence(self, returns: Any, first: Hashable, second: Hashable) -> pd.Series:
        """Return two assets' rank correlation on each row, as forecast from the rows before it."""
        fitted = fitted_of(self)
        known_names("dependence", (first, second), fitted.names)
        if first == second:
            raise BnpccError(f"dependence needs two different columns; got {first!r} twice.")
        return transforms.rank_correlations(fitted, returns, first, second)

    def update(self, returns: Any) -> Self:
        """Take in the rows after the last one seen, with no refit; scenarios then start there.

        Each is judged against the model's forecast. A revised last row replaces the old one.
        """
        from bnpcc.returns.updating import updated

        return self._adopt(updated(fitted_of(self), returns))

    def with_views(
        self, mean: Mapping[Any, float] | None = None, volatility: Mapping[Any, float] | None = None
    ) -> Self:
        """Return a copy with your own means and volatilities: per period, in the data's units.

        They hold on the next day, and are what later days revert to.
        """
        from bnpcc.returns.views import with_views

        fitted = fitted_of(self)
        for views in (mean, volatility):
            refuse_raw("with_views", views, fitted.names, fitted.margins)
        return copy(self)._adopt(with_views(fitted, mean, volatility))  # noqa: SLF001

    def sample(
        self,
        n: int,
        *,
        horizon: int = 1,
        seed: Seed = None,
        given: Mapping[Any, Any] | None = None,
        do: Mapping[Any, float] | None = None,
        given_total: Mapping[Any, Any] | None = None,
        given_path: Any = None,
        output: str = "log",
        paths: bool = False,
        sobol: bool = False,
        start_prices: Any = None,
    ) -> pd.DataFrame:
        """Draw `n` scenarios of the `horizon` days after the last one seen.

        Parameters
        ----------
        given, do : dict, optional
            As in `CopulaNetwork.sample`, in log returns of the first day.
        given_total : dict, optional
            Values or intervals of the log return over the whole horizon.
        given_path : DataFrame, optional
            Log returns to replay, a row per day. Absent columns, NaN and later days are drawn.
        output : {"log", "simple", "prices"}
            Returns over the whole horizon, or the prices at its end.
        paths : bool
            Give a row per (path, day), with that day's own return or its price.
        sobol : bool
            Use scrambled Sobol points; not with conditions.
        start_prices : dict or Series, optional
            In place of `last_prices_`.

        Returns
        -------
        DataFrame
            Under conditions its `attrs` hold "conditions", "mean_moves", "regression" and "notes";
            "effective_size" and "probability" unless all are `do`; and with `do`, "responding".
        """
        conditions = {
            "given": given,
            "do": do,
            "given_total": given_total,
            "given_path": given_path,
        }
        simulation = Simulation(fitted_of(self), horizon, **conditions, sobol=sobol)
        rows = draw_count(n, len(self.names_) * (horizon if flag("paths", paths) else 1))
        scenarios = pd.concat(outputs.frames(simulation, rows, seed, output, paths, start_prices))
        scenarios.attrs.update(simulation.facts)
        return scenarios

    def query(
        self,
        target: Hashable,
        given: Mapping[Any, Any] | None = None,
        *,
        do: Mapping[Any, float] | None = None,
        quantiles: float | Sequence[float] = QUANTILES,
        above: float | Sequence[float] | None = None,
        below: float | Sequence[float] | None = None,
        n: int = 160_000,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Describe one column of the next row, in the data's units; see `CopulaNetwork.query`."""
        require_fit(self, "names_")
        sample = partial(self.sample, given=given, do=do)
        return answer(sample, self.names_, target, quantiles, above, below, n, seed)

    def marginal_logpdf(self, data: Any, *, seed: Seed = 0) -> pd.DataFrame:
        """Return the `logpdf` of some of the columns, and its numerical standard `error`.

        `data` is a table or dict, each row of which is taken as the next one. Absent columns and
        NaN are integrated out.
        """
        from bnpcc.returns import queries

        return queries.marginal_logpdf(fitted_of(self), data, generator(seed))

    def summary(self) -> str:
        """Describe the data, the margins, the network and every note."""
        return summary.summary(fitted_of(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, for `bnpcc.load`."""
        require_fit(self, "network_")
        write_model(path, to_saved(self))

    def _adopt(self, fitted: Fitted) -> Self:
        self._fitted, self.network_, prices = (
            fitted,
            fitted.dependence.copula,
            fitted.present.prices,
        )
        self.names_, self.units_ = list(fitted.names), fitted.units
        self.differenced_ = [
            x for i, x in enumerate(fitted.names) if fitted.column_units.differenced[i]
        ]
        self.sources_, self.notes_ = list(fitted.sources), list(fitted.notes)
        self.margins_, self.left_out_ = fitted.margin_table(), dict(fitted.left_out)
        self._margins_shown = self.margins_.copy()
        self.lags_, self.betas_ = summary.lag_table(fitted), summary.beta_table(fitted)
        self.factors_, self.as_of_ = list(self.betas_.columns), fitted.present.history.last
        self.last_prices_ = None if prices is None else pd.Series(prices, self.names_, copy=True)
        return self

    def _current(self) -> Fitted:
        """Return the fit, with what the user has since set on the public attributes."""
        fitted, prices = self._fitted, self.last_prices_
        if not self._margins_shown.equals(self.margins_.reindex_like(self._margins_shown)):
            warn("margins_ was edited, which changes nothing: it only reports. Use with_views.")
        prices = (
            None if prices is None else pd.Series(prices).loc[fitted.names].to_numpy(dtype=float)
        )
        present = fitted.present._replace(prices=prices)
        if self.network_ is not fitted.dependence.copula:
            part = dependence_of(self.network_)
            start, now = (
                x._replace(dependence=part.start) for x in (fitted.start, present.forecast_state)
            )
            fitted, present = (
                replace(fitted, dependence=part, start=start),
                present._replace(forecast_state=now, before=None),
            )
        return replace(
            fitted,
            present=present,
            units=one_of("units_", self.units_, UNITS),
            notes=list(self.notes_),
        )

    def _saved_settings(self) -> dict[str, Any]:
        # The fitted copy has the same settings, and holds a graph that was given as a file.
        network = self.network and getattr(self, "network_", self.network)
        factors = None if self.factors is None else getattr(self, "factors_", self.factors)
        return super()._saved_settings() | {"network": network, "factors": factors}

    def _to_state(self) -> State:
        return stored.to_state(fitted_of(self))

    def _restore(self, state: State) -> Self:
        return self._adopt(stored.from_state(state))


def fitted_of(model: ReturnsModel) -> Fitted:
    """Return the parts and the state behind a fitted model."""
    require_fit(model, "network_")
    return model._current()  # noqa: SLF001
