"""The one-page report."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bnpcc._core.arrays import Seed
from bnpcc._core.checks import generator, whole_number
from bnpcc._core.errors import BnpccError, collected_warnings, warn
from bnpcc._core.estimator import require_fit
from bnpcc.network.joint import JointCopula
from bnpcc.report import markup, sections
from bnpcc.returns.model import ReturnsModel
from bnpcc.saving.output import atomic_path


def write_report(
    model: ReturnsModel | JointCopula,
    path: str | os.PathLike[str],
    data: Any = None,
    *,
    weights: Any = "equal",
    horizon: int = 10,
    rivals: Sequence[str] | None = None,
    seed: Seed = 0,
) -> None:
    """Write one self-contained HTML page on a fitted model.

    Parameters
    ----------
    data : DataFrame, optional
        Returns, or uniforms for a copula. With them the page also checks and compares the model.
    weights, horizon
        Of the portfolio whose risk is shown, for one period and for `horizon`.
    rivals : list of str, optional
        The `models` of `compare`.
    """
    if not isinstance(model, ReturnsModel | JointCopula):
        raise BnpccError(f"model must be a fitted model of a whole table; got {model!r}.")
    require_fit(model, "names_")
    rng, days = generator(seed), whole_number("horizon", horizon)
    with atomic_path(Path(path)) as temporary:
        with collected_warnings() as raised:
            notes, body = list(model.notes_), []
            if isinstance(model, ReturnsModel):
                body += sections.risk(model, weights, days, rng, notes)
            body += sections.dependence(model, data)
            if isinstance(model, ReturnsModel):
                body += sections.margins(model)
            if data is not None:
                body += sections.checks(model, data, rng) + sections.comparison(model, data, rivals)
        head = sections.data_used(model) + sections.warnings(list(dict.fromkeys(notes + raised)))
        temporary.write_text(markup.page("Dependence and risk report", head + body), "utf-8")
    for message in dict.fromkeys(raised):
        if message not in model.notes_:
            warn(message)
