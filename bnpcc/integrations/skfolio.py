"""Our scenarios in the form that skfolio's `SyntheticData` asks for."""

from collections.abc import Mapping
from copy import deepcopy
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import number, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import listed
from bnpcc._core.notes import Note, warn
from bnpcc.data.table.checking import as_table
from bnpcc.returns.model import ReturnsModel


class SkfolioDistribution(BaseEstimator):  # type: ignore[misc]
    """A distribution of simple returns, for skfolio's ``SyntheticData`` to draw scenarios from.

    Pass it as ``SyntheticData(distribution_estimator=SkfolioDistribution())``. skfolio works with
    simple returns and bnpcc with log returns, and this class converts between them.

    Parameters
    ----------
    model : ReturnsModel, optional
        The model, of which a copy is fitted. By default ``ReturnsModel()``. Its views, from
        `ReturnsModel.with_views`, are set again after every fit, also in each fold of a
        cross-validation.
    horizon : int, default 1
        The number of periods that a scenario, and a condition, covers.
    random_state : int or numpy.random.RandomState, optional
        Fixes the draws.

    Attributes
    ----------
    model_ : ReturnsModel
        The fitted model. Scenarios start after its last row.
    n_features_in_ : int
        The number of assets.
    feature_names_in_ : ndarray
        Their names, if all are strings.

    Examples
    --------
    >>> import numpy as np
    >>> import bnpcc
    >>> from bnpcc.integrations import SkfolioDistribution
    >>> simple = np.expm1(bnpcc.demo_returns()[["SPX", "WTI"]].dropna().tail(400))
    >>> distribution = SkfolioDistribution(random_state=0).fit(simple)
    >>> distribution.sample(100, conditioning={"SPX": -0.02}).shape
    (100, 2)
    """

    def __init__(
        self, model: ReturnsModel | None = None, *, horizon: int = 1, random_state: Any = None
    ) -> None:
        self.model = model
        self.horizon = horizon
        self.random_state = random_state

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit the model to simple returns.

        Parameters
        ----------
        X : DataFrame or array
            Simple returns as fractions, oldest first.
        y : None
            Not used. It is there for scikit-learn's interface.

        Returns
        -------
        SkfolioDistribution
            This distribution, fitted.
        """
        if not isinstance(self.model, ReturnsModel | None):
            raise BnpccError(f"model must be a ReturnsModel; got {self.model!r}.")
        whole_number("horizon", self.horizon)
        model = clone(self.model or ReturnsModel()).set_params(units="fraction")
        model.fit(_log_returns(X))
        if model.left_out_:
            name, reason = next(iter(model.left_out_.items()))
            raise BnpccError(
                f"skfolio needs scenarios of every column, and {name!r} has none ({reason}). "
                f"Drop {list(model.left_out_)} from X."
            )
        if self.model is not None:
            model = _with_views_of(self.model, model, by_position=not hasattr(X, "columns"))
        self.model_ = model
        self.n_features_in_ = len(model.names_)
        if all(isinstance(name, str) for name in model.names_):
            self.feature_names_in_ = np.array(model.names_, dtype=object)
        return self

    def sample(self, n_samples: int = 1, conditioning: Mapping[Any, Any] | None = None) -> Floats:
        """Draw simple returns over the horizon.

        Parameters
        ----------
        n_samples : int, default 1
            The number of scenarios.
        conditioning : dict, optional
            For any asset, by name or position, its simple return or a tuple (low, high) of them.

        Returns
        -------
        ndarray
            A row per scenario, and a column per asset.
        """
        if not isinstance(conditioning, Mapping | None):
            raise BnpccError(f"conditioning must be a dict by asset; got {conditioning!r}.")
        names = self._fitted().names_
        totals = {
            _name(key, names): _log_condition(f"conditioning[{key!r}]", value)
            for key, value in (conditioning or {}).items()
        }
        if len(totals) < len(conditioning or {}):
            raise BnpccError("conditioning names an asset twice. Give it one condition.")
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = int(seed.randint(2**31 - 1))
        scenarios = self.model_.sample(
            n_samples, horizon=self.horizon, seed=seed, given_total=totals or None, output="simple"
        )
        return np.array(scenarios, dtype=float)  # a copy, since skfolio writes into it

    def score_samples(self, X: Any) -> Floats:
        """Return the log density of each row of simple returns.

        Parameters
        ----------
        X : DataFrame or array
            Simple returns as fractions, oldest first.

        Returns
        -------
        ndarray
            Each row's log density, given the rows before it.
        """
        model = self._fitted()
        returns = _log_returns(X)
        return np.asarray(model.logpdf(returns) - np.nansum(returns.to_numpy(), axis=1))

    def score(self, X: Any, y: None = None) -> float:
        """Return the total log-likelihood, as skfolio's distributions do.

        Parameters
        ----------
        X : DataFrame or array
            Simple returns as fractions, oldest first.
        y : None
            Not used. It is there for scikit-learn's interface.

        Returns
        -------
        float
            The sum of `score_samples`.
        """
        return float(self.score_samples(X).sum())

    def __sklearn_clone__(self) -> Self:
        # skfolio fits a clone, and a cloned model loses its views together with its fit.
        twin: Self = super().__sklearn_clone__()
        if _view_notes(self.model):
            twin.model = deepcopy(self.model)
        return twin

    def _fitted(self) -> ReturnsModel:
        if not hasattr(self, "model_"):
            raise BnpccError("This SkfolioDistribution is not fitted yet; call fit first.")
        fitted: ReturnsModel = self.model_
        return fitted


def _view_notes(model: Any) -> list[Note]:
    notes = getattr(model, "notes_", ())
    return [note for note in notes if isinstance(note, Note) and note.code == "settings.views"]


def _with_views_of(source: ReturnsModel, model: ReturnsModel, by_position: bool) -> ReturnsModel:
    """Give a model of fractions the views of another, in the order in which they were set."""
    notes = _view_notes(source)
    if not notes:
        return model
    names = {name: name for name in model.names_}
    if by_position and len(source.names_) == len(model.names_):
        names = dict(zip(source.names_, model.names_, strict=True))
    scale = 0.01 if source.units_ == "percent" else 1.0
    for note in notes:
        if source.units_ == "difference" or set(note.columns) & set(source.differenced_):
            raise BnpccError(
                "model has views on differences, and skfolio works with returns. Set the views on "
                "a model of returns."
            )
        if not note.values:
            text = (
                f"The views on {listed(map(repr, note.columns))} are left out, since an earlier "
                "release saved the model without their values. Set them again with with_views."
            )
            warn(Note(text, "settings.views_left_out", columns=note.columns))
            continue
        if absent := [name for name in note.columns if name not in names]:
            text = f"The views on {listed(map(repr, absent))} are left out: X has no such column."
            warn(Note(text, "settings.views_left_out", columns=absent))
        views = {
            kind: {
                names[name]: scale * value
                for name, value in zip(note.columns, note.values[kind], strict=True)
                if name in names and value is not None
            }
            for kind in ("mean", "volatility")
        }
        if any(views.values()):
            model = model.with_views(**views)
    return model


def _log_returns(simple: Any) -> Any:
    table = as_table(simple, "X", allow_missing=True)
    if len(ruined := table.columns[(table <= -1).any()]):
        raise BnpccError(
            f"Column {ruined[0]!r} of X has a loss of 100% or more. Give simple returns as "
            "fractions, as skfolio's prices_to_returns does."
        )
    levels = table.columns[(table.min() > 0) & (table.count() >= 30)]
    if len(levels) > table.shape[1] / 2:
        raise BnpccError(f"Column {levels[0]!r} of X never falls, like prices. Give returns.")
    returns = np.log1p(table)
    returns.attrs = {}
    return returns


def _name(key: Any, names: list[Any]) -> Any:
    is_position = key not in names and isinstance(key, Integral) and 0 <= int(key) < len(names)
    return names[key] if is_position else key


def _log_condition(place: str, value: Any) -> Any:
    if isinstance(value, tuple) and len(value) == 2:
        low, high = value
        is_open = low is None or (isinstance(low, Real) and float(low) <= -1)
        return (
            None if is_open else np.log1p(number(place, low, -1)),
            None if high is None or high == np.inf else np.log1p(number(place, high, -1)),
        )
    if not isinstance(value, Real):
        raise BnpccError(f"{place} must be one return or a tuple (low, high), not one per sample.")
    return float(np.log1p(number(place, value, -1)))
