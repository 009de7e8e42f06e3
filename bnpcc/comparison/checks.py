"""A fitted model against the data: in rank correlations, tails, residuals and bins."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from bnpcc._core.arrays import Bools, Floats, Seed
from bnpcc._core.checks import draw_count, generator, whole_number
from bnpcc._core.display import as_html, as_text
from bnpcc._core.errors import BnpccError
from bnpcc.comparison.check_wording import check_parts
from bnpcc.comparison.expectation import expected, with_gaps
from bnpcc.comparison.observed import seen_returns, seen_uniforms
from bnpcc.copulas.mininfo.bins.binning import equal_width
from bnpcc.copulas.pair import PairSample
from bnpcc.data.table.checking import MIN_ROWS, normal_scores, pseudo_observations
from bnpcc.network.joint import JointCopula
from bnpcc.network.model import CopulaNetwork, fitted_plan, runner_of
from bnpcc.returns.dependence import Dependence
from bnpcc.returns.model import ReturnsModel

_DIAGONAL = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_TAIL_LEVELS = (0.01, 0.05, 0.1, 0.9, 0.95, 0.99)
_BINS = equal_width(given_count=1, bins=4)
_MOST_TERMS = 30
_Z95 = 1.959964


class Checks(NamedTuple):
    """The tables of `check_fit`; `low` and `high` bound 95% around what was observed.

    Attributes
    ----------
    rank_correlations : DataFrame
        Spearman's rho of each pair, observed and in the model's draws.
    joint_tail : DataFrame
        P(all variables that a row shows <= q), for the fitted and for held-out rows.
    tail_concentration : DataFrame
        Per pair and q: P(both <= q) / q below a half, P(both > q) / (1 - q) above.
    rosenblatt : DataFrame
        Per variable of the transform: p-values of uniformity, and of independence from all the
        others in sign and in size (Bonferroni). Empty for a model without the transform.
    bin_moments : DataFrame
        For a network's 30 strongest conditional terms: the mean of 12 (u - 1/2)(v - 1/2) in four
        bins of the first conditioning variable.
    """

    rank_correlations: pd.DataFrame
    joint_tail: pd.DataFrame
    tail_concentration: pd.DataFrame
    rosenblatt: pd.DataFrame
    bin_moments: pd.DataFrame

    def __repr__(self) -> str:
        return as_text(check_parts(self._asdict(), 0))

    def _repr_html_(self) -> str:
        return as_html(check_parts(self._asdict(), 5))


def check_fit(
    model: JointCopula | ReturnsModel,
    data: Any,
    heldout: Any = None,
    *,
    n: int = 50_000,
    seed: Seed = 0,
) -> Checks:
    """Set a fitted model's `n` draws beside the data.

    Where the dependence moves, the draws come from days spread over the data, each as forecast
    from the rows before it. NaN is a value that is not known, and the draws get the same gaps.

    Parameters
    ----------
    data, heldout : DataFrame or array
        Uniforms, or returns for a `ReturnsModel`. `heldout` adds its own joint tail; so do a
        `ReturnsModel`'s rows of `data` that are later than those it has seen.
    """
    if isinstance(model, ReturnsModel):
        part, runs, samples, transform = seen_returns(model, data, heldout)
    elif isinstance(model, JointCopula):
        part, runs, samples, transform = seen_uniforms(model, data, heldout)
    else:
        raise BnpccError(f"model must be a fitted model of a whole table; got {model!r}.")
    u = pd.concat([run.u for run in runs])
    if len(u) < MIN_ROWS:
        raise BnpccError(f"data has {len(u)} rows; give at least {MIN_ROWS} to check a model on.")
    n, rng = draw_count(whole_number("n", n, 1000), u.shape[1]), generator(seed)
    complete, tails = expected(part, runs, n, rng), []
    for name, own in samples.items():
        if own:
            is_shared = not part.moves or (name == "fitted" and len(own) == len(runs))
            rows, drawn = (
                pd.concat([x.u for x in own]),
                complete if is_shared else expected(part, own, n, rng),
            )
            tails.append(_joint_tail(name, rows, with_gaps(drawn, rows)))
    draws = with_gaps(complete, u)
    return Checks(
        _rank_correlations(u, draws),
        pd.concat(tails, ignore_index=True),
        _tail_concentration(u, draws),
        _rosenblatt_tests(transform),
        _bin_moments(part, u, complete),
    )


def _by_pair(names: pd.Index, rows: Floats, **matrices: Floats) -> pd.DataFrame:
    """List the pairs that share enough `rows`."""
    first, second = np.nonzero(np.triu(rows >= MIN_ROWS, 1) & ~np.isnan(matrices["model"]))
    columns = {key: matrix[first, second] for key, matrix in matrices.items()}
    return pd.DataFrame({"first": names[first], "second": names[second], **columns})


def _shared_rows(values: Floats) -> Floats:
    seen = (~np.isnan(values)).astype(float)
    return np.asarray(seen.T @ seen)


def _correlations(values: Floats) -> Floats:
    """Return each pair's, on the rows that it shares; NaN if there are none."""
    seen, x, rows = (~np.isnan(values)).astype(float), np.nan_to_num(values), _shared_rows(values)
    with np.errstate(invalid="ignore"):
        means, squares = (x.T @ seen) / rows, ((x * x).T @ seen) / rows
        spreads = np.sqrt(np.maximum(squares - means**2, 1e-12))
        return np.asarray(((x.T @ x) / rows - means * means.T) / (spreads * spreads.T))


def _rank_correlations(u: pd.DataFrame, draws: pd.DataFrame) -> pd.DataFrame:
    observed, model = (_correlations(pseudo_observations(x.to_numpy())) for x in (u, draws))
    centre, rows = np.arctanh(observed.clip(-1 + 1e-12, 1 - 1e-12)), _shared_rows(u.to_numpy())
    reach = _Z95 * np.sqrt((1 + observed**2 / 2) / (rows - 3).clip(1))  # Bonett and Wright (2000)
    low, high = np.tanh(centre - reach), np.tanh(centre + reach)
    return _by_pair(u.columns, rows, observed=observed, model=model, low=low, high=high)


def _share_bounds(count: Any, rows: Any) -> tuple[Floats, Floats]:
    """Return Clopper and Pearson's interval."""
    low = stats.beta.ppf(0.025, count, rows - count + 1)
    high = stats.beta.ppf(0.975, count + 1, rows - count)
    return np.nan_to_num(low, nan=0.0), np.nan_to_num(high, nan=1.0)


def _joint_tail(name: str, u: pd.DataFrame, draws: pd.DataFrame) -> pd.DataFrame:
    def counts(table: pd.DataFrame) -> tuple[Any, int]:
        highest = np.sort(table.max(axis=1).dropna().to_numpy())
        return np.searchsorted(highest, _DIAGONAL, side="right"), max(len(highest), 1)

    (observed, rows), (model, drawn) = counts(u), counts(draws)
    low, high = _share_bounds(observed, rows)
    shares = {"observed": observed / rows, "model": model / drawn}
    return pd.DataFrame({"rows": name, "q": _DIAGONAL, **shares, "low": low, "high": high})


def _tail_concentration(u: pd.DataFrame, draws: pd.DataFrame) -> pd.DataFrame:
    parts, tables = [], (pseudo_observations(u.to_numpy()), draws.to_numpy())
    rows, drawn = map(_shared_rows, tables)
    for q in _TAIL_LEVELS:
        flags = [(x <= q if q < 0.5 else x > q).astype(float) for x in tables]
        (observed, model), size = (x.T @ x for x in flags), min(q, 1 - q)
        low, high = _share_bounds(observed, rows)
        with np.errstate(invalid="ignore"):
            shares = {"observed": observed / rows, "model": model / drawn}
        ratios = {key: x / size for key, x in (shares | {"low": low, "high": high}).items()}
        parts.append(_by_pair(u.columns, rows, q=np.full(observed.shape, q), **ratios))
    return pd.concat(parts, ignore_index=True)


def _rosenblatt_tests(transform: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    try:
        frame = transform()
    except BnpccError:
        frame = pd.DataFrame()
    frame = frame.loc[:, frame.count() >= MIN_ROWS]
    if frame.empty:
        return pd.DataFrame(columns=["uniformity_p", "independence_p", "largest_correlation"])
    z, columns = normal_scores(frame.to_numpy()), frame.shape[1]
    rows = _shared_rows(z) * (1 - np.eye(columns))
    sizes = np.maximum(np.abs(_correlations(z)), np.abs(_correlations(np.abs(z))))
    sizes, tests = np.where(rows >= MIN_ROWS, sizes, 0.0), max(2 * (columns - 1), 1)
    strongest = (sizes * np.sqrt((rows - 1).clip(0))).max(axis=0)
    table = {
        "uniformity_p": [stats.kstest(x.dropna(), "uniform").pvalue for _, x in frame.items()],
        "independence_p": np.minimum(2 * ndtr(-strongest) * tests, 1),
        "largest_correlation": sizes.max(axis=0),
    }
    return pd.DataFrame(table, frame.columns)


def _bin_moments(part: Dependence, u: pd.DataFrame, draws: Floats) -> pd.DataFrame:
    columns, rows = ["term", "bin", "rows", "observed", "model", "low", "high"], []
    if not isinstance(copula := part.copula, CopulaNetwork):
        return pd.DataFrame([], columns=columns)
    loglik = dict(zip(copula.pairs_, fitted_plan(copula).term_logliks, strict=True))
    terms = sorted((t for t in loglik if t.given), key=lambda t: -loglik[t])[:_MOST_TERMS]
    tables = u, with_gaps(draws, u)
    samples = [runner_of(copula).pair_samples(x, terms) for x in (part.filled(u.to_numpy()), draws)]
    for term in terms:
        labels = _BINS.labels([str(term.given[0])])
        own = u.columns.isin([term.child, term.parent, *term.given])
        seen, drawn = (
            _products(sample[term], table.loc[:, own].notna().all(axis=1).to_numpy())
            for sample, table in zip(samples, tables, strict=True)
        )
        for label, x, y in zip(labels, seen, drawn, strict=True):
            if min(len(x), len(y)) > 1:
                mean, reach = x.mean(), _Z95 * stats.sem(x)
                rows.append((str(term), label, len(x), mean, y.mean(), mean - reach, mean + reach))
    return pd.DataFrame(rows, columns=columns)


def _products(sample: PairSample, shown: Bools) -> list[Floats]:
    products, cells = 12 * (sample.u - 0.5) * (sample.v - 0.5), _BINS.cells(sample.given)
    return [products[shown & (cells == i)] for i in range(_BINS.count)]
