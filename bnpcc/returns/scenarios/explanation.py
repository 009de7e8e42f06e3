"""What a stress did: its conditions, the mean moves, and a plain regression's answer."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.factorisation.plan import Plan
from bnpcc.network.program import Role
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.scenarios.conditions import Bound, Conditions

# Two answers differ widely if their gap passes this share of the larger, and so many volatilities.
_WIDE_SHARE, _WIDE_SIZE = 0.4, 0.5


def explain(fitted: Fitted, plan: Plan, conditions: Conditions, means: Floats) -> dict[str, Any]:
    """Return plain values for a frame's attrs, from the mean return of each day and asset."""
    names, totals = fitted.names, means.sum(axis=0)
    facts: dict[str, Any] = {"conditions": _described(names, conditions, len(means)), "notes": []}
    facts["mean_moves"] = dict(zip(names, totals.tolist(), strict=True))
    held = np.zeros(means.shape, dtype=bool)
    for day, bounds in enumerate(conditions.days):
        held[day, list(bounds)] = True
    held[:, list(conditions.totals)] = True
    forced = [i for i, bound in conditions.on(0).items() if bound.role is Role.SET]
    if forced:
        facts["forced"] = [names[i] for i in forced]
        facts["responding"] = _responding(fitted, plan, forced)
    if regression := fitted.present.regression:
        columns, free = np.flatnonzero(held.any(axis=0)).tolist(), ~held.any(axis=0)
        excess = ((means - regression.centres) * held).sum(axis=0)[columns]
        moves = regression.predict(columns, excess)
        facts["regression"] = dict(
            zip(names, (moves + len(means) * regression.centres).tolist(), strict=True)
        )
        spread = np.sqrt(np.diag(regression.covariance) * len(means)).clip(1e-300)
        ours, theirs = (
            x[free] / spread[free] for x in (totals - len(means) * regression.centres, moves)
        )
        if not forced and free.any() and differ_widely(ours, theirs):
            facts["notes"].append(
                f"The model moves the other columns by {np.sqrt(np.mean(ours**2)):.1f} of their "
                f"usual volatilities, and a plain regression by {np.sqrt(np.mean(theirs**2)):.1f}, "
                f"with a gap of {np.sqrt(np.mean((ours - theirs) ** 2)):.1f}. Trust neither alone"
                + (
                    "."
                    if len(fitted.margins.factors.columns)
                    else "; if the stress is on an index, name it in factors (--factors)."
                )
            )
    return facts


def differ_widely(ours: Floats, theirs: Floats) -> bool:
    """Compare two sets of moves, each in its usual volatilities."""
    gap, *sizes = (float(np.sqrt(np.mean(x**2))) for x in (ours - theirs, ours, theirs))
    return gap > max(_WIDE_SHARE * max(sizes), _WIDE_SIZE)


def _responding(fitted: Fitted, plan: Plan, forced: list[int]) -> list[Hashable]:
    """Return the other assets that an intervention reaches on its own day."""
    nodes = [plan.position[name] for name in fitted.names]
    reached = np.asarray(plan.reaches[np.ix_([nodes[i] for i in forced], nodes)].any(axis=0))
    factors = fitted.margins.factors.columns
    if reached[factors].any() or set(factors.tolist()) & set(forced):
        reached[np.setdiff1d(np.arange(len(nodes)), factors)] = True
    return [name for i, name in enumerate(fitted.names) if reached[i] and i not in forced]


def _described(names: list[Hashable], conditions: Conditions, horizon: int) -> list[str]:
    def text(column: int, bound: Bound) -> str:
        name, (low, high, role) = names[column], bound
        if low == high:
            return f"{name} {'set to' if role is Role.SET else '='} {low:g}"
        if np.isinf(high):
            return f"{name} >= {low:g}"
        return f"{low:g} <= " * bool(np.isfinite(low)) + f"{name} <= {high:g}"

    lines = [f"{text(*item)} over {horizon} periods" for item in conditions.totals.items()]
    replayed = {i for bounds in conditions.days[1:] for i in bounds}
    for column in sorted(replayed):
        values = [
            x[column].low for x in conditions.days if column in x and x[column].role is Role.OBSERVE
        ]
        lines.append(f"{names[column]} replayed: {sum(values):.3g} over {len(values)} periods")
    first = [
        item
        for item in conditions.on(0).items()
        if item[0] not in replayed or item[1].role is not Role.OBSERVE
    ]
    return [text(*item) + " in the first period" * (horizon > 1) for item in first] + lines
