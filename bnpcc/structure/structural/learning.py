"""From returns to a DAG whose arrows the shape of the shocks identifies."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import networkx as nx

from bnpcc._core.checks import flag
from bnpcc._core.notes import recorded_notes
from bnpcc._core.threads import single_blas_thread
from bnpcc.data.table.checking import name_order
from bnpcc.structure.marks import MARKET
from bnpcc.structure.search.knowledge import Knowledge, factor_names
from bnpcc.structure.structural.fitting import StructuralFit, fit_structure
from bnpcc.structure.structural.sample import Sample, returns_table


def learn_structural_dag(
    returns: Any,
    factors: Any = None,
    *,
    lags: bool = True,
    required: Any = (),
    forbidden: Any = (),
    nonadjacent: Any = (),
    tiers: Iterable[Iterable[Hashable]] = (),
) -> nx.DiGraph:
    r"""Learn a linear structural model of returns, with the evidence for each arrow.

    Tests of independence cannot tell A -> B from B -> A. Heavy tails and moving volatility can,
    if each variable is a linear function of its causes plus an independent shock. The fit checks
    those assumptions, and warns where the data contradict them.

    Parameters
    ----------
    returns : DataFrame or array
        Returns in any units, oldest first. NaN is a gap. Give the returns themselves: ranks and
        separate volatility filters destroy the linear structure.
    factors : list of names, or "market", optional
        Common causes. Named columns become parents of all the others. "market", unless a column
        is so named, is one hidden common cause, which gets no node.
    lags : bool, default True
        Whether the returns of the row before are candidate causes too. They matter where markets
        close at different hours, and are chosen only if they improve the score. Set it to False
        if the rows are no time series.
    required : (parent, child) pairs, optional
        Arcs that the graph must have.
    forbidden : (parent, child) pairs, optional
        Arcs that the graph must not have. Their reverses stay possible.
    nonadjacent : pairs of names, optional
        Pairs with no arc in either direction.
    tiers : lists of names, optional
        Groups of columns, earliest first. No arc runs from a later tier to an earlier one.

    Returns
    -------
    networkx.DiGraph
        The arcs within a period. Each has these attributes:

        - ``coefficient``: the child's move per unit of the parent's, in the columns' own units.
        - ``evidence``: a z-score against the best graph that reverses the arc. It is infinite if
          your rules or factors leave the arc only one direction.
        - ``identified``: True if the evidence is above 2.5, and none of the checks under Warns
          casts doubt on the arc.
        - ``strength``: their partial correlation, given the child's other parents.

        ``graph["lags"]`` lists the arcs from the row before, each as a dict of ``parent``,
        ``child`` and ``coefficient``. ``graph["notes"]`` holds the warnings and milder notes.

    Warns
    -----
    GraphWarning
        If the shocks look Gaussian or elliptical (``graph.elliptical_shocks``), if those of an
        arc stay dependent (``graph.dependent_shocks``), if a hidden market fits better than the
        graph (``graph.hidden_common_cause``), or if a named factor seems to be an index of the
        other columns (``graph.index_contains_columns``).

    See Also
    --------
    learn_dag : Learn a graph from conditional independences, on the copula scale.
    arc_frequencies : Bootstrap this graph, with ``method="structural"``.

    Notes
    -----
    The model is

    .. math:: x_{i,t} = a_i + \sum_j b_{ji} x_{j,t} + \sum_j c_{ji} x_{j,t-1} + s_{i,t} z_{i,t},

    where the :math:`z_{i,t}` are independent Student t variables with five degrees of freedom,
    and :math:`s_{i,t}` follows the past sizes of that variable's own shocks. A graph's score is
    its log-likelihood less :math:`1.5 \log n` per arc, and the search over orders is BOSS. The
    evidence is Vuong's statistic, with a standard error from blocks of 50 rows.

    The result does not depend on the order, the names or the units of the columns.

    References
    ----------
    - Shimizu, Hoyer, Hyvarinen and Kerminen (2006). A linear non-Gaussian acyclic model for causal
      discovery. Journal of Machine Learning Research 7.
    - Rigobon (2003). Identification through heteroskedasticity. Review of Economics and
      Statistics 85.
    - Andrews, Ramsey, Sanchez-Romero, Camchong and Kummerfeld (2023). Fast scalable and accurate
      discovery of DAGs using the best order score search and grow-shrink trees. NeurIPS 36.
    - Vuong (1989). Likelihood ratio tests for model selection and non-nested hypotheses.
      Econometrica 57.

    Examples
    --------
    Oil drives an airline's stock. A test of independence could not tell which way.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import bnpcc
    >>> shocks = np.random.default_rng(0).standard_t(3, size=(2, 2000))
    >>> returns = pd.DataFrame({"airline": shocks[1] - 0.6 * shocks[0], "oil": shocks[0]})
    >>> dag = bnpcc.learn_structural_dag(returns)
    >>> list(dag.edges)
    [('oil', 'airline')]
    >>> arc = dag.edges["oil", "airline"]
    >>> round(arc["coefficient"], 1), arc["identified"]
    (-0.6, True)
    """
    table = returns_table(returns)
    columns = list(table.columns)
    named, is_hidden = factor_names(factors, [columns[i] for i in name_order(columns)])
    dag = nx.DiGraph(conflicts=[], n_conflicts=0, lags=[])
    dag.add_nodes_from(columns)
    if named or is_hidden:
        dag.graph["factors"] = MARKET if is_hidden else named
    with recorded_notes() as notes, single_blas_thread():
        sample = Sample.of(table, flag("lags", lags))
        knowledge = Knowledge(
            sample.names,
            required=required,
            forbidden=forbidden,
            nonadjacent=nonadjacent,
            tiers=tiers,
            factors=named,
        )
        _add_arcs(dag, fit_structure(sample, knowledge, is_hidden), sample.names)
    dag.graph["notes"] = list(notes)
    return dag


def _add_arcs(dag: nx.DiGraph, fit: StructuralFit, names: Sequence[Hashable]) -> None:
    by_name = name_order(names)
    for parent in by_name:
        lag = len(names) + parent
        for child in by_name:
            if fit.arcs[parent, child]:
                dag.add_edge(
                    names[parent],
                    names[child],
                    identified=bool(fit.identified[parent, child]),
                    strength=round(float(fit.strength[parent, child]), 4),
                    coefficient=float(fit.coefficients[parent, child]),
                    evidence=round(float(fit.evidence[parent, child]), 4) + 0.0,  # never -0.0
                )
            if lag < len(fit.arcs) and fit.arcs[lag, child]:
                coefficient = float(fit.coefficients[lag, child])
                arc = {"parent": names[parent], "child": names[child], "coefficient": coefficient}
                dag.graph["lags"].append(arc)
