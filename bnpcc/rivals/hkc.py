"""Hierarchical Kendall copulas (Brechmann 2014)."""

import numpy as np
from scipy.optimize.elementwise import find_root

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc.rivals.copula_tree import CopulaTree
from bnpcc.rivals.generators import leaf
from bnpcc.rivals.hierarchical import Hierarchical

_Cluster = tuple[Floats, Floats]  # a uniform that sums a cluster up, and the cluster's log density


class KendallTree(CopulaTree):
    """A cluster enters the next as a uniform."""

    most_variables = 30
    title = "hierarchical Kendall copula"

    def leaf(self, column: Floats) -> _Cluster:
        """Return a cluster of one variable."""
        return column, np.zeros(len(column))

    def merged(
        self, a: _Cluster, b: _Cluster, theta: float, scored: bool = True
    ) -> tuple[_Cluster, Floats]:
        """Join two clusters by a pair-copula of their uniforms."""
        joined = self.family.join(leaf(a[0]), leaf(b[0]), theta)
        logpdf = a[1] + b[1] + self.family.log_derivative(joined)
        level = inside_unit(self.family.kendall(np.exp(joined.log_value), theta))
        return (level, logpdf), logpdf

    def from_noise(self, noise: Floats, thetas: Floats) -> Floats:
        """From the root down: find each copula's level, and a point on that level's curve."""
        family = self.family
        count = self.columns
        levels = {2 * count - 2: noise[:, -1]}
        for i, (a, b) in reversed(list(enumerate(self.merges))):
            theta = thetas[i]
            level = levels[count + i]
            share = noise[:, i]
            # K(t) is at least t, and K of the lower end is below any level in use.
            value = np.exp(
                find_root(
                    lambda x, k, theta=theta: np.log(family.kendall(np.exp(x), theta) / k),
                    (np.log(level) - 8, np.zeros(len(level))),
                    args=(level,),
                    tolerances={"xatol": 1e-14, "xrtol": 1e-10},
                ).x
            )
            levels[a] = inside_unit(family.split(value, share, theta))
            levels[b] = inside_unit(family.split(value, 1 - share, theta))
        return np.array([levels[column] for column in range(count)]).T


class HierarchicalKendall(Hierarchical):
    r"""Archimedean pair-copulas in a tree, joined by Kendall's function; up to 30 variables.

    Parameters
    ----------
    family : {"frank", "clayton", "gumbel", "survival-gumbel"}, default "frank"
        The family of every pair. None of them holds negative dependence.
    hierarchy : {"auto", "nested", "non-nested"} or nested pairs of names, default "auto"
        The tree, such as ``(("A", "B"), "C")``, or how to build it from Kendall's tau. "nested"
        adds a variable at a time, "non-nested" pairs off all clusters in rounds, and "auto" merges
        whichever two clusters are closest.

    Attributes
    ----------
    hierarchy_ : nested pairs of names
        The tree that was fitted.
    parameters_ : Series
        The parameter of each cluster, the inner ones first.

    Notes
    -----
    A pair enters the next level as :math:`K_\theta(C_\theta(u_1, u_2))`, where

    .. math::

        K_\theta(t) = P\bigl(C_\theta(U_1, U_2) \le t\bigr) = t - \varphi(t) / \varphi'(t)

    is Kendall's function of the generator :math:`\varphi`. That input is uniform, so the parameters
    are free of one another, and the density is the product of the pairs' densities.

    References
    ----------
    - Brechmann (2014), "Hierarchical Kendall copulas: properties and inference".

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.comparison import HierarchicalKendall
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns()[["SPX", "NASDAQ", "WTI"]][-300:])
    >>> copula = HierarchicalKendall("frank", (("SPX", "NASDAQ"), "WTI")).fit(u)
    >>> print(copula.parameters_.idxmax())
    (SPX,NASDAQ)
    """

    _kind = KendallTree
