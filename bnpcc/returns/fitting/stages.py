"""The two stages of a fit: the margins, and then any dependence on them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.checks import flag, known_names, one_of
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import warn
from bnpcc._core.threads import single_blas_thread, thread_count
from bnpcc.data.table.checking import as_table, check_fittable
from bnpcc.data.table.oddities import find_oddities
from bnpcc.data.table.units import find_units, reader_facts
from bnpcc.margins.estimation.record import margin_notes
from bnpcc.margins.estimation.table import FittedMargins, MarginSettings, fit_margins
from bnpcc.margins.estimation.volatility import FORMS
from bnpcc.margins.factors import MOST_FACTORS
from bnpcc.margins.innovations import INNOVATIONS
from bnpcc.network.joint import JointCopula
from bnpcc.network.model import CopulaNetwork
from bnpcc.returns.fitted import Fitted, Table
from bnpcc.returns.fitting import admission
from bnpcc.returns.fitting.criterion import criterion
from bnpcc.returns.fitting.joining import Joiner
from bnpcc.returns.measurements import as_numbers, training_ranks
from bnpcc.returns.present.history import History
from bnpcc.returns.present.regression import Regression
from bnpcc.returns.present.staleness import Staleness
from bnpcc.returns.present.state import ForecastState, Present
from bnpcc.returns.updating import known_prices
from bnpcc.rivals.dcc_copula import DccCopula


@dataclass(frozen=True, eq=False)
class Prepared:
    """A table with its margins fitted; several copulas can share it."""

    table: Table
    fit: FittedMargins
    history: History
    in_time: bool
    moving: bool  # whether the settings let the dependence move
    units: str
    prices: Floats | None
    left_out: dict[Hashable, str]
    sources: list[str]
    notes: list[str]

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """The residuals on the copula scale, with NaN for gaps."""
        frame = self.table.frame
        return pd.DataFrame(
            training_ranks(self.fit.margins, self.fit.residuals), frame.index, frame.columns
        )

    @cached_property
    def _joiner(self) -> Joiner:
        return Joiner(self.ranks, self.fit.margins.factors.columns)

    def joined(self, template: JointCopula, moving: bool | None = None) -> Fitted:
        """Fit a copy of a copula to the margins; `moving` overrules the settings."""
        has_masses = any(x.has_masses for x in self.fit.margins.raw.values())
        if has_masses and isinstance(template, DccCopula):
            raise BnpccError(
                "A DCC copula cannot take columns of whole numbers or with masses. Choose "
                'another copula, or set innovations="skewt".'
            )
        dependence = self._joiner.join(template, self.moving if moving is None else moving)
        start, values = ForecastState(self.fit.start, dependence.start), self.table.frame.to_numpy()
        # A straight line is no check on columns with bounds or masses.
        regression = None if self.fit.margins.raw else Regression.before(values, self.in_time)
        fitted = Fitted(
            list(self.ranks.columns),
            self.fit.margins,
            dependence,
            start,
            Present(
                start,
                None,
                self.history,
                None,
                regression,
                Staleness.before(self.table.frame, self.in_time),
            ),
            self.in_time,
            self.units,
            self.fit.record,
            admission.coverage(self.table.frame),
            self.left_out,
            self.sources,
            self.notes + dependence.copula.notes_,
        )
        with single_blas_thread():
            present = fitted.moved_on(self.table, self.prices, self.history).present
        return replace(fitted, present=present)


def copula_template(network: Any) -> JointCopula:
    """Return the copula that a `network` setting stands for."""
    if not isinstance(network, JointCopula | None):
        raise BnpccError(f"network must be a CopulaNetwork or a rival model; got {network!r}.")
    return CopulaNetwork() if network is None else network


def prepare(settings: Mapping[str, Any], returns: Any) -> Prepared:
    """Check a `ReturnsModel`'s settings and rows, and fit its margins."""
    template, in_time = copula_template(settings["network"]), flag("filter", settings["filter"])
    moving, lags = (_switch(key, settings[key]) and in_time for key in ("dynamics", "lags"))
    kind = one_of("innovations", settings["innovations"], ("auto", *INNOVATIONS))
    returns = returns if in_time else as_numbers(returns)
    whole = (
        returns
        if isinstance(returns, Table)
        else Table.of(as_table(returns, "returns", allow_missing=True), returns)
    )
    reasons, facts = admission.left_out(whole.frame, in_time), reader_facts(returns)
    table = whole.part(slice(None), ~whole.frame.columns.isin(list(reasons))) if reasons else whole
    frame, names = table.frame, list(table.frame.columns)
    check_fittable(frame, "returns", admission.MIN_ROWS)
    history = History.of(frame, in_time)
    units, units_note, doubtful = find_units(settings["units"], frame, facts)
    margin_settings = MarginSettings(
        "skewt" if kind == "auto" and in_time else kind,
        in_time,
        one_of("volatility", settings["volatility"], ("auto", *FORMS)),
        lags,
        _factors(settings["factors"], names, reasons, in_time),
        thread_count(getattr(template, "n_jobs", -1)),
    )
    with single_blas_thread():
        fit = fit_margins(names, table.rows, margin_settings, partial(criterion, moving=moving))
    if fit.margins.raw and settings["units"] == "auto" and not facts.get("fractions"):
        units, units_note, doubtful = "difference", "", False  # no returns look like these
    is_series = in_time or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    if not is_series and units_note.startswith("With"):
        units_note, doubtful = f"This matters only if the values are returns. {units_note}", False
    read, (serious, mild) = (
        facts.get("notes", []),
        margin_notes(fit.record.table(names, fit.margins, fit.start), is_series),
    )
    if reasons:
        serious.insert(0, f"Left out of the model: {admission.describe(reasons)}.")
    if in_time:
        oddities = find_oddities(whole.frame if read else frame, is_ratio=units == "fraction")
        serious += [note for note in oddities if note not in read]
        mild += _factor_notes(frame, margin_settings.factors)
    (serious if doubtful else mild).append(units_note)
    for note in serious:
        warn(note)
    notes = [note for note in (*read, *serious, *mild) if note]
    prices, sources = known_prices(names, facts, "last_prices"), list(facts.get("sources", ()))
    return Prepared(table, fit, history, in_time, moving, units, prices, reasons, sources, notes)


def _switch(name: str, value: Any) -> bool:
    if not (isinstance(value, bool | np.bool_) or (isinstance(value, str) and value == "auto")):
        raise BnpccError(f'{name} must be "auto" or False; got {value!r}.')
    return bool(value)


def _factors(
    asked: Any, names: list[Hashable], reasons: dict[Hashable, str], in_time: bool
) -> Ints:
    is_list = isinstance(asked, list | tuple | pd.Index | np.ndarray)
    chosen = [] if asked is None else list(asked) if is_list else [asked]
    if not all(isinstance(name, Hashable) for name in chosen):
        raise BnpccError(f"factors must be a list of column names; got {asked!r}.")
    admission.refuse_left_out("factors", chosen, reasons)
    known_names("factors", chosen, names)
    if len(set(chosen)) < len(chosen) or len(chosen) > min(MOST_FACTORS, len(names) - 1):
        raise BnpccError(
            f"factors must name up to {MOST_FACTORS} columns, each once, and not all; got "
            f"{asked!r}."
        )
    if chosen and not in_time:
        raise BnpccError("factors have betas that move in time. Drop them, or leave filter on.")
    return np.array([names.index(name) for name in chosen], dtype=np.int64)


def _factor_notes(frame: pd.DataFrame, factors: Ints) -> list[str]:
    values = frame.to_numpy()
    if len(factors):
        lost = int((np.isnan(values[:, factors]).any(axis=1) & ~np.isnan(values).all(axis=1)).sum())
        return [
            f"On {lost:,} rows a factor has no return, so the other returns are not used."
        ] * bool(lost)
    if (index := admission.likely_index(values)) is None:
        return []
    name = frame.columns[index]
    return [
        f"{name!r} looks like an index of the other columns. Stress tests on it are truer with "
        f"factors=[{name!r}] (--factors {name})."
    ]
