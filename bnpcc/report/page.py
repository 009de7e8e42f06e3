"""The one-page report."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bnpcc._core.arrays import Seed
from bnpcc._core.checks import generator, one_of, options_for, whole_number
from bnpcc._core.display import bullets
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import require_fit
from bnpcc._core.notes import collected_warnings, warn
from bnpcc.network.joint import JointCopula
from bnpcc.report import markup
from bnpcc.report.sections import assets, book, fit, links, record
from bnpcc.returns.model import ReturnsModel
from bnpcc.risk.backtests.backtesting import Backtest
from bnpcc.saving.output import atomic_path

_Parts = dict[str, Callable[[], list[str]]]
_OPTIONAL = ("backtest", "dependence", "graph", "margins", "checks", "comparison", "terms")


def write_report(
    model: ReturnsModel | JointCopula,
    path: str | os.PathLike[str],
    data: Any = None,
    *,
    weights: Any = "equal",
    horizon: int = 10,
    stresses: Mapping[Any, Mapping[str, Any]] | None = None,
    views: Mapping[str, Any] | None = None,
    backtest: Backtest | None = None,
    skip: Sequence[str] = (),
    rivals: Sequence[str] | None = None,
    seed: Seed = 0,
) -> None:
    """Write one self-contained HTML page on a fitted model.

    Parameters
    ----------
    data : DataFrame, optional
        Returns, or uniforms for a copula. With them the page also backtests, checks and compares.
    weights, horizon
        Of the portfolio whose risk is shown, for one period and for `horizon`.
    stresses : dict, optional
        By name, a dict of the conditions of `portfolio_risk`, and perhaps its own "horizon". By
        default `given_total` is over `horizon`, a path over its length, and others over one period.
    views : dict, optional
        The arguments of `ReturnsModel.with_views`, for the risk and the stresses alone.
    backtest : Backtest, optional
        A finished one of the same portfolio, in place of the page's own short one.
    skip : list of str
        Of "backtest", "dependence", "graph", "margins", "checks", "comparison" and "terms".
    rivals : list of str, optional
        The `models` of `compare`.
    """
    if not isinstance(model, ReturnsModel | JointCopula):
        raise BnpccError(f"model must be a fitted model of a whole table; got {model!r}.")
    if not isinstance(backtest, Backtest | None):
        raise BnpccError(f"backtest must be the result of bnpcc.backtest; got {backtest!r}.")
    require_fit(model, "names_")
    rng, days = generator(seed), whole_number("horizon", horizon)
    cases = book.checked_stresses(stresses)
    skipped = [
        one_of("skip", x, _OPTIONAL)
        for x in (skip if isinstance(skip, list | tuple | set) else [skip])
    ]
    if not isinstance(model, ReturnsModel) and (cases or views or backtest):
        raise BnpccError("Stresses, views and a backtest need a ReturnsModel; this is a copula.")
    with atomic_path(Path(path)) as temporary:
        with collected_warnings() as raised:
            alerts, lead, parts = [], [], _on_any_model(model, data, rivals, rng)
            if isinstance(model, ReturnsModel):
                own = options_for("views", views, model.with_views)
                held = book.Book(model.with_views(**own) if own else model, weights, rng)
                for doubt in (alerts := assets.staleness(model, data)):
                    warn(doubt)
                alerts += held.model.notes_[len(model.notes_) :]
                lead = (
                    book.risk(held, days) + book.stresses(held, cases, days) + book.fan(held, days)
                )
                parts |= _on_returns(model, data, held, backtest)
            wanted = [key for key in _OPTIONAL if key in parts and key not in skipped]
            body = [piece for key in wanted for piece in parts[key]()]
        notes = [note for note in dict.fromkeys([*model.notes_, *raised]) if note not in alerts]
        pointer = f" Warnings and notes, listed at the end: {len(notes)}." * bool(notes)
        head = [markup.text(assets.data_used(model) + pointer), bullets(alerts)]
        page = markup.page("Dependence and risk report", head + lead + body + assets.notes(notes))
        temporary.write_text(page, "utf-8")
    for message in dict.fromkeys(raised):
        if message not in model.notes_:
            warn(message)


def _on_any_model(model: Any, data: Any, rivals: Any, rng: np.random.Generator) -> _Parts:
    parts: _Parts = {
        "graph": lambda: links.graph(model, data),
        "terms": lambda: fit.terms(model, data),
    }
    if data is not None:
        parts["checks"] = lambda: fit.checks(model, data, rng)
        parts["comparison"] = lambda: record.comparison(model, data, rivals)
    return parts


def _on_returns(model: ReturnsModel, data: Any, held: book.Book, backtest: Any) -> _Parts:
    parts: _Parts = {"margins": lambda: assets.margins(model)}
    if model.filter or backtest:
        parts["backtest"] = lambda: record.backtested(held, data, backtest)
    if model.filter:
        parts["dependence"] = lambda: links.dependence(model, data)
    return parts
