"""The margins' parameters, with the sandwich errors of Bollerslev and Wooldridge (1992).

Each asset's errors hold the others, its betas, its cross-lag terms and the market's weights fixed.
"""

from dataclasses import replace

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc.copulas.influence import Estimate, Maximum, maximum_note, standard_errors
from bnpcc.margins.estimation.likelihood import INVERSE_DF, PARAMETERS, SKEW
from bnpcc.margins.innovations import Innovations
from bnpcc.margins.parts import Rows
from bnpcc.margins.skewt import SkewT
from bnpcc.margins.volatility.garch import (
    BETA,
    COEFFICIENTS,
    DOWN,
    MARKET_DOWN,
    MARKET_UP,
    OMEGA,
    UP,
    GarchFamily,
)
from bnpcc.margins.volatility.process import CONSTANT, PHI
from bnpcc.returns.fitted import Fitted

_OMEGA_UNIT = 0.01  # its usual size, so that a usual omega is not taken for one at its bound
# By position: the name in `margins_`, the range and the step, for returns with a variance of 1.
# A threshold model's likelihood has kinks in the mean, which only a long step evens out.
_PARAMETERS = {
    CONSTANT: ("constant", -10, 10, 0.02),
    PHI: ("phi", -1, 1, 0.02),
    OMEGA: ("omega", 0, 10 / _OMEGA_UNIT, 1e-3),
    UP: ("alpha", 0, 1, 1e-4),
    DOWN: ("gamma", 0, 2, 1e-4),
    BETA: ("beta", 0, 1, 1e-4),
    MARKET_UP: ("market_up", 0, 1, 1e-4),
    MARKET_DOWN: ("market_down", 0, 1, 1e-4),
    INVERSE_DF: ("df", 1 / 300, 1 / 2.05, 1e-3),
    SKEW: ("skew", -0.99, 0.99, 5e-3),
}


def margin_estimates(fitted: Fitted, rows: Rows) -> list[list[Estimate]]:
    """Return each asset's parameters, under their names in `margins_`."""
    margins = fitted.margins
    process = margins.filter
    table = fitted.margin_table()
    left = margins.factors.residuals(
        margins.zero_returns.traded(rows.returns), rows.spanning, fitted.start.margins.exposure
    )
    model = f"{fitted.record.title}, {fitted.record.innovations}"
    found = []
    groups = _estimated(fitted)
    names = [_PARAMETERS[group[0]][0] for group in groups]
    for column, own in enumerate(table.to_dict("records")):
        errors = np.full(len(groups), np.nan)
        if not isinstance(process, GarchFamily):
            notes = ["fitted with all assets"] * len(groups)
        elif not own["converged"]:
            notes = ["did not converge"] * len(groups)
        else:
            counted = left.exact[:, column]
            errors, notes = _garch_errors(fitted, groups, left.values, counted, column)
        by_parameter = zip(names, errors, notes, strict=True)
        found.append([Estimate("all", x, own[x], se, model, note) for x, se, note in by_parameter])
    return found


def _estimated(fitted: Fitted) -> list[tuple[int, ...]]:
    """Return the positions of the parameters that are estimated, in groups that share a value."""
    process = fitted.margins.filter
    groups: list[tuple[int, ...]] = [(x,) for x in range(PARAMETERS)]
    if isinstance(process, GarchFamily):
        singles = (CONSTANT, PHI, OMEGA, INVERSE_DF, SKEW)
        groups = sorted([*process.estimated, *((x,) for x in singles if x not in process.fixed)])
    return [x for x in groups if x != (SKEW,) or fitted.record.innovations != "student"]


def _garch_errors(
    fitted: Fitted, groups: list[tuple[int, ...]], values: Floats, counted: Bools, column: int
) -> tuple[Floats, list[str]]:
    process = fitted.margins.filter
    innovations = fitted.margins.innovations[column]
    assert isinstance(innovations, Innovations)
    shape = innovations.base  # a kernel's bend comes after the fit
    estimates = np.r_[process.coefficients[column], 1 / shape.df, shape.skew]
    scale = values[counted, column].std()
    units = np.ones(PARAMETERS)
    units[CONSTANT] = scale
    units[[OMEGA, MARKET_UP, MARKET_DOWN]] = scale**process.power
    units[OMEGA] *= _OMEGA_UNIT
    firsts = [group[0] for group in groups]
    at = (estimates / units)[firsts]
    to_all = np.array([np.isin(range(PARAMETERS), group) for group in groups]) * units

    def loglik(parameters: Floats, observed: Floats) -> Floats:
        trial = estimates + (parameters - at) @ to_all
        coefficients = process.coefficients.copy()
        coefficients[column] = trial[:COEFFICIENTS]
        other = replace(process, coefficients=coefficients)
        run = other.run(values[None], fitted.start.margins.forecast)
        volatility = run.unfloored[0, counted, column]  # the fit knows no floors
        z = (observed[0] - run.means[0, counted, column]) / volatility
        return np.asarray(SkewT(1 / trial[INVERSE_DF], trial[SKEW]).logpdf(z) - np.log(volatility))

    limits = np.array([_PARAMETERS[first][1:] for first in firsts], dtype=float)
    observed = values[counted, column][None]
    maximum = Maximum(loglik, at, limits[:, :2], observed, steps=limits[:, 2])
    influence = maximum.influence(observed) @ to_all
    influence[:, DOWN] -= influence[:, UP]  # gamma is what a fall adds to alpha
    influence[:, INVERSE_DF] *= shape.df**2
    errors = np.where(maximum.is_free, standard_errors(influence)[firsts], np.nan)
    return errors, list(map(maximum_note, maximum.is_free, errors))
