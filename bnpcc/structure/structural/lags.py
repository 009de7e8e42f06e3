"""The arcs from earlier rows, ranked by size.

With C_l the coefficients of lag l, the response to a move l rows before is

    R_l = R_(l-1) C_1 + ... + R_0 C_l,    R_0 = I.

Suppose that B follows A, and C follows only the news in B. A regression of C on B then needs a
term in A two rows back, to cancel what B had from A. C does not respond to A, so that is no arc.
"""

from typing import Any

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.notes import Note, inform
from bnpcc.structure.marks import arrow_listing
from bnpcc.structure.structural.sample import Sample


def lagged_arcs(coefficients: Floats, sample: Sample) -> list[dict[str, Any]]:
    """List the arcs from earlier rows, the largest first, and note the terms that only cancel."""
    names = sample.names
    by_lag = coefficients.reshape(-1, len(names), len(names))
    spreads = sample.spreads.reshape(-1, len(names))
    # The response is then nearer to nothing than to the term itself.
    only_cancels = np.abs(_responses(by_lag)) < np.abs(by_lag) / 2
    arcs: list[dict[str, Any]] = []
    cancelling: list[dict[str, Any]] = []
    for lag, parent, child in np.argwhere(by_lag).tolist():
        if lag:
            coefficient = float(by_lag[lag, parent, child])
            size = round(float(coefficient * spreads[lag, parent] / spreads[0, child]), 4)
            arc = {"parent": names[parent], "child": names[child], "lag": lag}
            arc |= {"coefficient": coefficient, "size": size}
            (cancelling if only_cancels[lag, parent, child] else arcs).append(arc)
    for found in (arcs, cancelling):
        found.sort(key=lambda arc: -abs(arc["size"]))
    if cancelling:
        listed = arrow_listing([(arc["parent"], arc["child"]) for arc in cancelling])
        text = (
            f"The lagged terms {listed} mostly cancel chains of shorter lags, so that the child "
            "hardly responds. They are fitted, but are not listed among the lags."
        )
        terms = [list(arc.values()) for arc in cancelling]
        inform(Note(text, "graph.cancelling_lags", values={"terms": terms}))
    return arcs


def _responses(by_lag: Floats) -> Floats:
    """Return R_l for each lag. The arcs within a row play no part, since many lack a direction."""
    responses = np.zeros_like(by_lag)
    responses[0] = np.eye(by_lag.shape[1])
    for lag in range(1, len(by_lag)):
        for last_step in range(1, lag + 1):
            responses[lag] += responses[lag - last_step] @ by_lag[last_step]
    return responses
