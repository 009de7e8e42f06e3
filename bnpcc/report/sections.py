"""The report's sections, each a list of pieces of HTML."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc.comparison import check_fit, compare
from bnpcc.network.joint import fit_lines
from bnpcc.network.model import CopulaNetwork, uniformity_lines
from bnpcc.report import check_plots
from bnpcc.report.graph_plot import plot_dag
from bnpcc.report.markup import bullets, element, folded, picture, table
from bnpcc.report.pair_plot import plot_pair
from bnpcc.report.risk_plots import plot_fan
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.risk.portfolio import portfolio_risk

_heading, _text = partial(element, "h2"), partial(element, "p")
_LISTED_TERMS, _LISTED_NOTES, _MOST_PLAN_LINES = 12, 8, 2000
_MANY_ASSETS = 40  # past this, 100,000 paths take minutes


def data_used(model: Any) -> list[str]:
    """Say what the model was fitted to."""
    names = f"{len(model.names_)} variables: {', '.join(map(str, model.names_))}."
    if not isinstance(model, ReturnsModel):
        return [_text(f"{model.n_rows_:,} rows on the copula scale. {names}")]
    kind = {"fraction": "log returns", "percent": "log returns in percent"}
    source = f" Source: {', '.join(model.sources_)}." if model.sources_ else ""
    later = fitted_of(model).present.history.rows - model.network_.n_rows_
    taken_in = f" The last {later:,} were taken in without a refit." if later else ""
    what = kind.get(model.units_, "plain differences")
    return [
        _text(f"Data: {what}, {fitted_of(model).present.history.describe()}.{taken_in}{source}"),
        _text(names),
    ]


def warnings(notes: list[str]) -> list[str]:
    """List the notes."""
    parts = [bullets(notes[:_LISTED_NOTES]) if notes else _text("None.")]
    if rest := notes[_LISTED_NOTES:]:
        parts.append(folded(f"{len(rest)} more", bullets(rest)))
    return [_heading("Warnings"), *parts]


def risk(
    model: ReturnsModel, weights: Any, horizon: int, rng: np.random.Generator, notes: list[str]
) -> list[str]:
    """Show VaR, ES, contributions and the fan; add to the notes."""
    n = 100_000 if len(model.names_) <= _MANY_ASSETS else 20_000
    results = {
        h: portfolio_risk(model, weights, horizon=h, n=n, seed=rng) for h in sorted({1, horizon})
    }
    notes += [note for result in results.values() for note in result.notes]
    parts = results[1].contributions.loc[0.99].sort_values("es", ascending=False)
    is_share = model.units_ != "difference" and np.isclose(parts["weight"].sum(), 1)
    form = "{:,.4g}" if not is_share else "{:.2%}" if model.units_ == "fraction" else "{:.2f}%"
    rows = {
        f"{days} period{'s' * (days > 1)}, {level:.0%}": row
        for days, result in results.items()
        for level, row in result.table.iterrows()
    }
    error = ("± simulation error", form)
    totals = {"var": ("value at risk", form), "var_se": error}
    totals |= {"es": ("expected shortfall", form), "es_se": error}
    shares = {"weight": ("weight", "{:,.4g}"), "var": totals["var"], "es": totals["es"]}
    is_equal = isinstance(weights, str) and weights == "equal"
    fan = partial(plot_fan, model, weights, horizon=max(horizon, 2), seed=rng)
    return [
        _heading("Risk"),
        _text(
            f"Losses of {'an equally weighted' if is_equal else 'the given'} portfolio from the "
            "last row onward; a period is one row of the data. At 99%, value at risk is exceeded "
            "once in 100 cases, and expected shortfall is the mean loss in those. The errors are "
            f"those of {n:,} scenarios, and leave out the error of the model itself."
        ),
        table(pd.DataFrame(rows).T, "horizon and level", totals),
        picture("Quantiles of the portfolio's cumulative return", [fan], (7, 3.2)),
        _text("Each asset's part of the one-period 99% figures; a negative part is a hedge."),
        table(parts, "asset", shares),
    ]


def dependence(model: Any, data: Any) -> list[str]:
    """Show the graph, the factorisation and the fit."""
    network = getattr(model, "network_", model)
    if not isinstance(network, CopulaNetwork):
        return [_heading("Dependence"), element("pre", network.summary())]
    terms = network.table().sort_values("loglik", ascending=False, kind="stable")
    side = 4.2 if len(network.names_) <= 8 else 7.0
    parts = [
        _heading("Graph"),
        _text(
            "An arrow joins two variables that depend on each other, given the stronger arrows "
            "into the same one. Its width is Kendall's tau: blue if they move together, orange if "
            "against. Arrows learned from returns are no proof of cause."
        ),
        picture("The graph", [partial(plot_dag, network)], (1.2 * side, side)),
        _heading("Factorisation and fit"),
        _text(f"{network.factorisation_!r}. A term c(A,B|C) is the copula of A and B given C."),
        *map(_text, fit_lines(network) + uniformity_lines(network)),
    ]
    if terms.empty:
        return parts
    columns = {"tau": ("Kendall's tau", "{:.3f}"), "loglik": ("log-likelihood", "{:,.1f}")}
    columns |= {"n_parameters": ("parameters", "{:.1f}"), "copula": ("copula", "{}")}
    pairs = [partial(plot_pair, model, t.child, t.parent, data) for t in terms[:3].itertuples()]
    plan = str(network.factorisation_).split("\n")
    plan[_MOST_PLAN_LINES:] = ["..."] * (len(plan) > _MOST_PLAN_LINES)
    return [
        *parts,
        table(terms[:_LISTED_TERMS], "strongest terms", columns),
        picture("The strongest terms' densities, in normal scores", pairs, (3.3, 3.3)),
        folded("All terms, and how each input is obtained", element("pre", "\n".join(plan))),
    ]


def margins(model: ReturnsModel) -> list[str]:
    """Show each asset's filter and its tests."""
    frame = model.margins_.assign(persistence=lambda x: x["alpha"] + x["beta"])
    frame["converged"] = frame["converged"].map({True: "yes", False: "NO"})
    volatility = "{:.2%}" if model.units_ == "fraction" else "{:.3g}"
    columns = {
        "next_volatility": ("next volatility", volatility),
        "persistence": ("persistence", "{:.3f}"),
        **{"df": ("degrees of freedom", "{:.1f}"), "skew": ("skew", "{:.2f}")},
        **{"ljung_box_p": ("Ljung-Box p", "{:.3f}"), "arch_lm_p": ("ARCH-LM p", "{:.3f}")},
        "converged": ("converged", "{}"),
    }
    kind = "an AR(1)-GARCH(1,1) filter" if model.filter else "a constant mean and variance"
    text = (
        f"Each has {kind} and {model.innovations} innovations. Fewer degrees of freedom mean "
        "heavier tails. A p-value near 0 says that a pattern in time is left."
    )
    return [_heading("Single assets"), _text(text), table(frame, "asset", columns)]


def checks(model: Any, data: Any, rng: np.random.Generator) -> list[str]:
    """Show the model's draws beside the data."""
    found = check_fit(model, data, seed=rng)
    tables = {
        check_plots.plot_rank_correlations: found.rank_correlations,
        check_plots.plot_tail_concentration: found.tail_concentration,
        check_plots.plot_joint_tail: found.joint_tail,
        check_plots.plot_rosenblatt: found.rosenblatt,
        check_plots.plot_bin_moments: found.bin_moments,
    }
    panels = [partial(plot, found) for plot, frame in tables.items() if len(frame)]
    text = "Where the model is right, points lie near the line. Bars and bands hold 95%."
    return [_heading("Checks"), _text(text), picture("Checks of the fit", panels, (4.8, 3.5), 2)]


def comparison(model: Any, data: Any, rivals: Any) -> list[str]:
    """Rank the named rivals, or the default ones, on held-out rows."""
    has_margins = isinstance(model, ReturnsModel)
    try:
        ranking = compare(data, rivals, margins=model if has_margins else None)
    except BnpccError as error:
        if rivals is not None:
            raise
        return [_heading("Comparison"), _text(f"Not possible here. {error}")]
    verdicts = ranking["ties_best"].map({True: "ties", False: "behind"})
    verdicts.iloc[0] = "best"
    ranking["verdict"] = verdicts.where(ranking["reason"] == "", ranking["reason"])
    columns = {"heldout": ("held-out fit", "{:.3f}"), "gap": ("gap", "{:.3f}")}
    columns |= {"gap_se": ("± error", "{:.3f}"), "verdict": ("verdict", "{}")}
    columns |= {"n_parameters": ("parameters", "{:.0f}"), "aic": ("AIC", "{:,.0f}")}
    text = (
        "Each model learned from the first three quarters of the rows, and is scored by its "
        'log-likelihood per row on the rest; higher is better. "mi" is the default '
        'minimum-information network, and "network-" models have parametric pairs on its graph.'
    )
    return [_heading("Comparison"), _text(text), table(ranking, "model", columns)]
