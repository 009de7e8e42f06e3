"""From returns to a DAG whose arrows the shape of the shocks identifies."""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np

from bnpcc._core.checks import whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, recorded_notes, warn
from bnpcc._core.threads import single_blas_thread
from bnpcc.data.table.checking import name_order
from bnpcc.structure.marks import MARKET
from bnpcc.structure.search.knowledge import Knowledge, factor_names
from bnpcc.structure.search.market_and_graph import most_factors
from bnpcc.structure.search.strength import link_strengths
from bnpcc.structure.structural.fitting import StructuralFit, fit_structure
from bnpcc.structure.structural.lags import lagged_arcs
from bnpcc.structure.structural.sample import Sample, returns_table

HIDDEN = "hidden"  # as many hidden factors as the data show


def learn_structural_dag(
    returns: Any,
    factors: Any = None,
    *,
    lags: int = True,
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
    factors : list of names, "market", "hidden" or int, optional
        Common causes. Named columns become parents of all the others. The other forms are hidden
        factors, which get no nodes: "market" is one, a number is so many, and "hidden" is as many
        as improve the score. A column of that very name or number is taken first.
    lags : int or bool, default True
        How many earlier rows are candidate causes too; True is 1. They matter where markets close
        at different hours, and are chosen only if they improve the score. Set it to False if the
        rows are no time series.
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
        - ``strength``: the partial correlation of its ends, as for `learn_dag`.

        ``graph["lags"]`` lists the arcs from earlier rows, the largest first. Each is a dict of
        ``parent``, ``child``, ``lag`` in rows, ``coefficient`` and ``size``, which is the
        coefficient in standard deviations of both. A term that only cancels a chain of shorter lags
        is listed in a note instead. ``graph["n_hidden_factors"]`` counts the hidden factors, and
        ``graph["notes"]`` holds the warnings and milder notes.

    Warns
    -----
    GraphWarning
        If the shocks look Gaussian or elliptical (``graph.elliptical_shocks``), if those of an
        arc stay dependent (``graph.dependent_shocks``), if a hidden market fits better than the
        graph (``graph.hidden_common_cause``), if further hidden factors explain an arrow away
        (``graph.further_factors``), or if a named factor seems to be an index of the other
        columns (``graph.index_contains_columns``).

    See Also
    --------
    learn_dag : Learn a graph from conditional independences, on the copula scale.
    arc_frequencies : Bootstrap this graph, with ``method="structural"``.

    Notes
    -----
    The model is

    .. math::
        x_{i,t} = a_i + \sum_j b_{ji} x_{j,t} + \sum_{j,l} c_{jil} x_{j,t-l} + s_{i,t} z_{i,t},

    where the :math:`z_{i,t}` are independent Student t variables with five degrees of freedom,
    and :math:`s_{i,t}` follows the past sizes of that variable's own shocks. A graph's score is
    its log-likelihood less :math:`1.5 \log n` per arc, and the search over orders is BOSS. The
    evidence is Vuong's statistic, with a standard error from blocks of 50 rows. Hidden factors add
    to the :math:`x_{i,t}` in proportion to their loadings, and each loading is charged as an arc.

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
    lags = int(lags) if isinstance(lags, bool | np.bool_) else whole_number("lags", lags, 0)
    dag = nx.DiGraph(conflicts=[], n_conflicts=0)
    dag.add_nodes_from(columns)
    with recorded_notes() as notes, single_blas_thread():
        named, hidden = _named_and_hidden(factors, [columns[i] for i in name_order(columns)])
        sample = Sample.of(table, lags)
        knowledge = Knowledge(
            sample.names,
            required=required,
            forbidden=forbidden,
            nonadjacent=nonadjacent,
            tiers=tiers,
            factors=named,
        )
        fit = fit_structure(sample, knowledge, hidden)
        lagged = lagged_arcs(fit.coefficients, sample)
    _add_arcs(dag, fit, sample)
    if named or fit.hidden_factors:
        dag.graph["factors"] = named or MARKET
    dag.graph.update(n_hidden_factors=fit.hidden_factors, lags=lagged, notes=list(notes))
    return dag


def _named_and_hidden(factors: Any, names: Sequence[Hashable]) -> tuple[list[Hashable], int | None]:
    """Return the columns that are factors, and the number of hidden ones; None is to choose it."""
    is_count = isinstance(factors, Integral) and not isinstance(factors, bool)
    is_to_choose = isinstance(factors, str) and factors == HIDDEN
    if not (is_count or is_to_choose) or factors in names:
        if is_count:
            text = (
                f"factors={factors} is taken as the column of that name; write [{factors}] to mean "
                "that. For a number of hidden factors, give the columns texts as names."
            )
            warn(Note(text, "graph.factor_is_column", columns=[factors]))
        named, is_market = factor_names(factors, names)
        return named, int(is_market)
    count = whole_number("A number of factors", factors, 0) if is_count else None
    most = most_factors(len(names))
    if (1 if count is None else count) > most:
        raise BnpccError(
            f"factors={factors!r} needs more columns: among {len(names)}, at most {most} hidden "
            "factors can be told from their own links. Name a column, or ask for fewer."
        )
    return [], count


def _add_arcs(dag: nx.DiGraph, fit: StructuralFit, sample: Sample) -> None:
    names = sample.names
    strength = link_strengths(fit.covariance, fit.arcs, fit.identified, sample.rows)
    by_name = name_order(names)
    for parent in by_name:
        for child in by_name:
            if fit.arcs[parent, child]:
                dag.add_edge(
                    names[parent],
                    names[child],
                    identified=bool(fit.identified[parent, child]),
                    strength=round(float(strength[parent, child]), 4),
                    coefficient=float(fit.coefficients[parent, child]),
                    evidence=round(float(fit.evidence[parent, child]), 4) + 0.0,  # never -0.0
                )
