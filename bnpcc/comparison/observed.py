"""The rows that a model is checked on, put on the copula scale."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.estimator import require_fit
from bnpcc._core.notes import collected_warnings
from bnpcc.data.table.checking import as_uniforms
from bnpcc.network.joint import JointCopula
from bnpcc.returns.dependence import Dependence, dependence_of
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.transforms import count_seen


class Observed(NamedTuple):
    """Uniforms in time order, and the state of the dependence before them."""

    u: pd.DataFrame
    state: Floats


class Seen(NamedTuple):
    """The data in runs; the "fitted" and the "heldout" rows; and how to transform the data."""

    part: Dependence
    runs: list[Observed]
    samples: dict[str, list[Observed]]
    rosenblatt: Callable[[], pd.DataFrame]


def seen_returns(model: ReturnsModel, data: Any, heldout: Any) -> Seen:
    """Filter returns; the days on which an asset is idle are gaps."""
    fitted = fitted_of(model)

    def observed(returns: Any) -> list[Observed]:
        table, found, done = fitted.checked(returns), [], 0
        for stretch in fitted.stretches(table):
            index = table.frame.index[done : (done := done + len(stretch.uniforms))]
            u = pd.DataFrame(stretch.uniforms, index, table.frame.columns)
            found.append(Observed(u, stretch.forecast_state.dependence))
        return found

    def transform() -> pd.DataFrame:
        with collected_warnings():  # the same rows have raised them
            return model.rosenblatt(data)

    runs = observed(data)
    seen = int(fitted.in_time and count_seen(fitted, data) > 0)
    samples = {"fitted": runs[:seen], "heldout": runs[seen:]}
    if not fitted.in_time:  # nothing is carried over, so the rows came as one run
        (u, state), count = runs[0], count_seen(fitted, data)
        parts = {"fitted": u.iloc[:count], "heldout": u.iloc[count:]}
        samples = {name: [Observed(x, state)] * bool(len(x)) for name, x in parts.items()}
    samples |= {} if heldout is None else {"heldout": observed(heldout)}
    return Seen(fitted.dependence, runs, samples, transform)


def seen_uniforms(model: JointCopula, data: Any, heldout: Any) -> Seen:
    """Check uniforms; held-out rows follow the data."""
    require_fit(model, "names_")
    part, u = dependence_of(model), as_uniforms(data, "u", model.names_, allow_missing=True)
    samples = {"fitted": [Observed(u, part.start)]}
    if heldout is not None:
        later = as_uniforms(heldout, "heldout", model.names_, allow_missing=True)
        state = part.follow(u.to_numpy(), part.start, "nothing").following
        samples["heldout"] = [Observed(later, state)]

    def transform() -> pd.DataFrame:
        values = part.follow(u.to_numpy(), part.start, "rosenblatt").values
        return pd.DataFrame(values, u.index, u.columns)

    return Seen(part, samples["fitted"], samples, transform)
