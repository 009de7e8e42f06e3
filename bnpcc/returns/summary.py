"""A fitted model of returns in tables and in words."""

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import printable
from bnpcc.margins.measured.margin import Measured
from bnpcc.returns.fitted import Fitted

_LISTED_LAGS = 12
_OPTIONAL = ["gamma", "market_up", "market_down", "idle"]
_UNITS = {
    "fraction": "log returns",
    "percent": "log returns in percent",
    "difference": "plain differences",
}


def rank_correlation(correlation: Floats) -> Floats:
    """Return Spearman's rho for correlations of normal scores."""
    return np.asarray(6 / np.pi * np.arcsin(np.clip(correlation, -1, 1) / 2))


def today_and_long_run(fitted: Fitted) -> tuple[Floats, Floats]:
    """Return the assets' rank correlations on the next row and in the long run, factors and all."""
    part, margins, now = fitted.dependence, fitted.margins, fitted.present.forecast_state
    sizes, factors = margins.filter.next(now.margins.forecast)[1][0], margins.factors

    def whole(state: Floats, betas: Floats, volatility: Floats) -> Floats:
        loadings = np.diag(volatility)
        loadings[:, factors.columns] += betas * volatility[factors.columns]
        covariance = loadings @ part.correlation(state) @ loadings.T
        spread = np.sqrt(np.diag(covariance))
        return rank_correlation(covariance / spread / spread[:, None])

    today = whole(now.dependence, factors.betas(now.margins.exposure)[0], sizes)
    return today, whole(
        part.start, factors.long_run, margins.long_run.usual if margins.long_run else sizes
    )


def lag_table(fitted: Fitted) -> pd.DataFrame:
    """Return a row per arc from yesterday, strongest first."""
    parents, children, sizes = fitted.margins.filter.lags
    order = np.argsort(-np.abs(sizes), kind="stable")
    rows = [(fitted.names[parents[i]], fitted.names[children[i]], sizes[i]) for i in order]
    return pd.DataFrame(rows, columns=["parent", "child", "coefficient"]).astype(
        {"coefficient": float}
    )


def beta_table(fitted: Fitted) -> pd.DataFrame:
    """Return the next row's beta of each other asset on each factor."""
    factors = fitted.margins.factors
    names = [fitted.names[i] for i in factors.columns]
    betas = factors.betas(fitted.present.forecast_state.margins.exposure)[0]
    return pd.DataFrame(betas, fitted.names, names).drop(index=names)


def dependence_line(fitted: Fitted) -> str:
    """Say how today's dependence differs from the long run."""
    if not (fitted.dependence.moves or len(fitted.margins.factors.columns)):
        return "The dependence does not move."
    pairs = np.triu_indices(len(fitted.names), 1)
    today, usual = (x[pairs] for x in today_and_long_run(fitted))
    if not len(today):
        return "There is no dependence to move."
    most = int(np.abs(today - usual).argmax())
    first, second = (fitted.names[ends[most]] for ends in pairs)
    return (
        f"The dependence moves. Today the mean rank correlation is {today.mean():.2f}, "
        f"against {usual.mean():.2f} in the long run; furthest off are {first} and {second}, "
        f"{today[most]:.2f} against {usual[most]:.2f}."
    )


def lag_lines(fitted: Fitted) -> list[str]:
    """List the strongest arcs from yesterday."""
    lags = lag_table(fitted)
    arcs = [f"{a} -> {b} {size:+.2f}" for a, b, size in lags[:_LISTED_LAGS].itertuples(index=False)]
    rest = f" and {len(lags) - len(arcs)} more" * (len(lags) > len(arcs))
    return [f"Arcs from yesterday, in volatilities: {', '.join(arcs)}{rest}."] * bool(arcs)


def variable_table(fitted: Fitted) -> pd.DataFrame:
    """Return each variable's kind of margin, mean, standard deviation and quantiles."""
    margins, now = fitted.margins, fitted.present.forecast_state.margins
    usual = {"auto": "skew-t", "skewt": "skew-t", "student": "Student t"}
    kind = usual.get(fitted.record.innovations, fitted.record.innovations)
    kinds = [x.describe() if isinstance(x, Measured) else kind for x in margins.innovations]
    (means, sizes), table = margins.filter.next(now.forecast), fitted.margin_table()
    levels = np.array([0.05, 0.5, 0.95])
    quantiles = means + sizes * margins.to_innovations(np.tile(levels[:, None], len(kinds)))
    return pd.DataFrame(
        {"margin": kinds, "mean": table["constant"], "sd": table["next_volatility"]}
        | {f"{level:.0%}": row for level, row in zip(levels, quantiles, strict=True)}
        | {"ks_p": table["ks_p"]}
    )


def summary(fitted: Fitted) -> str:
    """Describe the data, the margins, the dependence and every note."""
    copula, record = fitted.dependence.copula, fitted.record
    source = f" ({', '.join(fitted.sources)})" if fitted.sources else ""
    table = fitted.margin_table().drop(columns=["constant", "omega", "persistence"])
    table = table.drop(columns=[key for key in _OPTIONAL if not table[key].any()])
    title = f"{record.title}, {record.innovations} innovations"
    if not fitted.in_time:
        table, title = variable_table(fitted), "Margins"
    betas = beta_table(fitted)
    blocks = [fitted.coverage, betas.add_prefix("beta on ").reindex(fitted.names)]
    spans = pd.concat([x.reset_index(drop=True) for x in blocks if x is not None], axis=1)
    if not fitted.in_time and "rows" in spans:
        spans = spans[["rows"] * (spans["rows"].nunique() > 1)]
    kind = "assets" if fitted.in_time else "variables"
    digits = "{:.3g}" if fitted.in_time else "{:.4g}"

    def text(frame: pd.DataFrame) -> str:
        labels = [printable(str(name)) for name in fitted.names]
        return str(frame.set_axis(labels).to_string(float_format=digits.format, na_rep=""))

    lines = [
        f"{len(fitted.names)} {kind}, {fitted.present.history.describe()}{source}"
        + f", as {_UNITS[fitted.units]}" * fitted.in_time,
        f"\n{title}:",
        text(table),
        *[f"\n{text(spans)}"] * (not spans.empty),
        f"\n{copula.summary()}",
        *([dependence_line(fitted), *lag_lines(fitted)] if fitted.in_time else []),
        *(f"Note: {note}" for note in fitted.notes if note not in copula.notes_),
    ]
    return printable("\n".join(lines))
