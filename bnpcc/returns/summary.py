"""A fitted model of returns in tables and in words."""

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import listing, printable
from bnpcc._core.figures import counted
from bnpcc.margins.measured.margin import Measured
from bnpcc.network.joint import fit_lines
from bnpcc.network.model import CopulaNetwork, fitted_plan
from bnpcc.network.summary import link_lines
from bnpcc.returns.fitted import Fitted
from bnpcc.tables.summary import network_lines

_LISTED_LAGS = 12
_OVERVIEW_LINKS = 8
_OVERVIEW_NOTES = 3
_OPTIONAL = ["gamma", "market_up", "market_down", "idle"]
_DYNAMICS = ["alpha", "beta", "gamma", "market_up", "market_down"]
_KINDS = {"auto": "skew-t", "skewt": "skew-t", "student": "Student t"}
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
    dependence = fitted.dependence
    margins = fitted.margins
    factors = margins.factors
    now = fitted.present.forecast_state

    def correlations(state: Floats, betas: Floats, volatility: Floats) -> Floats:
        loadings = factors.loadings(betas, volatility)
        covariance = loadings @ dependence.correlation(state) @ loadings.T
        deviations = np.sqrt(np.diag(covariance))
        return rank_correlation(covariance / deviations / deviations[:, None])

    volatility = margins.filter.next(now.margins.forecast)[1][0]
    usual = margins.long_run.usual if margins.long_run else volatility
    today = correlations(now.dependence, factors.betas(now.margins.exposure)[0], volatility)
    return today, correlations(dependence.start, factors.long_run, usual)


def lag_table(fitted: Fitted) -> pd.DataFrame:
    """Return a row per cross-lag term, strongest first."""
    parents, children, coefficients = fitted.margins.filter.lags
    order = np.argsort(-np.abs(coefficients), kind="stable")
    rows = [(fitted.names[parents[i]], fitted.names[children[i]], coefficients[i]) for i in order]
    table = pd.DataFrame(rows, columns=["parent", "child", "coefficient"])
    return table.astype({"coefficient": float})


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
    """List the strongest cross-lag terms, if there are any."""
    lags = lag_table(fitted)
    if lags.empty:
        return []
    listed = ", ".join(
        f"{parent} -> {child} {coefficient:+.2f}"
        for parent, child, coefficient in lags[:_LISTED_LAGS].itertuples(index=False)
    )
    if len(lags) > _LISTED_LAGS:
        listed += f" and {len(lags) - _LISTED_LAGS} more"
    return [f"Cross-lag terms from the day before, in volatilities: {listed}."]


def variable_table(fitted: Fitted) -> pd.DataFrame:
    """Return each variable's kind of margin, mean, standard deviation and quantiles."""
    margins = fitted.margins
    innovations = fitted.record.innovations
    usual_kind = _KINDS.get(innovations, innovations)
    kinds = [x.describe() if isinstance(x, Measured) else usual_kind for x in margins.innovations]
    table = fitted.margin_table()
    columns = {"margin": kinds, "mean": table["constant"], "sd": table["next_volatility"]}
    means, sizes = margins.filter.next(fitted.present.forecast_state.margins.forecast)
    for level in (0.05, 0.5, 0.95):
        innovation = margins.to_innovations(np.full(means.shape, level))
        columns[f"{level:.0%}"] = (means + sizes * innovation)[0]
    return pd.DataFrame(columns | {"ks_p": table["ks_p"]})


def summary(fitted: Fitted) -> str:
    """Describe the data, the dependence, the margins and every note."""
    copula = fitted.dependence.copula
    lines = [_data_line(fitted), "", *_factor_lines(fitted)]
    if fitted.discrete:
        lines += [*network_lines(fitted.discrete), *fit_lines(copula)]
        lines += [f"Note: {note}" for note in copula.notes_]
    else:
        lines.append(copula.summary())
    if fitted.in_time:
        lines += [dependence_line(fitted), *lag_lines(fitted), "", *_series_lines(fitted)]
    else:
        lines += ["", *_variable_lines(fitted)]
    lines += [f"Note: {note}" for note in fitted.notes if note not in copula.notes_]
    return printable("\n".join(lines))


def overview(fitted: Fitted) -> str:
    """Describe the data and the graph on one screen."""
    copula = fitted.dependence.copula
    lines = [_data_line(fitted), *_factor_lines(fitted)]
    if fitted.discrete:
        lines += network_lines(fitted.discrete)
    elif isinstance(copula, CopulaNetwork):
        lines += link_lines(copula.dag_, fitted_plan(copula), _OVERVIEW_LINKS)
    else:
        lines.append(f"Copula: {type(copula).__name__}.")
    lines += fit_lines(copula)
    if fitted.in_time:
        lines += [dependence_line(fitted), *lag_lines(fitted)]
    lines += [f"Note: {note}" for note in fitted.notes[:_OVERVIEW_NOTES]]
    rest = "the terms and the margins"
    if (more := len(fitted.notes) - _OVERVIEW_NOTES) > 0:
        rest = f"the terms, the margins and {counted(more, 'more note')}"
    return printable("\n".join([*lines, f"`bnpcc show` prints {rest}."]))


def _factor_lines(fitted: Fitted) -> list[str]:
    factors = [fitted.names[i] for i in fitted.margins.factors.columns]
    if not factors:
        return []
    return [
        f"The copula below joins {listing(factors)} and the other assets' factor residuals, "
        "whose dependence may have another sign than that of their returns."
    ]


def _series_lines(fitted: Fitted) -> list[str]:
    """Describe the margins of a time series."""
    table = fitted.margin_table().drop(columns=["constant", "omega", "persistence"])
    table = table.drop(columns=[key for key in _OPTIONAL if not table[key].any()])
    shared = fitted.margins.filter.describe()
    if shared:
        table = table.drop(columns=_DYNAMICS, errors="ignore")
    kind = _KINDS.get(fitted.record.innovations, fitted.record.innovations)
    lines = [
        f"{fitted.record.title}, {kind} innovations:",
        _as_text(table, digits=3),
        *shared,
    ]
    betas = beta_table(fitted).add_prefix("beta on ").reindex(fitted.names)
    blocks = [x.reset_index(drop=True) for x in (fitted.coverage, betas) if x is not None]
    spans = pd.concat(blocks, axis=1).set_axis(fitted.names)
    if not spans.empty:
        lines += ["", _as_text(spans, digits=3)]
    return lines


def _variable_lines(fitted: Fitted) -> list[str]:
    """Describe the margins of a table that is no time series."""
    table = _as_text(variable_table(fitted), digits=4)
    lines = ["Margins:", table]
    if fitted.coverage is not None and fitted.coverage["rows"].nunique() > 1:
        lines += ["", _as_text(fitted.coverage[["rows"]], digits=4)]
    return lines


def _data_line(fitted: Fitted) -> str:
    source = f" ({', '.join(fitted.sources)})" if fitted.sources else ""
    rows = f"{fitted.present.history.describe()}{source}"
    if not fitted.in_time:
        return f"{len(fitted.names)} variables, {rows}"
    units = _UNITS[fitted.units]
    if fitted.differenced:
        units += f", with plain differences for {listing(fitted.differenced)}"
    return f"{len(fitted.names)} assets, {rows}, as {units}"


def _as_text(table: pd.DataFrame, digits: int) -> str:
    labelled = table.set_axis([printable(str(name)) for name in table.index])
    return str(labelled.to_string(float_format=lambda x: f"{x:.{digits}g}", na_rep=""))
