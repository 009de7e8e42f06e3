"""Hierarchical Archimedean copulas."""

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import expit, logit

from bnpcc._core.arrays import EDGE, Floats, Ints, inside_unit
from bnpcc.rivals import trees
from bnpcc.rivals.copula_tree import CopulaTree
from bnpcc.rivals.generators import Branch, leaf
from bnpcc.rivals.hierarchical import Hierarchical


class ArchimedeanTree(CopulaTree):
    """A cluster enters the next as its own distribution function."""

    most_variables = 12
    title = "hierarchical Archimedean copula"

    def ceiling(self, merge: int, thetas: Floats) -> float:
        """Return the least parameter of the clusters that the merge joins."""
        count = self.columns
        inner = [thetas[part - count] for part in self.merges[merge] if part >= count]
        return float(min([self.family.bounds[1], *inner]))

    def leaf(self, column: Floats) -> Branch:
        """Return a cluster of one variable."""
        return leaf(column)

    def merged(
        self, a: Branch, b: Branch, theta: float, scored: bool = True
    ) -> tuple[Branch, Floats]:
        """Join two clusters under one generator."""
        joined = self.family.join(a, b, theta)
        return joined, self.family.log_derivative(joined) if scored else np.empty(0)

    def rosenblatt(self, values: Floats, thetas: Floats) -> Floats:
        """Return each F(variable | those before it in the hierarchy)."""
        levels = values.copy()
        order = self._order()
        for k, column in enumerate(order[1:], 1):
            conditional = _ConditionalCdf(self, thetas, values, given=order[:k], column=column)
            levels[:, column] = conditional(values[:, column], np.arange(len(values)))
        return levels

    def from_noise(self, noise: Floats, thetas: Floats) -> Floats:
        """Invert each conditional distribution in turn."""
        draws = noise.copy()
        order = self._order()
        rows = np.arange(len(noise))
        for k, column in enumerate(order[1:] if len(noise) else (), 1):
            conditional = _ConditionalCdf(self, thetas, draws, given=order[:k], column=column)
            found = find_root(
                lambda x, rows, target, f=conditional: logit(f(expit(x), rows)) - target,
                (logit(EDGE), -logit(EDGE)),
                args=(rows, logit(noise[:, column])),
                tolerances={"xatol": 1e-8, "fatol": 1e-8},
            )
            beyond = np.where(found.f_bracket[0] > 0, *found.bracket)
            draws[:, column] = inside_unit(expit(np.where(found.success, found.x, beyond)))
        return draws

    def _order(self) -> list[int]:
        root = trees.clusters_of(self.merges, range(self.columns))[-1]
        return trees.leaves_of(root)


class HierarchicalArchimedean(Hierarchical):
    r"""Archimedean copulas nested in one another, for up to 12 variables.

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
    For three variables, with :math:`C_\theta` the family's pair-copula,

    .. math::

        C(u) = C_{\theta_2}\bigl(C_{\theta_1}(u_1, u_2), u_3\bigr), \qquad \theta_2 \le \theta_1.

    That no outer parameter exceeds an inner one is what makes the result a copula.

    References
    ----------
    - Hofert and Pham (2013), "Densities of nested Archimedean copulas".

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.comparison import HierarchicalArchimedean
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns()[["SPX", "NASDAQ", "WTI"]][-300:])
    >>> list(HierarchicalArchimedean("gumbel").fit(u).parameters_.index)
    ['(SPX,NASDAQ)', '(WTI,(SPX,NASDAQ))']
    """

    _kind = ArchimedeanTree
    _tree: ArchimedeanTree

    def _rosenblatt(self, values: Floats) -> Floats:
        tree = self._tree
        return tree.oriented(tree.rosenblatt(tree.oriented(values), self.parameters_.to_numpy()))


class _ConditionalCdf:
    """The distribution function of one variable given some others."""

    def __init__(
        self, tree: CopulaTree, thetas: Floats, values: Floats, given: list[int], column: int
    ) -> None:
        self._family = tree.family
        self._path = []
        # Variables that are left out are at 1, where they drop out of their clusters.
        parts = [leaf(x) if i in given else None for i, x in enumerate(values.T)]
        for (a, b), theta in zip(tree.merges, thetas, strict=True):
            first = parts[a]
            second = parts[b]
            if column in (a, b):
                if sibling := (second if column == a else first):
                    self._path.append((sibling, theta))
                column = len(parts)
            parts.append(
                self._family.join(first, second, theta) if first and second else first or second
            )
        assert parts[-1] is not None
        lone = parts[-1].theta is None
        self._log_given = np.zeros(len(values)) if lone else self._family.log_derivative(parts[-1])

    def __call__(self, u: Floats, rows: Floats | Ints) -> Floats:
        branch = leaf(u, differentiated=False)
        at = rows.astype(int)
        for (log_value, weights, own), theta in self._path:
            branch = self._family.join(branch, Branch(log_value[at], weights[:, at], own), theta)
        ratio = np.exp(self._family.log_derivative(branch) - self._log_given[at])
        return np.asarray(ratio.clip(1e-300, 1 - EDGE / 2))
