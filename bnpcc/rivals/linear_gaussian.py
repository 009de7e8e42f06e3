"""pgmpy's linear Gaussian network, as a copula."""

from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import ndtri

from bnpcc._core.iterators import reusable
from bnpcc.copulas.criteria import sandwich_complexity
from bnpcc.rivals.elliptical import GaussianCopula
from bnpcc.saving.encoding import decode, encode
from bnpcc.saving.values import State
from bnpcc.structure.graphs import as_dag
from bnpcc.structure.learning import learn_dag
from bnpcc.structure.marks import graph_state, restore_graph


class LinearGaussianNetwork(GaussianCopula):
    r"""A linear Gaussian Bayesian network of the normal scores, as a copula.

    pgmpy regresses each normal score on its parents' scores. The covariances that this implies are
    scaled to correlations, so that the margins stay uniform.

    Parameters
    ----------
    dag : graph, (parent, child) pairs or path, optional
        The graph. By default `bnpcc.learn_dag` learns one.

    Attributes
    ----------
    dag_ : DiGraph
        The graph that was used.
    correlation_ : DataFrame
        The correlations of the normal scores that the network implies.

    Notes
    -----
    With :math:`x_i = \Phi^{-1}(u_i)` and independent normal errors,

    .. math::

        x_i = \sum_{j \in \mathrm{parents}(i)} \beta_{ij}\,x_j + \varepsilon_i.

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.comparison import LinearGaussianNetwork
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns()[-300:])
    >>> copula = LinearGaussianNetwork([("SPX", "NASDAQ"), ("SPX", "VIX")]).fit(u)
    >>> copula.n_parameters_
    2
    """

    def __init__(self, dag: Any = None) -> None:
        self.dag = reusable("dag", dag)

    def _fit(self, table: pd.DataFrame) -> None:
        from pgmpy.models import LinearGaussianBayesianNetwork

        self.dag_ = learn_dag(table) if self.dag is None else as_dag(self.dag, self.names_)
        label = {name: f"v{i}" for i, name in enumerate(self.names_)}
        model = LinearGaussianBayesianNetwork([(label[a], label[b]) for a, b in self.dag_.edges])
        model.add_nodes_from(list(label.values()))
        model.fit(pd.DataFrame(ndtri(table.to_numpy()), columns=list(label.values())))
        order = list(nx.topological_sort(model))
        positions = [order.index(text) for text in label.values()]
        covariance = model.to_joint_gaussian()[1][np.ix_(positions, positions)]
        spread = np.sqrt(np.diag(covariance))
        self._adopt(covariance / spread / spread[:, None], table, self.dag_.number_of_edges())

    def _complexity(self, table: pd.DataFrame) -> float:
        z = ndtri(table)
        total = 0.0
        for child in self.names_:
            x = z[list(self.dag_.predecessors(child))].to_numpy()
            y = z[child].to_numpy()
            if x.shape[1] > 1:
                scores = x * (y - x @ np.linalg.lstsq(x, y)[0])[:, None]
                total += sandwich_complexity(x.T @ x, scores.T @ scores)
        return total

    def _describe(self) -> list[str]:
        arcs = self.dag_.number_of_edges()
        return [f"Linear Gaussian network of {len(self.names_)} variables and {arcs} arcs"]

    def _saved_settings(self) -> dict[str, Any]:
        return {"dag": None if self.dag is None else getattr(self, "dag_", self.dag)}

    def _to_state(self) -> State:
        return super()._to_state() | {"dag": encode(self.dag_), "graph": graph_state(self.dag_)}

    def _restore(self, state: State) -> Self:
        super()._restore(state)
        self.dag_ = as_dag(decode(state["dag"]).edges, self.names_)
        restore_graph(self.dag_, state.get("graph", {"notes": [], "conflicts": []}))
        return self
