"""A test of the simplifying assumption: that a term's copula is the same whatever it is given.

It follows the constant conditional correlation test of Kurz and Spanhel (2022), with fixed bins.
The rows are cut into quantile bins of one conditioning variable. With z the Fisher transform of
Spearman's rho in a bin of m rows, and s2 the variance of one row's influence on z,

    sum over the bins of m (z - mean of z)^2 / s2

is a chi-square with one degree of freedom fewer than there are bins. The first few conditioning
variables are tried, with Bonferroni's correction. Ranks are taken within each bin, so under the
null hypothesis the errors of the margins and of the earlier terms drop out, to first order. An
earlier term of the wrong shape does not, and makes the test reject.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bnpcc._core.arrays import Floats
from bnpcc.comparison.defaults import SIMPLIFYING_BIN_ROWS, SIMPLIFYING_BINS, SIMPLIFYING_VARIABLES
from bnpcc.copulas.grids.ranks import midpoints, rank_pair
from bnpcc.network.model import CopulaNetwork, runner_of
from bnpcc.returns.dependence import Dependence

_COLUMNS = ["term", "rows", "variable", "statistic", "df", "p_value"]


class _Test(NamedTuple):
    statistic: float
    df: int
    p_value: float


def simplifying_tests(dependence: Dependence, u: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each conditional term, tested on the rows that show its variables."""
    network = dependence.copula
    if not isinstance(network, CopulaNetwork):
        return pd.DataFrame([], columns=_COLUMNS)
    terms = [term for term in network.pairs_ if term.given]
    samples = {}
    # A hidden market's draws are made from the rows themselves, and so are no fair condition.
    if terms and not network.hidden_market_:
        samples = runner_of(network).pair_samples(dependence.filled(u.to_numpy()), terms)
    is_seen = u.notna().to_numpy()
    rows = []
    for term in terms:
        shown = is_seen[:, u.columns.isin([term.child, term.parent, *term.given])].all(axis=1)
        tests = {}
        if sample := samples.get(term):
            for name, given in zip(term.given[:SIMPLIFYING_VARIABLES], sample.given, strict=False):
                if test := _across_bins(sample.u[shown], sample.v[shown], given[shown]):
                    tests[name] = test
        result: list[Any] = [None, np.nan, np.nan, np.nan]
        if tests:
            name, test = min(tests.items(), key=lambda item: item[1].p_value)
            result = [name, test.statistic, test.df, min(test.p_value * len(tests), 1.0)]
        rows.append([str(term), int(shown.sum()), *result])
    return pd.DataFrame(rows, columns=_COLUMNS)


def _across_bins(u: Floats, v: Floats, given: Floats) -> _Test | None:
    """Test for one rank correlation in all bins; None if there are not two bins to compare."""
    count = min(SIMPLIFYING_BINS, len(u) // SIMPLIFYING_BIN_ROWS)
    if count < 2:
        return None
    cells = np.searchsorted(np.quantile(given, np.arange(1, count) / count), given)
    members = [cells == cell for cell in range(count)]
    members = [rows for rows in members if rows.sum() >= SIMPLIFYING_BIN_ROWS]  # ties leave gaps
    if len(members) < 2:
        return None
    sizes = np.array([rows.sum() for rows in members])
    rhos, variances = np.array([_spearman(u[rows], v[rows]) for rows in members]).T
    z = np.arctanh(rhos)
    variance = np.average(variances / (1 - rhos**2) ** 2, weights=sizes)
    statistic = float(sizes @ (z - np.average(z, weights=sizes)) ** 2 / variance)
    return _Test(statistic, len(members) - 1, float(chdtrc(len(members) - 1, statistic)))


def _spearman(u: Floats, v: Floats) -> tuple[float, float]:
    """Return Spearman's rho, which stays short of 1, and the variance of a row's influence."""
    ranks = np.array(rank_pair(u, v))
    centred = midpoints(len(u))[ranks] - 0.5
    products = 12 * centred.prod(axis=0)
    influence = products.copy()
    for own, other in zip(ranks, centred[::-1], strict=True):
        # A row raises the rank of every row above it, and its own by a half.
        from_above = np.cumsum(other[own.argsort()][::-1])[::-1]
        influence += 12 * (from_above[own] - other / 2) / len(u)
    return float(products.mean()), float(influence.var(ddof=1))
