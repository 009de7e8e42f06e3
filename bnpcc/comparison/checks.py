"""A fitted model against the data: in rank correlations, tails, residuals and bins."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import whole_number
from bnpcc._core.errors import BnpccError
from bnpcc.copulas.mininfo.bins.binning import equal_width
from bnpcc.copulas.pair import PairSample
from bnpcc.data.table.checking import MIN_ROWS, normal_scores, pseudo_observations
from bnpcc.network.joint import JointCopula, checked_rows
from bnpcc.network.model import CopulaNetwork, fitted_plan, runner_of
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.transforms import count_seen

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
        P(all variables <= q), for the fitted and for held-out rows.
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


def check_fit(
    model: JointCopula | ReturnsModel,
    data: Any,
    heldout: Any = None,
    *,
    n: int = 50_000,
    seed: Seed = 0,
) -> Checks:
    """Set a fitted model's `n` draws beside the data.

    Parameters
    ----------
    data, heldout : DataFrame or array
        Uniforms, or returns for a `ReturnsModel`. `heldout` adds its own joint tail; so do a
        `ReturnsModel`'s rows of `data` that are later than those it has seen.
    """
    if isinstance(model, ReturnsModel):
        copula, u = model.network_, model.uniforms(data)
        seen = count_seen(fitted_of(model), data)
        samples = {"fitted": u.iloc[:seen], "heldout": u.iloc[seen:]}
        samples |= {} if heldout is None else {"heldout": model.uniforms(heldout)}
    elif isinstance(model, JointCopula):
        copula, u = model, checked_rows(model, data)
        samples = {"fitted": u} | (
            {} if heldout is None else {"heldout": checked_rows(model, heldout)}
        )
    else:
        raise BnpccError(f"model must be a fitted model of a whole table; got {model!r}.")
    if len(u) < MIN_ROWS:
        raise BnpccError(f"data has {len(u)} rows; give at least {MIN_ROWS} to check a model on.")
    draws = copula.sample(whole_number("n", n, 1000), seed=seed)
    return Checks(
        _rank_correlations(u, draws),
        _joint_tail({name: rows for name, rows in samples.items() if len(rows)}, draws),
        _tail_concentration(u, draws),
        _rosenblatt_tests(copula, u),
        _bin_moments(copula, u, draws),
    )


def _by_pair(names: pd.Index, **matrices: Floats) -> pd.DataFrame:
    first, second = np.triu_indices(len(names), 1)
    columns = {key: matrix[first, second] for key, matrix in matrices.items()}
    return pd.DataFrame({"first": names[first], "second": names[second], **columns})


def _correlations(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    return np.asarray(unit.T @ unit)


def _rank_correlations(u: pd.DataFrame, draws: pd.DataFrame) -> pd.DataFrame:
    observed, model = (_correlations(pseudo_observations(x.to_numpy())) for x in (u, draws))
    centre = np.arctanh(observed.clip(-1 + 1e-12, 1 - 1e-12))
    reach = _Z95 * np.sqrt((1 + observed**2 / 2) / (len(u) - 3))  # Bonett and Wright (2000)
    low, high = np.tanh(centre - reach), np.tanh(centre + reach)
    return _by_pair(u.columns, observed=observed, model=model, low=low, high=high)


def _share_bounds(count: Any, rows: int) -> tuple[Floats, Floats]:
    """Return Clopper and Pearson's interval."""
    low = stats.beta.ppf(0.025, count, rows - count + 1)
    high = stats.beta.ppf(0.975, count + 1, rows - count)
    return np.nan_to_num(low, nan=0.0), np.nan_to_num(high, nan=1.0)


def _joint_tail(samples: dict[str, pd.DataFrame], draws: pd.DataFrame) -> pd.DataFrame:
    def counts(table: pd.DataFrame) -> Any:
        return np.searchsorted(np.sort(table.to_numpy().max(axis=1)), _DIAGONAL, side="right")

    parts, model = [], counts(draws) / len(draws)
    for name, rows in samples.items():
        observed = counts(rows)
        low, high = _share_bounds(observed, len(rows))
        shares = {"observed": observed / len(rows), "model": model}
        parts.append(
            pd.DataFrame({"rows": name, "q": _DIAGONAL, **shares, "low": low, "high": high})
        )
    return pd.concat(parts, ignore_index=True)


def _tail_concentration(u: pd.DataFrame, draws: pd.DataFrame) -> pd.DataFrame:
    parts, tables = [], (pseudo_observations(u.to_numpy()), draws.to_numpy())
    for q in _TAIL_LEVELS:
        flags = [(x <= q if q < 0.5 else x > q).astype(float) for x in tables]
        (observed, model), size = (x.T @ x for x in flags), min(q, 1 - q)
        low, high = _share_bounds(observed, len(u))
        shares = {"observed": observed / len(u), "model": model / len(draws)}
        ratios = {key: x / size for key, x in (shares | {"low": low, "high": high}).items()}
        parts.append(_by_pair(u.columns, q=np.full(observed.shape, q), **ratios))
    return pd.concat(parts, ignore_index=True)


def _rosenblatt_tests(copula: JointCopula, u: pd.DataFrame) -> pd.DataFrame:
    try:
        residuals = copula.rosenblatt(u).to_numpy()
    except BnpccError:
        return pd.DataFrame(columns=["uniformity_p", "independence_p", "largest_correlation"])
    z, (rows, columns) = normal_scores(residuals), residuals.shape
    both = np.abs([_correlations(z), _correlations(np.abs(z))]) * (1 - np.eye(columns))
    largest, tests = both.max(axis=(0, 1)), max(2 * (columns - 1), 1)
    table = {
        "uniformity_p": [stats.kstest(column, "uniform").pvalue for column in residuals.T],
        "independence_p": np.minimum(2 * ndtr(-largest * np.sqrt(rows - 1)) * tests, 1),
        "largest_correlation": largest,
    }
    return pd.DataFrame(table, u.columns)


def _bin_moments(copula: JointCopula, u: pd.DataFrame, draws: pd.DataFrame) -> pd.DataFrame:
    columns, rows = ["term", "bin", "rows", "observed", "model", "low", "high"], []
    if not isinstance(copula, CopulaNetwork):
        return pd.DataFrame([], columns=columns)
    loglik = dict(zip(copula.pairs_, fitted_plan(copula).term_logliks, strict=True))
    terms = sorted((t for t in loglik if t.given), key=lambda t: -loglik[t])[:_MOST_TERMS]
    seen, drawn = (runner_of(copula).pair_samples(x.to_numpy(), terms) for x in (u, draws))
    for term in terms:
        labels = _BINS.labels([str(term.given[0])])
        for label, x, y in zip(labels, _products(seen[term]), _products(drawn[term]), strict=True):
            if min(len(x), len(y)) > 1:
                mean, reach = x.mean(), _Z95 * stats.sem(x)
                rows.append((str(term), label, len(x), mean, y.mean(), mean - reach, mean + reach))
    return pd.DataFrame(rows, columns=columns)


def _products(sample: PairSample) -> list[Floats]:
    products, cells = 12 * (sample.u - 0.5) * (sample.v - 0.5), _BINS.cells(sample.given)
    return [products[cells == i] for i in range(_BINS.count)]
