"""The two stages of a fit: the margins, and then any dependence on them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.checks import flag, known_names, one_of
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, as_note, held_notes, inform, recorded_notes, reworded, warn
from bnpcc._core.threads import single_blas_thread, thread_count
from bnpcc.data.table.checking import as_table, check_fittable
from bnpcc.data.table.dates import dates_of
from bnpcc.data.table.oddities import find_oddities
from bnpcc.data.table.spans import with_reopening_rows
from bnpcc.data.table.units import UNITS, ColumnUnits, find_column_units, known_prices, reader_facts
from bnpcc.margins.estimation.record import break_notes, report_margins
from bnpcc.margins.estimation.table import FittedMargins, MarginSettings, fit_margins
from bnpcc.margins.factors import MOST_FACTORS
from bnpcc.margins.innovations import INNOVATIONS
from bnpcc.margins.period import trading_days_per_row
from bnpcc.margins.volatility import PROCESSES
from bnpcc.margins.volatility.garch import ConstantVariance
from bnpcc.margins.volatility.score_driven import ScoreDriven
from bnpcc.network.joint import JointCopula
from bnpcc.network.model import CopulaNetwork
from bnpcc.returns.fitted import Fitted, Table
from bnpcc.returns.fitting import admission
from bnpcc.returns.fitting.discrete import fit_discrete
from bnpcc.returns.fitting.joining import Joiner
from bnpcc.returns.measurements import as_numbers, has_masses, training_ranks
from bnpcc.rivals.dcc_copula import DccCopula


@dataclass(frozen=True, eq=False)
class Prepared:
    """A table with its margins fitted; several copulas can share it."""

    table: Table
    fit: FittedMargins
    in_time: bool
    moving: bool  # whether the settings let the dependence move
    units: ColumnUnits
    prices: Floats | None
    left_out: dict[Hashable, str]
    sources: list[str]
    notes: list[Note]

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """The residuals on the copula scale, with NaN for gaps."""
        frame = self.table.frame
        values = training_ranks(self.fit.margins, self.fit.residuals)
        return pd.DataFrame(values, frame.index, frame.columns)

    @cached_property
    def joiner(self) -> Joiner:
        """What fits any copula to these margins."""
        margins = self.fit.margins
        direction = margins.filter.market_direction()
        market_scale = None if direction is None else self.fit.market_scale
        intervals = None
        if has_masses(margins):
            filtered = margins.run(self.table.rows, self.fit.start)
            intervals = margins.uniforms(filtered), margins.masses(filtered.residuals)
        factors = margins.factors.columns
        return Joiner(self.ranks, factors, self.in_time, direction, market_scale, intervals)

    def joined(self, template: JointCopula, moving: bool | None = None) -> Fitted:
        """Fit a copy of a copula to the margins; `moving` overrules the settings."""
        is_discrete = has_masses(self.fit.margins)
        if is_discrete and isinstance(template, DccCopula):
            raise BnpccError(
                "A DCC copula cannot take columns of whole numbers or with masses. Choose "
                'another copula, or set innovations="skewt".'
            )
        network = None
        notes: list[Note] = []
        if is_discrete and isinstance(template, CopulaNetwork):
            with recorded_notes() as notes:
                dependence, network = fit_discrete(template, self.table.frame, self.joiner)
        else:
            dependence = self.joiner.join(template, self.moving if moving is None else moving)
        fitted = Fitted.after_fit(
            self.table,
            margins=self.fit.margins,
            margin_state=self.fit.start,
            dependence=dependence,
            in_time=self.in_time,
            column_units=self.units,
            prices=self.prices,
            record=self.fit.record,
            coverage=admission.coverage(self.table.frame),
            left_out=self.left_out,
            sources=self.sources,
            notes=[*self.notes, *dict.fromkeys([*dependence.copula.notes_, *notes])],
        )
        return replace(fitted, discrete=network)


def copula_template(network: Any) -> JointCopula:
    """Return the copula that a `network` setting stands for."""
    if not isinstance(network, JointCopula | None):
        raise BnpccError(f"network must be a CopulaNetwork or a rival model; got {network!r}.")
    return CopulaNetwork() if network is None else network


def prepare(settings: Mapping[str, Any], returns: Any) -> Prepared:
    """Check a `ReturnsModel`'s settings and rows, and fit its margins."""
    in_time = flag("filter", settings["filter"])
    moving = _switch("dynamics", settings["dynamics"]) and in_time
    one_of("units", settings["units"], ("auto", *UNITS))
    returns = with_reopening_rows(returns) if in_time else as_numbers(returns)
    if isinstance(returns, Table):
        whole = returns
    else:
        whole = Table.of(as_table(returns, "returns", allow_missing=True), returns)
    facts = reader_facts(returns)
    left_out = admission.left_out(whole.frame, in_time)
    table = whole
    if left_out:
        table = whole.part(slice(None), ~whole.frame.columns.isin(list(left_out)))
    frame = table.frame
    names = list(frame.columns)
    check_fittable(frame, "returns", admission.MIN_ROWS)
    # This also refuses dates that are out of order, before any time is spent.
    period = trading_days_per_row(dates_of(frame) if in_time else None)
    margin_settings = _margin_settings(settings, names, left_out, in_time, period)
    is_series = in_time or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)

    with recorded_notes() as notes:
        readers_notes = [as_note(note) for note in facts.get("notes", ())]
        for note in readers_notes:
            inform(note)  # the reader has warned of these already
        if left_out:
            text = f"Left out of the model: {admission.describe(left_out)}."
            warn(Note(text, "data.left_out", columns=left_out))
        with single_blas_thread():
            fit = fit_margins(names, table.rows, margin_settings)
        report_margins(fit.record.table(names, fit.margins, fit.start), is_series)
        every = np.ones(len(names), dtype=bool)
        for note in break_notes(names, fit.margins.filter, fit.following, every):
            warn(note)
        if fit.margins.raw and settings["units"] == "auto" and not facts.get("fractions"):
            units = ColumnUnits.of("difference", len(names))  # no returns have bounds or masses
        else:
            units = _column_units(settings["units"], frame, facts, is_series)
        if in_time:
            # The reader's findings are of all its columns, and must be recognised as the same.
            checked = whole.frame if readers_notes else frame
            is_differenced = checked.columns.isin(facts.get("differenced") or ())
            for note in find_oddities(checked, ~is_differenced & (units.name == "fraction")):
                if note not in readers_notes:
                    warn(note)
            _report_factors(frame, margin_settings.factors)
    return Prepared(
        table=table,
        fit=fit,
        in_time=in_time,
        moving=moving,
        units=units,
        prices=known_prices(names, facts, "last_prices"),
        left_out=left_out,
        sources=list(facts.get("sources", ())),
        notes=list(notes),
    )


def _margin_settings(
    settings: Mapping[str, Any],
    names: list[Hashable],
    left_out: dict[Hashable, str],
    in_time: bool,
    period: float,
) -> MarginSettings:
    innovations = one_of("innovations", settings["innovations"], ("auto", *INNOVATIONS))
    volatility = one_of("volatility", settings["volatility"], ("auto", *PROCESSES))
    process = ScoreDriven if volatility == "auto" else PROCESSES[volatility]
    return MarginSettings(
        innovations="skewt" if innovations == "auto" and in_time else innovations,
        process=process if in_time else ConstantVariance,
        lags=_switch("lags", settings["lags"]) and in_time,
        factors=_factors(settings["factors"], names, left_out, in_time),
        threads=thread_count(getattr(copula_template(settings["network"]), "n_jobs", -1)),
        period=period,
    )


def _switch(name: str, value: Any) -> bool:
    if not (isinstance(value, bool | np.bool_) or (isinstance(value, str) and value == "auto")):
        raise BnpccError(f'{name} must be "auto" or False; got {value!r}.')
    return bool(value)


def _factors(
    asked: Any, names: list[Hashable], left_out: dict[Hashable, str], in_time: bool
) -> Ints:
    if isinstance(asked, list | tuple | pd.Index | np.ndarray):
        chosen = list(asked)
    else:
        chosen = [] if asked is None else [asked]
    if not all(isinstance(name, Hashable) for name in chosen):
        raise BnpccError(f"factors must be a list of column names; got {asked!r}.")
    admission.refuse_left_out("factors", chosen, left_out)
    known_names("factors", chosen, names)
    if len(set(chosen)) < len(chosen) or len(chosen) > min(MOST_FACTORS, len(names) - 1):
        raise BnpccError(
            f"factors must name up to {MOST_FACTORS} columns, each once, and not all; got "
            f"{asked!r}."
        )
    if chosen and not in_time:
        raise BnpccError("factors have betas that move in time. Drop them, or leave filter on.")
    return np.array([names.index(name) for name in chosen], dtype=np.int64)


def _column_units(
    setting: str, frame: pd.DataFrame, facts: Mapping[str, Any], is_series: bool
) -> ColumnUnits:
    """Find the units. A guess deserves no warning where the rows may well be no returns."""
    if is_series:
        return find_column_units(setting, frame, facts)
    with held_notes() as notes:
        units = find_column_units(setting, frame, facts)
    for note in notes:
        if note.code in ("data.units_guessed", "data.units_doubtful"):
            inform(reworded(note, f"This matters only if the values are returns. {note}"))
        elif note in notes.warnings:
            warn(note)
        else:
            inform(note)
    return units


def _report_factors(frame: pd.DataFrame, factors: Ints) -> None:
    """Say on how many rows a factor is missing or, if none is named, which column may be one."""
    values = frame.to_numpy()
    gaps = np.isnan(values)
    if len(factors):
        if count := int((gaps[:, factors].any(axis=1) & ~gaps.all(axis=1)).sum()):
            text = (
                f"On {count:,} rows a factor has no return. The other returns of those rows move "
                "the volatilities on, but do not count in the density or the dependence."
            )
            columns = frame.columns[factors][gaps[:, factors].any(axis=0)]
            inform(Note(text, "data.factor_gaps", columns=columns, values={"rows": count}))
    elif (index := admission.likely_index(values)) is not None:
        name = frame.columns[index]
        text = (
            f"{name!r} looks like an index of the other columns. Stress tests on it are truer with "
            f"factors=[{name!r}] (--factors {name})."
        )
        inform(Note(text, "data.likely_index", columns=[name]))
