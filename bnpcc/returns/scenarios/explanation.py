"""What a stress did: the mean moves, a plain regression's answer, and how far to trust it."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.notes import Note, warn
from bnpcc.network.conditions import unresolved_tails
from bnpcc.network.model import doubt_of_intervention
from bnpcc.network.program import Role
from bnpcc.network.runner import Runner
from bnpcc.network.stress.sampler import Reliability
from bnpcc.returns.dependence import NetworkDependence
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.present.regression import Regression
from bnpcc.returns.scenarios import defaults
from bnpcc.returns.scenarios.conditions import PathConditions


def explain(
    fitted: Fitted,
    conditions: PathConditions,
    means: Floats,
    results: Sequence[Sequence[Reliability]],
) -> dict[str, Any]:
    """Return plain values for a frame's attrs, and warn of what casts doubt on them.

    `means` is the mean move by day and asset. `results` is by day, and then by block of paths.
    """
    names = fitted.names
    facts: dict[str, Any] = {
        "conditions": conditions.descriptions,
        "mean_moves": dict(zip(names, means.sum(axis=0).tolist(), strict=True)),
    }
    forced = [column for column, bound in conditions.on(0).items() if bound.role is Role.SET]
    if isinstance(dependence := fitted.dependence, NetworkDependence):
        runner = dependence.network.runner
        _warn_of_unresolved_tails(fitted, runner, conditions)
        if forced:
            facts["forced"] = [names[column] for column in forced]
            facts["responding"] = _responding(fitted, runner, forced)
            factors = [names[column] for column in fitted.margins.factors.columns]
            if note := doubt_of_intervention(dependence.copula, facts["forced"], factors):
                warn(note)
    facts |= _reliability([day for day in results if day])
    # A regression has no answer to a condition on the whole path, which names no column.
    if (regression := fitted.present.regression) and not conditions.event:
        moves = _by_regression(fitted, regression, conditions, means, compare=not forced)
        facts["regression"] = dict(zip(names, moves.tolist(), strict=True))
    return facts


def differ_widely(ours: Floats, theirs: Floats) -> bool:
    """Compare two sets of moves, each in its usual volatilities."""
    larger = max(_size(ours), _size(theirs))
    return _size(ours - theirs) > max(defaults.WIDE_GAP_SHARE * larger, defaults.WIDE_GAP_SIZE)


def _size(moves: Floats) -> float:
    return float(np.sqrt(np.mean(moves**2)))


def _reliability(days: Sequence[Sequence[Reliability]]) -> dict[str, Any]:
    if not days:
        return {}
    pooled = [Reliability.pooled(blocks) for blocks in days]
    weakest = min(pooled, key=lambda day: day.effective_size)
    if note := weakest.note:
        warn(note)
    # Later days are drawn forward, so the conditions of several days have no joint probability.
    probability = pooled[0].probability if len(days) == 1 else None
    return {"effective_size": float(weakest.effective_size), "probability": probability}


def _by_regression(
    fitted: Fitted, regression: Regression, conditions: PathConditions, means: Floats, compare: bool
) -> Floats:
    """Return each asset's move by a regression on those under a condition."""
    is_given = np.zeros(means.shape, dtype=bool)
    for day, bounds in enumerate(conditions.days):
        is_given[day, list(bounds)] = True
    is_given[:, list(conditions.totals)] = True
    is_free = ~is_given.any(axis=0)
    drift = len(means) * regression.centres
    if is_free.all():
        return drift
    excess = (means - regression.centres).sum(axis=0, where=is_given)
    predicted = regression.predict(np.flatnonzero(~is_free).tolist(), excess[~is_free])
    if compare and is_free.any():
        usual = np.sqrt(np.diag(regression.covariance) * len(means)).clip(1e-300)
        ours = (means.sum(axis=0) - drift) / usual
        _warn_if_far_apart(fitted, ours[is_free], (predicted / usual)[is_free])
    return predicted + drift


def _warn_if_far_apart(fitted: Fitted, ours: Floats, theirs: Floats) -> None:
    if not differ_widely(ours, theirs):
        return
    sizes = {"model": _size(ours), "regression": _size(theirs), "gap": _size(ours - theirs)}
    text = (
        "The model and a plain regression disagree on how the other assets respond to this "
        f"stress. A typical asset moves by {sizes['model']:.1f} standard deviations under the "
        f"model, and by {sizes['regression']:.1f} under the regression; the two answers lie "
        f"{sizes['gap']:.1f} apart. Look at both before you rely on either."
    )
    if not len(fitted.margins.factors.columns):
        text += " If the stress is on an index, refit with that index in factors (--factors)."
    warn(Note(text, "extrapolation.regression_differs", values=sizes))


def _warn_of_unresolved_tails(fitted: Fitted, runner: Runner, conditions: PathConditions) -> None:
    margins = fitted.margins
    means, volatility = margins.filter.next(fitted.present.forecast_state.margins.forecast)
    factors = margins.factors.columns
    levels = {}
    for column, bound in conditions.on(0).items():
        if len(factors) and column not in factors:
            continue  # its level depends on the factors' draws
        margin = margins.innovations[column]
        z = (np.array([bound.low, bound.high]) - means[0, column]) / volatility[0, column]
        levels[runner.positions[column]] = (float(margin.below(z)[0]), float(margin.cdf(z)[1]))
    for note in unresolved_tails(levels, runner.plan, runner.pairs):
        warn(note)


def _responding(fitted: Fitted, runner: Runner, forced: list[int]) -> list[Hashable]:
    """Return the other assets that an intervention reaches on its own day."""
    nodes = runner.positions
    forced_nodes = [nodes[column] for column in forced]
    reached = np.asarray(runner.plan.reaches[np.ix_(forced_nodes, nodes)].any(axis=0))
    factors = fitted.margins.factors.columns
    if reached[factors].any() or set(factors.tolist()) & set(forced):
        reached[np.setdiff1d(np.arange(len(nodes)), factors)] = True
    return [name for i, name in enumerate(fitted.names) if reached[i] and i not in forced]
