"""What a notebook shows of an estimator, from the public attributes that it has."""

from typing import Any

import pandas as pd

from bnpcc._core.display import as_html, first_notes
from bnpcc._core.figures import amount

_LONGEST_TITLE = 300
_LISTED_NAMES = 12


def card(estimator: Any) -> str:
    """Return its settings and, once it is fitted, the main facts and the first notes."""
    title = repr(estimator)
    title = title if len(title) <= _LONGEST_TITLE else f"{title[:_LONGEST_TITLE]}...)"
    copula = getattr(estimator, "network_", estimator)
    if not hasattr(copula, "n_parameters_"):
        return as_html([title, "Not fitted."])
    dag = getattr(copula, "dag_", None)
    date = getattr(estimator, "as_of_", None)
    # A fact that does not apply to this estimator comes out false, and is left off.
    facts = {
        "as of": date and str(date).removesuffix(" 00:00:00"),
        "columns": _some(getattr(estimator, "names_", ())),
        "factors": _some(getattr(estimator, "factors_", ())),
        "left out": _some(getattr(estimator, "left_out_", ())),
        "rows fitted": getattr(copula, "n_rows_", 0) and f"{copula.n_rows_:,}",
        "arcs": dag is not None and f"{dag.number_of_edges():,}",
        "cross-lag terms": len(getattr(estimator, "lags_", ())),
        "family": getattr(copula, "family_", None),
        "Kendall's tau": hasattr(copula, "tau") and f"{copula.tau:.3f}",
        "log-likelihood": getattr(copula, "loglik_", 0) and amount(copula.loglik_),
        "parameters": f"{copula.n_parameters_:,.1f}",
    }
    cells = pd.Series({key: value for key, value in facts.items() if value}, name="").to_frame()
    return as_html([title, cells, *first_notes(list(getattr(estimator, "notes_", ())))])


def _some(names: Any) -> str:
    texts = list(map(str, names))
    shown = ", ".join(texts[:_LISTED_NAMES])
    unlisted = len(texts) - _LISTED_NAMES
    return f"{shown} and {unlisted:,} more" if unlisted > 0 else shown
