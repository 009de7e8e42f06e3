"""Dependence models side by side, ranked on rows that they have not seen."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.newey_west import standard_error
from bnpcc._core.notes import collected_warnings, warn
from bnpcc._core.threads import single_blas_thread, thread_count
from bnpcc.comparison.splits import Split, Training, make_splits
from bnpcc.copulas.criteria import CRITERIA, criteria
from bnpcc.network.joint import JointCopula, complexity_of
from bnpcc.returns.dependence import Dependence
from bnpcc.returns.model import ReturnsModel
from bnpcc.rivals.by_name import default_rivals, dynamics_of, rival
from bnpcc.structure.graphs import as_dag

_COLUMNS = [
    *("heldout", "gap", "gap_se", "ties_best", "loglik", "n_parameters"),
    *(*CRITERIA, "fit_seconds", "reason", "moves"),
]


class _Entry(NamedTuple):
    template: JointCopula
    moving: bool | None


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
        Values in [0, 1]; with `margins`, returns. NaN is a value that is not known.
    models : list of names from `bnpcc.comparison.RIVALS`, or dict from label to model, optional
        By default a set that is quick at the table's size. A network moves as `margins` would let
        it, unless its name ends in "-moving" or "-static".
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
        The other figures are of a fit to all rows, and `moves` says whether its dependence does.
        A model that cannot run has only a `reason`.
        ``attrs["notes"]`` holds each model's notes.
    """
    with single_blas_thread():
        whole, splits = make_splits(u, split, holdout, folds, margins)
    in_time = margins is not None and bool(margins.filter)
    if models is None:
        models = default_rivals(whole.ranks.shape[1], whole.moving if in_time else None)
    names = [*whole.ranks.columns, *whole.left_out]
    chosen = _read_models(models, dag, names, thread_count(n_jobs))
    rows: dict[str, dict[str, Any]] = {}
    scores, notes = {}, {}
    for label, entry in chosen.items():
        progress.advance("Comparing models", len(rows), len(chosen))
        with collected_warnings() as notes[label], progress.listening(None), single_blas_thread():
            try:
                if entry.moving and margins is not None and not in_time:
                    raise BnpccError(
                        "With filter=False the rows are no time series: nothing moves."
                    )
                heldout = _heldout(entry, splits)
                rows[label], scores[label] = _in_sample(entry, whole), heldout
            except BnpccError as error:
                rows[label] = {"reason": str(error), "moves": False}
    progress.advance("Comparing models", len(rows), len(chosen))
    best = max(scores.values(), key=np.mean, default=np.empty(0))
    for label, values in scores.items():
        gap, error_of_gap = float(np.mean(values - best)), standard_error(values - best)
        rows[label] |= {"heldout": values.mean(), "gap": gap, "gap_se": error_of_gap}
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="model"), _COLUMNS)
    table["ties_best"] = table["gap"] >= -2 * table["gap_se"] - 1e-9
    table = table.sort_values("heldout", ascending=False, kind="stable")
    table.attrs["notes"] = {label: list(dict.fromkeys(x)) for label, x in notes.items() if x}
    return table


def _read_models(models: Any, dag: Any, names: list[Any], threads: int) -> dict[str, _Entry]:
    graph = None if dag is None else as_dag(dag, names)
    models = [models] if isinstance(models, str | JointCopula) else models
    if isinstance(models, list | tuple):
        models = {model if isinstance(model, str) else repr(model): model for model in models}
    if not (isinstance(models, Mapping) and models):
        raise BnpccError(f"models must be a list of names or a dict of models; got {models!r}.")
    chosen = {}
    for label, model in models.items():
        if isinstance(model, JointCopula):
            chosen[label] = _Entry(model, None)
        else:
            named = rival(model, graph)
            named.set_params(**({"n_jobs": threads} if "n_jobs" in named.get_params() else {}))
            chosen[label] = _Entry(named, dynamics_of(model))
    return chosen


def _heldout(entry: _Entry, splits: list[Split]) -> Floats:
    values = np.concatenate([split.scores(split.train.fit(*entry)) for split in splits])
    if not np.isfinite(values).all():
        raise BnpccError("Its density is zero or undefined on some held-out rows.")
    return values


def _in_sample(entry: _Entry, whole: Training) -> dict[str, Any]:
    start = time.perf_counter()
    part = whole.fit(*entry)
    seconds = time.perf_counter() - start
    complexity = complexity_of(part.copula, whole.joiner.filled)
    for note in part.copula.notes_:
        warn(note)
    if np.isnan(complexity):
        warn("Its sandwich covariance is out of reach.")
    if entry.moving and not part.moves:
        warn("The rows do not bear out that any pair moves, so it is static.")
    # Pairs share their gain and memory, so each distinct pace counts once.
    count = part.copula.n_parameters_ + 2 * len({tuple(pace[1:]) for pace in part.paces()})
    loglik = _loglik(part, whole.ranks.to_numpy())
    return {
        **{"loglik": loglik, "n_parameters": count},
        **criteria(loglik, count, len(whole.ranks), complexity),
        **{"fit_seconds": seconds, "reason": "", "moves": part.moves},
    }


def _loglik(part: Dependence, u: Floats) -> float:
    """Score the fitted rows; the copula's own figure is of the long run, and of filled rows."""
    if part.moves or np.isnan(u).any():
        return float(part.follow(u, part.start, "logpdf").values.sum())
    return part.copula.loglik_
