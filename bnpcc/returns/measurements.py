"""What a model needs beside its margins where columns have bounds or masses."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats, inside_unit
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.data.table.checking import pseudo_observations
from bnpcc.margins.measured.margin import Measured
from bnpcc.margins.parts import Margins
from bnpcc.network.hidden.boxes import mean_logpdf, spread_ties
from bnpcc.network.joint import search_cost_of
from bnpcc.network.model import CopulaNetwork
from bnpcc.returns.dependence import Dependence
from bnpcc.tables.network import Network


def as_numbers(data: Any) -> Any:
    """Turn a frame's, or a dict's, True and False into 1 and 0."""
    if isinstance(data, dict):
        return {name: np.array(x, dtype=float) if _is_boolean(x) else x for name, x in data.items()}
    if not isinstance(data, pd.DataFrame) or not data.columns.is_unique:
        return data
    flags = [name for name, column in data.items() if _is_boolean(column)]
    return data.astype(dict.fromkeys(flags, "Float64")) if flags else data


def _is_boolean(values: Any) -> bool:
    return bool(pd.api.types.infer_dtype(values if np.ndim(values) else [values]) == "boolean")


def training_ranks(margins: Margins, residuals: Floats) -> Floats:
    """Rank the residuals; the rows that share a mass are ordered by a likely draw."""
    middle = pseudo_observations(residuals)
    tied = margins.masses(residuals) > 0
    if not tied.any():
        return middle
    frame = pd.DataFrame(residuals)
    divisor = frame.count() + 1
    low = np.where(tied, (frame.rank(method="min") - 0.5) / divisor, middle)
    high = np.where(tied, (frame.rank(method="max") + 0.5) / divisor, middle)
    return pseudo_observations(spread_ties(low, high))


def has_masses(margins: Margins) -> bool:
    """Say whether any value of any column has a probability of its own."""
    return any(margin.has_masses for margin in margins.raw.values())


def latent_note(when: str) -> Note:
    """Say that the answers come from a copula whose variables are cut into the discrete values."""
    text = (
        f"{when}, a discrete column is a continuous variable that is cut, and its children read "
        "the uncut value. So do= and the graph's independences do not hold for the column itself."
    )
    return Note(text, "fit.latent_discrete")


def interval_logpdf(dependence: Dependence, u: Floats, masses: Floats) -> Floats:
    """Return the log of the copula's mean density over the masses around each row's middles."""
    state = dependence.start
    return mean_logpdf(
        inside_unit(u - masses / 2),
        inside_unit(u + masses / 2),
        lambda points: dependence.follow(points, state, "logpdf").values,
        dependence.correlation(state),
    )


def count_parameters_of(network: Network, copula: CopulaNetwork) -> None:
    """Give the copula the network's count of parameters, since it has its log-likelihood."""
    copula.n_parameters_ = network.n_parameters
    restate_criteria(copula)


def restate_criteria(copula: CopulaNetwork) -> None:
    """Bring the deviance and AIC in line with a log-likelihood that has been replaced."""
    copula.deviance_ = -2 * copula.loglik_
    copula.aic_ = copula.deviance_ + 2 * (copula.n_parameters_ + search_cost_of(copula))


def rescaled(network: Network, shifts: Floats, factors: Floats) -> Network:
    """Return the network of `shifts + factors * x`; columns with bounds or masses must not move."""
    variables = list(network.variables)
    for i in np.flatnonzero((shifts != 0) | (factors != 1)):
        margin = variables[i].margin
        assert isinstance(margin, Measured) and margin.body and not margin.is_raw
        scale = margin.body.scale
        centre = float(shifts[i] + factors[i] * scale.centre)
        scale = scale._replace(centre=centre, spread=float(factors[i] * scale.spread))
        margin = replace(margin, body=replace(margin.body, scale=scale))
        variables[i] = replace(variables[i], margin=margin, seen=None)
    return replace(network, variables=variables)


def impossible_rows(names: Sequence[Hashable], margins: Margins, values: Floats) -> Bools:
    """Tell which rows have a value that its margin rules out, and warn of them."""
    found = np.zeros(len(values), dtype=bool)
    for i, own in margins.raw.items():
        bad = ~np.isnan(values[:, i]) & np.isneginf(own.logpdf(np.nan_to_num(values[:, i])))
        if bad.any():
            text = (
                f"Column {names[i]!r} was fitted as {own.describe()}, so {bad.sum():,} of these "
                f"values, such as {values[bad, i][0]:g}, have a density of 0. Correct them, refit "
                'with them, or set innovations="kernel".'
            )
            counts = {"count": int(bad.sum())}
            warn(Note(text, "data.impossible_values", columns=[names[i]], values=counts))
        found |= bad
    return found


def refuse_raw(argument: str, asked: Any, names: Sequence[Hashable], margins: Margins) -> None:
    """Refuse to shift, stretch or sum the columns that have bounds or masses."""
    for i, own in margins.raw.items():
        if hasattr(asked, "keys") and names[i] in asked:
            raise BnpccError(
                f"{argument} cannot take {names[i]!r}, whose margin is {own.describe()}. Leave it "
                'out, or refit with innovations="kernel".'
            )
