"""A fitted model against the data: in rank correlations, tails, residuals and bins."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtr

from bnpcc._core.arrays import Bools, Floats, Seed
from bnpcc._core.checks import draw_count, generator, whole_number
from bnpcc._core.display import as_html, as_text
from bnpcc._core.errors import BnpccError
from bnpcc.comparison.defaults import DOUBTFUL_P_VALUE
from bnpcc.comparison.observed import draws_for, observe_returns, observe_uniforms, with_gaps
from bnpcc.comparison.simplifying import simplifying_tests
from bnpcc.copulas.mininfo.bins.binning import equal_width
from bnpcc.copulas.pair import PairSample
from bnpcc.data.table.checking import MIN_ROWS, normal_scores, pseudo_observations
from bnpcc.margins.estimation.diagnostics import uniformity_p_value
from bnpcc.network.joint import JointCopula
from bnpcc.network.model import CopulaNetwork, fitted_plan, runner_of
from bnpcc.returns.dependence import Dependence
from bnpcc.returns.model import ReturnsModel

_DIAGONAL = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_TAIL_LEVELS = (0.01, 0.05, 0.1, 0.9, 0.95, 0.99)
_BINS = equal_width(given_count=1, bins=4)
_MOST_TERMS = 30
_SHOWN_PAIRS = 5
_Z95 = 1.959964


class _Tables(NamedTuple):
    rank_correlations: pd.DataFrame
    joint_tail: pd.DataFrame
    tail_concentration: pd.DataFrame
    rosenblatt: pd.DataFrame
    bin_moments: pd.DataFrame


class Checks(_Tables):
    """The tables of `check_fit`, which set the data's figures beside the model's.

    In each table, ``low`` and ``high`` bound a 95% interval around what was ``observed``. Where the
    model is right, its figure (``model``) lies within that interval in 19 rows of 20.

    Parameters
    ----------
    rank_correlations : DataFrame
        Spearman's rho of each pair.
    joint_tail : DataFrame
        P(all variables that a row shows <= q), for the fitted and for held-out rows.
    tail_concentration : DataFrame
        For each pair and q: P(both <= q) / q below a half, and P(both > q) / (1 - q) above it.
    rosenblatt : DataFrame
        For each variable of the Rosenblatt transform: the p-value of its uniformity, and that of
        its independence from all the others, in sign and in size, with Bonferroni's correction.
        It is empty for a model without the transform.
    bin_moments : DataFrame
        For a network's 30 strongest conditional terms: the mean of 12 (u - 1/2)(v - 1/2) in four
        bins of the first conditioning variable.

    Attributes
    ----------
    simplifying : DataFrame
        For each conditional ``term`` of a network: the ``p_value`` of the hypothesis that its rank
        correlation is the same in four quantile bins of each of its first four conditioning
        variables. The chi-square ``statistic`` and its ``df`` are those of the ``variable`` that
        speaks most against it. They are NaN under a hidden market, or with under 60 ``rows``. An
        earlier term of the wrong family also makes the test reject.

    Examples
    --------
    >>> import bnpcc
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns()[-300:])
    >>> checks = bnpcc.check_fit(bnpcc.CopulaNetwork().fit(u), u, n=2000)
    >>> list(checks.rank_correlations.columns)
    ['first', 'second', 'observed', 'model', 'low', 'high']
    """

    # It is no item of the tuple, since programs unpack that into five names.
    simplifying: pd.DataFrame = pd.DataFrame(columns=["term", "p_value"])

    def __repr__(self) -> str:
        return as_text(_overview(self))

    def _repr_html_(self) -> str:
        parts = _overview(self)
        if len(self.rank_correlations):
            parts.append(_furthest_pairs(self.rank_correlations))
        return as_html(parts)


def _overview(checks: Checks) -> list[Any]:
    """Count the rows of each table, and those that speak against the model."""
    tables = checks._asdict() | {"simplifying": checks.simplifying}
    counts = {name: (len(table), _doubtful_rows(table)) for name, table in tables.items()}
    return [
        "Checks. Doubtful rows have the model outside the data's 95% interval, as 1 in 20 will by "
        f"chance, or a p-value under {DOUBTFUL_P_VALUE}.",
        pd.DataFrame(counts, ["rows", "doubtful"]).T.rename_axis("table"),
    ]


def _doubtful_rows(table: pd.DataFrame) -> int:
    if "low" in table:
        return int(((table["model"] < table["low"]) | (table["model"] > table["high"])).sum())
    p_values = table.filter(["uniformity_p", "independence_p", "p_value"])
    return int((p_values < DOUBTFUL_P_VALUE).any(axis=1).sum())


def _furthest_pairs(correlations: pd.DataFrame) -> pd.DataFrame:
    misses = (correlations["observed"] - correlations["model"]).abs()
    worst = correlations.loc[misses.nlargest(_SHOWN_PAIRS).index]
    labels = [f"{a} and {b}" for a, b in zip(worst["first"], worst["second"], strict=True)]
    cells = worst[["observed", "model"]].map("{:.3f}".format).set_axis(labels)
    return cells.rename_axis("rank correlations furthest off")


def check_fit(
    model: JointCopula | ReturnsModel,
    data: Any,
    heldout: Any = None,
    *,
    n: int = 50_000,
    seed: Seed = 0,
) -> Checks:
    """Set a fitted model's draws beside the data, in correlations, tails and residuals.

    Where the dependence moves, the draws come from days spread over the data, each as forecast
    from the rows before it. NaN is a value that is not known, and the draws get the same gaps.

    Parameters
    ----------
    model : ReturnsModel, CopulaNetwork or a model from `bnpcc.comparison`
        The fitted model.
    data : DataFrame or array
        Uniforms, or returns for a `ReturnsModel`. Rows later than those that a `ReturnsModel` has
        seen count as held out.
    heldout : DataFrame or array, optional
        Rows that the model was not fitted to. They get a joint tail of their own.
    n : int, default 50000
        The number of draws.
    seed : int or Generator, default 0
        The source of the random numbers.

    Returns
    -------
    Checks
        Six tables. `bnpcc.report` can draw the first five.

    Notes
    -----
    The intervals take the rows as independent, and the model as known. Those of frequencies are
    Clopper and Pearson's, and those of Spearman's rho are Bonett and Wright's.

    References
    ----------
    - Rosenblatt (1952), "Remarks on a multivariate transformation".
    - Bonett and Wright (2000), "Sample size requirements for estimating Pearson, Kendall and
      Spearman correlations".

    Examples
    --------
    >>> import bnpcc
    >>> returns = bnpcc.demo_returns()[-400:]
    >>> model = bnpcc.ReturnsModel().fit(returns[:300])
    >>> checks = bnpcc.check_fit(model, returns, n=2000)
    >>> checks.joint_tail["rows"].unique().tolist()
    ['fitted', 'heldout']
    """
    if isinstance(model, ReturnsModel):
        observed = observe_returns(model, data, heldout)
    elif isinstance(model, JointCopula):
        observed = observe_uniforms(model, data, heldout)
    else:
        raise BnpccError(f"model must be a fitted model of a whole table; got {model!r}.")
    dependence = observed.dependence
    u = pd.concat([run.u for run in observed.runs])
    if len(u) < MIN_ROWS:
        raise BnpccError(f"data has {len(u)} rows; give at least {MIN_ROWS} to check a model on.")
    n = draw_count(whole_number("n", n, 1000), u.shape[1])
    rng = generator(seed)
    complete = draws_for(dependence, observed.runs, n, rng)
    tails = []
    for name, runs in observed.samples.items():
        if not runs:
            continue
        rows = pd.concat([run.u for run in runs])
        is_all_data = name == "fitted" and len(runs) == len(observed.runs)
        if is_all_data or not dependence.moves:
            drawn = complete
        else:
            drawn = draws_for(dependence, runs, n, rng)
        tails.append(_joint_tail(name, rows, with_gaps(drawn, rows)))
    draws = with_gaps(complete, u)
    checks = Checks(
        rank_correlations=_rank_correlations(u, draws),
        joint_tail=pd.concat(tails, ignore_index=True),
        tail_concentration=_tail_concentration(u, draws),
        rosenblatt=_rosenblatt_tests(observed.rosenblatt),
        bin_moments=_bin_moments(dependence, u, complete),
    )
    checks.simplifying = simplifying_tests(dependence, u)
    return checks


def _by_pair(names: pd.Index, shared_rows: Floats, **matrices: Floats) -> pd.DataFrame:
    """Turn matrices into columns, with a row for each pair that shares enough rows."""
    first, second = np.nonzero(np.triu(shared_rows >= MIN_ROWS, 1) & ~np.isnan(matrices["model"]))
    table = pd.DataFrame({"first": names[first], "second": names[second]})
    for key, matrix in matrices.items():
        table[key] = matrix[first, second]
    return table


def _shared_rows(values: Floats) -> Floats:
    """Count the rows on which both columns of each pair have a value."""
    seen = (~np.isnan(values)).astype(float)
    return np.asarray(seen.T @ seen)


def _correlations(values: Floats) -> Floats:
    """Return each pair's correlation on the rows that it shares; NaN if there are none."""
    seen = (~np.isnan(values)).astype(float)
    x = np.nan_to_num(values)
    rows = _shared_rows(values)
    with np.errstate(invalid="ignore"):
        means = (x.T @ seen) / rows
        mean_squares = ((x * x).T @ seen) / rows
        spreads = np.sqrt(np.maximum(mean_squares - means**2, 1e-12))
        return np.asarray(((x.T @ x) / rows - means * means.T) / (spreads * spreads.T))


def _rank_correlations(u: pd.DataFrame, draws: pd.DataFrame) -> pd.DataFrame:
    observed = _correlations(pseudo_observations(u.to_numpy()))
    model = _correlations(pseudo_observations(draws.to_numpy()))
    rows = _shared_rows(u.to_numpy())
    centre = np.arctanh(observed.clip(-1 + 1e-12, 1 - 1e-12))
    reach = _Z95 * np.sqrt((1 + observed**2 / 2) / (rows - 3).clip(1))  # Bonett and Wright (2000)
    low = np.tanh(centre - reach)
    high = np.tanh(centre + reach)
    return _by_pair(u.columns, rows, observed=observed, model=model, low=low, high=high)


def _share_bounds(count: Any, rows: Any) -> tuple[Floats, Floats]:
    """Return Clopper and Pearson's 95% interval."""
    low = betaincinv(count, rows - count + 1, 0.025)
    high = betaincinv(count + 1, rows - count, 0.975)
    return np.where(count > 0, low, 0.0), np.where(count < rows, high, 1.0)


def _joint_tail(name: str, u: pd.DataFrame, draws: pd.DataFrame) -> pd.DataFrame:
    observed, rows = _rows_below_diagonal(u)
    model, drawn = _rows_below_diagonal(draws)
    low, high = _share_bounds(observed, rows)
    return pd.DataFrame(
        {
            "rows": name,
            "q": _DIAGONAL,
            "observed": observed / rows,
            "model": model / drawn,
            "low": low,
            "high": high,
        }
    )


def _rows_below_diagonal(table: pd.DataFrame) -> tuple[Any, int]:
    """Count the rows whose values are all at or below each q, and all the rows that show one."""
    highest = np.sort(table.max(axis=1).dropna().to_numpy())
    return np.searchsorted(highest, _DIAGONAL, side="right"), max(len(highest), 1)


def _tail_concentration(u: pd.DataFrame, draws: pd.DataFrame) -> pd.DataFrame:
    ranks = pseudo_observations(u.to_numpy())
    rows = _shared_rows(ranks)
    drawn = _shared_rows(draws.to_numpy())
    tables = []
    for q in _TAIL_LEVELS:
        tail = min(q, 1 - q)
        observed = _in_tail_together(ranks, q)
        model = _in_tail_together(draws.to_numpy(), q)
        low, high = _share_bounds(observed, rows)
        with np.errstate(invalid="ignore"):
            table = _by_pair(
                u.columns,
                rows,
                q=np.full(observed.shape, q),
                observed=observed / rows / tail,
                model=model / drawn / tail,
                low=low / tail,
                high=high / tail,
            )
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _in_tail_together(u: Floats, q: float) -> Floats:
    """Count, for each pair, the rows on which both lie beyond q."""
    in_tail = (u <= q if q < 0.5 else u > q).astype(float)
    return np.asarray(in_tail.T @ in_tail)


def _rosenblatt_tests(transform: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    try:
        frame = transform()
    except BnpccError:  # the model has no such transform
        frame = pd.DataFrame()
    frame = frame.loc[:, frame.count() >= MIN_ROWS]
    if frame.empty:
        return pd.DataFrame(columns=["uniformity_p", "independence_p", "largest_correlation"])
    z = normal_scores(frame.to_numpy())
    rows = _shared_rows(z)
    np.fill_diagonal(rows, 0)
    in_sign = np.abs(_correlations(z))
    in_size = np.abs(_correlations(np.abs(z)))
    correlations = np.where(rows >= MIN_ROWS, np.maximum(in_sign, in_size), 0.0)
    largest_z = (correlations * np.sqrt((rows - 1).clip(0))).max(axis=0)
    tests = max(2 * (frame.shape[1] - 1), 1)
    table = {
        "uniformity_p": [uniformity_p_value(x[~np.isnan(x)]) for x in frame.to_numpy().T],
        "independence_p": np.minimum(2 * ndtr(-largest_z) * tests, 1),
        "largest_correlation": correlations.max(axis=0),
    }
    return pd.DataFrame(table, frame.columns)


def _bin_moments(dependence: Dependence, u: pd.DataFrame, draws: Floats) -> pd.DataFrame:
    columns = ["term", "bin", "rows", "observed", "model", "low", "high"]
    network = dependence.copula
    if not isinstance(network, CopulaNetwork):
        return pd.DataFrame([], columns=columns)
    loglik = dict(zip(network.pairs_, fitted_plan(network).term_logliks, strict=True))
    conditional = [term for term in loglik if term.given]
    terms = sorted(conditional, key=lambda term: -loglik[term])[:_MOST_TERMS]
    runner = runner_of(network)
    observed_inputs = runner.pair_samples(dependence.filled(u.to_numpy()), terms)
    drawn_inputs = runner.pair_samples(draws, terms)
    observed_shows = u.notna().to_numpy()
    drawn_shows = with_gaps(draws, u).notna().to_numpy()
    rows = []
    for term in terms:
        involved = u.columns.isin([term.child, term.parent, *term.given])
        observed = _products(observed_inputs[term], observed_shows[:, involved].all(axis=1))
        drawn = _products(drawn_inputs[term], drawn_shows[:, involved].all(axis=1))
        labels = _BINS.labels([str(term.given[0])])
        for label, seen, expected in zip(labels, observed, drawn, strict=True):
            if min(len(seen), len(expected)) > 1:
                mean = seen.mean()
                reach = _Z95 * seen.std(ddof=1) / np.sqrt(len(seen))
                figures = [len(seen), mean, expected.mean(), mean - reach, mean + reach]
                rows.append([str(term), label, *figures])
    return pd.DataFrame(rows, columns=columns)


def _products(sample: PairSample, shown: Bools) -> list[Floats]:
    """Return, by bin, the products whose mean is Spearman's rho."""
    products = 12 * (sample.u - 0.5) * (sample.v - 0.5)
    cells = _BINS.cells(sample.given)
    return [products[shown & (cells == cell)] for cell in range(_BINS.count)]
