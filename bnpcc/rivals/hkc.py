"""Hierarchical Kendall copulas (Brechmann 2014)."""

import numpy as np
from scipy.optimize.elementwise import find_root

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc.rivals.copula_tree import CopulaTree
from bnpcc.rivals.generators import leaf
from bnpcc.rivals.hierarchical import Hierarchical

_Part = tuple[Floats, Floats]  # a uniform that sums a cluster up, and the cluster's log density


class KendallTree(CopulaTree):
    """A cluster enters the next as a uniform."""

    most_variables = 30
    title = "hierarchical Kendall copula"

    def leaf(self, column: Floats) -> _Part:
        """Return a cluster of one variable."""
        return column, np.zeros(len(column))

    def merged(self, a: _Part, b: _Part, theta: float, scored: bool = True) -> tuple[_Part, Floats]:
        """Join two clusters by a pair-copula of their uniforms."""
        joined = self.family.join(leaf(a[0]), leaf(b[0]), theta)
        logpdf = a[1] + b[1] + self.family.log_derivative(joined)
        level = inside_unit(self.family.kendall(np.exp(joined.log_value), theta))
        return (level, logpdf), logpdf

    def from_noise(self, noise: Floats, thetas: Floats) -> Floats:
        """From the root down: find each copula's level, and a point on that level's curve."""
        family, count = self.family, self.columns
        levels = {2 * count - 2: noise[:, -1]}
        for i, (a, b) in reversed(list(enumerate(self.merges))):
            theta, level, share = thetas[i], levels[count + i], noise[:, i]
            # K(t) is at least t, and K of the lower end is below any level in use.
            value = np.exp(
                find_root(
                    lambda x, k, theta=theta: np.log(family.kendall(np.exp(x), theta) / k),
                    (np.log(level) - 8, np.zeros(len(level))),
                    args=(level,),
                    tolerances={"xatol": 1e-14, "xrtol": 1e-10},
                ).x
            )
            levels[a], levels[b] = (
                inside_unit(family.split(value, part, theta)) for part in (share, 1 - share)
            )
        return np.array([levels[column] for column in range(count)]).T


class HierarchicalKendall(Hierarchical):
    """Archimedean pairs in a tree, each entering the next as K(C(u, v)); up to 30 variables.

    K is Kendall's function, so that input is uniform and the parameters are free of one another.
    Settings and attributes are those of `HierarchicalArchimedean`.
    """

    _kind = KendallTree
