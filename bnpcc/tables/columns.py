"""From a user's table, or margins, to variables and their numbers."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import known_names, listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_COLUMNS, MAX_ROWS
from bnpcc.data.table.checking import MIN_ROWS, normal_scores
from bnpcc.data.table.foreign import from_foreign
from bnpcc.margins.measured.margin import Measured
from bnpcc.tables import defaults
from bnpcc.tables.given_margins import scipy_margin
from bnpcc.tables.variables import (
    BOOLEAN,
    CATEGORICAL,
    NUMBER,
    ORDERED,
    TEXT,
    Variable,
    as_numbers,
)

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_NO_STATES = np.zeros(0)


def as_frame(data: Any, argument: str) -> pd.DataFrame:
    """Return a table with rows and unique names. A Series, or a dict of values, is one row."""
    if isinstance(data, pd.Series):
        data = data.to_frame().T.infer_objects()
    if not isinstance(data, pd.DataFrame):
        try:
            if isinstance(data, Mapping):
                is_row = not any(np.ndim(x) for x in data.values())
                data = pd.DataFrame([data] if is_row else dict(data))
            else:
                foreign = from_foreign(data, argument)
                data = pd.DataFrame(data) if foreign is None else foreign
        except (TypeError, ValueError):
            raise BnpccError(
                f"{argument} must be a DataFrame, an array, or a dict of columns of one length."
            ) from None
    if data.columns.has_duplicates:
        twice = data.columns[data.columns.duplicated()].unique()
        raise BnpccError(f"{argument} has duplicated column names: {listing(twice)}. Rename them.")
    if not len(data):
        raise BnpccError(f"{argument} has no rows; give it data.")
    return data


def numbers_of(variables: Sequence[Variable], frame: pd.DataFrame, argument: str) -> Floats:
    """Return a column per variable, with NaN for gaps and for the columns that the frame lacks."""
    known_names(argument, frame.columns, [variable.name for variable in variables])
    numbers = np.full((len(frame), len(variables)), np.nan)
    for i, variable in enumerate(variables):
        if variable.name in frame.columns:
            place = f"Column {variable.name!r} of {argument}"
            numbers[:, i] = variable.numbers(frame[variable.name], place)
    return numbers


def fit_variables(frame: pd.DataFrame, margins: Mapping[Hashable, Any]) -> list[Variable]:
    """Return a variable for each column, with its own margin unless `margins` has one."""
    if len(frame) > MAX_ROWS or not 0 < frame.shape[1] <= MAX_COLUMNS:
        raise BnpccError(
            f"table has {len(frame):,} rows and {frame.shape[1]:,} columns; it may have up to "
            f"{MAX_ROWS:,} rows, and from 1 to {MAX_COLUMNS:,} columns."
        )
    variables = []
    for name, column in frame.items():
        variable = _fitted(name, column, f"Column {name!r}")
        if name in margins:
            own = given_variable(name, margins[name])
            if {variable.kind, own.kind} != {NUMBER}:
                raise BnpccError(
                    f"margins[{name!r}] and its column must both be of numbers. Leave it out."
                )
            variable = replace(own, seen=variable.seen)
        variables.append(variable)
    return _with_likes_adjacent(variables, numbers_of(variables, frame, "table"))


def given_variable(name: Hashable, margin: Any) -> Variable:
    """Return the variable of a scipy distribution, or of values to fit a margin to."""
    place = f"margins[{name!r}]"
    if isinstance(margin, Variable):  # the setting of a network that was loaded
        return margin
    if not hasattr(margin, "cdf"):
        if np.ndim(margin) != 1:
            raise BnpccError(
                f"{place} must be a frozen scipy distribution, such as stats.gamma(2), or a column "
                f"of values; got {margin!r}."
            )
        return replace(_fitted(name, pd.Series(margin), place), seen=None)
    own = scipy_margin(place, margin)
    states: Floats = _NO_STATES
    if isinstance(own, Measured):
        states = own.values
    elif own.has_masses and np.ptp(ends := margin.support()) < defaults.MOST_CATEGORIES:
        states = np.arange(ends[0], ends[1] + 1.0)
        states = states[own.mass(states) > 0]
    return Variable(name, NUMBER, own, states)


def _fitted(name: Hashable, column: pd.Series, place: str) -> Variable:
    from bnpcc.margins.measured.selection import fit_any_margin

    shown = column.dropna()
    kind = _kind(shown, place)
    if len(shown) < MIN_ROWS:
        raise BnpccError(
            f"{place} has {len(shown)} values, and needs {MIN_ROWS}. Give more rows, or drop it."
        )
    if shown.nunique() < 2:
        raise BnpccError(f"{place} is constant. Drop it.")
    if kind != NUMBER:
        return _of_categories(name, kind, shown, place)
    numbers = as_numbers(shown, place)
    margin = fit_any_margin(numbers)
    values = np.unique(numbers)
    is_few = margin.body is None or len(values) <= defaults.MOST_STATES
    has_states = is_few and margin.mass(values).sum() > 1 - defaults.MOST_UNSEEN_MASS
    seen = float(values[0]), float(values[-1])
    return Variable(name, kind, margin, values if has_states else _NO_STATES, seen=seen)


def _kind(shown: pd.Series, place: str) -> str:
    if isinstance(shown.dtype, pd.CategoricalDtype):
        return ORDERED if shown.cat.ordered else CATEGORICAL
    inferred = pd.api.types.infer_dtype(shown)
    if inferred in _NUMERIC:
        return NUMBER
    if inferred not in ("boolean", "string"):
        raise BnpccError(
            f"{place} holds {inferred} values, which are not all numbers, all texts, or all True "
            'or False. Drop it, make it the index, or convert it, as astype("category") does.'
        )
    return BOOLEAN if inferred == "boolean" else TEXT


def _of_categories(name: Hashable, kind: str, shown: pd.Series, place: str) -> Variable:
    """Code ordered categories in their order, and others as they first appear, whatever names."""
    if kind in (ORDERED, CATEGORICAL):
        labels = shown.cat.remove_unused_categories().cat.categories.tolist()
    else:
        labels = sorted(set(shown.tolist()))
    if len(labels) > defaults.MOST_CATEGORIES:
        raise BnpccError(
            f"{place} has {len(labels):,} categories, such as {listing(labels[:3])}; the limit is "
            f"{defaults.MOST_CATEGORIES}. Merge the rare ones, convert it to numbers, or drop it."
        )
    values = shown.astype(object).tolist()
    by_code = labels if kind in (ORDERED, BOOLEAN) else dict.fromkeys(values)
    code_of = {label: code for code, label in enumerate(by_code)}
    states = np.arange(float(len(labels)))
    margin = Measured(states, np.bincount([code_of[x] for x in values]) / len(values), None)
    return Variable(name, kind, margin, states, tuple(labels), tuple(map(code_of.get, labels)))  # type: ignore[arg-type]


def _with_likes_adjacent(variables: list[Variable], numbers: Floats) -> list[Variable]:
    """Recode unordered categories along the axis on which the other columns differ most by them.

    This is optimal scaling (Gifi 1990). The density does not need it, but PC's tests see only
    monotone dependence.
    """
    scores = np.nan_to_num(normal_scores(numbers))
    blocks = [
        numbers[:, [i]] == variable.states if variable.needs_no_order else scores[:, [i]]
        for i, variable in enumerate(variables)
    ]
    standard = [(block - block.mean(axis=0)) / block.std(axis=0) for block in blocks]
    found = list(variables)
    for i, variable in enumerate(variables):
        if variable.needs_no_order and len(variables) > 1:
            counts = blocks[i].sum(axis=0)
            sums = blocks[i].T @ np.hstack(standard[:i] + standard[i + 1 :])
            axis = np.linalg.svd(sums / np.sqrt(counts)[:, None], full_matrices=False)[0][:, 0]
            order = np.argsort(np.copysign(1, axis[0]) * axis / np.sqrt(counts), kind="stable")
            margin = Measured(variable.states, counts[order] / counts.sum(), None)
            codes = tuple(np.argsort(order)[list(variable.codes)].tolist())
            found[i] = replace(variable, margin=margin, codes=codes)
    return found
