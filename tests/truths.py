"""Distributions whose answers are known in closed form."""

import networkx as nx
import numpy as np
import pandas as pd
from scipy import stats

import bnpcc

# Chatrabgoun et al. (2018).
PAPER_ARCS = [(4, 3), (2, 3), (4, 5), (3, 5), (5, 1), (3, 1), (2, 1), (4, 6)]
PAPER_TAUS = {
    (1, 5): 0.209,
    (1, 3): 0.197,
    (1, 2): 0.127,
    (3, 2): 0.0858,
    (3, 4): 0.424,
    (5, 3): 0.402,
    (5, 4): 0.75,
}
DIAMOND = [(1, 2), (1, 3), (2, 4), (3, 4)]


def random_dag(nodes, seed, density=0.45):
    rng = np.random.default_rng(seed)
    names = [f"V{i}" for i in rng.permutation(nodes)]
    dag = nx.DiGraph()
    dag.add_nodes_from(sorted(names))
    for j, child in enumerate(names):
        dag.add_edges_from((parent, child) for parent in names[:j] if rng.random() < density)
    return dag


class GaussianTruth:
    """A linear Gaussian model on a DAG, standardised."""

    def __init__(self, dag, seed=0, low=0.3, high=0.7):
        rng = np.random.default_rng(seed)
        self.dag = nx.DiGraph(dag)
        self.names = list(self.dag)
        weights = nx.to_numpy_array(self.dag, self.names)
        weights *= rng.uniform(low, high, weights.shape) * rng.choice([-1, 1], weights.shape)
        mixing = np.linalg.inv(np.eye(len(weights)) - weights.T)
        mixing /= np.linalg.norm(mixing, axis=1)[:, None]
        self.correlation = pd.DataFrame(mixing @ mixing.T, self.names, self.names)

    def sample(self, rows, seed=1):
        z = stats.multivariate_normal(cov=self.correlation, seed=seed).rvs(rows)
        return pd.DataFrame(stats.norm.cdf(z), columns=self.names)

    def logpdf(self, u):
        z = stats.norm.ppf(u[self.names])
        joint = stats.multivariate_normal(cov=self.correlation).logpdf(z)
        return joint - stats.norm.logpdf(z).sum(axis=1)

    def partial(self, a, b, given):
        local = [a, b, *given]
        precision = np.linalg.inv(self.correlation.loc[local, local])
        return -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])

    def network(self, **ordering):
        """The same model from exact Gaussian pairs."""
        terms = bnpcc.factorise(self.dag, **ordering).terms
        pairs = {
            (t.child, t.parent): gaussian(self.partial(t.child, t.parent, t.given)) for t in terms
        }
        return bnpcc.CopulaNetwork.from_pairs(self.dag, pairs)


def gaussian(rho):
    return bnpcc.ParametricCopula.from_parameters("gaussian", [rho])


def gaussian_logpdf(uv, rho):
    x, y = stats.norm.ppf(uv).T
    quadratic = (rho**2 * (x**2 + y**2) - 2 * rho * x * y) / (1 - rho**2)
    return -(np.log(1 - rho**2) + quadratic) / 2


def gaussian_rows(rho, rows, seed=0):
    """Rows of a Gaussian copula; `rho` may differ by row."""
    x, e = np.random.default_rng(seed).standard_normal((2, rows))
    return stats.norm.cdf(np.c_[x, rho * x + np.sqrt(1 - np.square(rho)) * e])


def turning_rows(rows, seed):
    """S, and two variables whose correlation given S runs from -0.7 to 0.7."""
    s = np.random.default_rng(seed + 1000).random(rows)
    return gaussian_rows(1.4 * s - 0.7, rows, seed), s


def market_table(columns, rows, seed=0):
    """One heavy-tailed, skewed factor behind every column."""
    rng = np.random.default_rng(seed)
    market = rng.standard_t(4, (rows, 1)) - 0.7 * rng.exponential(size=(rows, 1))
    returns = market * rng.uniform(0.5, 1, columns) + rng.standard_t(6, (rows, columns))
    return bnpcc.to_uniforms(pd.DataFrame(returns).add_prefix("S"))


def garch_returns(rows, columns=3, seed=0, rho=0.5):
    """Dated AR(1)-GARCH(1,1) returns whose innovations are multivariate t with 6 degrees."""
    shape = np.full((columns, columns), rho) + (1 - rho) * np.eye(columns)
    z = stats.multivariate_t(shape=shape * 4 / 6, df=6, seed=seed).rvs(rows).reshape(rows, -1)
    returns, mean, variance = np.empty_like(z), 0.0, 1e-4
    for row in range(rows):
        shock = np.sqrt(variance) * z[row]
        returns[row] = mean + shock
        mean, variance = 2e-4 + 0.1 * returns[row], 3e-6 + 0.09 * shock**2 + 0.88 * variance
    dates = pd.bdate_range("2001-01-01", periods=rows, name="Date")
    return pd.DataFrame(returns, dates, list("ABCDEFGH"[:columns]))


def switching_returns(rows, spell=250, columns=2, seed=0, low=0.1, high=0.8):
    """Dated normal returns whose correlation switches after each spell; it starts low."""
    rng = np.random.default_rng(seed)
    rho = np.where(np.arange(rows) // spell % 2, high, low)[:, None]
    z = np.sqrt(rho) * rng.normal(size=(rows, 1)) + np.sqrt(1 - rho) * rng.normal(
        size=(rows, columns)
    )
    dates = pd.bdate_range("2001-01-01", periods=rows, name="Date")
    return pd.DataFrame(0.01 * z, dates, list("ABCDEFGH"[:columns]))
