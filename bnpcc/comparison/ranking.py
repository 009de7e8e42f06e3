"""Dependence models side by side, ranked on rows that they have not seen."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError, collected_warnings
from bnpcc._core.estimator import unfitted
from bnpcc._core.threads import single_blas_thread, thread_count
from bnpcc.comparison.splits import Split, make_splits
from bnpcc.copulas.criteria import CRITERIA, criteria
from bnpcc.network.joint import JointCopula, complexity_of
from bnpcc.returns.model import ReturnsModel
from bnpcc.rivals.by_name import default_rivals, rival
from bnpcc.structure.graphs import as_dag

_COLUMNS = [
    *("heldout", "gap", "gap_se", "ties_best", "loglik", "n_parameters"),
    *(*CRITERIA, "fit_seconds", "reason"),
]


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
    """Rank dependence models by their log-likelihood on held-out rows.

    Parameters
    ----------
    u : DataFrame or array
        Values in [0, 1]; with `margins`, returns.
    models : list of names from `bnpcc.comparison.RIVALS`, or dict from label to model, optional
        By default a set that is quick at the table's size.
    split : {"chronological", "kfold"}
        Hold out the last `holdout` of the rows, or each of `folds` runs of rows in turn.
    dag : graph, (parent, child) pairs or path, optional
        For the named networks, which otherwise learn one from the training rows.
    margins : ReturnsModel, optional
        Its filter and margins are fitted to each split's training rows; its network is unused.
    n_jobs : int
        Threads for the named models.

    Returns
    -------
    DataFrame
        A row per model, best first. `heldout` is the copula's log-likelihood per held-out row,
        `gap` its difference from the best, and `ties_best` says that this is within two `gap_se`.
        The other figures are of a fit to all rows. A model that cannot run has only a `reason`.
        ``attrs["notes"]`` holds each model's notes.
    """
    whole, splits = make_splits(u, split, holdout, folds, margins)
    chosen = _read_models(models, dag, list(whole.columns), thread_count(n_jobs))
    rows: dict[str, dict[str, Any]] = {}
    scores, notes = {}, {}
    for label, template in chosen.items():
        progress.advance("Comparing models", len(rows), len(chosen))
        with collected_warnings() as notes[label], progress.listening(None), single_blas_thread():
            try:
                heldout = _heldout(template, splits)
                rows[label], scores[label] = _in_sample(template, whole, notes[label]), heldout
            except BnpccError as error:
                rows[label] = {"reason": str(error)}
    progress.advance("Comparing models", len(rows), len(chosen))
    best = max(scores.values(), key=np.mean, default=np.empty(0))
    for label, values in scores.items():
        gap, error_of_gap = float(np.mean(values - best)), _standard_error(values - best)
        rows[label] |= {"heldout": values.mean(), "gap": gap, "gap_se": error_of_gap}
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="model"), _COLUMNS)
    table["ties_best"] = table["gap"] >= -2 * table["gap_se"] - 1e-9
    table = table.sort_values("heldout", ascending=False, kind="stable")
    table.attrs["notes"] = {label: list(dict.fromkeys(x)) for label, x in notes.items() if x}
    return table


def _read_models(models: Any, dag: Any, names: list[Any], threads: int) -> dict[str, JointCopula]:
    graph = None if dag is None else as_dag(dag, names)
    models = default_rivals(len(names)) if models is None else models
    models = [models] if isinstance(models, str | JointCopula) else models
    if isinstance(models, list | tuple):
        models = {model if isinstance(model, str) else repr(model): model for model in models}
    if not (isinstance(models, Mapping) and models):
        raise BnpccError(f"models must be a list of names or a dict of models; got {models!r}.")
    chosen = {}
    for label, model in models.items():
        if not isinstance(model, JointCopula):
            model = rival(model, graph)
            model.set_params(**({"n_jobs": threads} if "n_jobs" in model.get_params() else {}))
        chosen[label] = model
    return chosen


def _heldout(template: JointCopula, splits: list[Split]) -> Floats:
    values = np.concatenate([unfitted(template).fit(train).logpdf(test) for train, test in splits])
    if not np.isfinite(values).all():
        raise BnpccError("Its density is zero or undefined on some held-out rows.")
    return values


def _in_sample(template: JointCopula, table: pd.DataFrame, notes: list[str]) -> dict[str, Any]:
    start = time.perf_counter()
    model = unfitted(template).fit(table)
    seconds = time.perf_counter() - start
    complexity = complexity_of(model, table)
    notes += model.notes_ + ["Its sandwich covariance is out of reach."] * bool(
        np.isnan(complexity)
    )
    return {
        **{"loglik": model.loglik_, "n_parameters": model.n_parameters_},
        **criteria(model.loglik_, model.n_parameters_, len(table), complexity),
        **{"fit_seconds": seconds, "reason": ""},
    }


def _standard_error(differences: Floats) -> float:
    """Newey and West's (1987), since a model can be off for many days in a row."""
    centred, rows = differences - differences.mean(), len(differences)
    lags = min(int(4 * (rows / 100) ** (2 / 9)), rows - 1)
    variance = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)
    )
    return float(np.sqrt(max(variance, 0)) / rows)
