"""How stable a learned graph is: over resampled rows, and between the halves of the history."""

import math
from collections import Counter
from collections.abc import Hashable
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Seed
from bnpcc._core.checks import generator, options_for, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.iterators import reusable
from bnpcc._core.notes import Note, held_notes, warn
from bnpcc._core.tasks import run_tasks
from bnpcc.structure.graphs import Arc
from bnpcc.structure.learning import learn_dag
from bnpcc.structure.model_graph import learn_model_graph, leaves_graph_to_model
from bnpcc.structure.search.normal_scores import learnable_table
from bnpcc.structure.structural.evidence import block_length
from bnpcc.structure.structural.learning import learn_structural_dag
from bnpcc.structure.structural.sample import returns_table

STRUCTURAL = "structural"  # the `method` that stands for `learn_structural_dag`
_COLUMNS = ["parent", "child", "frequency", "adjacency", "unidentified"]

MarkedArc = tuple[Hashable, Hashable, bool]  # parent, child, and whether it is identified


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
    """Learn a DAG on each of many bootstrap samples of the rows, and count the arcs.

    The default learner is PC alone at level 0.05, ``learn_dag(u, refine=False)``. A model's own is
    stricter, and may take out a hidden market.

    Parameters
    ----------
    u : DataFrame or array
        Values in [0, 1], as for `learn_dag`. With ``method="structural"``, the returns themselves.
    n : int, default 100
        The number of bootstrap samples.
    model : CopulaNetwork or fitted ReturnsModel, optional
        Bootstrap this model's own learner instead, as changed by `options`. The arcs that its fit
        adds are left out.
    seed : int or numpy.random.Generator, optional
        Fixes the samples, whatever the number of workers.
    n_jobs : int, default 1
        The number of processes. -1 is one per core.
    scheduler : str or distributed.Client, optional
        A Dask cluster to use in place of `n_jobs` processes.
    **options
        Arguments of `learn_dag`, or ``method="structural"`` and those of `learn_structural_dag`.

    Returns
    -------
    DataFrame
        A row per ``parent`` and ``child``, with three shares of the samples. ``frequency`` is the
        share with that arc, where one that is not identified counts half each way. ``adjacency``
        is the share with an arc either way, and ``unidentified`` the share with one that is not
        identified. ``attrs["learner"]`` holds the options that were used.

    See Also
    --------
    learn_dag : The learner from conditional independences.
    learn_structural_dag : The learner from the shape of the shocks.

    Notes
    -----
    Rows are drawn with replacement. The structural learner needs the clustering of volatility, so
    it gets blocks of 50 consecutive rows. Repeated rows make chance arcs commoner than in the data
    itself. That holds most of all with ``refine=True``, whose held-out rows are then not unseen.

    References
    ----------
    - Friedman, Goldszmidt and Wyner (1999). Data analysis with Bayesian networks: a bootstrap
      approach. Uncertainty in Artificial Intelligence 15.

    Examples
    --------
    >>> import bnpcc
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns().dropna().tail(500))
    >>> table = bnpcc.arc_frequencies(u, 10, seed=1).set_index(["parent", "child"])
    >>> float(table.loc[("SPX", "NASDAQ"), "adjacency"])
    1.0
    """
    count = whole_number("n", n, 1, 100_000)
    if _is_structural(options):
        if model is not None:
            raise BnpccError("No model has the structural learner as its own. Drop model.")
        table = returns_table(u)
        options_for("the options", _without_method(options), learn_structural_dag)
    else:
        table = learnable_table(u)
        usual = {"refine": False} if model is None else _learner_of(model, table)
        options = usual | options_for("the options", options, learn_dag)
    options = {key: reusable(key, value) for key, value in options.items()}
    seeds = generator(seed).integers(2**63, size=count).tolist()
    task = partial(_resampled_arcs, table, options)
    tasks = run_tasks(task, seeds, n_jobs=n_jobs, scheduler=scheduler)
    counts: Counter[MarkedArc] = Counter()
    refusals: dict[int, BnpccError] = {}
    for done, (position, result) in enumerate(tasks, 1):
        if isinstance(result, BnpccError):
            refusals[position] = result
        else:
            counts.update(result)
        progress.advance("Bootstrapping the graph", done, count)
    if len(refusals) == count:
        raise refusals[0]
    if refusals:
        text = f"{len(refusals)} of {count} samples are left out: {refusals[min(refusals)]}"
        warn(Note(text, "graph.samples_left_out", values={"left_out": len(refusals), "n": count}))
    frequencies = _frequency_table(counts, count - len(refusals))
    frequencies.attrs["learner"] = options
    return frequencies


def learn(table: pd.DataFrame, options: dict[str, Any]) -> nx.DiGraph:
    """Call the learner that the options name."""
    if _is_structural(options):
        return learn_structural_dag(table, **_without_method(options))
    return learn_dag(table, **options)


class HalvesAgreement(NamedTuple):
    """How the arrows of the two halves of a history compare. Those of your rules do not count."""

    linked: int  # pairs that both halves join
    reversed: int  # of those, the ones that they direct differently
    identified: int  # linked pairs whose arrow at least one half identifies
    identified_reversed: int  # of those, the ones that they direct differently


def halves_agreement(returns: pd.DataFrame, options: dict[str, Any]) -> HalvesAgreement:
    """Learn a structural graph on each half of the rows, and compare their arrows."""
    middle = len(returns) // 2
    with held_notes(), progress.listening(None):
        first = learn(returns.iloc[:middle], options)
        second = learn(returns.iloc[middle:], options)
    is_reversed = []
    is_identified = []
    for parent, child, marks in first.edges(data=True):
        other = second.get_edge_data(parent, child) or second.get_edge_data(child, parent)
        if other is not None and np.isfinite(marks["evidence"]):
            is_reversed.append(second.has_edge(child, parent))
            is_identified.append(marks["identified"] or other["identified"])
    return HalvesAgreement(
        linked=len(is_reversed),
        reversed=sum(is_reversed),
        identified=sum(is_identified),
        identified_reversed=sum(compress(is_reversed, is_identified)),
    )


def adjacency_shares(dag: nx.DiGraph, frequencies: pd.DataFrame) -> dict[Arc, float]:
    """Return, for each arc of `dag`, the share of the samples that joined its ends."""
    rows = frequencies[["parent", "child", "adjacency"]].itertuples(index=False)
    shares = {frozenset((parent, child)): share for parent, child, share in rows}
    return {arc: shares.get(frozenset(arc), 0.0) for arc in dag.edges}


def with_stability(dag: nx.DiGraph, frequencies: pd.DataFrame) -> nx.DiGraph:
    """Return a copy whose arcs have those shares as `stability`."""
    copy = dag.copy()
    nx.set_edge_attributes(copy, adjacency_shares(dag, frequencies), "stability")
    return copy


def _is_structural(options: dict[str, Any]) -> bool:
    method = options.get("method")
    return isinstance(method, str) and method == STRUCTURAL


def _without_method(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key != "method"}


def _learner_of(model: Any, table: pd.DataFrame) -> dict[str, Any]:
    network = getattr(model, "network_", model)
    if not hasattr(network, "dag_options"):
        raise BnpccError(
            f"model must be a CopulaNetwork, or be fitted and hold one; got {model!r}."
        )
    if network.dag is not None:
        raise BnpccError("model has a given graph or a vine, and so no learner. Drop model.")
    options = options_for("dag_options", network.dag_options, learn_dag)
    if not leaves_graph_to_model(network.get_params(deep=False)):
        return options
    market = getattr(network, "hidden_market_", network.hidden_market)
    of_returns = getattr(model, "filter", False)
    own = learn_model_graph(table, options, of_returns, None if market == "auto" else market)
    return options | own.options | {"refine": False}


def _resampled_arcs(
    table: pd.DataFrame, options: dict[str, Any], seed: int
) -> list[MarkedArc] | BnpccError:
    rng = np.random.default_rng(seed)
    count = len(table)
    if _is_structural(options):
        length = block_length(count)
        starts = rng.integers(count, size=math.ceil(count / length))
        rows = (starts[:, None] + np.arange(length)).ravel()[:count] % count
    else:
        rows = rng.integers(count, size=count)
    try:
        with held_notes(), progress.listening(None):
            dag = learn(table.iloc[rows].reset_index(drop=True), options)
    except BnpccError as error:
        return error
    return list(dag.edges(data="identified"))


def _frequency_table(counts: Counter[MarkedArc], samples: int) -> pd.DataFrame:
    arcs: dict[Arc, None] = {}
    for parent, child, _ in counts:
        arcs[parent, child] = None
        arcs[child, parent] = None
    rows: list[tuple[Any, ...]] = []
    for parent, child in arcs:
        forward = counts[parent, child, True]
        backward = counts[child, parent, True]
        unidentified = counts[parent, child, False] + counts[child, parent, False]
        if forward or unidentified:
            frequency = (forward + unidentified / 2) / samples
            adjacency = (forward + backward + unidentified) / samples
            rows.append((parent, child, frequency, adjacency, unidentified / samples))
    rows.sort(key=lambda row: (-row[3], -row[2], str(row[0]), str(row[1])))
    return pd.DataFrame(rows, columns=_COLUMNS)
