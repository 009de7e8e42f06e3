"""How often each arc returns when the rows are resampled."""

from collections import Counter
from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Seed
from bnpcc._core.checks import generator, options_for, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import warn
from bnpcc._core.tasks import run_tasks
from bnpcc.structure.graphs import Arc
from bnpcc.structure.learning import learn_dag
from bnpcc.structure.search.evidence import learnable_table

_COLUMNS = ["parent", "child", "frequency", "adjacency", "unidentified"]


def arc_frequencies(
    u: Any,
    n: int = 100,
    *,
    model: Any = None,
    seed: Seed = None,
    n_jobs: int = 1,
    scheduler: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Learn a DAG on each of `n` bootstrap samples of the rows, and count the arcs.

    The default learner is PC alone at level 0.05, ``learn_dag(u, refine=False)``, and not the
    refined one that a model fits by default.

    Parameters
    ----------
    model : CopulaNetwork or fitted ReturnsModel, optional
        Bootstrap this model's own learner instead; `options` change it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to use in place of `n_jobs` processes.
    **options
        For `learn_dag`. Read refined graphs with care: repeated rows fall on both sides of the
        held-out test, which then favours dense graphs.

    Returns
    -------
    DataFrame
        `parent`, `child` and shares of the samples: with that arc (`frequency`), where one that
        is not identified counts half each way; with an arc either way (`adjacency`); and with
        one that is not identified (`unidentified`). ``attrs["learner"]`` holds the options used.
    """
    table, count = learnable_table(u), whole_number("n", n, 1, 100_000)
    usual = {"refine": False} if model is None else _learner_of(model)
    options = usual | options_for("the options", options, learn_dag)
    options = {key: _reusable(value) for key, value in options.items()}
    seeds = generator(seed).integers(2**63, size=count).tolist()
    tasks = run_tasks(partial(_arcs, table, options), seeds, n_jobs=n_jobs, scheduler=scheduler)
    counts: Counter[tuple[Hashable, Hashable, bool]] = Counter()
    failures: dict[int, str] = {}
    for done, (position, result) in enumerate(tasks, 1):
        if isinstance(result, str):
            failures[position] = result
        else:
            counts.update(result)
        progress.advance("Bootstrapping the graph", done, count)
    if len(failures) == count:
        raise BnpccError(failures[0])
    if failures:
        warn(f"{len(failures)} of {count} samples are left out: {failures[min(failures)]}")
    used = count - len(failures)
    rows: list[tuple[Any, ...]] = []
    for a, b in dict.fromkeys(arc for key in counts for arc in (key[:2], key[1::-1])):
        forth, back = counts[a, b, True], counts[b, a, True]
        loose = counts[a, b, False] + counts[b, a, False]
        if forth or loose:
            shares = forth + loose / 2, forth + back + loose, loose
            rows.append((a, b, *(share / used for share in shares)))
    rows.sort(key=lambda row: (-row[3], -row[2], str(row[0]), str(row[1])))
    result = pd.DataFrame(rows, columns=_COLUMNS)
    result.attrs["learner"] = options
    return result


def adjacency_shares(dag: nx.DiGraph, frequencies: pd.DataFrame) -> dict[Arc, float]:
    """Return, for each arc of `dag`, the share of the samples that joined its ends."""
    rows = zip(*(frequencies[key] for key in ("parent", "child", "adjacency")), strict=True)
    shares = {frozenset((parent, child)): share for parent, child, share in rows}
    return {arc: shares.get(frozenset(arc), 0.0) for arc in dag.edges}


def with_stability(dag: nx.DiGraph, frequencies: pd.DataFrame) -> nx.DiGraph:
    """Return a copy whose arcs have those shares as `stability`."""
    copy = dag.copy()
    nx.set_edge_attributes(copy, adjacency_shares(dag, frequencies), "stability")
    return copy


def _learner_of(model: Any) -> dict[str, Any]:
    network = getattr(model, "network_", model)
    if not hasattr(network, "dag_options"):
        raise BnpccError(
            f"model must be a CopulaNetwork, or be fitted and hold one; got {model!r}."
        )
    if network.dag is not None:
        raise BnpccError("model has a given graph or a vine, and so no learner. Drop model.")
    return options_for("dag_options", network.dag_options, learn_dag)


def _reusable(value: Any) -> Any:
    """Read an iterator once, or the first sample would use it up."""
    return list(value) if isinstance(value, Iterator) else value


def _arcs(table: pd.DataFrame, options: dict[str, Any], seed: int) -> list[Any] | str:
    rows = np.random.default_rng(seed).integers(len(table), size=len(table))
    try:
        with progress.listening(None):
            return list(learn_dag(table.iloc[rows], **options).edges(data="identified"))
    except BnpccError as error:
        return str(error)
