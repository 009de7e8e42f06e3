"""The fit itself: its strongest terms, and its draws beside the data."""

from functools import partial
from typing import Any

import numpy as np

from bnpcc._core.display import element
from bnpcc.comparison import check_fit
from bnpcc.network.joint import fit_lines
from bnpcc.network.model import CopulaNetwork, uniformity_lines
from bnpcc.report import check_plots
from bnpcc.report.markup import block, folded, formatted, heading, picture, table, text
from bnpcc.report.pair_plot import plot_pair

_LISTED_TERMS = 8
_MOST_PLAN_LINES = 2000
_MANY_ASSETS = 40


def terms(model: Any, data: Any) -> list[str]:
    """Show the factorisation and the fit."""
    network = getattr(model, "network_", model)
    if not isinstance(network, CopulaNetwork):
        return [heading("The copula"), element("pre", network.summary())]
    terms = network.table().sort_values("loglik", ascending=False, kind="stable")
    parts = [
        heading("Factorisation and fit"),
        text(f"{network.factorisation_!r}. A term c(A,B|C) is the copula of A and B given C."),
        *map(text, fit_lines(network) + uniformity_lines(network)),
    ]
    if terms.empty:
        return parts
    columns = {"tau": ("Kendall's tau", "{:.3f}"), "loglik": ("log-likelihood", "{:,.1f}")}
    columns |= {"n_parameters": ("parameters", "{:.1f}"), "copula": ("copula", "{}")}
    pairs = [partial(plot_pair, model, t.child, t.parent, data) for t in terms[:3].itertuples()]
    plan = str(network.factorisation_).split("\n")
    if len(plan) > _MOST_PLAN_LINES:
        plan[_MOST_PLAN_LINES:] = ["..."]
    return [
        block(*parts, table(formatted(terms[:_LISTED_TERMS], "strongest terms", columns))),
        picture("The strongest terms' densities, in normal scores", pairs, (3, 3)),
        folded("All terms, and how each input is obtained", element("pre", "\n".join(plan))),
    ]


def checks(model: Any, data: Any, rng: np.random.Generator) -> list[str]:
    """Show the model's draws beside the data."""
    draws = 50_000 if len(model.names_) <= _MANY_ASSETS else 10_000
    found = check_fit(model, data, n=draws, seed=rng)
    tables = {
        check_plots.plot_rank_correlations: found.rank_correlations,
        check_plots.plot_tail_concentration: found.tail_concentration,
        check_plots.plot_joint_tail: found.joint_tail,
        check_plots.plot_rosenblatt: found.rosenblatt,
        check_plots.plot_bin_moments: found.bin_moments,
    }
    panels = [partial(plot, found) for plot, frame in tables.items() if len(frame)]
    lead = "Where the model is right, points lie near the line. Bars and bands hold 95%."
    image = picture("Checks of the fit", panels, (4.5, 3), 2)
    return [block(heading("Checks"), text(lead), image)]
