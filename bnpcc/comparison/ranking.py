"""Dependence models side by side, ranked on rows that they have not seen."""

import time
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import unfitted
from bnpcc._core.newey_west import standard_error
from bnpcc._core.notes import Note, as_note, collected_warnings, warn
from bnpcc._core.threads import single_blas_thread, thread_count
from bnpcc.comparison.defaults import TIE_STANDARD_ERRORS
from bnpcc.comparison.splits import Split, Training, make_splits
from bnpcc.copulas.criteria import CRITERIA, criteria
from bnpcc.network.joint import JointCopula, complexity_of, search_cost_of
from bnpcc.network.model import CopulaNetwork
from bnpcc.returns.dependence import Dependence
from bnpcc.returns.model import ReturnsModel
from bnpcc.rivals.by_name import default_rivals, dynamics_of, rival
from bnpcc.structure.graphs import as_dag

_COLUMNS = ["heldout", "gap", "gap_se", "ties_best", "loglik", "n_parameters"]
_COLUMNS += [*CRITERIA, "fit_seconds", "reason", "moves", "deviance"]


class _Entry(NamedTuple):
    """A model to fit. `moving` is None where its name does not say whether it moves."""

    template: JointCopula
    moving: bool | None


class _Fit(NamedTuple):
    """A model that was fitted to some rows, and how long that took."""

    rows: Training
    dependence: Dependence
    seconds: float


def compare(
    u: Any,
    models: Sequence[str] | Mapping[str, JointCopula | str] | None = None,
    *,
    split: str = "chronological",
    holdout: float = 0.25,
    folds: int = 5,
    dag: Any = None,
    margins: ReturnsModel | None = None,
    n_jobs: int | None = -1,
) -> pd.DataFrame:
    r"""Rank dependence models by their log-likelihood on held-out rows.

    The margins, the graph and every parameter learn from the training rows alone. Volatilities,
    and dependence that moves, then follow the table in time order, so that each held-out day is
    forecast from the days before it.

    Parameters
    ----------
    u : DataFrame or array
        Values in [0, 1] or, with `margins`, returns. NaN is a value that is not known.
    models : list of str or dict, optional
        Names from `bnpcc.comparison.RIVALS`, or a dict from a label to a name or an unfitted
        model. The default is a set that is quick at the table's size. A network moves as `margins`
        would let it, unless its name ends in "-moving" or "-static".
    split : {"chronological", "kfold"}, default "chronological"
        Hold out the last rows, or each of several runs of rows in turn.
    holdout : float, default 0.25
        The share of the rows that a chronological split holds out.
    folds : int, default 5
        The number of runs of rows under "kfold".
    dag : graph, (parent, child) pairs or path, optional
        The graph of the named networks, and of any `CopulaNetwork` that has neither `dag` nor
        `dag_options`. They otherwise learn one from the training rows.
    margins : ReturnsModel, optional
        Its filter and margins are fitted to each split's training rows. Its network is not used.
    n_jobs : int, default -1
        The threads of the named models; -1 uses all cores.

    Returns
    -------
    DataFrame
        A row per model, the best first. ``heldout`` is the copula's log-likelihood per held-out
        row, ``gap`` is its difference from the best, and ``ties_best`` says that the gap is within
        two of its standard errors, ``gap_se``. The other figures are of a fit to all rows, and
        ``moves`` says whether that fit's dependence moves. ``disagreement`` names the criteria that
        put a model above the best one, although it does not tie on the held-out rows. A model that
        cannot run has only a ``reason``. ``attrs["notes"]`` holds each model's notes.

    See Also
    --------
    backtest : Judge a model by a portfolio's value at risk.
    check_fit : See where one model departs from the data.

    Notes
    -----
    With :math:`c_t` the copula's density as forecast for row :math:`t`, and :math:`H` the held-out
    rows,

    .. math::

        \text{heldout} = \frac{1}{|H|} \sum_{t \in H} \log c_t(u_t).

    All models share the margins, so a gap is also that of the returns' joint log density. Its
    standard error allows for autocorrelation.

    References
    ----------
    - Newey and West (1987), "A simple, positive semi-definite, heteroskedasticity and
      autocorrelation consistent covariance matrix".

    Examples
    --------
    >>> import bnpcc
    >>> returns = bnpcc.demo_returns()[-400:]
    >>> table = bnpcc.compare(returns, ["mi", "dcc", "gaussian"], margins=bnpcc.ReturnsModel())
    >>> sorted(table.index)
    ['dcc', 'gaussian', 'mi']
    >>> print(table["gap"].iloc[0])
    0.0
    """
    with single_blas_thread():
        whole, splits = make_splits(u, split, holdout, folds, margins)
    return _ranking(whole, splits, models, margins, dag=dag, n_jobs=n_jobs, refits=True)


def compare_with_one_fit(u: Any, models: Any, margins: ReturnsModel | None) -> pd.DataFrame:
    """Do as `compare` does by default, but fit each model only to the training rows.

    The log-likelihood and the criteria are then those of that fit. It takes half the time.
    """
    with single_blas_thread():
        whole, splits = make_splits(u, "chronological", 0.25, 1, margins)
    return _ranking(whole, splits, models, margins, dag=None, n_jobs=-1, refits=False)


def _ranking(
    whole: Training,
    splits: list[Split],
    models: Any,
    margins: ReturnsModel | None,
    *,
    dag: Any,
    n_jobs: int | None,
    refits: bool,
) -> pd.DataFrame:
    in_time = margins is not None and bool(margins.filter)
    if models is None:
        models = default_rivals(whole.ranks.shape[1], whole.moving if in_time else None)
    names = [*whole.ranks.columns, *whole.left_out]
    entries = _read_models(models, dag, names, thread_count(n_jobs))
    rows: dict[str, dict[str, Any]] = {}
    scores = {}
    notes = {}
    for label, entry in entries.items():
        progress.advance("Comparing models", len(rows), len(entries))
        with collected_warnings() as notes[label], progress.listening(None), single_blas_thread():
            try:
                if entry.moving and margins is not None and not in_time:
                    raise BnpccError(
                        "With filter=False the rows are no time series: nothing moves."
                    )
                heldout, last_fit = _heldout(entry, splits)
                rows[label] = _in_sample(entry, _fit(entry, whole) if refits else last_fit)
                scores[label] = heldout
            except BnpccError as error:
                rows[label] = {"reason": str(error), "moves": False}
    progress.advance("Comparing models", len(rows), len(entries))
    best = max(scores.values(), key=np.mean, default=np.empty(0))
    for label, values in scores.items():
        rows[label]["heldout"] = values.mean()
        rows[label]["gap"] = float(np.mean(values - best))
        rows[label]["gap_se"] = standard_error(values - best)
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="model"), _COLUMNS)
    table["ties_best"] = table["gap"] >= -TIE_STANDARD_ERRORS * table["gap_se"] - 1e-9
    table = table.sort_values("heldout", ascending=False, kind="stable")
    table["disagreement"] = _disagreements(table)
    for label, names_of_criteria in table["disagreement"].items():
        if names_of_criteria:
            text = (
                f"It is ahead of {table.index[0]} by {names_of_criteria.upper()}, but clearly "
                "behind on the held-out rows. To choose a forecast, go by those."
            )
            notes[label].append(Note(text, "fit.criteria_disagree"))
    table.attrs["notes"] = {label: list(own) for label, own in notes.items() if own}
    return table


def _disagreements(ranked: pd.DataFrame) -> list[str]:
    """Name, for each model that loses on held-out rows, the criteria that put it above the best."""
    values = ranked[list(CRITERIA)].to_numpy(dtype=float)
    is_favoured = (values < values[0]) & ~ranked[["ties_best"]].to_numpy(dtype=bool)
    return [", ".join(compress(CRITERIA, row)) for row in is_favoured]


def _read_models(models: Any, dag: Any, names: list[Any], threads: int) -> dict[str, _Entry]:
    graph = None if dag is None else as_dag(dag, names)
    models = [models] if isinstance(models, str | JointCopula) else models
    if isinstance(models, list | tuple):
        models = {model if isinstance(model, str) else repr(model): model for model in models}
    if not (isinstance(models, Mapping) and models):
        raise BnpccError(f"models must be a list of names or a dict of models; got {models!r}.")
    chosen = {}
    for label, model in models.items():
        if graph is not None and _lacks_graph(model):
            chosen[label] = _Entry(unfitted(model).set_params(dag=graph), None)
        elif isinstance(model, JointCopula):
            chosen[label] = _Entry(model, None)
        else:
            named = rival(model, graph)
            if "n_jobs" in named.get_params():
                named.set_params(n_jobs=threads)
            chosen[label] = _Entry(named, dynamics_of(model))
    return chosen


def _lacks_graph(model: Any) -> bool:
    return isinstance(model, CopulaNetwork) and model.dag is None and not model.dag_options


def _fit(entry: _Entry, rows: Training) -> _Fit:
    start = time.perf_counter()
    dependence = rows.fit(entry.template, entry.moving)
    return _Fit(rows, dependence, time.perf_counter() - start)


def _heldout(entry: _Entry, splits: list[Split]) -> tuple[Floats, _Fit]:
    """Return each held-out row's log density, and the fit of the last split."""
    by_split = []
    for split in splits:
        fit = _fit(entry, split.train)
        by_split.append(split.scores(fit.dependence))
    values = np.concatenate(by_split)
    if not np.isfinite(values).all():
        raise BnpccError("Its density is zero or undefined on some held-out rows.")
    return values, fit


def _in_sample(entry: _Entry, fit: _Fit) -> dict[str, Any]:
    """Return the columns of the table that judge a fit on its own rows."""
    rows, dependence, seconds = fit
    complexity = complexity_of(dependence.copula, rows.joiner.filled)
    for note in dependence.copula.notes_:
        warn(as_note(note))  # a model of the user's own may keep plain texts
    if np.isnan(complexity):
        text = "It has no CICOMP, since its parameters' sandwich covariance is not available."
        warn(Note(text, "fit.no_cicomp"))
    if entry.moving and not dependence.moves:
        text = "The rows give no evidence that any pair moves, so the network is static."
        warn(Note(text, "fit.no_dynamics"))
    count = dependence.copula.n_parameters_ + dependence.n_dynamic_parameters
    loglik = rows.loglik(dependence)
    row = {"loglik": loglik, "n_parameters": count, "deviance": -2 * loglik}
    row |= criteria(loglik, count, len(rows.ranks), complexity, search_cost_of(dependence.copula))
    return row | {"fit_seconds": seconds, "reason": "", "moves": dependence.moves}
