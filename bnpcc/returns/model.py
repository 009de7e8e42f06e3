"""The model of a table of returns."""

import os
import threading
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from itertools import combinations, compress
from typing import Any, Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import draw_count, flag, generator, known_names, one_of
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import Estimator, require_fit, unfitted
from bnpcc._core.iterators import reusable
from bnpcc._core.notes import Note, warn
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

# An update reads a model's state and then replaces it, so two threads must take turns. The lock
# is not the model's own, because a lock can be neither pickled nor copied.
_UPDATING = threading.RLock()


class ReturnsModel(Estimator):
    r"""The joint distribution of several assets' next returns, given their past.

    A filter removes each asset's moving mean and volatility. A copula joins what is left: by
    default a pair-copula Bayesian network whose graph is learned, and whose pairs' correlations
    move. The fitted model gives the density of new rows, and draws scenarios of the days after the
    last one seen. `update_prices` moves that day on without a refit.

    Parameters
    ----------
    network : CopulaNetwork or a model from `bnpcc.comparison`, optional
        The copula. A copy of it is fitted to the ranks of the residuals. The default is
        ``CopulaNetwork()``.
    innovations : {"auto", "skewt", "student", "kernel", "empirical"}, default="auto"
        The distribution of each asset's standardised residuals. "auto" is Hansen's skew-t, and
        without the filter it also follows modes, bounds and whole numbers. "kernel" and
        "empirical" follow the residuals, and have a skew-t's tails beyond them.
    filter : bool, default=True
        Whether means and volatilities move. False is for data that is no time series. If it has
        discrete values, a `BayesianNetwork` then gives the draws and the densities.
    units : {"auto", "fraction", "percent", "difference"}, default="auto"
        Whether a log return of 1% is written 0.01 or 1, or the values are plain differences. It
        matters only for simple returns, prices and portfolio risk. Columns that `read_returns`
        has differenced beside others stay differences.
    dynamics : "auto" or False, default="auto"
        Whether the pairs' dependence may move, where the rows bear that out.
    volatility : {"auto", "score", "garch", "gjr", "threshold", "market"}, default="auto"
        The volatility process. "score", which "auto" stands for, is a Beta-t-EGARCH with a short
        and a long component per asset, a scale common to all, and the market's own GJR-GARCH.
        "market" is a threshold GARCH that also answers the market's last move.
    lags : "auto" or False, default="auto"
        Whether an asset's mean may depend on the other assets' last returns, as in a VAR(1).
    factors : list of names, optional
        Columns, such as an index, that the others load on with moving betas.

    Attributes
    ----------
    network_ : CopulaNetwork or a model from `bnpcc.comparison`
        The fitted copula, at its long-run state.
    names_ : list
        The columns of the model, in order.
    n_features_in_ : int
        The number of columns that `fit` was given, with those that it left out.
    units_ : str
        The units of the returns: "fraction", "percent" or "difference".
    differenced_ : list
        The columns that hold plain differences, such as yields, and not log returns.
    factors_ : list
        The columns that are factors.
    margins_ : DataFrame
        A row per asset: its parameters, its next volatility, whether its fit converged, and the
        p-values of tests on its residuals.
    lags_ : DataFrame
        The cross-lag terms: ``parent``, ``child`` and ``coefficient``, in volatilities.
    betas_ : DataFrame
        The next row's beta of each asset on each factor.
    left_out_ : dict
        The columns that have ended, are pegged or are too short, each with the reason.
    as_of_ : Timestamp or None
        The date of the last row seen.
    last_prices_ : Series or None
        Each asset's latest price, if the returns came from prices through `read_returns`.
    sources_ : list of str
        The names of the files that the returns were read from.
    notes_ : list of Note
        What the reader, the margins and the network dropped, assumed or found odd.

    See Also
    --------
    read_returns : Read prices or returns from files.
    CopulaNetwork : The default copula.
    portfolio_risk : The value at risk and expected shortfall of a book under this model.

    Notes
    -----
    Asset :math:`i` has the return :math:`r_{it} = \mu_{it} + \sigma_{it} z_{it}`, where the mean
    and the volatility depend only on earlier rows. With :math:`F_i` the distribution of its
    innovation :math:`z_{it}` and :math:`c_t` the day's copula density, a row has the density

    .. math::

        p_t(r_t) = c_t\big(F_1(z_{1t}), \dots, F_d(z_{dt})\big)
            \prod_{i=1}^d \frac{f_i(z_{it})}{\sigma_{it}}.

    The margins are fitted first, and then the copula.

    Methods that take `returns` recognise the rows that the model has seen, by date or else by
    value. They filter those again from the start, and later rows onward from the model's present
    state. NaN is a return that is not known.

    References
    ----------
    - Patton (2006), "Modelling asymmetric exchange rate dependence".
    - Chatrabgoun, Hosseinian-Far, Chang, Stocks and Daneshkhah (2018), "Approximating non-Gaussian
      Bayesian networks using minimum information vine model with applications in financial
      modelling".
    - Creal, Koopman and Lucas (2013), "Generalized autoregressive score models with applications".
    - Harvey and Lange (2018), "Modeling the interactions between volatility and returns using
      EGARCH-M".
    - Hansen (1994), "Autoregressive conditional density estimation".

    Examples
    --------
    >>> import bnpcc
    >>> returns = bnpcc.demo_returns()[["SPX", "NASDAQ", "WTI"]][-400:]
    >>> model = bnpcc.ReturnsModel().fit(returns[:300])
    >>> model.names_
    ['SPX', 'NASDAQ', 'WTI']

    Score the rows that it has not seen, take them in, and draw the ten days after them.

    >>> model.logpdf(returns[300:]).shape
    (100,)
    >>> model.update(returns[300:]).as_of_ == returns.index[-1]
    True
    >>> model.sample(1000, horizon=10, seed=0).shape
    (1000, 3)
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
        self.factors = reusable("factors", factors)

    @classmethod
    def paper(cls, basis: str = "legendre", **settings: Any) -> Self:
        """Return the static model of Chatrabgoun et al. (2018), unfitted.

        It has AR(1)-GARCH(1,1) margins with kernel innovations, and `CopulaNetwork.paper` as its
        copula, which does not move.

        Parameters
        ----------
        basis : str, default="legendre"
            The basis of the minimum-information pairs, as in `CopulaNetwork.paper`.
        **settings : dict
            Settings of `ReturnsModel` that replace the paper's.

        Returns
        -------
        ReturnsModel
            The unfitted model.

        Examples
        --------
        >>> import bnpcc
        >>> bnpcc.ReturnsModel.paper().volatility
        'garch'
        """
        model = cls(
            CopulaNetwork.paper(basis),
            innovations="kernel",
            dynamics=False,
            volatility="garch",
            lags=False,
        )
        return model.set_params(**settings)

    def fit(self, returns: Any, y: None = None) -> Self:
        """Fit the margins, learn the graph, and fit its pair-copulas.

        Parameters
        ----------
        returns : DataFrame or array of shape (rows, assets)
            Log returns, oldest first, with NaN where one is not known. At least 50 rows are
            needed. A frame from `read_returns` also gives the model its last prices.
        y : None
            Ignored. It is there for scikit-learn's pipelines and searches.

        Returns
        -------
        self
            The fitted model. A fit that fails leaves the model as it was.
        """
        from bnpcc.returns.fitting.stages import copula_template, prepare

        prepared = prepare(self.get_params(deep=False), returns)
        fitted = prepared.joined(copula_template(self.network))
        return self._become(unfitted(self)._adopt(fitted))  # noqa: SLF001

    def logpdf(self, returns: Any) -> Floats:
        """Return the log density of each row, as forecast from the rows before it.

        Parameters
        ----------
        returns : DataFrame or array of shape (rows, assets)
            Log returns, oldest first. A NaN is integrated out, so that its row has the density of
            the returns that it shows.

        Returns
        -------
        ndarray of shape (rows,)
            The log densities, in the units of the data. The model does not change.
        """
        fitted = fitted_of(self)
        stretches = fitted.stretches(fitted.checked(returns))
        return np.concatenate([fitted.logpdf(stretch) for stretch in stretches])

    def score(self, returns: Any, y: None = None) -> float:
        """Return the mean log density of the rows, as scikit-learn's model selection expects.

        Parameters
        ----------
        returns : DataFrame or array of shape (rows, assets)
            Log returns, oldest first. To judge a model, give rows later than the fitted ones.
        y : None
            Ignored. It is there for scikit-learn's pipelines and searches.

        Returns
        -------
        float
            The mean of `logpdf`. Higher is better.
        """
        return float(self.logpdf(returns).mean())

    def uniforms(self, returns: Any) -> pd.DataFrame:
        """Put returns on the copula scale, by each asset's own forecast distribution.

        The result is free of moving volatility and keeps the dependence between the assets, so it
        is what `learn_dag` and `CopulaNetwork.fit` take.

        Parameters
        ----------
        returns : DataFrame or array of shape (rows, assets)
            Log returns, oldest first.

        Returns
        -------
        DataFrame
            The probability of a lower return, given the rows before and the same day's factors.
            It is NaN where the return is.
        """
        return transforms.uniforms(fitted_of(self), returns)

    def rosenblatt(self, returns: Any) -> pd.DataFrame:
        """Return the Rosenblatt transform, which checks the margins and the copula together.

        Parameters
        ----------
        returns : DataFrame or array of shape (rows, assets)
            Log returns, oldest first.

        Returns
        -------
        DataFrame
            The probability of a lower return, given the rows before and the asset's parents in the
            graph. If the model is right, all its cells are independent and uniform on (0, 1).

        References
        ----------
        Rosenblatt (1952), "Remarks on a multivariate transformation".
        """
        return transforms.rosenblatt(fitted_of(self), returns)

    def dependence(
        self, returns: Any, first: Hashable = None, second: Hashable = None
    ) -> pd.Series | pd.DataFrame:
        """Return assets' rank correlations on each row, as forecast from the rows before it.

        Parameters
        ----------
        returns : DataFrame or array of shape (rows, assets)
            Log returns of all the model's columns, oldest first.
        first, second : name, optional
            Two different columns. By default every pair is given, in one pass over the rows.

        Returns
        -------
        Series or DataFrame
            Spearman's rho of the two returns, approximately, through any factors too. With no
            names, a column for each pair ``(first, second)``, in the order of the model's columns.
        """
        fitted = fitted_of(self)
        if first is None and second is None:
            pairs = list(combinations(fitted.names, 2))
            return transforms.rank_correlations(fitted, returns, pairs)
        if first is None or second is None:
            raise BnpccError("dependence needs two columns, or none for every pair; got one.")
        known_names("dependence", (first, second), fitted.names)
        if first == second:
            raise BnpccError(f"dependence needs two different columns; got {first!r} twice.")
        found = transforms.rank_correlations(fitted, returns, [(first, second)])
        return found.iloc[:, 0].rename(f"{first} and {second}")

    def covariance(self, horizon: int = 1) -> pd.DataFrame:
        """Return the forecast covariance of the returns over the periods after the last row seen.

        It is that of the model's own scenarios, so it takes in factors, cross-lags, zero-return
        days, views, and the whole move of a stale price.

        Parameters
        ----------
        horizon : int, default=1
            The number of periods that the returns cover.

        Returns
        -------
        DataFrame
            The covariance of the log returns, or differences, in the units of the data.

        Notes
        -----
        One period's variances are exact. The other entries come from scenarios with a fixed seed,
        and have a simulation error of about 1%.

        Examples
        --------
        >>> import bnpcc
        >>> model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns()[["SPX", "NASDAQ"]][-300:])
        >>> model.covariance(horizon=10).shape
        (2, 2)
        """
        from bnpcc.returns.covariance import covariance

        return covariance(fitted_of(self), horizon)

    def update(self, returns: Any) -> Self:
        """Take in later rows of returns without a refit, so that scenarios start after them.

        The parameters stay, and the volatilities and correlations move on. Each new row is held
        against its forecast, with a warning for one that looks like a split or like other units.

        Parameters
        ----------
        returns : DataFrame or array of shape (rows, assets)
            Log returns, oldest first. Rows that the model has seen are passed over, except that a
            new version of its last row replaces the old one.

        Returns
        -------
        self
            The updated model. An update that is refused changes nothing.

        See Also
        --------
        update_prices : Take in prices, which may also be late or corrected.
        """
        from bnpcc.returns.updating import updated

        with _UPDATING:
            return self._adopt(updated(fitted_of(self), returns))

    def update_prices(
        self,
        prices: Any,
        *,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> Self:
        """Take in prices without a refit, so that scenarios start after the last of them.

        The prices are merged into those that the model has seen. So any way of delivering the
        same prices ends in the same state: a day at a time or many, late, corrected, repeated, or
        with the past adjusted for a dividend. This is what ``bnpcc update`` does.

        Parameters
        ----------
        prices : path, list of paths, DataFrame or Series
            Levels by date, in any layout that `read_returns` reads. One row is enough, and so is
            a Series that is named by its date. An empty cell means no price that day, and erases
            nothing. Columns that the model does not hold are passed over.
        dayfirst : bool, optional
            Whether 03/04/2024 is 3 April. It is needed only where no date in the file tells.
        decimal : {".", ","}, optional
            The decimal mark. It is needed only where no number in the file tells.
        encoding : str, optional
            The code page of a text file that is neither Unicode nor Windows-1252.
        sheet : str, optional
            The name of the worksheet, where several hold a table.

        Returns
        -------
        self
            The updated model. An update that is refused changes nothing.

        Warns
        -----
        BnpccWarning
            If a price is corrected, has frozen or has ended, if a move looks like a split, or if
            the rows skip days or come at another frequency.

        See Also
        --------
        update : Take in returns.

        Notes
        -----
        An asset without a price keeps its last one. Its next price books the whole move since, so
        until then scenarios give it the risk of all those periods.

        A price can be filled in or corrected on any of the last 250 rows that updates brought, and
        on the last 25 fitted rows. Older rows are passed over.

        Examples
        --------
        >>> import numpy as np
        >>> import bnpcc
        >>> prices = 100 * np.exp(bnpcc.demo_returns()[["SPX", "WTI"]][-300:].cumsum())
        >>> model = bnpcc.ReturnsModel().fit(bnpcc.read_returns(prices[:-1]))

        The price of WTI is missing in the morning, and comes later in the day.

        >>> today = prices[-1:]
        >>> model.update_prices(today.assign(WTI=np.nan)).as_of_ == today.index[0]
        True
        >>> bool(np.allclose(model.update_prices(today).last_prices_, today))
        True
        """
        from bnpcc.returns.updating import read_prices, updated_from_prices

        with _UPDATING:
            fitted = fitted_of(self)
            levels = read_prices(
                fitted, prices, dayfirst=dayfirst, decimal=decimal, encoding=encoding, sheet=sheet
            )
            return self._adopt(updated_from_prices(fitted, levels))

    def with_views(
        self, mean: Mapping[Any, float] | None = None, volatility: Mapping[Any, float] | None = None
    ) -> Self:
        """Return a copy of the model with your own means and volatilities.

        A view holds on the next day, and is what later days revert to. The dependence stays.

        Parameters
        ----------
        mean : dict, optional
            The mean log return of some columns, per period and in the units of the data.
        volatility : dict, optional
            The standard deviation of some columns' log returns, likewise.

        Returns
        -------
        ReturnsModel
            A fitted copy. This model does not change.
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
        """Draw scenarios of the periods after the last row seen.

        Along each path the volatilities and correlations answer that path's own returns. An asset
        whose last price is stale also books the periods that it has missed.

        In a condition, a bare number is a log return in the units of the data. A text may carry
        its own unit: ``"-10%"`` is a simple return, and ``"+50bp"`` the change of a yield.

        Parameters
        ----------
        n : int
            The number of scenarios.
        horizon : int, default=1
            The number of periods in each.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.
        given : dict, optional
            The first day's return of some columns: a value, or an interval ``(low, high)`` with
            None for an open end. All other columns respond, as they do when that is observed.
        do : dict, optional
            The first day's return of some columns, set by intervention. Only their descendants in
            the graph respond.
        given_total : dict, optional
            Values or intervals of some columns' returns over the whole horizon.
        given_path : DataFrame, optional
            Log returns to replay, a row per day. Absent columns, NaN and later days are drawn, but
            returns that `read_returns` made from prices are marked to market across holidays.
        output : {"log", "simple", "prices"}, default="log"
            Returns over the whole horizon, or the prices at its end. A differenced column has its
            difference in place of either return.
        paths : bool, default=False
            Whether to give a row per path and day, with that day's own return or its price.
        sobol : bool, default=False
            Whether to use scrambled Sobol points. They do not go with conditions.
        start_prices : dict or Series, optional
            The prices to start from, in place of `last_prices_`.

        Returns
        -------
        DataFrame
            A row per scenario, or per path and day, and a column per asset. Under conditions its
            ``attrs`` hold "conditions", "mean_moves", "regression" and "notes". They also hold
            "effective_size" and "probability" unless all are `do`, and with `do`, "responding".

        Examples
        --------
        >>> import bnpcc
        >>> model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns()[["SPX", "NASDAQ"]][-300:])
        >>> crash = model.sample(500, given={"SPX": -0.03}, seed=0)
        >>> bool(crash["NASDAQ"].mean() < -0.02)
        True
        """
        simulation = Simulation(
            fitted_of(self),
            horizon,
            given=given,
            do=do,
            given_total=given_total,
            given_path=given_path,
            sobol=sobol,
        )
        rows_per_scenario = horizon if flag("paths", paths) else 1
        count = draw_count(n, len(self.names_) * rows_per_scenario)
        frames = list(outputs.frames(simulation, count, seed, output, paths, start_prices))
        scenarios = pd.concat(frames)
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
        """Describe one column of the next row, given what is known of the others.

        Parameters
        ----------
        target : name
            The column to describe.
        given : dict, optional
            Observed values or intervals of other columns, as in `sample`.
        do : dict, optional
            Values set by intervention, as in `sample`.
        quantiles : float or list of float, default=(0.05, 0.5, 0.95)
            The levels of the quantiles to give.
        above, below : float or list of float, optional
            Values whose probability of being passed, upward or downward, is wanted.
        n : int, default=160000
            The number of draws.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same figures.

        Returns
        -------
        DataFrame
            A row for the mean, the standard deviation, each quantile and each probability. The
            columns are the ``value``, in the units of the data, and its Monte Carlo ``error``.
        """
        require_fit(self, "names_")
        sample = partial(self.sample, given=given, do=do)
        return answer(
            sample,
            self.names_,
            target,
            quantiles=quantiles,
            above=above,
            below=below,
            n=n,
            seed=seed,
        )

    def marginal_logpdf(self, data: Any, *, seed: Seed = 0) -> pd.DataFrame:
        """Return the log density of some of the columns, with the others integrated out.

        Parameters
        ----------
        data : DataFrame or dict
            Values of some columns. Each row is taken as the one after the last row seen, and a NaN
            is integrated out too.
        seed : int or numpy.random.Generator, default=0
            The seed of the numerical integration.

        Returns
        -------
        DataFrame
            For each row, the ``logpdf`` and its numerical standard ``error``.
        """
        from bnpcc.returns import queries

        return queries.marginal_logpdf(fitted_of(self), data, generator(seed))

    def parameters(self, returns: Any) -> pd.DataFrame:
        """Return the parameters of the margins and of the network, with their standard errors.

        Errors are given for GARCH margins, and for a network that holds still and has no hidden
        market, as in `paper`. Elsewhere they are NaN, and the ``note`` says why.

        Parameters
        ----------
        returns : DataFrame or array of shape (rows, assets)
            The log returns that the model was fitted to. Any later rows are passed over.

        Returns
        -------
        DataFrame
            As from `CopulaNetwork.parameters`. Each asset's parameters come first, under their
            names in `margins_`, with a ``term`` such as ``"margin(SPX)"``. With ``filter=False``
            there are no such rows.

        Examples
        --------
        >>> import bnpcc
        >>> returns = bnpcc.demo_returns()[["SPX", "VIX"]]
        >>> model = bnpcc.ReturnsModel(volatility="garch", dynamics=False).fit(returns)
        >>> model.parameters(returns)["parameter"].tolist()[:5]
        ['constant', 'phi', 'omega', 'alpha', 'beta']
        """
        from bnpcc.returns.parameters import parameters

        return parameters(fitted_of(self), returns)

    def summary(self) -> str:
        """Describe the data, the margins, the network and every note.

        Returns
        -------
        str
            A text of several tables, to be printed.
        """
        return summary.summary(fitted_of(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its present state as JSON, which `bnpcc.load` reads.

        Parameters
        ----------
        path : path
            The file to write. An old file is replaced only once the new one is whole.
        """
        require_fit(self, "network_")
        write_model(path, to_saved(self))

    @cached_property
    def margins_(self) -> pd.DataFrame:
        """Each asset's parameters, next volatility, convergence, and tests of its residuals."""
        return self._margins_shown.copy()

    @cached_property
    def lags_(self) -> pd.DataFrame:
        """The cross-lag terms: ``parent``, ``child`` and ``coefficient``, in volatilities."""
        return summary.lag_table(self._fitted)

    @cached_property
    def betas_(self) -> pd.DataFrame:
        """The next row's beta of each asset on each factor."""
        return summary.beta_table(self._fitted)

    @cached_property
    def _margins_shown(self) -> pd.DataFrame:
        return self._fitted.margin_table()

    def _adopt(self, fitted: Fitted) -> Self:
        """Take a fit or a later state of it, and set the public attributes that report it."""
        present = fitted.present
        is_differenced = fitted.column_units.differenced.tolist()
        self._fitted = fitted
        # Tables cost more than a day's update, so each is made when it is first asked for.
        for table in ("margins_", "_margins_shown", "lags_", "betas_"):
            vars(self).pop(table, None)
        self.network_ = fitted.dependence.copula
        self.names_ = list(fitted.names)
        self.n_features_in_ = len(fitted.names) + len(fitted.left_out)
        self.units_ = fitted.units
        self.differenced_ = list(compress(fitted.names, is_differenced))
        self.sources_ = list(fitted.sources)
        self.notes_ = list(fitted.notes)
        self.left_out_ = dict(fitted.left_out)
        self.factors_ = [fitted.names[i] for i in fitted.margins.factors.columns.tolist()]
        self.as_of_ = present.history.last
        self.last_prices_ = None
        if present.prices is not None:
            self.last_prices_ = pd.Series(present.prices, self.names_, copy=True)
            if present.history.last is not None:  # an option needs it; as text, so that it saves
                self.last_prices_.attrs["as_of"] = str(present.history.last)
        return self

    def _current(self) -> Fitted:
        """Return the fit, with what the user has since set on the public attributes."""
        fitted = self._fitted
        shown = vars(self).get("margins_")
        if shown is not None and not self._margins_shown.equals(
            shown.reindex_like(self._margins_shown)
        ):
            text = "margins_ was edited, which changes nothing: it only reports. Use with_views."
            warn(Note(text, "settings.margins_edited"))
        prices = None
        if self.last_prices_ is not None:
            prices = pd.Series(self.last_prices_).loc[fitted.names].to_numpy(dtype=float)
        if self.network_ is not fitted.dependence.copula:
            fitted = _with_copula(fitted, self.network_)
        return replace(
            fitted,
            present=fitted.present._replace(prices=prices),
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


def _with_copula(fitted: Fitted, copula: JointCopula) -> Fitted:
    """Join the same margins by another copula, which starts from its long-run state."""
    dependence = dependence_of(copula)
    now = fitted.present.forecast_state._replace(dependence=dependence.start)
    return replace(
        fitted,
        dependence=dependence,
        discrete=None,
        start=fitted.start._replace(dependence=dependence.start),
        present=fitted.present._replace(forecast_state=now, before=None),
    )
