"""The result of `compare_graphs`, and its words and cells."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import networkx as nx
import pandas as pd

from bnpcc._core.display import as_html, as_text, first_notes
from bnpcc._core.figures import counted, p_value
from bnpcc._core.notes import Note

CHANGES = ("came", "went", "changed")
_LISTED_LINKS = 20


@dataclass(frozen=True, repr=False)
class GraphComparison:
    """The result of `compare_graphs`.

    Each parameter below is an attribute; the class is not meant to be built by hand.

    Parameters
    ----------
    links : DataFrame
        A row for each pair, ``first`` and ``second``, that any period's graph links; the clearest
        changes come first. A column for each period has the pair's partial correlation, given all
        the other columns. ``p_value`` tests whether that stayed, and allows for all pairs having
        been looked at. At 0.05 or below, ``change`` is "came" if the last graph has the link and
        the first lacks it, "went" for the reverse, and else "changed". Above 0.05 it is "stayed"
        if every graph has the link, and else "unclear".
    p_value : float
        That of the hypothesis that the dependence is the same in all periods.
    graphs : dict
        Each period's graph from `learn_dag`, in the order of time.
    periods : DataFrame
        By period: its ``first`` and ``last`` row, the number of its ``rows`` and ``links``, and
        the ``mean_correlation`` of its columns' normal scores.
    notes : list of Note
        What was repaired in the data, and what to doubt about the graphs.

    See Also
    --------
    compare_graphs : Computes this result.

    Examples
    --------
    >>> import bnpcc
    >>> returns = bnpcc.demo_returns().dropna()[-600:].reset_index(drop=True)
    >>> found = bnpcc.compare_graphs(returns, {"early": (0, 299), "late": (300, None)}, seed=1)
    >>> found.periods["rows"].tolist()
    [300, 300]
    """

    links: pd.DataFrame
    p_value: float
    graphs: dict[Hashable, nx.DiGraph]
    periods: pd.DataFrame
    notes: list[Note]

    def __repr__(self) -> str:
        return as_text([*comparison_parts(self), *first_notes(self.notes)])

    def _repr_html_(self) -> str:
        return as_html([*comparison_parts(self), *first_notes(self.notes)])


def comparison_parts(found: GraphComparison) -> list[Any]:
    """Return the verdict, the cells of the periods, and those of the links that differ."""
    periods = found.periods.astype(str).rename(columns={"mean_correlation": "mean correlation"})
    periods["mean correlation"] = found.periods["mean_correlation"].map("{:z.2f}".format)
    counts = found.links["change"].value_counts()
    came, went, changed, stayed, unclear = (
        counts.get(x, 0) for x in (*CHANGES, "stayed", "unclear")
    )
    parts: list[Any] = [
        f"Test of no change in the dependence: p-value {p_value(found.p_value)}.",
        periods,
        f"Of {counted(len(found.links), 'link')}, {came} came, {went} went, {changed} changed and "
        f"{stayed} stayed. For {unclear} more the graphs differ, but chance could explain it.",
    ]
    listed = found.links[found.links["change"].isin(CHANGES)].head(_LISTED_LINKS)
    if len(listed):
        cells = pd.DataFrame({name: listed[name].map("{:z.2f}".format) for name in found.graphs})
        cells["change"] = listed["change"]
        cells["p-value"] = listed["p_value"].map(p_value)
        labels = [f"{a} -- {b}" for a, b in zip(listed["first"], listed["second"], strict=True)]
        parts.append(cells.set_axis(pd.Index(labels, name="partial correlation")))
    return parts
