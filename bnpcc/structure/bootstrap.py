"""How often each arc returns when the rows are resampled."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Seed
from bnpcc._core.checks import generator, options_for, whole_number
from bnpcc._core.errors import BnpccError, warn
from bnpcc._core.tasks import run_tasks
from bnpcc.data.table.checking import training_uniforms
from bnpcc.structure.graphs import Arc
from bnpcc.structure.learning import learn_dag


def arc_frequencies(
    u: Any,
    n: int = 100,
    *,
    seed: Seed = None,
    n_jobs: int = 1,
    scheduler: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Learn a DAG on each of `n` bootstrap samples of the rows, and count the arcs.

    Parameters
    ----------
    scheduler : str or distributed.Client, optional
        A Dask cluster to use in place of `n_jobs` processes.
    **options
        For `learn_dag`. Here `refine` is False by default: repeated rows fall on both sides of
        its held-out test, which then favours dense graphs.

    Returns
    -------
    DataFrame
        `parent`, `child`, the arc's `frequency`, and that of an arc either way (`adjacency`).
    """
    table, count = training_uniforms(u), whole_number("n", n, 1, 100_000)
    options = {"refine": False} | options_for("the options", options, learn_dag)
    seeds = generator(seed).integers(2**63, size=count).tolist()
    tasks = run_tasks(partial(_arcs, table, options), seeds, n_jobs=n_jobs, scheduler=scheduler)
    counts: Counter[Arc] = Counter()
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
    rows = [(*arc, k / used, (k + counts[arc[::-1]]) / used) for arc, k in counts.items()]
    rows.sort(key=lambda row: (-row[3], -row[2], str(row[0]), str(row[1])))
    return pd.DataFrame(rows, columns=["parent", "child", "frequency", "adjacency"])


def _arcs(table: pd.DataFrame, options: dict[str, Any], seed: int) -> list[Arc] | str:
    rows = np.random.default_rng(seed).integers(len(table), size=len(table))
    try:
        with progress.listening(None):
            return list(learn_dag(table.iloc[rows], **options).edges)
    except BnpccError as error:
        return str(error)
