"""The dependence between the assets: today against the long run, and the graph."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import held_notes
from bnpcc.network.model import CopulaNetwork, fitted_plan
from bnpcc.network.summary import link_lines
from bnpcc.report.dependence_plots import plot_dependence, plot_today
from bnpcc.report.graph_plot import figure_size, plot_dag
from bnpcc.report.markup import block, formatted, heading, picture, table, text
from bnpcc.returns.fitting.stages import prepare
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.summary import dependence_line, lag_lines, today_and_long_run
from bnpcc.structure.defaults import FEWEST_FOR_MARKET
from bnpcc.structure.learning import learn_dag
from bnpcc.structure.marks import MARKET

_LISTED_PAIRS = 5
_PAIR_DAYS = 4 * 10**6  # drawing a pair's past costs every pair's, on every day
_KEY = (
    "Width is strength: blue if two move together, orange if against. A line has a head only where "
    "the data tells its direction, and even that is no proof of cause."
)


def dependence(model: ReturnsModel, data: Any) -> list[str]:
    """Set today's rank correlations beside the long run's."""
    fitted = fitted_of(model)
    parts = [heading("Dependence now"), *map(text, [dependence_line(fitted), *lag_lines(fitted)])]
    if not fitted.dependence.moves or len(model.names_) < 2:
        return parts
    ends = np.triu_indices(len(model.names_), 1)
    today, usual = (x[ends] for x in today_and_long_run(fitted))
    order = np.argsort(-np.abs(today - usual), kind="stable")[:_LISTED_PAIRS]
    pairs = [(model.names_[ends[0][i]], model.names_[ends[1][i]]) for i in order]
    found = {"today": today[order], "long run": usual[order], "change": (today - usual)[order]}
    frame = pd.DataFrame(found, [f"{a} and {b}" for a, b in pairs])
    columns = {key: (key, "{:+.2f}" if key == "change" else "{:.2f}") for key in frame}
    panels = [partial(plot_today, model)]
    if data is not None and len(data) * len(today) <= 3 * _PAIR_DAYS:
        panels.append(partial(plot_dependence, model, data, *pairs[0]))
    return [
        block(*parts, picture("Rank correlations today and over time", panels, (4.5, 3))),
        table(formatted(frame, "furthest from the long run", columns)),
    ]


def graph(model: Any, data: Any) -> list[str]:
    """Show the model's own graph. If that is a tangle or missing, show one learned for reading."""
    network = getattr(model, "network_", model)
    is_network = isinstance(network, CopulaNetwork)
    is_sparse = is_network and network.background_ is not None
    is_wide = isinstance(model, ReturnsModel) and len(model.names_) >= FEWEST_FOR_MARKET
    shown = _for_reading(model, data) if is_wide and not is_sparse and data is not None else None
    if shown is not None:
        links = "The direct links"
        if model.filter:
            given = ", ".join(map(str, model.factors_)) or "the market"
            links += f" that are left given {given}"
        lead = f"{links}. This graph is learned for reading; the model does not run on it."
    elif is_network:
        shown = model
        lines = link_lines(network.dag_, fitted_plan(network), most_links=0)
        lead = " ".join(["The model runs on this graph.", *lines])
    else:
        return []
    width, height = figure_size(len(model.names_))
    image = picture("The graph", [partial(plot_dag, shown)], (width, height))
    return [block(heading("Graph"), text(f"{lead} {_KEY}"), image)]


def _for_reading(model: ReturnsModel, data: Any) -> Any:
    factors = model.factors_ or (MARKET if model.filter else None)
    try:
        # From the assets' own returns, as `bnpcc graph` learns it; the fit has warned already.
        with held_notes():
            rows = fitted_of(model).checked(data)
            ranks = prepare(model.get_params(deep=False) | {"factors": None}, rows).ranks
        dag = learn_dag(ranks, factors=factors, alpha="auto", refine=False)
    except BnpccError:  # too few rows; the model's own graph is shown, and named so
        return None
    dag.lags_ = model.lags_  # which `plot_dag` draws, as it does a model's
    return dag
