"""The one-page report."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bnpcc._core.arrays import Seed
from bnpcc._core.checks import generator, one_of, options_for, whole_number
from bnpcc._core.display import bullets
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import require_fit
from bnpcc._core.figures import counted
from bnpcc._core.notes import collected_warnings, warn
from bnpcc.network.joint import JointCopula
from bnpcc.report import markup
from bnpcc.report.sections import assets, book, fit, links, record
from bnpcc.report.sections.ledger import ledger_section
from bnpcc.report.sections.systemic import systemic
from bnpcc.returns.model import ReturnsModel
from bnpcc.risk.backtests.result import Backtest
from bnpcc.risk.book import read_once
from bnpcc.saving.output import atomic_path

_Parts = dict[str, Callable[[], list[str]]]
_OPTIONAL = (
    "graph",
    "backtest",
    "dependence",
    "systemic",
    "margins",
    "checks",
    "comparison",
    "terms",
)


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
    by: Hashable | None = None,
    ledger: str | os.PathLike[str] | None = None,
) -> None:
    """Write one self-contained HTML page on a fitted model and a portfolio.

    The page leads with the portfolio's risk and its stresses. It goes on to the backtest, the
    dependence, the graph and the checks of the fit, and ends with every note.

    Parameters
    ----------
    model : ReturnsModel or a fitted copula
        For a copula the page has no risk, no stresses and no backtest.
    path : path
        The file to write. An older one is replaced only once the page is whole.
    data : DataFrame, optional
        Returns, or uniforms for a copula. With them the page also backtests, checks and compares.
    weights : Portfolio, path, DataFrame, dict, Series or "equal"
        The portfolio, as for `portfolio_risk`.
    horizon : int
        The risk is shown for one period and for this many.
    stresses : dict, optional
        By name, a dict of the conditions of `portfolio_risk`, and perhaps its own "horizon". By
        default `given_total` is over `horizon`, a path over its length, and others over one period.
    views : dict, optional
        The arguments of `ReturnsModel.with_views`, for the risk and the stresses alone.
    backtest : Backtest, optional
        A finished one of the same portfolio, in place of the page's own short one.
    skip : list of str
        Parts to leave out: "backtest", "dependence", "systemic", "graph", "margins", "checks",
        "comparison" and "terms".
    rivals : list of str, optional
        The `models` of `compare`.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same figures.
    by : str, optional
        The label of the positions to group the risk by. By default it is the first label that
        sorts them into a few groups, if one does.
    ledger : path, optional
        The daily record that ``bnpcc update --ledger`` keeps. The page shows and tests it.

    Examples
    --------
    >>> from pathlib import Path
    >>> import bnpcc
    >>> from bnpcc import report
    >>> model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns()[-400:])
    >>> book = {"SPX": 5_000_000, "WTI": -1_250_000}
    >>> skip = ["dependence", "graph", "terms"]
    >>> report.write_report(model, "report.html", weights=book, horizon=1, skip=skip)
    >>> "Largest contributions" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    if not isinstance(model, ReturnsModel | JointCopula):
        raise BnpccError(f"model must be a fitted model of a whole table; got {model!r}.")
    if not isinstance(backtest, Backtest | None):
        raise BnpccError(f"backtest must be the result of bnpcc.backtest; got {backtest!r}.")
    require_fit(model, "names_")
    rng = generator(seed)
    days = whole_number("horizon", horizon)
    cases = book.checked_stresses(stresses)
    asked = skip if isinstance(skip, list | tuple | set) else [skip]
    skipped = [one_of("skip", part, _OPTIONAL) for part in asked]
    if not isinstance(model, ReturnsModel) and (cases or views or backtest or by or ledger):
        raise BnpccError(
            "Stresses, views, groups, a backtest and a ledger need a ReturnsModel; this is a "
            "copula."
        )
    with atomic_path(Path(path)) as temporary:
        with collected_warnings() as raised:
            alerts: list[str] = []
            shown: list[str] = []
            body: list[str] = []
            parts = _on_any_model(model, data, rivals, rng)
            if isinstance(model, ReturnsModel):
                own_views = options_for("views", views, model.with_views)
                viewed = model.with_views(**own_views) if own_views else model
                held = book.BookUnderModel(viewed, read_once(weights), rng, by)
                for note in assets.staleness(model, data):
                    warn(note)
                    alerts.append(note)
                alerts += viewed.notes_[len(model.notes_) :]
                body += book.risk(held, days)
                body += book.stresses(held, cases, days)
                body += book.fan(held, days)
                if ledger is not None:
                    body += ledger_section(ledger, model.as_of_)
                shown = [*alerts, *held.today.notes]
                parts |= _on_returns(model, data, held, backtest)
            for key in _OPTIONAL:
                if key in parts and key not in skipped:
                    body += parts[key]()
        notes = [note for note in dict.fromkeys([*model.notes_, *raised]) if note not in shown]
        lead = assets.data_used(model)
        if notes:
            lead += f" The page ends with {counted(len(notes), 'note')}."
        pieces = [markup.text(lead), bullets(alerts), *body, *assets.notes(notes)]
        temporary.write_text(markup.page("Dependence and risk report", pieces), "utf-8")
    for note in raised:
        if note not in model.notes_:
            warn(note)


def _on_any_model(model: Any, data: Any, rivals: Any, rng: np.random.Generator) -> _Parts:
    parts: _Parts = {
        "graph": lambda: links.graph(model, data),
        "terms": lambda: fit.terms(model, data),
    }
    if data is not None:
        parts["checks"] = lambda: fit.checks(model, data, rng)
        parts["comparison"] = lambda: record.comparison(model, data, rivals)
    return parts


def _on_returns(model: ReturnsModel, data: Any, held: book.BookUnderModel, backtest: Any) -> _Parts:
    parts: _Parts = {"margins": lambda: assets.margins(model)}
    if model.filter or backtest:
        parts["backtest"] = lambda: record.backtested(held, data, backtest)
    if model.filter:
        parts["dependence"] = lambda: links.dependence(model, data)
        parts["systemic"] = lambda: systemic(held)
    return parts
